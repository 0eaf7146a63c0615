"""Fill any pattern of unknowns so that an error filter's output is as small as it can be.

The normal equations are banded, because two unknowns meet only within the filter's length. Only
outputs up to the last sample count, which makes the result exact for any look-ahead.
"""

import math

from streamfill.engine.methods.banded import inverse_diagonal, solve_banded
from streamfill.engine.methods.convolution import slide
from streamfill.jit.arrays import Array, Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.jit.vectors import add_scaled, dot, set_all

_NEARBY_SAMPLES = 18  # on each side, beyond half the gap's length


@jitted
def interpolate(
    work: Record, taps: Floats, samples: Floats, unknowns: Array, start: int, length: int
) -> float:
    """Replace the first guesses at samples[unknowns], which include the gap at `start`.

    `taps` is 1, a(1) ... a(p), and `unknowns` rises from p at least. Returns the variance that
    the model expects in the middle of the gap, judging by how well it fits the samples nearby,
    or infinity if the system is singular.
    """
    order, count = len(taps) - 1, len(unknowns)
    first = max(order, min(unknowns[0], start - _NEARBY_SAMPLES - length // 2))
    for k in range(order + 1):
        work.reversed_filter[k] = taps[order - k]
    residual = work.residual[: len(samples)]
    slide(work.reversed_filter[: order + 1], samples[first - order :], residual[first:])
    _normal_equations(work, taps, residual, unknowns)
    if not solve_banded(work, count):
        return math.inf
    middle = 0
    for i in range(count):
        samples[unknowns[i]] += work.solution[i]
        add_scaled(residual[unknowns[i] :][: order + 1], work.solution[i], taps)
        middle += unknowns[i] < start + length // 2
    innovation = nearby_variance(residual, first, unknowns, start, length)
    return innovation * inverse_diagonal(work, count, middle)


@jitted
def _normal_equations(work: Record, taps: Floats, residual: Floats, unknowns: Array) -> None:
    """For the corrections to the unknowns, last first: each meets more taps than the next."""
    order = len(taps) - 1
    products = work.lag_products[: min(order, unknowns[-1] - unknowns[0]) + 1]
    set_all(products, 0.0)
    taps_met = 0
    for i in range(len(unknowns) - 1, -1, -1):
        reach = min(len(residual) - unknowns[i], order + 1)
        for k in range(taps_met, reach):
            add_scaled(products[: order + 1 - k], taps[k], taps[k:])
        taps_met = reach
        oldest = i
        while oldest > 0 and unknowns[i] - unknowns[oldest - 1] <= order:
            oldest -= 1
        work.row_start[i] = oldest
        for j in range(oldest, i + 1):
            work.matrix[i, j - oldest] = products[unknowns[i] - unknowns[j]]
        work.solution[i] = -dot(taps[:reach], residual[unknowns[i] :])


@jitted
def nearby_variance(
    residual: Floats, first: int, unknowns: Array, start: int, length: int
) -> float:
    """The residual's mean square around the gap. Each unknown took one degree of freedom."""
    reach = _NEARBY_SAMPLES + length // 2
    low, high = max(first, start - reach), min(len(residual), start + length + reach)
    energy = freedom = 0.0
    for t in range(low, high):
        weight = reach + 1 - max(start - t, t - start - length, 0)
        energy += weight * residual[t] * residual[t]
        freedom += weight
    for t in unknowns:
        if low <= t < high:
            freedom -= reach + 1 - max(start - t, t - start - length, 0)
    return energy / max(freedom, 0.5 * reach)
