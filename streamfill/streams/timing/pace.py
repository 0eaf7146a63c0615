"""The time that each count of a counter takes, and whether that is even.

A counter shows that a message was lost. Only even times show when, and that it was a sample.
"""

from statistics import fmean, median

from msgspec import Struct, field

from streamfill.engine.packed import Doubles

_WINDOW = 16
_TOLERANCE = 0.25


class Pace(Struct, gc=False):
    """Holds the recent intervals, each divided by how far the counter moved in it."""

    intervals: Doubles = field(default_factory=Doubles)
    resolution_ns: int = 0

    def extend(self, intervals_ns: list[int], advance: int, resolution_ns: int) -> None:
        self.intervals.fromlist([interval_ns / advance for interval_ns in intervals_ns[-_WINDOW:]])
        self.resolution_ns = resolution_ns
        del self.intervals[:-_WINDOW]

    @property
    def usual_ns(self) -> float:
        """The mean of the usual ones, since rounded timestamps make them differ."""
        return fmean(self._usual() or self.intervals or [0.0])

    @property
    def is_even(self) -> bool:
        return len(self.intervals) >= 3 and not self.is_uneven

    @property
    def is_uneven(self) -> bool:
        return len(self._usual()) < 0.75 * len(self.intervals)

    def _usual(self) -> list[float]:
        middle = median(self.intervals or [0.0])
        slack = _TOLERANCE * middle + self.resolution_ns
        return [interval for interval in self.intervals if abs(interval - middle) <= slack]

    def fits(self, interval_ns: float, advance: int) -> bool:
        expected = self.usual_ns * advance
        return abs(interval_ns - expected) <= _TOLERANCE * expected + self.resolution_ns
