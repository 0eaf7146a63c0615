"""Seeded test signals and loss patterns."""

import numpy as np
from scipy.signal import lfilter


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def tones(size, seed=0):
    """Two sines and a little noise: easy for a model, hard for a straight line."""
    t = np.arange(size)
    return np.sin(0.31 * t) + 0.6 * np.sin(0.83 * t + 1) + 0.01 * noise(size, seed)


def resonance(size, seed=0):
    return lfilter([1], [1, -1.6, 0.9], noise(size, seed))


def walk(size, seed=0):
    """A random walk, on which nothing can beat a straight line."""
    return noise(size, seed).cumsum()


def pulses(size, seed=0):
    """A sharp pulse at uneven intervals, like a heartbeat."""
    beats = np.random.default_rng(seed).integers(80, 120, size).cumsum()
    train = np.isin(np.arange(size), beats)
    shape = np.array([-1, -2, 2, 9, 14, 6, -4, -2, 0, 1, 2, 3, 3, 2, 1])
    return lfilter(shape, [1.0], train) + 0.05 * noise(size, seed)


def steps(size, seed=0):
    jumps = np.random.default_rng(seed).random(size) < 0.02
    return np.round((jumps * noise(size, seed + 1)).cumsum(), 1)


def daily(size, cycle=288, seed=0):
    """A ragged profile that repeats, longer than any model's order, under as much noise."""
    return np.resize(noise(cycle, seed + 1), size) + noise(size, seed)


def band_limited(size, seed=0, band=1 - 0.4 / np.pi):
    """Unit-RMS noise in the lowest `band` of the spectrum. The default is the paper's."""
    spectrum = np.fft.rfft(noise(size, seed))
    spectrum[np.linspace(0, 1, len(spectrum)) > band] = 0
    signal = np.fft.irfft(spectrum, size)
    return signal / signal.std()


def lose(signal, rate=0.05, run=1, seed=0):
    """A copy that loses about `rate` of its samples in runs of `run`, but not its ends."""
    starts = np.random.default_rng(seed + 1000).random(len(signal)) < rate / run
    lost = np.convolve(starts, np.ones(run))[: len(signal)] > 0
    lost[[0, -1]] = False
    return np.where(lost, np.nan, signal)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
