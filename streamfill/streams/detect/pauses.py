"""Gaps that come at the same time each day or each week, as nights and weekends do, or in a
cycle of the device's own.

Only the long gaps are remembered, so a stream that has none pays nothing. Between them the device
is known to have reported. A live stream knows a pause from its third time on. A file tells of all
the gaps in a block before it asks about any, and so knows the first two as well.
"""

import numpy as np
from msgspec import Struct, field
from numpy.typing import ArrayLike

from streamfill.engine.packed import Longs
from streamfill.formats.timestamps import SECOND
from streamfill.streams.detect.masks import Integers, Mask

DAY_NS = 86400 * SECOND
CYCLES_NS = {"day": DAY_NS, "week": 7 * DAY_NS}
_SHORTEST_PERIOD_NS = 60 * SECOND  # a faster stream has so many gaps that some recur by chance
_LEAST_PERIODS = 2.5  # two readings or more are absent
_SLOW_NS = 3600 * SECOND  # from this period on one is enough: a lunch break, a Sunday
_LEAST_TIMES = 3
_LEAST_REST = 0.25  # of a duty cycle. Less may be a link that drops out on a timer
_EXCEPTIONS = 0.1  # the share of the cycles that may have a reading in the pause
_BY_CHANCE = 0.005  # so often may a loss be taken for a pause
_MEMORY = 32  # gaps before the newest batch; a month of nights


def could_be_a_pause(elapsed_ns: ArrayLike, period_ns: float) -> Mask:
    """Which steps of a clock with this period are long enough for a pause."""
    least = 1.5 if period_ns >= 0.99 * _SLOW_NS else _LEAST_PERIODS
    return (np.asarray(elapsed_ns) > least * period_ns) & (0 < period_ns < 1.01 * DAY_NS)


class Pauses(Struct, gc=False):
    """Holds a device's recent long gaps, each from its first absent reading to its last."""

    starts_ns: Longs = field(default_factory=Longs)
    ends_ns: Longs = field(default_factory=Longs)

    def extend(
        self, before_ns: ArrayLike, after_ns: ArrayLike, period_ns: float
    ) -> dict[str, Mask]:
        """Learn of one gap or more, by the times beside each. Gives the pauses, by cycle."""
        starts = np.asarray(before_ns, np.int64) + int(period_ns / 2)
        ends = np.asarray(after_ns, np.int64) - int(period_ns / 2)
        if self.ends_ns and starts[0] < self.ends_ns[-1]:  # the clock was set back
            del self.starts_ns[:], self.ends_ns[:]
        self.starts_ns.fromlist(starts.tolist())
        self.ends_ns.fromlist(ends.tolist())
        found, is_open = {}, np.ones(len(starts), np.bool_)
        cycles_ns = CYCLES_NS if period_ns >= _SHORTEST_PERIOD_NS else {}
        if own_ns := self._duty_cycle_ns(period_ns):
            cycles_ns = cycles_ns | {"cycle of its own": own_ns}
        for name, cycle_ns in cycles_ns.items():
            found[name] = is_open & self._recur(cycle_ns)[-len(starts) :]
            is_open &= ~found[name]
        del self.starts_ns[:-_MEMORY], self.ends_ns[:-_MEMORY]
        return found

    def _duty_cycle_ns(self, period_ns: float) -> int:
        """The time in which long rests of one length come round, or 0 if they do not."""
        resting_ns = sum(self.ends_ns) - sum(self.starts_ns)
        if resting_ns < _LEAST_REST * (self.ends_ns[-1] - self.starts_ns[0]):
            return 0
        starts = np.array(self.starts_ns, np.float64)  # whole numbers could overflow in the sum
        lengths = np.sort(unsorted := np.array(self.ends_ns) - starts)
        usual_ns = lengths[lengths.cumsum().searchsorted(resting_ns / 2)]  # by the time spent
        spacings = np.diff(starts[np.abs(unsorted - usual_ns) < period_ns / 2])
        if len(spacings) < _LEAST_TIMES - 1:
            return 0
        even = spacings[np.abs(spacings - spacings.min()) < period_ns / 2]
        is_a_cycle = len(even) >= max(_LEAST_TIMES - 1, 0.6 * len(spacings))
        return int(even.mean()) if is_a_cycle and usual_ns >= _LEAST_REST * even.mean() else 0

    def _recur(self, cycle_ns: int) -> Mask:
        """The gaps whose middle is at a time of the cycle that hardly ever has a reading."""
        starts, ends = np.array(self.starts_ns), np.array(self.ends_ns)
        lengths = ends - starts
        middles, is_short = starts + lengths // 2, lengths < cycle_ns  # an outage shows nothing
        paused = _times_within(middles, starts[is_short], ends[is_short], cycle_ns)
        reported = _times_within(middles, ends[:-1], np.maximum(ends[:-1], starts[1:]), cycle_ns)
        recurs = is_short & (paused > 1) & (reported <= _EXCEPTIONS * (paused + reported))

        # Where gaps of about the same length fall anywhere, some will meet by chance.
        stray = np.sort(lengths[~recurs])
        alike = stray.searchsorted(2.0 * lengths) - stray.searchsorted(lengths / 2)
        share_of_time = np.minimum(1, alike * (lengths / (ends.max() - starts.min())))
        found: Mask = recurs & (share_of_time ** np.maximum(paused - 1, 0) < _BY_CHANCE)
        has_a_schedule = bool((paused[found] >= _LEAST_TIMES).any())  # then twice is enough
        return found & has_a_schedule


def _times_within(times: Integers, starts: Integers, ends: Integers, cycle: int) -> Integers:
    """How often the place in the cycle of each time falls in one of the spans."""
    phases = times % cycle
    laps = np.sum(ends // cycle - starts // cycle)
    begun, ended = (np.sort(edges % cycle).searchsorted(phases) for edges in (starts, ends))
    within: Integers = laps + begun - ended
    return within
