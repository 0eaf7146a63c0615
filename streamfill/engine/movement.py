"""How a series has moved, and whether the change across a gap is more than that explains.

One rule covers codes, resets, wraps and lost fixes without knowing their names. A quantity that can
move fast does so for several samples running. A jump is one step, or two for a spike. So the
measure is the swing: the largest size that three steps in a row have all reached.
"""

import math
from array import array
from itertools import filterfalse, pairwise
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from streamfill.jit.arrays import Floats
from streamfill.jit.compiling import entry_point

ROUNDING_MARGIN = 1.5  # steps that differ by less than this factor are one size, rounded
_SWING_STEPS = 3
_FADE = 0.9995  # a swing is half forgotten after 1,400 samples
_STRIDE_FADE = 0.998  # a stride after 350
_STRIDE_GROWTH = 8.0  # at one step, so that a single change of level leaves it of use
_MARGIN = 3.0  # times the swing, that a gap's mean step may be
_FEWEST_RISES = 8  # a random walk starts with as many once in 256 times
_STEPS_A_FALL = 64  # a total is reset no more often
_CREEP_LEVELS, _CREEP_SHARE = 3, 0.6  # of the moves, that are of the least size


class Movement(Struct, frozen=True, gc=False):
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
    stride: float = 0.0  # the largest recent step

    def after(self, last: float | None, levels: "array[float]", samples: int) -> "Movement":
        """With the steps from `last` through these levels. The first took so many `samples`."""
        last = math.nan if last is None else last
        return Movement(*_observe(astuple(self), last, levels, samples))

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


@entry_point()
def _observe(
    movement: tuple[Any, ...], last: float, levels: "array[float]", samples: int
) -> tuple[Any, ...]:
    """Takes and gives the fields of a Movement. It is compiled, as it runs for every sample."""
    steps, rises, falls, latest, earlier, swing, measured, least, moves, singles, stride = movement
    for i in range(len(levels)):
        change, last = levels[i] - last, levels[i]
        if math.isnan(change):  # nothing came before
            continue
        before, latest = abs(latest), change / samples
        size = abs(latest)
        swing, earlier = max(swing * _FADE, min(size, before, earlier)), before
        stride = max(stride * _STRIDE_FADE, min(size, _STRIDE_GROWTH * stride)) if stride else size
        steps += 1
        measured += 1
        rises += change > 0.0
        falls += change < 0.0
        singles = singles + 1 if latest == 1.0 else 0
        if samples == 1 and 0.0 < size <= ROUNDING_MARGIN * least:
            moves = moves + 1 if ROUNDING_MARGIN * size >= least else 1
            least = min(least, size)
        samples = 1
    return steps, rises, falls, latest, earlier, swing, measured, least, moves, singles, stride
