"""The methods that need only a gap's nearest neighbours."""

import math

from streamfill.engine.gap import Gap
from streamfill.jit.arrays import Floats
from streamfill.jit.compiling import jitted


@jitted
def linear(window: Floats, gap: Gap, out: Floats) -> None:
    rise = window[gap.before + gap.length]
    for i in range(gap.length):
        out[i] = rise * (i + 1) / (gap.length + 1)


@jitted
def pchip(window: Floats, gap: Gap, out: Floats) -> None:
    """The monotone cubic of Fritsch and Butland, which cannot overshoot the neighbours."""
    after, span = gap.before + gap.length, gap.length + 1
    rise = window[after]
    left = right = rise / span
    if gap.before > 1:
        left = _edge_slope(rise / span, span, -window[gap.before - 2], 1)
    for distance in range(1, gap.ahead):
        if not math.isnan(window[after + distance]):
            outer = (window[after + distance] - rise) / distance
            right = _edge_slope(rise / span, span, outer, distance)
            break
    for i in range(gap.length):
        t = (i + 1) / span
        out[i] = rise * t * t * (3 - 2 * t) + span * t * (1 - t) * (left * (1 - t) - right * t)


@jitted
def _edge_slope(inner: float, inner_span: int, outer: float, outer_span: int) -> float:
    """A weighted harmonic mean of two slopes, or 0 where they turn."""
    if inner * outer <= 0.0:
        return 0.0
    inner_weight, outer_weight = 2 * outer_span + inner_span, 2 * inner_span + outer_span
    return (inner_weight + outer_weight) / (inner_weight / inner + outer_weight / outer)
