"""Made-up sensors that move together, or with the day."""

import numpy as np
from scipy.signal import lfilter

DAY = 144  # rows, at ten minutes each


def wander(rows, seed, memory=0.97):
    """Something that its own past says little about, a few dozen rows on. Its spread is 1."""
    shocks = np.random.default_rng(seed).normal(size=rows) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)


def rooms(rows, count=4, seed=0, noise=0.05):
    """(rows, count): one climate, seen with an offset, a gain and some noise."""
    random = np.random.default_rng([seed, 1])
    gains, offsets = random.uniform(0.7, 1.3, count), random.uniform(18, 24, count)
    return offsets + gains * wander(rows, seed)[:, None] + random.normal(0, noise, (rows, count))


def office(rows, day=DAY, seed=0, weekends=False):
    """A load with a ragged daily profile, and perhaps none on two days of seven."""
    hours = np.arange(rows) % day / day * 24
    profile = np.interp(hours, np.arange(25), [*np.random.default_rng(seed).uniform(0, 9, 24), 0])
    is_open = np.arange(rows) // day % 7 < (5 if weekends else 7)
    return 5 + profile * is_open + 0.2 * wander(rows, seed + 1, 0.5)


def without(values, first, length, column=None):
    damaged = np.array(values)
    damaged[(slice(first, first + length), column)[: damaged.ndim]] = np.nan
    return damaged


def over_linear(estimates, truth, first, length):
    """The RMS error of the estimates for one gap, over that of a straight line."""
    line = np.linspace(truth[first - 1], truth[first + length], length + 2)[1:-1]
    hidden = truth[first : first + length]
    return np.sqrt(np.mean((np.asarray(estimates) - hidden) ** 2) / np.mean((line - hidden) ** 2))
