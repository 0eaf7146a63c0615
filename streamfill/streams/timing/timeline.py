"""Put one stream's samples in order, by their counter, their timestamp or their arrival."""

from bisect import bisect_left, bisect_right
from enum import Enum
from operator import and_, eq, sub

from msgspec import Struct, field

from streamfill.engine.packed import Longs
from streamfill.formats import summer_time
from streamfill.formats.timestamps import SECOND, Stamp
from streamfill.settings.model import StreamSettings
from streamfill.streams.records import NO_GAP, Batch, Gap, Sample
from streamfill.streams.timing import gaps
from streamfill.streams.timing.counter import REACH, MessageCounter
from streamfill.streams.timing.jump import Jump
from streamfill.streams.timing.pace import Pace
from streamfill.streams.timing.period import PeriodEstimator

MEMORY = 128  # samples whose places are remembered
_FORGOTTEN_TOGETHER = 16
MAX_JUMP = 10**6  # more lost messages than this is a restart
_RUN = 3  # samples after a restart, before it is believed
_LONG_RUN = 16
_PROBATION = 32  # or so many, if it began where no reboot does and may repeat old messages
_BURST_NS = 5e6  # messages that come faster show nothing by their times
YEAR_NS = 365 * 86400 * SECOND
HOUR_NS = 3600 * SECOND


class Order(Enum):
    """Where a sample falls among those so far."""

    NEXT = "next"  # after them all
    LEAP = "leap"  # so far after them that the device must have restarted
    MISSED = "missed"  # in a short gap
    OLD = "old"  # in a long gap: very late, or the first from a clock that has come back
    DUPLICATE = "duplicate"  # on one of them, with the same payload
    ECHO = "echo"  # the same reading again, or another with the same stamp: no new sample
    STRAY = "stray"  # behind the newest: very late, or the first after a restart


