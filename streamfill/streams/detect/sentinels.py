"""The numbers and words that loggers write where they have no reading.

Each of these numbers can also be a reading, as 999 hPa is. So one counts as a sentinel only where
it lies far outside all else that its field has held.
"""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from streamfill.jit.arrays import Floats
from streamfill.settings.model import FieldSettings
from streamfill.streams.detect import names
from streamfill.streams.detect.masks import Mask

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999)
_LONG_NINES = (99999, 99999.9, 99999.99, 999999, 999999.9, 9999999, 99999999, 999999999)
_OVER_RANGE = (6999, 7999, 8888, 888.8, 7777)
# The ends of integer registers, also as tenths and hundredths.
_REGISTERS = (32767, 32768, 65535, 3276.7, 3276.8, 6553.5, 327.67, 327.68, 655.35)
_LONG_REGISTERS = (2**31 - 1, 2**31, 2**32 - 1)
_ONLY_NEGATIVE = (-127, -200, -777, -888, -999.25, -9990, -9998)
_EITHER_SIGN = (*_NINES, *_LONG_NINES, *_OVER_RANGE, *_REGISTERS, *_LONG_REGISTERS)

NUMBERS = frozenset(map(float, (*_EITHER_SIGN, *(-n for n in _EITHER_SIGN), *_ONLY_NEGATIVE)))
_NUMBERS_ARRAY = np.array(sorted(NUMBERS))
HUGE = 1e20  # from here on any number is one: the fill values of netCDF, SCPI and float32
WORDS = frozenset({"M", "MM", *("*" * n for n in range(1, 9)), *("/" * n for n in range(2, 9))})

_RISING = sorted([-HUGE, *NUMBERS, HUGE])
_NOT_FITTED = 16  # readings
_FAR = 2.5  # times the largest reading; a wind direction's 999 is just beyond that


def is_usual(value: float) -> bool:
    """Whether loggers are known to write this number for no reading."""
    return value in NUMBERS or abs(value) >= HUGE


def are_usual(numbers: Floats) -> Mask:
    usual: Mask = np.isin(numbers, _NUMBERS_ARRAY) | (np.abs(numbers) >= HUGE)
    return usual


def may_occur_in(name: str, rules: FieldSettings) -> bool:
    """In a label or a state, 999 is a code like any other."""
    hint = None if names.may_measure(name) else names.kind(name)
    return (rules.kind or hint) not in ("label", "once", "state")


def free_range(lowest: float, highest: float) -> tuple[float, float]:
    """The widest range around a field's own in which there is no sentinel."""
    below, above = bisect_left(_RISING, lowest), bisect_right(_RISING, highest)
    least = math.nextafter(_RISING[below - 1], math.inf) if below else lowest
    greatest = math.nextafter(_RISING[above], -math.inf) if above < len(_RISING) else highest
    return least, greatest


def is_sentinel(
    value: float, lowest: float, highest: float, rules: FieldSettings, times: int = 1
) -> bool:
    """Whether it is a usual one, far outside the range of the field's other readings.

    While there are none, `lowest` is above `highest`. Then it counts if it is unmistakable, or has
    come so many `times` that no sensor seems to be fitted. The field's settings overrule all this.
    """
    bound = rules.max if value > 0 else rules.min
    if not is_usual(value) or bound is not None or rules.excludes(value):
        return False
    if lowest > highest:
        return times >= _NOT_FITTED or value <= -999 or 9999 <= value < HUGE
    largest = max(abs(lowest), abs(highest))
    if abs(value) >= HUGE:
        return abs(value) > largest * math.sqrt(HUGE)
    return abs(value) > _FAR * largest or value < 0 <= lowest
