"""Solve for all of a window's lost samples at once, with the kernels of a regularised band.

Each lost sample gives one equation: its kernel, slid to it, must sum to zero. Nothing is read but
real samples, so no estimate is built on another, and errors cannot compound.
"""

import math

from streamfill.engine.methods.banded import solve_banded
from streamfill.jit.arrays import Array, Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.jit.vectors import dot
from streamfill.kernels.regularised import Band, design_regularised, find_kernel, whiten


@jitted
def solve_jointly(work: Record, band: Band, order: int, samples: Floats, unknowns: Array) -> bool:
    """Replace samples[unknowns], and put the whitened samples in `work.residual`.

    `order` is less than the number of samples. False if the system is singular.
    """
    design, last = work.regularised, len(samples) - 1
    design_regularised(design, band, order)
    for at in unknowns:
        samples[at] = 0.0
    oldest = 0
    for i in range(len(unknowns)):
        at = unknowns[i]
        kernel = design.kernels[find_kernel(design, at, last - at) :]
        first = max(0, at - order)
        work.solution[i] = -dot(samples[first : at + order + 1], kernel[first - at + order :])
        while unknowns[oldest] < first:
            oldest += 1
        work.row_start[i] = oldest
        for j in range(oldest, i + 1):
            work.matrix[i, j - oldest] = kernel[unknowns[j] - at + order]
    if not solve_banded(work, len(unknowns)):
        return False
    for i in range(len(unknowns)):
        samples[unknowns[i]] = work.solution[i]
    whiten(design, samples, work.residual, work.fit_scratch)
    return True


@jitted
def deviance(work: Record, size: int, unknown_count: int) -> float:
    """-2 log likelihood of the real samples just used, at the best scale, less a constant."""
    residual, freedom = work.residual[:size], size - 1 - unknown_count
    total = freedom * math.log(dot(residual, residual) + 1e-200)
    for i in range(unknown_count):
        total -= 2.0 * math.log(work.matrix[i, i - work.row_start[i]])
    for scale in work.regularised.start_scales[: work.regularised.order]:
        total -= 2.0 * math.log(scale)
    return total
