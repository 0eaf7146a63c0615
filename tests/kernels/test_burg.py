"""Learning an error filter."""

import numpy as np
from scipy.signal import lfilter

from streamfill.kernels.burg import fit_error_filter

TRUE_FILTER = [1, -1.6, 0.9, 0, 0]


def resonance(size, seed=0):
    return lfilter([1], TRUE_FILTER, np.random.default_rng(seed).normal(size=size))


def fit(samples, weights=None, breaks=()):
    taps = np.empty(len(TRUE_FILTER))
    weights = np.ones(len(samples)) if weights is None else weights
    mean = fit_error_filter(samples, weights, np.array(breaks, int), taps, np.empty(len(samples)))
    return taps, mean


def test_finds_the_filter_and_the_mean():
    taps, mean = fit(resonance(4000) + 1013)
    np.testing.assert_allclose(taps, TRUE_FILTER, atol=0.05)
    assert abs(mean - 1013) < 0.2


def test_samples_without_weight_are_ignored():
    samples = np.concatenate([resonance(4000), 50 * np.cos(2.5 * np.arange(1000))])
    taps, _ = fit(samples, weights=np.repeat([1.0, 0.0], [4000, 1000]))
    np.testing.assert_allclose(taps, TRUE_FILTER, atol=0.05)


def test_no_error_spans_a_break():
    breaks = np.arange(49, 4000, 50)
    samples = np.concatenate([resonance(250, seed)[200:] for seed in range(80)])
    assert np.abs(fit(samples.copy())[0] - TRUE_FILTER).max() > 0.15
    np.testing.assert_allclose(fit(samples, breaks=breaks)[0], TRUE_FILTER, atol=0.06)


def test_a_constant_gives_the_empty_filter():
    assert fit(np.full(100, 3.0))[0].tolist() == [1, 0, 0, 0, 0]
