"""The scale of a field that is named or declared as an angle, as its readings show it."""

import math
from array import array

from msgspec import Struct

from streamfill.jit.arrays import Floats
from streamfill.settings.model import FieldSettings

_TOLERANCE = 1.01  # a compass whose readings end at 359 still turns at 360
_RADIANS = math.tau * _TOLERANCE
_PASSES_NORTH = 0.75 * math.tau  # in one step
_DISTRUST = 128  # readings for which it is no angle, after two in a row were beyond a turn


class Dial(Struct, gc=False):
    """Holds the unit, and whether the readings have lately kept within a turn."""

    radians: bool = False
    previous: float = 0.0  # reading
    distrust: int = 0

    def turn(self, rules: FieldSettings) -> float:
        if rules.kind != "angle" or rules.max is None:
            return math.tau if self.radians else 360.0
        span = rules.max - (rules.min or 0)
        usual = (turn for turn in (360, math.tau) if abs(span / turn - 1) < _TOLERANCE - 1)
        return next(usual, span)

    def extend(self, values: "array[float]", rules: FieldSettings, *, may_be_radians: bool) -> None:
        limit = self.turn(rules) * _TOLERANCE
        for value in values:
            if abs(value) > limit and abs(self.previous) > limit and value != self.previous:
                self.radians, self.distrust = False, 0 if self.radians else _DISTRUST
            elif self.distrust:
                self.distrust -= 1
            elif may_be_radians and self.previous and abs(value - self.previous) > _PASSES_NORTH:
                self.radians = True
            else:
                self.previous = value
                continue
            self.previous, limit = value, self.turn(rules) * _TOLERANCE

    def scale(self, recent: Floats, rules: FieldSettings) -> tuple[float, float] | None:
        """Where its readings start, and a full turn. None while the unit is in doubt."""
        turn = self.turn(rules)
        if not (rules.kind or self.radians) and could_be_radians(recent.min(), recent.max()):
            return None
        if rules.min is not None:
            return rules.min, turn
        is_signed = (recent < 0).sum() > max(1, (recent > turn / 2 * _TOLERANCE).sum())
        return (-turn / 2 if is_signed else 0.0), turn


def could_be_radians(lowest: float, highest: float) -> bool:
    return max(-lowest, highest) <= _RADIANS


def unwrapped(values: "array[float]", last: float | None, turn: float) -> "array[float]":
    """Each by whole turns as near as it can be to the one before."""
    levels = array("d")
    for value in values:
        level = math.fmod(value, turn)  # so that a huge stray leaves the later ones their digits
        last = level if last is None else level + round((last - level) / turn) * turn
        levels.append(last)
    return levels
