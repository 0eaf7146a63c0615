"""The kernels of a regularised band, against dense linear algebra."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from streamfill.kernels.regularised import (
    REGULARISED,
    Band,
    design_regularised,
    find_kernel,
    whiten,
)

BANDS = [Band(0.5, 1e-4, 0.9), Band(0.2, 0.05, -0.5), Band(0.87, 1e-6, 0.0)]


def designed(band, order):
    design = np.zeros(1, REGULARISED)[0]
    design_regularised(design, Band(0.3, 0.1, 0.0), order)  # which must leave no trace
    design_regularised(design, band, order)
    return design


def as_matrix(design, size):
    """Row i is the kernel for sample i of a window."""
    order, padded = design.order, np.zeros((size, size + 2 * design.order))
    for i in range(size):
        first = find_kernel(design, i, size - 1 - i)
        padded[i, i : i + 2 * order + 1] = design.kernels[first : first + 2 * order + 1]
    return padded[:, order:-order]


@pytest.mark.parametrize("band", BANDS)
def test_the_kernels_are_the_inverse_covariance_of_the_spectrum(band):
    size = 21
    nodes, weights = np.polynomial.legendre.leggauss(100)
    covariance = np.zeros(size - 1)
    for width, power in ((band.edge * np.pi, 1.0), (np.pi, band.floor)):
        x = width * (nodes + 1) / 2
        spectrum = power * width * weights * (1 - band.tilt * np.cos(x))
        covariance += np.cos(np.outer(np.arange(size - 1), x)) @ spectrum
    steps = np.diff(np.eye(size), axis=0)
    expected = steps.T @ np.linalg.inv(toeplitz(covariance)) @ steps
    kernels = as_matrix(designed(band, size - 1), size)
    np.testing.assert_allclose(kernels / kernels[0, 0], expected / expected[0, 0], atol=1e-6)


@pytest.mark.parametrize("size", [13, 20, 60])
@pytest.mark.parametrize("band", BANDS)
def test_the_whitened_samples_have_the_energy_that_the_kernels_measure(band, size):
    design, samples = designed(band, 12), np.random.default_rng(0).normal(size=size)
    whitened = np.empty(size)
    whiten(design, samples, whitened, np.empty(size))
    assert whitened @ whitened == pytest.approx(samples @ as_matrix(design, size) @ samples)


def test_with_no_empty_band_the_kernel_is_a_straight_line():
    row = as_matrix(designed(Band(1.0, 1.0, 0.0), 4), 9)[4]
    np.testing.assert_allclose(row, [0, 0, 0, -1, 2, -1, 0, 0, 0], atol=1e-12)
