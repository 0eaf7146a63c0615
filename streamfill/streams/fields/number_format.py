"""How a sensor writes a field's numbers, so that estimates can be written in the same way."""

import math
import sys
from array import array
from collections.abc import Sequence
from decimal import Decimal
from itertools import islice

import numpy as np
from msgspec import Struct

from streamfill.engine.channel import Fill
from streamfill.engine.extent import extent
from streamfill.jit.arrays import Floats
from streamfill.settings.model import FieldSettings

_LARGEST = sys.float_info.max
_SCALES = {decimals: 10.0**decimals for decimals in range(16)}  # a double holds no more digits
_LEAST_PLAIN = 1e-20  # a smaller number keeps its exponent
# A further decimal counts at once among the first readings. Otherwise it must come again within so
# many, as must a first minus sign, or quotes.
_FIRST, _AGAIN = 8, 32
_FORGETS = 48  # readings that do without either, after which it no longer counts
_FLOOR = 3  # zeros among those, which show that the field stops there


class NumberFormat(Struct, gc=False):
    """Holds the form and the range of the readings so far."""

    integer: bool = True
    decimals: int = 0
    quoted: bool = False
    unsigned: bool = False
    lowest: float = math.inf
    highest: float = -math.inf
    seen: int = 0  # values
    ends_in_an_int: bool = False  # the last of them was written as one
    stray_at: int = -_AGAIN  # the last of them that had a new sign, decimal or quotes

    def read(self, values: Sequence[float | None], rules: FieldSettings) -> list[float | None]:
        """Learn from raw values, and give each as a float, or as None if it counts as lost."""
        numbers: list[float | None] = []
        missing, scale = rules.missing, _SCALES.get(self.decimals, math.nan)
        for value in values:
            if (
                value is None
                or value in missing
                or not (
                    self.lowest <= value <= self.highest or self._widen(value, rules, len(numbers))
                )
            ):
                numbers.append(None)
            elif type(value) is int:
                numbers.append(float(value))
            else:
                # Quick, where `round` is sure.
                if self.integer or (value * scale + 0.5) // 1.0 / scale != value:
                    scale = self._count_decimals(value, len(numbers))
                numbers.append(value)
        self.seen += len(numbers)
        self.ends_in_an_int = type(values[-1]) is int
        return numbers

    def read_column(self, values: Sequence[float], rules: FieldSettings) -> Sequence[float]:
        """As `read`, for values that are known to be readings. Most show no new form."""
        numbers, scale = array("d", values), _SCALES.get(self.decimals, math.nan)
        lowest, highest, fit = extent(numbers, self.lowest, self.highest, scale)
        if not fit or lowest < 0 <= self.lowest or (self.integer and float in map(type, values)):
            self.read(values, rules)
        else:
            self.lowest, self.highest, self.seen = lowest, highest, self.seen + len(numbers)
            self.ends_in_an_int = type(values[-1]) is int
        return numbers

    @property
    def digit(self) -> float:
        """What the last one is worth."""
        return 10.0**-self.decimals

    def retract(self, suspect: float, recent: Floats) -> None:
        """Where a suspect set the range, the recent readings do so instead."""
        if suspect >= self.highest:
            self.highest = float(recent.max())
        if suspect <= self.lowest:
            self.lowest = float(recent.min())

    def cover(self, readings: "array[float]") -> None:
        """Take in settled readings, which may have been read before a suspect was retracted."""
        lowest, self.highest, _ = extent(readings, self.lowest, self.highest, 1.0)
        self.lowest = self.lowest if lowest < 0 <= self.lowest else lowest

    def forget(self, recent: Floats) -> None:
        """Give up a decimal or a minus sign that the recent readings have done without."""
        if len(recent) < _FORGETS:
            return
        while self.decimals and not _need_decimal(recent, self.decimals):
            self.decimals -= 1
        self.integer |= not self.decimals and self.ends_in_an_int
        if self.lowest < 0 <= recent.min() and np.count_nonzero(recent == 0) >= _FLOOR:
            self.lowest = 0.0

    def note_quoted(self, quoted: bool) -> None:
        self.quoted = quoted and (self.quoted or self._is_confirmed(0))

    def note_unsigned(self) -> None:
        self.unsigned = True

    def fit(
        self, fill: Fill, rules: FieldSettings, dial: tuple[float, float] | None
    ) -> tuple[list[float], list[float]]:
        """Estimates rounded and within bounds, and their errors with the rounding counted in.

        `dial` is where an angle's readings start, and a full turn.
        """
        low = 0.0 if self.lowest >= 0 and not dial else -_LARGEST
        low = low if rules.min is None else rules.min
        high = _LARGEST if rules.max is None else rules.max
        fitted, errors = [], []
        for value, error in zip(fill.values.tolist(), fill.stderr.tolist(), strict=True):
            rounded = self._rounded(value)
            errors.append(float(f"{math.hypot(error, rounded - value):.3g}"))
            if dial:
                rounded = self._wrapped(rounded, *dial)
            fitted.append(rounded if low <= rounded <= high else self._bounded(rounded, low, high))
        return fitted, errors

    def digits(self, value: float) -> str:
        if self.integer:
            return str(int(value))
        digits = repr(value)
        if "e" in digits and _LEAST_PLAIN < abs(value) < 1:
            return f"{Decimal(digits):f}"
        return digits

    def _widen(self, value: float, rules: FieldSettings, at: int) -> bool:
        """Take a value into the range. False if it is no possible reading."""
        if not abs(value) <= _LARGEST or rules.excludes(value):
            return False
        if not value < 0 <= self.lowest < math.inf or self._is_confirmed(at):
            self.lowest = min(self.lowest, float(value))
        self.highest = max(self.highest, float(value))
        return True

    def _count_decimals(self, value: float, at: int) -> float:
        """Allow for this value's decimals. Gives the scale that makes all readings whole."""
        is_finer = round(value, self.decimals) != value
        if (is_finer or self.integer) and (self.seen + at < _FIRST or self._is_confirmed(at)):
            self.integer = False
            if is_finer:
                self.decimals = -int(Decimal(repr(value)).as_tuple().exponent)
        return _SCALES.get(self.decimals, math.nan)

    def _is_confirmed(self, at: int) -> bool:
        """Note something new in the value at this place of a run. Whether it is to be learned."""
        at += self.seen
        earlier, self.stray_at = self.stray_at, at
        return at - earlier <= _AGAIN

    def _rounded(self, value: float) -> float:
        """An estimate has one decimal more than the readings, unless they are integers."""
        return round(value, 0 if self.integer else self.decimals + 1) + 0.0  # no negative zero

    def _wrapped(self, value: float, start: float, turn: float) -> float:
        value = self._rounded((value - start) % turn + start)
        return value if value < start + turn else self._rounded(start)

    def _bounded(self, value: float, low: float, high: float) -> float:
        value = self._rounded(min(max(value, low), high))
        # A bound with more decimals than the field can round to the wrong side of itself.
        return self.lowest if value < low else self.highest if value > high else value


def _need_decimal(readings: Floats, place: int) -> bool:
    """Whether more than one of them has a digit in this place after the point."""
    finer = (value for value in map(float, readings) if round(value, place - 1) != value)
    return len([*islice(finer, 2)]) > 1
