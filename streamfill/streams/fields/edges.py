"""What the readings at a gap's two edges say of its fill: a reset, a rise, or a jump."""

import numpy as np
from msgspec import Struct

from streamfill.engine.channel import Fill
from streamfill.engine.movement import ROUNDING_MARGIN, Movement
from streamfill.jit.arrays import Floats
from streamfill.streams.fields.number_format import NumberFormat

_CLOCK_TOLERANCE = 0.2  # of its change, by which a date that runs with the clock may be off


class Edges(Struct, frozen=True, gc=False):
    """The readings around one gap, and what is known of their series."""

    before: float
    after: float
    ahead: Floats  # starts with `after`, unless that is in doubt; NaN where lost
    kind: str
    is_declared: bool  # the kind comes from the settings
    holds_dates: bool
    movement: Movement
    format: NumberFormat

    @property
    def show_a_reset(self) -> bool:
        """Whether a total started again within the gap, at a moment that nobody knows."""
        if self.after >= self.before:
            return False
        is_total = self.kind == "counter" or (self.kind == "gauge" and self._only_rises())
        return is_total and (self.is_declared or 0 <= self.after < self.before / 2)

    def keep_rising(self, fill: Fill) -> Fill:
        """A total never falls within a gap, nor passes the reading after it."""
        if (self.kind == "counter" and self.after >= self.before) or self._goes_on_rising():
            rising = np.maximum.accumulate(np.clip(fill.values, self.before, self.after))
            return fill._replace(values=rising)
        return fill

    def heed_jump(self, fill: Fill, method: str) -> Fill:
        """A change that the history does not explain came at an unknown moment."""
        change, samples = self.after - self.before, len(fill.values) + 1
        if self.after != self.ahead[0]:  # nothing has confirmed that it came at all
            return self.hold(fill)
        if not change or self._was_gradual(change, samples):
            return fill
        change = abs(change)
        if change <= samples * self._rounding_step() and self.kind != "state":
            return fill._replace(stderr=np.maximum(fill.stderr, change / 3))
        if method != "auto":  # a method that was asked for by name is used
            return fill._replace(stderr=np.fmax(fill.stderr, change))
        return self.hold(fill)

    def hold(self, fill: Fill) -> Fill:
        """The reading from before the gap, with an error that spans the change."""
        spanning = np.fmax(fill.stderr, abs(self.after - self.before))
        return Fill(np.full(len(fill.values), self.before), spanning, "hold")

    def _only_rises(self) -> bool:
        return not self.is_declared and self.movement.only_rises

    def _goes_on_rising(self) -> bool:
        if not self._only_rises():
            return False
        real = self.ahead[~np.isnan(self.ahead)]
        return self.after >= self.before and bool((real[1:] >= real[:-1]).all())

    def _was_gradual(self, change: float, samples: int) -> bool:
        if self.kind == "state":
            return False
        if self.holds_dates:  # one that runs with the clock; any other is that of some event
            return abs(change - samples * self.movement.latest) <= _CLOCK_TOLERANCE * abs(change)
        return self.movement.explains(change, samples, self.ahead)

    def _rounding_step(self) -> float:
        """How far a sample may move for no other reason than that it is rounded."""
        span = self.format.highest - self.format.lowest
        step = 0.0 if self.format.integer else self.format.digit
        if self.movement.creeps(span) and not self.holds_dates:
            step = max(step, self.movement.least)
        return ROUNDING_MARGIN * step
