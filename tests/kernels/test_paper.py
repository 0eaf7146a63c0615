"""The paper's kernel, against the paper's statements and a reference in high precision."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfill.kernels import dokuchaev
from tests.kernels import reference

PATTERNS = [(0,), (0, 1), (0, 3), (0, 15), (1, 3, 4), (-7, 0, 20, 21)]


def response(taps, frequencies):
    times = np.arange(len(taps)) - len(taps) // 2
    return np.cos(np.outer(frequencies, times)) @ taps


def tones(times, top, seed=0):
    """Unit-RMS noise with no energy above the frequency `top`."""
    random = np.random.default_rng(seed)
    phases = np.outer(times, random.uniform(0, top, 200)) + random.uniform(0, 2 * np.pi, 200)
    return np.cos(phases).sum(axis=1) / 10


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("missing", PATTERNS)
def test_is_symmetric_and_zero_on_exactly_the_differences(missing, corrected):
    taps = dokuchaev(missing=missing, n=7, half_length=40, corrected=corrected)
    assert taps.shape == (81,)
    assert np.array_equal(taps, taps[::-1])
    assert np.flatnonzero(taps[40:] == 0).tolist() == reference.differences(missing)


@pytest.mark.parametrize("missing", PATTERNS)
def test_agrees_with_the_reference(missing):
    expected = reference.published(missing, 15, 300)
    error = np.abs(dokuchaev(missing=missing, n=15, half_length=300) - expected).max()
    assert error < 1e-8 * np.abs(expected).max()


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.sets(st.integers(0, 30), min_size=1, max_size=7), st.integers(2, 60))
def test_whatever_is_not_refused_agrees_with_the_reference(missing, n):
    try:
        taps = dokuchaev(missing=missing, n=n, half_length=48)
    except ValueError:
        assert len(missing) > 2 or n > 15
    else:
        expected = reference.published(missing, n, 48)
        assert np.abs(taps - expected).max() < 1e-8 * np.abs(expected).max()


def test_one_lost_sample_gives_the_closed_form():
    n, t = 15, np.arange(1, 101)
    expected = n * np.sin((np.pi - np.pi / n) * t) / (np.pi * t)  # w is the constant n - 1
    np.testing.assert_allclose(dokuchaev((0,), n, 100)[101:], expected, atol=1e-12)


@pytest.mark.parametrize(("missing", "n"), [((0, 3), 15), ((0, 1), 4), ((0, 5, 7), 3)])
def test_lemma_1_gives_the_taps_that_lemma_2_removes(missing, n):
    lags = np.array(reference.differences(missing)[1:])
    removed = (reference.untruncated(missing, n, 50) - dokuchaev(missing, n, 50))[50:]
    expected = np.zeros(51)
    expected[lags] = np.sin(np.pi * lags - np.pi * lags / n) / (np.pi * lags)
    np.testing.assert_allclose(removed, expected, atol=1e-9)


@pytest.mark.parametrize("shift", [-40, 0, 123])
def test_remark_3_one_kernel_serves_every_shift(shift):
    taps = dokuchaev((0, 3), 15, 300, corrected=True)
    assert np.array_equal(taps, dokuchaev((shift + 3, shift), 15, 300, corrected=True))
    truth = tones(np.arange(1001), np.pi - 0.4)
    lost = 500 + shift + np.array([0, 3])
    damaged = truth.copy()
    damaged[lost] = 1e30  # would swamp an estimate that read it
    np.testing.assert_allclose(np.convolve(damaged, taps, "same")[lost], truth[lost], atol=1e-6)


def test_theorem_1_error_falls_with_n_when_the_spectrum_vanishes_only_at_pi():
    signal = np.array([1, 6, 15, 20, 15, 6, 1]) / 20  # |X| is a power of cos(x / 2)
    errors = []
    for n in (8, 16, 32, 64, 128):
        estimate = np.convolve(np.pad(signal, 50), dokuchaev((0, 3), n, 50), "same")
        errors.append(np.abs(estimate[50:57] - signal).max())
    assert np.all(np.diff(errors) < 0)
    assert errors[-1] < errors[0] / 5


@pytest.mark.parametrize("intensity", [1e-3, 0.1, 10.0])
def test_noise_adds_no_more_than_the_papers_bound(intensity):
    taps = dokuchaev((0, 15), 15, 300)
    times = np.arange(-600, 601)
    clean = np.sinc(0.4 * times) ** 2
    noise = np.cos((np.pi - 0.1) * times) * np.sinc(0.01 * times) ** 2  # where it hurts most
    noise *= intensity / np.abs(np.fft.fft(noise, 1 << 14)).mean()  # L1 norm, over 2 pi
    kappa = np.abs(response(taps, np.linspace(0, np.pi, 4096))).max()
    epsilon = np.abs(np.convolve(clean, taps, "same") - clean).max()
    error = np.abs(np.convolve(clean + noise, taps, "same") - clean - noise).max()
    assert 0.5 * intensity * kappa - epsilon < error <= epsilon + intensity * (kappa + 1)


@pytest.mark.parametrize("half_length", [4, 32, 64, 300])
def test_the_corrected_kernel_passes_a_constant(half_length):
    assert dokuchaev((0, 3), 15, half_length, corrected=True).sum() == pytest.approx(1, abs=1e-12)


def test_the_corrected_kernel_is_flat_where_the_published_one_is_biased():
    band = np.linspace(0, np.pi - 0.4, 500)
    assert np.abs(response(dokuchaev((0, 3), 15, 300, corrected=True), band) - 1).max() < 1e-6
    assert np.abs(response(dokuchaev((0, 3), 15, 1500), band) - 1).max() > 0.1


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"missing": range(12)}, "float64 cannot hold"),
        ({"missing": ()}, "at least one"),
        ({"missing": (0, 1.5)}, "whole numbers"),
        ({"missing": 3}, "whole numbers"),
        ({"missing": (0, 10**9)}, "within"),
        ({"missing": range(600)}, "distinct differences"),
        ({"n": 1}, "n must"),
        ({"n": 2.5}, "n must"),
        ({"half_length": 0}, "half_length must"),
        ({"missing": (0, 1), "half_length": 1, "corrected": True}, "every tap"),
    ],
)
def test_refuses_with_the_reason(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        dokuchaev(**arguments)
