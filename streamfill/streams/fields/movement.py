"""How a series has moved, and whether the change across a gap is more than that explains.

One rule covers codes, resets, wraps and lost fixes without knowing their names. A quantity that can
move fast does so for several samples running. A jump is one step, or two for a spike. So the
measure is the swing: the largest size that three steps in a row have all reached.
"""

import math
from itertools import filterfalse, pairwise
from operator import sub

from msgspec import Struct

from streamfill.jit.arrays import Floats

ROUNDING_MARGIN = 1.5  # steps that differ by less than this factor are one size, rounded
_SWING_STEPS = 3
_FADE = 0.9995  # a swing is half forgotten after 1,400 samples
_MARGIN = 3.0  # times the swing, that a gap's mean step may be
_FEWEST_RISES = 8  # a random walk starts with as many once in 256 times
_STEPS_A_FALL = 64  # a total is reset no more often
_CREEP_LEVELS, _CREEP_SHARE = 3, 0.6  # of the moves, that are of the least size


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
        """Take in the steps between levels. The first took `samples`, more than 1 across a gap."""
        steps = list(map(sub, levels[1:], levels))
        if steps and samples > 1:  # a mean step says nothing of the smallest
            self._take([steps.pop(0) / samples], near_least=0.0)
        if steps:
            self._take(steps, ROUNDING_MARGIN * self.least)

    @property
    def only_rises(self) -> bool:
        return self.falls == 0 and self.rises >= _FEWEST_RISES

    @property
    def seldom_falls(self) -> bool:
        return self.falls <= 1 + self.steps / _STEPS_A_FALL

    def explains(self, change: float, samples: int, ahead: Floats) -> bool:
        """Whether it has been seen to move so far in so many samples, or is about to be."""
        if self.measured < _SWING_STEPS or abs(change) <= _MARGIN * samples * self.swing:
            return True
        # The gap's edges may be part of a first fast movement.
        real = filterfalse(math.isnan, ahead.tolist())
        sizes = [self.earlier, abs(self.latest), *(abs(b - a) for a, b in pairwise(real))]
        near = max(map(min, sizes, sizes[1:], sizes[2:]), default=min(sizes))
        # Or it carries on the step before it, at about that slope.
        carries_on = 1 / _MARGIN <= self.latest * samples / change <= _MARGIN
        return carries_on or abs(change) <= _MARGIN * samples * near

    def creeps(self, span: float) -> bool:
        """Whether it passes through levels one at a time, as a slow, coarse reading does."""
        moves = self.rises + self.falls
        has_levels = moves >= _CREEP_LEVELS and span >= _CREEP_LEVELS * self.least
        return has_levels and self.least_moves >= _CREEP_SHARE * moves

    def _take(self, steps: list[float], near_least: float) -> None:
        # This loop runs for every sample: hence local names, and branches in place of calls.
        earlier, before, swing = self.earlier, abs(self.latest), self.swing
        rises = falls = 0
        for size in steps:
            if size > 0.0:
                rises += 1
            elif size < 0.0:
                falls += 1
                size = -size
            swing *= _FADE
            if size > swing and before > swing and earlier > swing:
                swing = min(size, before, earlier)
            earlier, before = before, size
            if size <= near_least and size:
                is_finer = ROUNDING_MARGIN * size < self.least
                self.least_moves = 1 if is_finer else self.least_moves + 1
                if size < self.least:
                    self.least, near_least = size, ROUNDING_MARGIN * size
        self.steps += len(steps)
        self.measured += len(steps)
        self.rises += rises
        self.falls += falls
        self.latest, self.earlier, self.swing = steps[-1], earlier, swing
        self._count_singles(steps)

    def _count_singles(self, steps: list[float]) -> None:
        singles = 0
        for step in reversed(steps):
            if step != 1.0:
                self.singles = singles
                return
            singles += 1
        self.singles += singles
