"""Fill any pattern of unknowns so that an error filter's output is as small as it can be.

The normal equations are banded, because two unknowns meet only within the filter's length.
"""

import math

from streamfill.engine.convolution import slide
from streamfill.kernels.compiling import Array, Floats, Record, jitted
from streamfill.kernels.vectors import dot, total

_RIDGE = 1e-13


@jitted
def interpolate(taps: Floats, mean: float, samples: Floats, unknowns: Array, work: Record) -> bool:
    """Replace the first guesses at samples[unknowns]. False if the system is singular.

    `taps` is 1, a(1) ... a(p), for a signal around `mean`. `unknowns` rises, from p at least.
    """
    order, first, count = len(taps) - 1, unknowns[0], len(unknowns)
    for k in range(order + 1):
        work.taps[k] = taps[order - k]
    residual = work.residual[: len(samples) - first]
    slide(work.taps[: order + 1], samples[first - order :], residual)
    offset = mean * total(taps)
    for t in range(len(residual)):
        residual[t] -= offset
    oldest = 0
    for i in range(count):
        while unknowns[i] - unknowns[oldest] > order:
            oldest += 1
        work.band_start[i] = oldest
        reach = len(samples) - unknowns[i]
        for j in range(oldest, i + 1):
            work.band[i, j - oldest] = dot(taps[unknowns[i] - unknowns[j] :][:reach], taps)
        work.solution[i] = -dot(taps[:reach], residual[unknowns[i] - first :])
    if not solve_banded(work, count):
        return False
    for i in range(count):
        samples[unknowns[i]] += work.solution[i]
    return True


@jitted
def solve_banded(work: Record, count: int) -> bool:
    """Cholesky's method in place. Row i of `work.band` runs from column band_start[i] to i.

    `work.solution` holds the right-hand side, and then the solution.
    """
    band, starts, solution = work.band, work.band_start, work.solution
    for i in range(count):
        row, width = band[i], i - starts[i]
        for k in range(width):
            j = starts[i] + k
            row[k] -= dot(row[:k], band[j][starts[i] - starts[j] :])
            row[k] *= band[j, j - starts[j]]
        pivot = row[width] * (1.0 + _RIDGE) - dot(row[:width], row)
        if not 0.0 < pivot < math.inf:
            return False
        row[width] = 1.0 / math.sqrt(pivot)  # kept as a reciprocal, to save divisions
        solution[i] = (solution[i] - dot(row[:width], solution[starts[i] :])) * row[width]
    for i in range(count - 1, -1, -1):
        solution[i] *= band[i, i - starts[i]]
        for j in range(starts[i], i):
            solution[j] -= solution[i] * band[i, j - starts[i]]
    return True
