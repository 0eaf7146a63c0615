"""How a sensor writes a field's numbers, so that estimates can be written in the same way."""

import math
import sys
from array import array
from collections.abc import Iterable, Sequence
from decimal import Decimal

from msgspec import Struct

from streamfill.engine.channel import Fill
from streamfill.engine.extent import extent
from streamfill.settings.model import FieldSettings

_LARGEST = sys.float_info.max
_SCALES = {decimals: 10.0**decimals for decimals in range(16)}  # a double holds no more digits
_LEAST_PLAIN = 1e-20  # a smaller number keeps its exponent


class NumberFormat(Struct, gc=False):
    """Holds the form and the range of the readings so far."""

    integer: bool = True
    decimals: int = 0
    quoted: bool = False
    unsigned: bool = False
    lowest: float = math.inf
    highest: float = -math.inf

    def read(self, values: Iterable[float | None], rules: FieldSettings) -> list[float | None]:
        """Learn from raw values, and give each as a float, or as None if it counts as lost."""
        numbers: list[float | None] = []
        missing, scale = rules.missing, _SCALES.get(self.decimals, math.nan)
        for value in values:
            if (
                value is None
                or value in missing
                or not (self.lowest <= value <= self.highest or self._widen(value, rules))
            ):
                numbers.append(None)
            elif type(value) is int:
                numbers.append(float(value))
            else:
                self.integer = False
                if (value * scale + 0.5) // 1.0 / scale != value:  # quick, where `round` is sure
                    scale = self._count_decimals(value)
                numbers.append(value)
        return numbers

    def read_column(self, values: Sequence[float], rules: FieldSettings) -> Sequence[float]:
        """As `read`, for values that are known to be readings. Most show no new form."""
        numbers, scale = array("d", values), _SCALES.get(self.decimals, math.nan)
        self.lowest, self.highest, fit = extent(numbers, self.lowest, self.highest, scale)
        if not fit or (self.integer and float in map(type, values)):
            self.read(values, rules)
        return numbers

    def note_quoted(self, quoted: bool) -> None:
        self.quoted = quoted

    def note_unsigned(self) -> None:
        self.unsigned = True

    def fit(
        self, fill: Fill, rules: FieldSettings, turn: float | None
    ) -> tuple[list[float], list[float]]:
        """Estimates rounded and within bounds, and their errors with the rounding counted in.

        `turn` is a full circle, if the field is an angle.
        """
        low = 0.0 if self.lowest >= 0 else -_LARGEST
        low = low if rules.min is None else rules.min
        high = _LARGEST if rules.max is None else rules.max
        fitted, errors = [], []
        for value, error in zip(fill.values.tolist(), fill.stderr.tolist(), strict=True):
            rounded = self._rounded(value)
            errors.append(float(f"{math.hypot(error, rounded - value):.3g}"))
            if turn:
                rounded = self._wrapped(rounded, turn, rules.min)
            fitted.append(rounded if low <= rounded <= high else self._bounded(rounded, low, high))
        return fitted, errors

    def digits(self, value: float) -> str:
        if self.integer:
            return str(int(value))
        digits = repr(value)
        if "e" in digits and _LEAST_PLAIN < abs(value) < 1:
            return f"{Decimal(digits):f}"
        return digits

    def _widen(self, value: float, rules: FieldSettings) -> bool:
        """Take a value into the range. False if it is no possible reading."""
        if not abs(value) <= _LARGEST or rules.excludes(value):
            return False
        self.lowest, self.highest = min(self.lowest, float(value)), max(self.highest, float(value))
        return True

    def _count_decimals(self, value: float) -> float:
        """Allow for this value's decimals. Gives the scale that makes all readings whole."""
        if round(value, self.decimals) != value:
            self.decimals = -int(Decimal(repr(value)).as_tuple().exponent)
        return _SCALES.get(self.decimals, math.nan)

    def _rounded(self, value: float) -> float:
        """An estimate has one decimal more than the readings, unless they are integers."""
        return round(value, 0 if self.integer else self.decimals + 1) + 0.0  # no negative zero

    def _wrapped(self, value: float, turn: float, start: float | None) -> float:
        if start is None:
            start = -turn / 2 if self.lowest < 0 else 0.0
        value = self._rounded((value - start) % turn + start)
        return value if value < start + turn else self._rounded(start)

    def _bounded(self, value: float, low: float, high: float) -> float:
        value = self._rounded(min(max(value, low), high))
        # A bound with more decimals than the field can round to the wrong side of itself.
        return self.lowest if value < low else self.highest if value > high else value
