"""The paper's assumption of an empty band, softened so that it can bear noise and crowded losses.

The steps of the signal are given the spectrum

    (1 - tilt cos x) * ([x < edge pi] + floor)

and lost samples take the values that are likeliest under it. As the floor falls, those are the
values that leave least energy above the edge, which is the paper's recovery. With the edge at 1
and no tilt they are the values with the least squared steps, which is a straight line.

The spectrum's error filter, applied forward and then backward, is one symmetric kernel: a row of
the inverse covariance. Within its reach of a window's end the row changes, by the formula of
Gohberg and Semencul, in just such a way that nothing beyond the window is assumed.
"""

import math
from typing import NamedTuple

import numpy as np

from streamfill.jit.arrays import Floats, Record, record_type
from streamfill.jit.compiling import jitted, vectorised
from streamfill.jit.vectors import add_scaled, copy, set_all
from streamfill.kernels.burg import advance_lattice, raise_order

MAX_ORDER = 256
_SHORTEST_ORDER = 6
_ORDER_PER_DECADE = 4.0
EDGE_RANGE = (0.01, 1.0)
FLOOR_RANGE = (1e-14, 10.0)  # any lower, and the rounding of the covariance would outweigh it
TILT_RANGE = (-0.9, 0.997)


class Band(NamedTuple):
    edge: float  # the share of the spectrum that the signal fills
    floor: float  # the power above the edge, over that below it
    tilt: float  # 0 for a random walk; toward 1 the signal's own spectrum becomes flat


# The design last asked for. It serves every pattern of loss, so one is enough.
REGULARISED = record_type(
    ("edge", "f8"),
    ("floor", "f8"),
    ("tilt", "f8"),
    ("order", "i8"),  # of the error filter for samples; that for steps has one less
    ("reflections", "f8", MAX_ORDER),  # of the filter for steps, from index 1
    ("innovation", "f8"),  # the share of a step's variance that the filter leaves
    ("start_scales", "f8", MAX_ORDER),  # its RMS over that left by the filter of each lower order
    ("taps", "f8", MAX_ORDER + 1),
    ("forward", "f8", MAX_ORDER + 1),
    ("backward", "f8", MAX_ORDER + 1),
    ("kernels", "f8", (MAX_ORDER + 2) * (2 * MAX_ORDER + 1)),
)


@jitted
def useful_order(band: Band, longest: int) -> int:
    """A deeper floor, or a narrower empty band, takes a longer kernel to profit from it."""
    decades = max(0.0, -math.log10(band.floor))
    order = _SHORTEST_ORDER + _ORDER_PER_DECADE * decades / (1.01 - band.edge)
    return min(int(order), longest, MAX_ORDER)


@jitted
def design_regularised(design: Record, band: Band, order: int) -> None:
    """Make `design` that of this band, with kernels of 2 * order + 1 taps."""
    if (design.edge, design.floor, design.tilt) == band and design.order == order:
        return
    design.edge, design.floor, design.tilt = band
    design.order = order
    _step_covariance(band, design.forward[:order])
    _schur(design, order)
    taps = design.taps[: order + 1]
    set_all(taps, 0.0)
    taps[0] = 1.0
    for stage in range(1, order):
        raise_order(taps, stage, design.reflections[stage])
    for k in range(order, 0, -1):  # from a filter for steps to one for samples
        taps[k] -= taps[k - 1]
    _tabulate_rows(taps, design.kernels)


@jitted
def _step_covariance(band: Band, out: Floats) -> None:
    earlier = math.sin(math.pi * band.edge) / math.pi
    current = band.edge
    for lag in range(len(out)):
        later = math.sin(math.pi * band.edge * (lag + 1)) / (math.pi * (lag + 1))
        out[lag] = current - 0.5 * band.tilt * (earlier + later)
        earlier, current = current, later
    out[0] += band.floor
    if len(out) > 1:
        out[1] -= 0.5 * band.tilt * band.floor


@vectorised
def _schur(design: Record, order: int) -> None:
    """Reflection coefficients from the covariance in `design.forward`.

    Schur's recursion is as stable as Cholesky's method, which Levinson's is not.
    """
    forward, backward = design.forward[:order], design.backward
    copy(forward, backward)
    variance = forward[0]
    scales = design.start_scales[:order]
    scales[0] = variance
    for stage in range(1, order):
        reflection = -forward[stage] / backward[0]
        reflection = reflection if abs(reflection) < 1.0 else 0.0
        advance_lattice(forward[stage:], backward, reflection)
        design.reflections[stage] = reflection
        scales[stage] = backward[0]
    design.innovation = backward[0] / variance
    for stage in range(order):
        scales[stage] = math.sqrt(backward[0] / scales[stage])


@jitted
def _tabulate_rows(taps: Floats, rows: Floats) -> None:
    """Row m is the kernel for a sample with m others before it. The last serves all further in."""
    order = len(taps) - 1
    width = 2 * order + 1
    set_all(rows[:width], 0.0)
    for m in range(order + 1):
        row = rows[m * width : (m + 1) * width]
        copy(rows[max(m - 1, 0) * width :][:width], row)
        add_scaled(row[order - m :][: order + 1], taps[m], taps)


@vectorised
def find_kernel(design: Record, before: int, after: int) -> int:
    """Where in `design.kernels` the kernel starts for a sample with so many others on each side.

    They must be at least `order` in all. Taps beyond them are meaningless, and the next call may
    overwrite the kernel.
    """
    order, rows = int(design.order), design.kernels
    width = 2 * order + 1
    if after >= order:
        return min(before, order) * width
    left, right = rows[min(before, order) * width :], rows[after * width :]
    inner, spare = rows[order * width :], rows[(order + 1) * width :]
    for k in range(width):
        spare[k] = left[k] - inner[k] + right[np.uint64(width - 1 - k)]
    return (order + 1) * width


@vectorised
def whiten(design: Record, samples: Floats, out: Floats, scratch: Floats) -> None:
    """out[t] is what the samples before t leave unexplained of it, scaled to one variance."""
    steps, order = out[1 : len(samples)], design.order
    out[0] = 0.0
    for t in range(len(steps)):
        steps[t] = scratch[t] = samples[t + 1] - samples[t]
    for stage in range(1, order):
        advance_lattice(steps[stage:], scratch, design.reflections[stage])
    for t in range(order - 1):
        steps[t] *= design.start_scales[t]
