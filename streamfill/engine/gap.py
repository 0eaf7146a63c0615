"""A gap as the methods see it, whether real or held out by the self-test.

Methods work in the gap's own units: the sample before it is 0, and its window lies between -2
and 2. So a signal's offset and scale do not matter, and nothing overflows.
"""

import math
import sys
from typing import NamedTuple

from streamfill.jit.arrays import Floats, Record
from streamfill.jit.compiling import jitted

LARGEST = sys.float_info.max
SMALLEST_UNIT = 1e-300
NO_OPINION = -1.0  # the variance of a method that has no model of its own error
_FARTHEST = 1e30  # older samples are clipped to this many units, so that squares stay finite
_NEARBY_SAMPLES = 12  # on each side, beyond the gap's own length
_FADE_SAMPLES = 4.0
_LEAST_ROUGHNESS = 0.1  # of the typical step, since a quiet stretch can end inside a gap
_HELD_SHARE = 0.75  # of nearby steps that are zero, in a signal that is being held
_FLAT_SHARE = 0.6  # enough if the gap's neighbours are equal too


class Gap(NamedTuple):
    start: int  # where its first sample is, or will be, in the history
    length: int
    past: int  # samples since the last break
    before: int  # samples of the window before it
    ahead: int  # and after it
    level: float  # the signal's value at 0
    unit: float  # and its change from 0 to 1
    roughness: float  # the RMS step nearby, in units
    is_held: bool  # most readings nearby repeat the one before


@jitted
def describe_gap(
    state: Record, work: Record, raw: Floats, start: int, length: int, past: int, before: int
) -> Gap:
    """Describe the gap at raw[before:][:length], and put `raw` in its units in `work.window`."""
    level = raw[before - 1]
    unit = max(0.5 * state.typical_step, SMALLEST_UNIT)
    for i in range(len(raw)):
        half_distance = abs(0.5 * raw[i] - 0.5 * level)
        unit = half_distance if half_distance > unit else unit
    window = work.window[: len(raw)]
    to_units(raw, level, unit, window)
    mean_square, repeat_share = _nearby_steps(window, before, length)
    floor = _LEAST_ROUGHNESS * state.typical_step / unit + 1e-12
    roughness = math.sqrt(mean_square + floor * floor)
    is_held = repeat_share > (_FLAT_SHARE if window[before + length] == 0.0 else _HELD_SHARE)
    ahead = len(raw) - before - length
    return Gap(start, length, past, before, ahead, level, unit, roughness, is_held)


@jitted
def in_units(sample: float, level: float, unit: float) -> float:
    """NaN stays NaN. Halving first keeps the difference of two huge samples finite."""
    value = (0.5 * sample - 0.5 * level) * (2.0 / unit)
    value = _FARTHEST if value > _FARTHEST else value
    return -_FARTHEST if value < -_FARTHEST else value


@jitted
def to_units(raw: Floats, level: float, unit: float, out: Floats) -> None:
    for i in range(len(raw)):
        out[i] = in_units(raw[i], level, unit)


@jitted
def from_units(value: float, level: float, unit: float) -> float:
    sample = level + unit * value
    if not math.isfinite(sample):
        sample = min(max(2.0 * (0.5 * level + 0.5 * unit * value), -LARGEST), LARGEST)
    return sample


@jitted
def _nearby_steps(window: Floats, before: int, length: int) -> tuple[float, float]:
    """Their mean square, the nearest counting most, and the share of them that are zero."""
    fade = 1.0 - 1.0 / (_FADE_SAMPLES + 0.5 * length)
    after = before + length
    total = window[after] * window[after] / (length + 1)  # the step across the gap
    mass = weight = 1.0
    steps = repeats = 0
    for distance in range(_NEARBY_SAMPLES + length):
        for side in range(2):
            first = after + distance if side else before - 2 - distance
            step = window[first + 1] - window[first] if 0 <= first < len(window) - 1 else math.nan
            if not math.isnan(step):
                total += weight * step * step
                mass += weight
                steps += 1
                repeats += step == 0.0
        weight *= fade
    return total / mass, repeats / max(steps, 1)


@jitted
def expected_error(gap: Gap, index: int) -> float:
    """The error of a straight line at `index` of the gap, were the signal a random walk."""
    return gap.roughness * math.sqrt((index + 1) * (gap.length - index) / (gap.length + 1))
