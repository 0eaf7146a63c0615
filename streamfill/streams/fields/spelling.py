"""Hold a field's estimates to what it can be, and write them as its sensor would."""

import math
import sys
from decimal import Decimal

from streamfill.settings.model import FieldSettings

_LARGEST = sys.float_info.max


class Spelling:
    """`lowest` and `highest` are its readings'. A whole number has no `decimals`."""

    def __init__(
        self,
        rules: FieldSettings,
        lowest: float,
        highest: float,
        decimals: int | None,
        turn: float | None,  # for an angle
    ) -> None:
        self._lowest, self._highest, self._turn = lowest, highest, turn
        self._is_whole, self._decimals = decimals is None, decimals or 0
        self._low = 0.0 if lowest >= 0 else -_LARGEST
        self._turn_starts = -turn / 2 if turn and lowest < 0 else 0.0
        if rules.min is not None:
            self._low = self._turn_starts = rules.min
        self._high = _LARGEST if rules.max is None else rules.max

    def fit(self, values: list[float], stderr: list[float]) -> tuple[list[float], list[float]]:
        """The values rounded and within bounds, and their errors with the rounding counted in."""
        fitted, errors = [], []
        for value, error in zip(values, stderr, strict=True):
            rounded = self._rounded(value)
            errors.append(float(f"{math.hypot(error, rounded - value):.3g}"))
            if self._turn:
                rounded = self._wrapped(rounded, self._turn)
            fitted.append(rounded if self._low <= rounded <= self._high else self._bounded(rounded))
        return fitted, errors

    def digits(self, value: float) -> str:
        if self._is_whole:
            return str(int(value))
        digits = repr(value)
        return f"{Decimal(digits):f}" if "e" in digits and 1e-20 < abs(value) < 1 else digits

    def _rounded(self, value: float) -> float:
        return round(value, self._decimals) + 0.0  # no negative zero

    def _wrapped(self, value: float, turn: float) -> float:
        start = self._turn_starts
        value = self._rounded((value - start) % turn + start)
        return value if value < start + turn else self._rounded(start)

    def _bounded(self, value: float) -> float:
        low, high = self._low, self._high
        value = self._rounded(min(max(value, low), high))
        # A bound with more decimals than the field can round to the wrong side of itself.
        return self._lowest if value < low else self._highest if value > high else value