class Timeline(Struct, gc=False):
    """Holds the fields that it runs on, what it has learned of them, and the recent positions."""

    sequence: str | None = None
    time: str | None = None
    period: PeriodEstimator = field(default_factory=PeriodEstimator)
    counter: MessageCounter = field(default_factory=MessageCounter)
    pace: Pace = field(default_factory=Pace)
    digits: str = ""  # the form of a timestamp that is written as the digits of a date
    positions: Longs = field(default_factory=Longs)  # of recent samples, ascending
    digests: Longs = field(default_factory=Longs)
    latest_ns: int | None = None  # of the last message, sample or echo
    shift_ns: int = 0  # undoes the summer time of a zone that was not configured
    former: Longs = field(default_factory=Longs)  # the positions before the last restart
    former_digests: Longs = field(default_factory=Longs)
    jump: Jump | None = None
    interrupted: bool = False  # the link was down, so the next arrival time means nothing
    catching_up: bool = False

    @property
    def by_arrival(self) -> bool:
        return not (self.sequence or self.time)

    @property
    def is_on_change(self) -> bool:
        """Between reports on change, a missing value has no place on any grid.

        Messages that are merely bunched in transit come faster than this.
        """
        return not self.sequence and self.period.irregular and self.period.period_ns >= SECOND

    @property
    def counts_unevenly(self) -> bool:
        """It has a counter, and timestamps that give a skipped count no place in time."""
        return bool(self.sequence and self.time) and not self.period.regular and self.pace.is_uneven

    @property
    def unit(self) -> float:
        """From one position to the next."""
        return self.counter.step if self.sequence else self.period.period_ns

    @property
    def expected_ns(self) -> int:
        return (self.latest_ns or 0) + int(self.period.period_ns) - self.shift_ns

    def max_gap(self, settings: StreamSettings) -> int:
        """In messages."""
        return settings.longest_gap(self.interval_s(settings))

    def interval_s(self, settings: StreamSettings) -> float | None:
        """The period, or the counter's pace. Only a `max_gap` that is a duration needs it."""
        if isinstance(settings.max_gap, int):
            return None
        return self.period.seconds or self.pace.usual_ns * self.counter.step / SECOND

    def rewound(self) -> "Timeline":
        """One that has seen no sample, but knows this one's clock and period."""
        return Timeline(self.sequence, self.time, self.period, self.counter, self.pace, self.digits)

    def interrupt(self) -> None:
        self.interrupted = True

    def restart(self) -> None:
        seen = dict(zip(self.positions, self.digests, strict=True))
        if len(seen) < _PROBATION:  # it may have been old messages of the run before
            seen = dict(zip(self.former, self.former_digests, strict=False)) | seen
        if self.positions:
            self.former = Longs(sorted(seen)[-MEMORY:])
            self.former_digests = Longs([seen[position] for position in self.former])
        self.jump = None
        self.positions, self.digests, self.latest_ns = Longs(), Longs(), None
        self.counter.restart()

    def read(self, stamp: Stamp, zone: str | None) -> int:
        """The timestamp's place on this timeline."""
        period = self.period
        period.note_resolution(stamp.resolution_ns, stamp.ns)
        if stamp.naive and zone is None and period.regular and self.latest_ns is not None:
            before = self.latest_ns - self.shift_ns
            if summer_time.is_a_step(before, stamp.ns, period.period_ns):
                self.shift_ns += HOUR_NS if stamp.ns <= before else -HOUR_NS
        return stamp.ns + self.shift_ns

    def position_of(self, sample: Sample, head: Sample | None) -> int:
        if sample.count is None:
            return self._time_of(sample) or 0
        if head is None or head.count is None:
            return sample.count
        periods = None
        if self.period.regular and sample.time_ns is not None and head.time_ns is not None:
            periods = self.period.periods(sample.time_ns - head.time_ns)
        return head.position + self.counter.advance(head.count, sample.count, periods or 0)

    def refutes_jump(self, sample: Sample, head: Sample) -> bool:
        """Whether the sample shows that the last skip of the clock was a fault of the clock."""
        jump, unit = self.jump, self._sure_unit
        if not (jump and unit and jump.is_refuted(sample, head, unit, self.counter.modulus)):
            return False
        return bool(self.sequence) or self._has_one_sample_a_place

    def has_room(self, before: int, after: int) -> bool:
        """Whether a reading could belong between two positions."""
        if self._skips(before, after):
            return True
        if self.sequence:
            return not self.counter.proven
        return not (self.period.regular and self._has_one_sample_a_place)

    def could_be_next(self, sample: Sample, head: Sample) -> bool:
        """Whether a reading that has no place may be the one after `head`, with a faulty clock."""
        if self.sequence and sample.time_ns is not None and head.time_ns is not None:
            return sample.time_ns - head.time_ns > self.period.period_ns / 2
        if sample.position != head.position:
            return True
        often_ties = not self.sequence and self.period.intervals.count(0) > 1
        return sample.numbers != head.numbers and not often_ties

    def compare(self, sample: Sample, head: Sample | None) -> Order:
        """Where the sample falls."""
        if head is None:
            return Order.NEXT
        if sample.position <= head.position and (order := self._behind(sample, head)):
            return order
        return Order.LEAP if self._leaps(head, sample) else Order.NEXT

    def is_echo(self, sample: Sample, head: Sample | None) -> bool:
        """Whether a sample that comes next is only the last one, sent again by a radio."""
        if self.sequence or not (head and self.period.echoes):
            return False
        interval_ns = self._since_latest(sample)
        is_unchanged = sample.numbers == head.numbers and sample.texts == head.texts
        return is_unchanged and interval_ns is not None and self.period.is_echo(interval_ns)

    def extend(self, batch: Batch, head: Sample | None) -> None:
        """Learn from the steps to a batch that comes next, and from those within it."""
        first, later_ns = batch.first, batch.rest.times_ns
        first_ns, interval_ns = self._time_of(first), self._since_latest(first)
        self.latest_ns = later_ns[-1] if later_ns else first_ns
        if head is None:
            return
        advance = first.position - head.position  # the same for all of a batch
        if self.sequence:
            on_time = advance != self.counter.step and self._is_one_period(interval_ns)
            self.counter.extend(advance, len(batch), on_time=on_time)
        if interval_ns is None:
            return
        intervals_ns = [interval_ns, *map(sub, later_ns, [first_ns, *later_ns])]
        if self.sequence:
            self.pace.extend(intervals_ns, advance, self.period.resolution_ns)
            intervals_ns[0] = self._per_count(interval_ns, advance)
        if not self.time and (self._is_backlog(intervals_ns[0]) or self.interrupted):
            return
        self.period.extend(intervals_ns, self._unchanged(batch, head))

    def append(self, batch: Batch, head: Sample | None) -> Gap:
        """Remember a batch that comes next. Gives what may have been lost before it."""
        self._remember(len(self.positions), batch)
        interrupted, self.interrupted = self.interrupted, False
        if head is None:
            return NO_GAP
        if interrupted and self.by_arrival:
            return Gap(broken=True)
        if self._skips(head.position, batch.first.position) and not self.by_arrival:
            self.jump = Jump(head.position, batch.first.position, head.count)
        if not self.sequence and self.period.has_slowed:
            return NO_GAP
        return self.gap(head, batch.first, final=False)

    def insert(self, before: Sample, sample: Sample, after: Sample) -> None:
        """Remember a sample that falls between two others."""
        self._remember(bisect_left(self.positions, sample.position), Batch(sample))
        if after.position - sample.position > REACH * self.unit:
            self.jump = None  # the gap was a true one
        if self.sequence:
            self.counter.extend(sample.position - before.position)
            self.counter.extend(after.position - sample.position)

    def note_late(self, sample: Sample) -> None:
        """Remember a late sample in a long gap, since the next may go on from it."""
        at = bisect_left(self.positions, sample.position)
        if self.positions[at] - sample.position > REACH * self.unit:
            self.jump = None  # the gap was a true one
            if not self.sequence:
                self._remember(at, Batch(sample))

    def gap(
        self, before: Sample, after: Sample, *, final: bool, following: int | None = None
    ) -> Gap:
        """`following` is the position of the sample that came next, if any has."""
        if self.sequence:
            gap = gaps.counted(before, after, self.counter, self.period, final=final)
        else:
            gap = gaps.timed(before, after, self.period, following, final=final)
        return Gap(gap.lost, True) if gap.lost and self._may_have_seen(before, after) else gap

    def places_evenly(self, before: Sample, after: Sample) -> bool:
        """Whether the counts skipped between two samples took the time that counts usually do."""
        if not self.sequence or before.time_ns is None or after.time_ns is None:
            return True
        elapsed = after.time_ns - before.time_ns
        on_the_grid = self.period.regular and self.period.periods(elapsed) == after.lost + 1
        return on_the_grid or self.pace.fits(elapsed, after.position - before.position)

    def shows_a_pause(self, before: Sample, after: Sample) -> bool:
        """Whether a skip in what may only look like a counter came with a pause of its own.

        The numbers of devices that report in turn have holes too, and those take no time.
        """
        if self.pace.usual_ns < _BURST_NS:
            return bisect_left(self.positions, after.position) >= _LONG_RUN
        pause_ns = 1.5 * self.pace.usual_ns
        elapsed = (self._time_of(after) or 0) - (self._time_of(before) or 0)
        if 0 < pause_ns - elapsed < self.period.resolution_ns / 2:  # lost in the stamps' rounding
            return (after.arrival - before.arrival) * SECOND >= pause_ns
        return elapsed >= pause_ns

    def follows(self, first: Sample, second: Sample) -> bool:
        """Whether two strays are the start of a new run."""
        if first.count is None or second.count is None:
            return second.position > first.position
        return 0 < second.count - first.count <= (REACH + 1) * self.counter.step

    @property
    def tells_samples_apart(self) -> bool:
        """Its counter has been seen to advance, or its timestamps resolve a proven period."""
        if self.sequence and self.counter.has_advanced:
            return True
        return bool(self.time) and self.period.regular and self.period.resolves

    def is_dated(self, sample: Sample) -> bool:
        """Its timestamp is a date. An uptime or a count comes round again, and a date does not."""
        return sample.time_ns is not None and sample.time_ns > 25 * YEAR_NS

    def is_newer(self, sample: Sample, head: Sample) -> bool:
        """By its date, whatever its count says."""
        return self.is_dated(sample) and (sample.time_ns or 0) > (head.time_ns or 0)

    def has_come_round(self, sample: Sample, head: Sample) -> bool:
        """Whether the sample's place was also used before the last restart."""
        older = sample.position < head.position
        return older and bool(self.former) and sample.position <= self.former[-1]

    def could_start_afresh(self, sample: Sample, head: Sample) -> bool:
        """Whether a device that woke, or a short counter's next lap, could send this place."""
        if sample.position == head.position:
            return False
        if sample.position == self.positions[0]:
            return True
        if sample.count is not None and head.count is not None:
            return sample.count <= head.count / 2
        return sample.position <= head.position / 2

    def _may_have_seen(self, before: Sample, after: Sample) -> bool:
        """What looked like a restart may have been old messages, with those between them seen."""
        former = self.former
        seen = bisect_left(former, after.position) - bisect_right(former, before.position)
        if not seen:
            return False
        # A young stream's low counts may be its own first messages, which have come late.
        is_like_a_reboot = self.positions[0] <= former[-1] / 2 and len(former) >= _PROBATION
        contradicts = before.position in former and before.digest not in self.former_digests
        needed = _RUN if is_like_a_reboot or contradicts else _PROBATION
        if bisect_left(self.positions, after.position) < needed:
            return True
        return after.position > former[-1] and seen > _RUN  # it is back in the present

    @property
    def _sure_unit(self) -> float:
        """A counter's first steps may themselves be faulty."""
        return 1 if self.sequence and not self.counter.sure else self.unit

    @property
    def _has_one_sample_a_place(self) -> bool:
        period = self.period
        if period.irregular and not period.regular:
            return False
        return not (period.echoes or period.coarse or 0 in period.intervals[:-1])

    def _is_one_period(self, interval_ns: int | None) -> bool:
        return self.period.regular and self.period.periods(interval_ns or 0) == 1

    def _skips(self, before: int, after: int) -> bool:
        return after - before > 1.5 * self._sure_unit > 0

    def _time_of(self, sample: Sample) -> int | None:
        return sample.time_ns if self.time else int(sample.arrival * SECOND)

    def _behind(self, sample: Sample, head: Sample) -> Order | None:
        """None for a sample that is new, although its time is not."""
        if self.by_arrival:
            return None
        at = bisect_left(self.positions, sample.position)
        known = at < len(self.positions) and self.positions[at] == sample.position
        if not self.sequence and sample.time_ns == head.time_ns:
            return self._tied(sample, head, at if known else None)
        if known and self.digests[at] == sample.digest:
            return Order.DUPLICATE if self.sequence or self.period.resolves else Order.ECHO
        if known or at == 0:
            return Order.STRAY
        before, after = self.positions[at - 1 : at + 1]
        if not self.has_room(before, after) or self.is_newer(sample, head):
            return Order.STRAY
        has_a_unit = bool(self.sequence) or self.period.seen >= _RUN  # else it may be this very gap
        if has_a_unit and after - before <= (REACH + 1.5) * self.unit:
            return Order.MISSED
        if not self.is_dated(sample):
            return Order.STRAY
        # A device that sends what it had stored begins where the gap does, or counts to show it.
        was_stored = (
            has_a_unit and after != head.position and not self._skips(before, sample.position)
        )
        return Order.MISSED if self.sequence or was_stored else Order.OLD

    def _tied(self, sample: Sample, head: Sample, at: int | None) -> Order | None:
        """It has the timestamp of the newest sample, which is remembered `at`."""
        if not self.period.resolves:
            return None
        self.period.extend([0], [sample.numbers == head.numbers])
        if at is None:
            return Order.ECHO
        # ON, OFF, ON within one stamp: the last is no duplicate.
        latest, self.digests[at] = self.digests[at], sample.digest
        return Order.DUPLICATE if latest == sample.digest else Order.ECHO

    def _leaps(self, head: Sample, sample: Sample) -> bool:
        stamped = head.time_ns is not None and sample.time_ns is not None
        if stamped and abs((sample.time_ns or 0) - (head.time_ns or 0)) > 10 * YEAR_NS:
            return True
        far = sample.position - head.position > MAX_JUMP * self.counter.step
        return bool(self.sequence) and far

    def _since_latest(self, sample: Sample) -> int | None:
        """The time since the last message. None if that is unknown, or the clock went back."""
        time_ns, latest_ns = self._time_of(sample), self.latest_ns
        if time_ns is None or latest_ns is None or time_ns < latest_ns:
            return None
        return time_ns - latest_ns

    def _unchanged(self, batch: Batch, head: Sample) -> list[bool]:
        """For each sample, whether it could be an echo: no counter, and the numbers as before."""
        first_is_unchanged = not self.sequence and batch.first.numbers == head.numbers
        if self.sequence or not batch.rest:
            return [first_is_unchanged] * len(batch)
        unchanged = [True] * len(batch.rest)
        for column in map(batch.values, batch.first.numbers):
            unchanged = [*map(and_, unchanged, map(eq, column, column[1:]))]
            if True not in unchanged:
                break
        return [first_is_unchanged, *unchanged]

    def _per_count(self, interval_ns: int, advance: int) -> int:
        """Where the counter vouches for a loss, the long interval is no new rate."""
        steps = advance // self.counter.step
        if steps > 1 and self.period.regular and self.period.periods(interval_ns) == steps:
            return interval_ns // steps
        return interval_ns

    def _is_backlog(self, interval_ns: int) -> bool:
        """After a pause a backlog arrives in one burst, which says nothing of the period."""
        period = self.period
        if not period.regular or period.echoes:
            return False
        if self.catching_up and interval_ns < 0.05 * period.period_ns:
            return True
        self.catching_up = self.interrupted or interval_ns > 1.5 * period.period_ns
        return False

    def _remember(self, at: int, batch: Batch) -> None:
        self.positions[at:at] = Longs(batch.positions)
        self.digests[at:at] = Longs([batch.first.digest, *batch.rest.digests])
        while len(self.positions) > MEMORY + _FORGOTTEN_TOGETHER:
            del self.positions[:_FORGOTTEN_TOGETHER], self.digests[:_FORGOTTEN_TOGETHER]
