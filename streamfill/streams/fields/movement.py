"""How a series has moved, and whether the change across a gap is more than that explains.

One rule covers codes, resets, wraps and lost fixes without knowing their names. A quantity that can
move fast does so for several samples running. A jump is one step, or two for a spike. So the
measure is the swing: the largest size that three steps in a row have all reached.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from msgspec import Struct

_FADE = 0.9995  # a swing is half forgotten after 1,400 samples
_MARGIN = 3.0


class Movement(Struct, gc=False):
    """Holds counts of a series' steps, its last two, its swing and its smallest step."""

    steps: int = 0
    rises: int = 0
    falls: int = 0
    latest: float = 0.0  # the last step, signed
    earlier: float = math.inf  # the size of the one before
    swing: float = 0.0
    measured: int = 0  # steps that the swing has been taken over
    least: float = math.inf
    least_moves: int = 0  # steps of about that size
    singles: int = 0  # steps of exactly one, in a row

    def observe(self, levels: list[float], samples: int) -> None:
        """The steps between these levels. The first took `samples`, more than 1 across a gap."""
        # This runs for every sample: hence local names, and comparisons for `min` and `max`.
        step, earlier, swing, measured = self.latest, self.earlier, self.swing, self.measured
        size, singles, near_least = abs(step), self.singles, 1.5 * self.least
        for old, new in pairwise(levels):
            change = new - old
            before, step = size, change / samples
            size = abs(step)
            measured += 1
            if measured >= 3:
                swing *= _FADE
                if size > swing and before > swing and earlier > swing:
                    swing = min(size, before, earlier)
            earlier = before
            singles = singles + 1 if step == 1.0 else 0
            if change > 0.0:
                self.rises += 1
            elif change < 0.0:
                self.falls += 1
            if size <= near_least and change and samples == 1:
                self.least_moves = self.least_moves + 1 if 1.5 * size >= self.least else 1
                self.least = min(self.least, size)
                near_least = 1.5 * self.least
            samples = 1
        self.steps += len(levels) - 1
        self.latest, self.earlier, self.swing = step, earlier, swing
        self.measured, self.singles = measured, singles

    @property
    def only_rises(self) -> bool:
        return self.falls == 0 and self.rises >= 8

    @property
    def seldom_falls(self) -> bool:
        return self.falls <= 1 + self.steps / 64

    def explains(self, change: float, samples: int, ahead: Sequence[float]) -> bool:
        """Whether it has been seen to move so far in so many samples, or is about to be."""
        if self.measured < 3 or abs(change) <= _MARGIN * samples * self.swing:
            return True
        # The gap's edges may be part of a first fast movement.
        sizes = [self.earlier, abs(self.latest), *(abs(b - a) for a, b in pairwise(ahead))]
        near = max(map(min, sizes, sizes[1:], sizes[2:]), default=min(sizes))
        # Or it carries on the step before it, at about that slope.
        carries_on = 1 / _MARGIN <= self.latest * samples / change <= _MARGIN
        return carries_on or abs(change) <= _MARGIN * samples * near

    def creeps(self, span: float) -> bool:
        """It passes through many levels one at a time, as a slow, coarsely rounded reading does."""
        moves = self.rises + self.falls
        return moves >= 3 and self.least_moves >= 0.6 * moves and span >= 3 * self.least
