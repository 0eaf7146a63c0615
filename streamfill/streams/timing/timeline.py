"""Place samples in order by their counter, their timestamp or their arrival, and count the lost."""

from bisect import bisect_left
from collections.abc import Iterable
from enum import Enum

from msgspec import Struct, field

from streamfill.formats import timestamps
from streamfill.formats.timestamps import SECOND, Stamp
from streamfill.streams.packed import Longs
from streamfill.streams.sample import Sample
from streamfill.streams.timing.cadence import Cadence
from streamfill.streams.timing.counter import MessageCounter

MEMORY = 128  # samples remembered to tell a repeat; the daemon's receive window is no larger
MAX_JUMP = 10**6  # more lost messages than this is a restart
SHORTEST_ARRIVAL_PERIOD_NS = 15e6  # below this, any hiccup on the way looks like a loss
_YEAR_NS = 365 * 86400 * SECOND
_HOUR_NS = 3600 * SECOND


class Place(Enum):
    NEXT = "next"  # after every sample so far
    LEAP = "leap"  # so far after them that the device must have restarted
    MISSED = "missed"  # in a short gap
    REPEAT = "repeat"
    ECHO = "echo"  # perhaps a copy, but not surely enough to be dropped
    STRAY = "stray"  # behind the newest sample: very late, or the first after a restart


