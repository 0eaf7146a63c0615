"""Fields that switch together, as a value does with its scale factor or its range.

Estimated one by one, they could come from different sides of the switch. So across a gap in which
the selector has changed, all keep their values from before.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from streamfill.jit.arrays import Floats
from streamfill.streams.fields.series import Series
from streamfill.streams.records import Sample

_MOST_SELECTORS = 8
_WIDEST = 6  # range of one, as of a power of ten
_JUMP = 2.0  # times its usual largest step, that a number moves at nearly every switch
_USUAL, _NEARLY_EVERY = 0.75, 0.25  # quantiles


def held_across(sample: Sample, numbers: Mapping[str, Series]) -> list[str]:
    """The fields that are to keep their values in the gap before this sample."""
    held = []
    for selector, values in together(numbers):
        has_switched = sample.numbers.get(selector) != numbers[selector].last
        held += [selector, *values] if has_switched else [selector]
    return held


def together(numbers: Mapping[str, Series]) -> Iterator[tuple[str, list[str]]]:
    """Each selector, and the fields that have lately jumped whenever it changed."""
    selectors = [name for name, series in numbers.items() if _may_select(series)]
    for selector in selectors[:_MOST_SELECTORS]:
        steps = _steps(numbers[selector])
        if np.count_nonzero(steps > 0) < 2:
            continue
        others = (name for name in numbers if name not in selectors and not numbers[name].width)
        if values := [name for name in others if _jumps_with(_steps(numbers[name]), steps)]:
            yield selector, values


def _may_select(series: Series) -> bool:
    span = series.format.highest - series.format.lowest
    return series.format.integer and 0 < span <= _WIDEST and not series.width


def _steps(series: Series) -> Floats:
    """The size of each recent step between real samples, the newest first. NaN for any other."""
    trace = series.trace
    real = np.where(np.frombuffer(trace.stderr) < 0, np.frombuffer(trace.values), np.nan)
    return np.abs(np.diff(real[::-1] / 2))


def _jumps_with(own: Floats, selector: Floats) -> bool:
    own, selector = own[: len(selector)], selector[: len(own)]
    is_real = own >= 0
    at_switches, between = own[is_real & (selector > 0)], own[is_real & (selector == 0)]
    if len(at_switches) < 2 or len(between) < 2:
        return False
    least = np.sort(at_switches)[int(_NEARLY_EVERY * len(at_switches))]
    return bool(least > _JUMP * np.sort(between)[int(_USUAL * len(between))])
