"""The cache of kernels by loss pattern. Called from Python, it runs uncompiled."""

import numpy as np
import pytest

from streamfill.kernels import cache as caching
from streamfill.kernels import dokuchaev


@pytest.fixture
def cache():
    return np.zeros(1, caching.KERNEL_CACHE)[0]


def fetch(cache, lags, n=4, half_length=12):
    first, gain = caching.cached_kernel(cache, np.array(lags), n, half_length)
    return cache.pool[first : first + 2 * half_length + 1].copy(), gain


def test_a_pattern_is_designed_once(cache):
    taps, gain = fetch(cache, [0, 3])
    np.testing.assert_allclose(taps, dokuchaev((0, 3), 4, 12, corrected=True), atol=1e-12)
    assert gain == pytest.approx(np.linalg.norm(taps))
    np.testing.assert_array_equal(fetch(cache, [0, 3])[0], taps)
    assert cache.pool_used == len(taps)


@pytest.mark.parametrize(("limit", "value"), [("SLOTS", 2), ("POOL_TAPS", 60)])
def test_eviction_never_gives_another_patterns_kernel(cache, monkeypatch, limit, value):
    monkeypatch.setattr(caching, limit, value)
    requests = [([0], 4, 12), ([0, 3], 4, 12), ([0, 5], 4, 12), ([0, 3], 2, 12), ([0, 3], 4, 9)]
    for lags, n, half_length in 2 * requests:
        expected = dokuchaev(lags, n, half_length, corrected=True)
        np.testing.assert_allclose(fetch(cache, lags, n, half_length)[0], expected, atol=1e-12)
        assert cache.pool_used <= caching.POOL_TAPS


def test_an_impossible_design_has_infinite_gain(cache):
    assert fetch(cache, [0, 1, 2], half_length=2)[1] == np.inf
