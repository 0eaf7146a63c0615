"""Learned kernels: an autoregressive error filter, fitted by a weighted form of Burg's method.

Filling a gap so as to minimise the filter's output is Kolmogorov's optimal interpolation for the
fitted spectrum.
"""

import math

from streamfill.jit.arrays import Array, Floats
from streamfill.jit.compiling import jitted, vectorised
from streamfill.jit.vectors import dot, set_all, total

_SHRINKAGE = 0.15  # of the variance that chance gives a reflection coefficient
_PRECISION = 1e-13  # stop once this share of the energy is left: the rest is rounding


@jitted
def fit_error_filter(
    samples: Floats, weights: Floats, breaks: Array, taps: Floats, scratch: Floats
) -> float:
    """Write the filter 1, a(1) ... a(p) to `taps`, and return the mean that it is centred on.

    `weights` says how much each sample's error counts. No error spans an index in `breaks`.
    Overwrites `samples` and `weights`.
    """
    size = len(samples)
    backward = scratch[:size]
    mass = total(weights)
    mean = dot(samples, weights) / mass
    for i in range(size):
        samples[i] = backward[i] = samples[i] - mean
    set_all(taps, 0.0)
    taps[0] = 1.0
    evidence = mass * mass / dot(weights, weights)
    floor = 0.0
    for order in range(1, len(taps)):
        for index in breaks:
            weights[min(index + order, size - 1)] = 0.0
        cross, energy = _correlate(samples[order:], backward, weights[order:])
        if not floor < energy < math.inf:
            break
        floor = max(floor, _PRECISION * energy)
        reflection = -2.0 * cross / energy
        # Shrink coefficients that chance could explain, so that a high order costs little.
        strength = reflection * reflection * evidence
        reflection *= strength / (strength + _SHRINKAGE * (1.0 - reflection * reflection) + 1e-300)
        advance_lattice(samples[order:], backward, reflection)
        raise_order(taps, order, reflection)
    return mean


@jitted
def raise_order(taps: Floats, order: int, reflection: float) -> None:
    """Levinson's step from the error filter of the order below. taps[order] must be zero."""
    for i in range(order // 2 + 1):
        low, high = taps[i], taps[order - i]
        taps[i], taps[order - i] = low + reflection * high, high + reflection * low


@vectorised
def _correlate(forward: Floats, backward: Floats, weights: Floats) -> tuple[float, float]:
    cross = energy = 0.0
    for i in range(len(forward)):
        cross += weights[i] * forward[i] * backward[i]
        energy += weights[i] * (forward[i] * forward[i] + backward[i] * backward[i])
    return cross, energy


@vectorised
def advance_lattice(forward: Floats, backward: Floats, reflection: float) -> None:
    for i in range(len(forward)):
        ahead, behind = forward[i], backward[i]
        forward[i] = ahead + reflection * behind
        backward[i] = behind + reflection * ahead