class Timeline(Struct):
    sequence: str | None = None  # the fields that it runs on
    time: str | None = None
    cadence: Cadence = field(default_factory=Cadence)
    counter: MessageCounter = field(default_factory=MessageCounter)
    positions: Longs = field(default_factory=Longs)  # of recent samples, ascending
    digests: Longs = field(default_factory=Longs)
    latest_ns: int | None = None  # of the last message, sample or echo
    shift_ns: int = 0  # undoes the summer time of a zone that was not configured
    former: int | None = None  # the newest position before the last restart
    interrupted: bool = False  # the link was down, so the next arrival time means nothing
    catching_up: bool = False

    @property
    def expected_ns(self) -> int:
        return (self.latest_ns or 0) + int(self.cadence.period_ns) - self.shift_ns

    def restart(self) -> None:
        self.former = self.positions[-1] if self.positions else None
        self.positions, self.digests, self.latest_ns = Longs(), Longs(), None
        self.counter.modulus = 0
        self.counter.excused = []

    def read(self, stamp: Stamp, zone: str | None) -> int:
        """The timestamp's place on this timeline."""
        cadence, ns = self.cadence, stamp.ns + self.shift_ns
        if not 0 < cadence.resolution_ns <= stamp.resolution_ns:
            cadence.resolution_ns = stamp.resolution_ns
        if stamp.naive and zone is None and cadence.regular and self.latest_ns is not None:
            before = self.latest_ns - self.shift_ns
            if timestamps.is_summer_time_step(before, stamp.ns, cadence.period_ns, zone):
                self.shift_ns += _HOUR_NS if stamp.ns <= before else -_HOUR_NS
                return stamp.ns + self.shift_ns
        return ns

    def place(self, sample: Sample, head: Sample | None, max_gap: int) -> Place:
        """Set the sample's position. If it comes next, also remember it and judge its gap."""
        now_ns = sample.time_ns if self.time else int(sample.arrival * SECOND)
        if sample.count is None:
            sample.position = now_ns or 0
        elif head is None or head.count is None:
            sample.position = sample.count
        else:
            sample.position = head.position + self.counter.advance(
                head.count, sample.count, max_gap
            )
        if head is None:
            self._remember(sample, len(self.positions))
            self.latest_ns, self.interrupted = now_ns, False
            return Place.NEXT
        if sample.position <= head.position and (place := self._behind(sample, head, max_gap)):
            return place
        if self._leaps(head, sample):
            return Place.LEAP
        if self._observe(now_ns, sample, head):
            return Place.ECHO
        sample.position = max(sample.position, head.position + 1)
        self._remember(sample, len(self.positions))
        if self.interrupted and not (self.sequence or self.time):
            sample.broken = True
        else:
            sample.lost, sample.broken = self.gap(head, sample, final=False)
        self.interrupted = False
        return Place.NEXT

    def admit(self, before: Sample, sample: Sample, after: Sample) -> None:
        """Take a sample into the gap between two others."""
        self._remember(sample, bisect_left(self.positions, sample.position))
        if self.sequence:
            self.counter.observe(sample.position - before.position)
            self.counter.observe(after.position - sample.position)
        sample.lost, sample.broken = self.gap(before, sample, final=False)
        after.lost, after.broken = self.gap(sample, after, final=False)

    def keeps_pace(self, pause_s: float) -> bool:
        """Whether a slow stream's message came one period after the last, as a new one would."""
        period_s = self.cadence.period_ns / SECOND
        return self.cadence.regular and period_s >= 2 and abs(pause_s / period_s - 1) < 0.25

    def follows(self, first: Sample, second: Sample, max_gap: int) -> bool:
        """Whether two strays are the start of a new run."""
        if first.count is None or second.count is None:
            return second.position > first.position
        return 0 < second.count - first.count <= (max(max_gap, 16) + 1) * self.counter.step

    def gap(
        self, before: Sample, after: Sample, *, final: bool, rest: Iterable[Sample] = ()
    ) -> tuple[int, bool]:
        """How many messages were lost between two samples, and whether they must stay lost.

        Until it is `final`, a possible loss counts, so that later messages can settle the doubt.
        `rest` are the samples that have come since.
        """
        if self.sequence:
            lost, broken = self._counted(before, after, final)
        else:
            lost, broken = self._timed(before, after, final, next(iter(rest), None))
        if lost and self.former is not None and before.position < self.former < after.position:
            # What looked like a restart was a run of old messages, and this gap was seen.
            unit = self.counter.step if self.sequence else self.cadence.period_ns
            broken |= after.position - self.former < 2.5 * unit
        return lost, broken

    def _counted(self, before: Sample, after: Sample, final: bool) -> tuple[int, bool]:
        counter, cadence = self.counter, self.cadence
        steps = after.position - before.position
        lost = max(0, round(steps / counter.step) - 1)
        if not lost and counter.sure:
            return 0, False
        if (counter.shared and counter.yields) or (
            counter.vague and self.keeps_pace(after.arrival - before.arrival)
        ):
            return 0, False
        if before.time_ns is not None and after.time_ns is not None:
            elapsed = after.time_ns - before.time_ns
            if elapsed < 0:
                return lost, bool(lost)
            if cadence.regular and not cadence.coarse:
                if elapsed < 1.5 * cadence.period_ns:
                    return 0, False
                if counter.shared and after.skipped == before.skipped:
                    counter.yields = True
                    return 0, False
                if (periods := cadence.periods(elapsed)) == steps:
                    return steps - 1, False  # whatever the few steps seen so far suggest
                if elapsed > (2 * lost + 3) * cadence.period_ns:
                    return lost, bool(lost)  # it also paused, so the lost have no known time
                if periods:
                    return min(lost, periods - 1), False
        if not lost:
            return int(not final), False
        return (0, False) if final and (counter.shared or counter.erratic) else (lost, False)

    def _timed(
        self, before: Sample, after: Sample, final: bool, following: Sample | None
    ) -> tuple[int, bool]:
        cadence, elapsed = self.cadence, after.position - before.position
        period = cadence.period_ns
        if not period or elapsed < 1.5 * period or cadence.coarse:
            return 0, False
        if not (self.time or cadence.fixed_ns) and period < SHORTEST_ARRIVAL_PERIOD_NS:
            return 0, False
        if self.time and self.keeps_pace(after.arrival - before.arrival):
            return 0, False  # its clock stepped
        periods = cadence.periods(elapsed)
        if not cadence.regular:
            return (0 if final or cadence.irregular or not periods else periods - 1), False
        if following and following.position - after.position < 0.5 * period:
            return 0, False  # it was delayed, and others are on its heels
        if periods is None:
            return round(elapsed / period - 0.25) - 1, elapsed > 1.75 * period
        waited = (after.arrival - before.arrival) * SECOND / period
        if cadence.resolution_ns > period / 2 and 0.75 < waited < periods - 0.4:
            return 0, False  # a slightly slow sensor skips a whole-second stamp now and then
        return periods - 1, False

    def _behind(self, sample: Sample, head: Sample, max_gap: int) -> Place | None:
        """None for a sample that is new, although its time is not."""
        if not (self.sequence or self.time):
            return None
        at = bisect_left(self.positions, sample.position)
        known = at < len(self.positions) and self.positions[at] == sample.position
        same = known and self.digests[at] == sample.digest
        if not self.sequence and sample.time_ns == head.time_ns:
            if not self.cadence.resolves:
                return None
            self.cadence.observe(0, unchanged=sample.numbers == head.numbers)
            if known and not same:  # ON, OFF, ON within one stamp: the last is no repeat
                self.digests[at] = sample.digest
            return Place.REPEAT if same else Place.ECHO
        if same and self.sequence:
            # With no timestamp, a steady device that reboots sends its first payload again.
            rebooted = sample.count in (0, 1) and len(self.positions) - at > 8
            return Place.STRAY if rebooted and not self.time else Place.REPEAT
        if same:
            return Place.REPEAT if self.cadence.resolves else Place.ECHO
        if known or at == 0:
            return Place.STRAY
        unit = self.counter.step if self.sequence else self.cadence.period_ns
        width = self.positions[at] - self.positions[at - 1]
        return Place.MISSED if width <= (max_gap + 1.5) * unit else Place.STRAY

    def _leaps(self, head: Sample, sample: Sample) -> bool:
        stamped = head.time_ns is not None and sample.time_ns is not None
        if stamped and abs((sample.time_ns or 0) - (head.time_ns or 0)) > 10 * _YEAR_NS:
            return True
        far = sample.position - head.position > MAX_JUMP * self.counter.step
        return bool(self.sequence) and far

    def _observe(self, now_ns: int | None, sample: Sample, head: Sample) -> bool:
        """Learn from the step to a new sample. True if it is an echo of the last one."""
        if self.sequence:
            self.counter.observe(sample.position - head.position)
        latest_ns, self.latest_ns = self.latest_ns, now_ns
        if now_ns is None or latest_ns is None or now_ns < latest_ns:
            return False
        cadence, interval = self.cadence, now_ns - latest_ns
        steps = (sample.position - head.position) // self.counter.step if self.sequence else 1
        if steps > 1 and cadence.regular and cadence.periods(interval) == steps:
            interval //= steps  # the counter vouches for the loss, so it is no new rate
        unchanged = not self.sequence and sample.numbers == head.numbers
        echo = unchanged and sample.texts == head.texts and cadence.is_echo(interval)
        if not self.time and cadence.regular and not cadence.echoes:
            # A backlog arrives in one burst, which says nothing of the period.
            if self.catching_up and interval < 0.05 * cadence.period_ns:
                return False
            self.catching_up = self.interrupted or interval > 1.5 * cadence.period_ns
        if self.time or not self.interrupted:
            cadence.observe(interval, unchanged=unchanged)
        return echo

    def _remember(self, sample: Sample, at: int) -> None:
        self.positions.insert(at, sample.position)
        self.digests.insert(at, sample.digest)
        if len(self.positions) > MEMORY + 16:
            del self.positions[:16], self.digests[:16]
