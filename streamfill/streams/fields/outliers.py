"""One reading proves nothing: tell a spike or a dip from a real change, by the readings after it.

A reading is *outlying* if it is much further from the last good one than the series has lately
moved in a step. It is then in doubt. If the series comes straight back, it was a *suspect*.
Otherwise it is confirmed, and teaches how far the series can move. So a signal that is spiky by
nature, as an ECG is, is soon left alone.
"""

import math
from collections.abc import Sequence
from operator import sub
from statistics import median
from typing import Any

from msgspec import Struct

from streamfill.engine.movement import Movement

YOUNG = 8  # steps. Until then a series has shown little of what it can do
_FEWEST_STEPS = 3
_MARGIN = 4.0  # times the largest recent step; in white noise that is 13 standard deviations
_FIRST_MOVE = 0.25  # of its level, by which a constant may start to move
_RETURN = 0.25  # of the way out, within which a series has surely come back
# A failed poll often lasts. So a total's fall, or a number that only an overflow explains, needs
# more readings to confirm it.
_PATIENCE = 4
_OVERFLOW, _LEAST_OVERFLOW = 1e4, 1e6  # times the last reading, and in itself


class Suspect(Struct, frozen=True, gc=False):
    value: float
    reason: str


class Doubts(Struct, gc=False):
    """Holds a series' newest readings while they are in doubt, and a tally of its suspects."""

    readings: list[float] = []
    samples: int = 1  # from the last good reading to the first of those
    suspects: int = 0
    latest: Suspect | None = None

    def add(self, value: float, samples: int) -> None:
        if not self.readings:
            self.samples = samples
        self.readings.append(value)

    def clear(self) -> None:
        self.readings = []

    def count(self, suspects: list[Suspect]) -> None:
        self.suspects, self.latest = self.suspects + len(suspects), suspects[-1]

    def describe(self) -> str | None:
        if self.latest is None:
            return None
        count = "1 reading" if self.suspects == 1 else f"{self.suspects:,} readings"
        return (
            f"{count} stood alone, the last {self.latest.value:.10g} (a {self.latest.reason}); "
            "such a suspect is left as it is and used in no estimate"
        )


class Limits(Struct, frozen=True, gc=False):
    """How far one series may move without being doubted."""

    reach: float  # in one step
    is_total: bool
    turn: float | None  # of an angle

    def is_outlying(self, last: float, value: float, samples: int) -> bool:
        if self.is_total and value < last:
            return True
        return self._distance(last, value) > samples * self.reach

    def count_suspects(self, last: float, readings: Sequence[float], samples: int) -> int | None:
        """How many of them are suspects, of which the first is outlying and `samples` from `last`.

        0 if the others confirm it, and None if it is too early to say.
        """
        first = readings[0]
        is_an_overflow = abs(first) > max(_OVERFLOW * abs(last), _LEAST_OVERFLOW)
        patience = _PATIENCE if is_an_overflow or (self.is_total and first < last) else 1
        for at, later in enumerate(readings[1 : patience + 1], 1):
            off = self._distance(last, later)
            is_back = off < self._distance(first, later) and off <= (samples + at) * self.reach
            if is_back or off <= _RETURN * self._distance(last, first):
                return at
        return 0 if len(readings) > patience else None

    def screen(self, last: float, ahead: Sequence[Any], samples: int) -> Sequence[Any]:
        """The samples to come, with None for each suspect and for a last one in doubt.

        The first is `samples` from `last`, and those that were lost are None already.
        """
        readings = [value for value in ahead if value is not None]
        steps = [0.0, *map(sub, readings, [last, *readings])]
        if max(steps) <= self.reach and min(steps) >= (0 if self.is_total else -self.reach):
            return ahead
        screened, limits, at = list(ahead), self, 0
        for place, value in enumerate(ahead):
            if value is not None and limits.is_outlying(last, value, samples):
                count = limits.count_suspects(last, readings[at:], samples)
                if count or at + 1 == len(readings):
                    screened[place] = None
                else:
                    reach = max(limits.reach, _MARGIN * self._distance(last, value) / samples)
                    limits = Limits(reach, is_total=False, turn=self.turn)
            at += value is not None
            last, samples = (last, samples + 1) if screened[place] is None else (value, 1)
        return screened

    def suspect(self, last: float, value: float) -> Suspect:
        return Suspect(value, "dip" if self.is_total and value < last else "spike")

    def _distance(self, start: float, end: float) -> float:
        if self.turn and math.isfinite(end - start):
            return abs(math.remainder(end - start, self.turn))
        return abs(end - start)


def reach_of(movement: Movement, level: float, digit: float) -> float:
    """The largest step that is not outlying, in a series whose last digit is worth so much."""
    if movement.steps < _FEWEST_STEPS:
        return math.inf
    margin = _MARGIN * (1 + YOUNG / movement.steps)
    if movement.least == math.inf:
        return max(margin * max(movement.stride, digit), _FIRST_MOVE * abs(level))
    return margin * max(movement.stride, movement.least)


def may_hold_one(before: Movement, after: Movement) -> bool:
    """A quick test of the readings in between. An outlying one lengthens the stride by far more."""
    return after.stride > _MARGIN / 2 * before.stride


def among_the_first(readings: list[float], digit: float) -> int | None:
    """Which of a young series' readings was a suspect, now that the others show its scale."""
    if len(readings) <= _FEWEST_STEPS + 1:
        return None
    middle = median(readings)
    offs = [abs(value - middle) for value in readings]
    *_, next_furthest, furthest = sorted(offs)
    spread = next_furthest or _FIRST_MOVE * abs(middle) / _MARGIN
    is_outlying = furthest > _MARGIN**2 * max(spread, digit)
    return offs.index(furthest) if is_outlying and offs[-1] < furthest else None
