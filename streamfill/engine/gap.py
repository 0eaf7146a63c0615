"""A gap as the methods see it, whether real or staged by the self-test.

Methods work in the gap's own units: the sample before it is 0, and its window lies within -2 and
2. So a signal's offset and scale do not matter, and nothing overflows.
"""

import math
from typing import NamedTuple

from streamfill.engine.state import Memory
from streamfill.kernels.compiling import Floats, Record, jitted

SMALLEST_UNIT = 1e-300
_FARTHEST = 1e30  # older samples are clipped to this many units, so that squares stay finite


class Gap(NamedTuple):
    start: int  # where its first sample is, or will be, in the history
    length: int
    past: int  # samples since the last break
    before: int  # samples of the window before it
    ahead: int  # and after it
    level: float  # the signal's value at 0
    unit: float  # and its change from 0 to 1
    roughness: float  # the RMS step nearby, in units


@jitted
def frame(
    memory: Memory, work: Record, raw: Floats, start: int, length: int, past: int, before: int
) -> Gap:
    """Describe the gap at raw[before:][:length], and put `raw` in its units in `work.window`."""
    level = raw[before - 1]
    unit = max(0.5 * memory.state.typical_step, SMALLEST_UNIT)
    for sample in raw:
        half_distance = abs(0.5 * sample - 0.5 * level)
        if half_distance > unit:
            unit = half_distance
    window = work.window[: len(raw)]
    to_units(raw, level, unit, window)
    floor = 0.1 * memory.state.typical_step / unit + 1e-12
    roughness = math.sqrt(_mean_square_step(window, before, length) + floor * floor)
    return Gap(start, length, past, before, len(raw) - before - length, level, unit, roughness)


@jitted
def to_units(raw: Floats, level: float, unit: float, out: Floats) -> None:
    """NaN stays NaN."""
    factor = 2.0 / unit
    for i in range(len(raw)):
        value = (0.5 * raw[i] - 0.5 * level) * factor
        value = _FARTHEST if value > _FARTHEST else value
        out[i] = -_FARTHEST if value < -_FARTHEST else value


@jitted
def _mean_square_step(window: Floats, before: int, length: int) -> float:
    """Of the steps around the gap, the nearest counting most, and the one across it."""
    fade = 1.0 - 1.0 / (4.0 + 0.5 * length)
    after = before + length
    total = 1.0 * window[after] ** 2 / (length + 1)
    mass = weight = 1.0
    for distance in range(min(max(before, len(window) - after) - 1, 16 + length)):
        for first in (before - 2 - distance, after + distance):
            if 0 <= first < len(window) - 1:
                step = window[first + 1] - window[first]
                if not math.isnan(step):
                    total += weight * step * step
                    mass += weight
        weight *= fade
    return float(total / mass)


@jitted
def expected_error(gap: Gap, index: int) -> float:
    """The error of a straight line at `index` of the gap, were the signal a random walk."""
    return gap.roughness * math.sqrt((index + 1) * (gap.length - index) / (gap.length + 1))
