"""One device's samples: place each, keep it waiting while a gap is open, and release it.

A sample waits twice. In `waiting` it serves as look-ahead for a gap before it, and a reordered
message can still slip in ahead of it. Then its place is final and it moves to `settled`, where it
waits only while one of its own values is missing and may yet be filled.
"""

import math
from bisect import bisect_left
from functools import partial
from itertools import islice

from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.formats.timestamps import SECOND
from streamfill.settings.model import StreamSettings
from streamfill.streams import estimates, judging, releasing
from streamfill.streams.call import Call, Intake
from streamfill.streams.detect import content, names
from streamfill.streams.detect.clocks import Clock, ClockFinder
from streamfill.streams.detect.content import Evidence, Verdict
from streamfill.streams.detect.turns import Turns
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.filling import Filling
from streamfill.streams.releasing import KEPT_BYTES, within
from streamfill.streams.sample import Estimate, Sample, Settled, Tally, times_s_of
from streamfill.streams.timing.cadence import Cadence
from streamfill.streams.timing.timeline import Order, Timeline

FORGET_S = 86400.0
_LONG_GAP_WAIT = 0.125  # of max_delay; the rest of it is for sending the fill
_MOST_REBUILT_BYTES = 2**26  # for one gap
_COUNTED = Estimate("", 0.0, "hold")  # lists a counter in the mark, in case it is a reading
_STALE_PERIODS, _FORGET_PERIODS = 5, 100
_MOST_LOST = 2**62  # a clock that leaps must not count past what a snapshot can hold
_MISFITS = 4  # readings in a row without the stream's clock, before it is given up


class Stream(Struct, gc=False):
    """Holds what is known of one device, and those of its samples that are not yet done with."""

    format: str
    key: str
    timeline: Timeline = field(default_factory=Timeline)
    clocks: ClockFinder = field(default_factory=ClockFinder)
    evidence: Evidence = field(default_factory=Evidence)
    turns: Turns = field(default_factory=Turns)
    fields: Fields = field(default_factory=Fields)
    tally: Tally = field(default_factory=Tally)
    last: Sample | None = None  # the newest settled sample
    waiting: list[Sample] = []
    settled: list[Settled] = []
    stray: Sample | None = None  # the last reading, if it may have been the first after a restart
    stalls: int = 0  # strays in a row
    strayed: int | None = None  # the last message that stayed out of order; none may pass it
    misfits: int = 0
    stride: int = 0  # how far `ordinal` moves between two samples when nothing is lost
    heard: float = 0.0
    heard_wall: float = 0.0
    stale: bool = False
    said_irregular: bool = False
    resume_at: float = math.inf  # when the next slice of a long fill is to go out
    has_attached: bool = False  # some of it waits in the relay, so the rest must too

    @property
    def head(self) -> Sample | None:
        return self.waiting[-1] if self.waiting else self.last

    @property
    def has_own_clock(self) -> bool:
        return not self.timeline.by_arrival and self.head is not None

    @property
    def period_s(self) -> float | None:
        cadence = self.timeline.cadence
        return cadence.period_ns / SECOND if cadence.regular and not cadence.coarse else None

    @property
    def is_holding(self) -> bool:
        return bool(self.waiting) or (bool(self.settled) and self.settled[-1].sent < 0)

    @property
    def holds_until(self) -> float:
        """When the first of the samples that it holds back is due."""
        due = self.waiting[0].due if self.waiting else math.inf
        if self.resume_at < math.inf:
            return min(self.resume_at, due)
        if self.settled and self.settled[-1].sent < 0:
            return min(self.settled[releasing.first_unsent(self.settled)].due, due)
        return due

    def forget_at(self, settings: StreamSettings) -> float:
        """Not while its silence may yet be filled."""
        period_s = self.period_s or 0
        fillable_s = 1.1 * (self.max_gap(settings) + 1) * period_s
        return self.heard + max(FORGET_S, _FORGET_PERIODS * period_s, fillable_s)

    def max_gap(self, settings: StreamSettings) -> int:
        """In messages."""
        if isinstance(settings.max_gap, int):
            return settings.max_gap
        return settings.longest_gap(self._interval_s(settings))

    def stale_at(self, settings: StreamSettings) -> float:
        if self.stale or self.timeline.interrupted or (period_s := self.period_s) is None:
            return math.inf
        return self.heard + (_STALE_PERIODS * period_s + settings.max_delay)

    def wake_after_s(self, settings: StreamSettings) -> float:
        """How long it may be silent after its next message, before it is stale or forgotten."""
        if (period_s := self.period_s) is None:
            return math.inf if self.waiting else FORGET_S
        stale_s = _STALE_PERIODS * period_s + settings.max_delay
        if self.waiting or stale_s <= FORGET_S:
            return stale_s
        return min(stale_s, max(FORGET_S, _FORGET_PERIODS * period_s))

    def held_messages(self, after: float = -math.inf) -> list[int]:
        """The numbers of those that wait for this stream, in its order, from a position on."""
        unsent = (each.sample for each in self.settled if each.sent < 0 and not each.lost)
        later = (sample for sample in (*unsent, *self.waiting) if sample.position > after)
        return [sample.message for sample in later if sample.message is not None]

    def verdict(self, topic: str, settings: StreamSettings) -> Verdict:
        """Whether it carries measurements. Asked only when something hangs on it."""
        return content.judge(topic, self.evidence, self.fields, self.timeline, settings)

    def find_clock(self, intake: Intake, call: Call) -> Clock:
        values, near_ns = intake.reading.values, self.timeline.expected_ns
        digest = intake.digest + intake.index  # the readings of one message differ
        return self.clocks.find(values, intake.roles, call.settings, digest, call.moment, near_ns)

    def find_keys(self, intake: Intake) -> list[str]:
        """The fields that show this stream to be several devices."""
        timeline = self.timeline
        counted = bool(timeline.sequence) and not timeline.counter.vague and self.strayed is None
        return self.turns.observe(intake.reading.values, intake.roles, counted=counted)

    def take(self, intake: Intake, clock: Clock, call: Call) -> None:
        """Place a reading, and release what it makes ready."""
        now = call.moment.now
        pause_s, self.heard, self.heard_wall = now - self.heard, now, call.moment.wall
        self.stale = False
        values, pauses = intake.reading.values, intake.pauses + self.evidence.pauses
        is_event = self.evidence.observe(values, intake.roles)
        if any(values[name] == names.KEEP_ALIVE for name in intake.roles.actions):
            return
        if not self._accepts(clock, call):
            return
        if intake.message.redelivered and self.timeline.by_arrival:
            self.timeline.interrupt()
        sample = self._sample(intake, clock, call)
        sample.pauses, sample.ordinal, sample.is_event = pauses, intake.ordinal, is_event
        self._place(sample, intake, pause_s, call)
        self.stalls = self.stalls + 1 if self.stray else 0
        self.advance(now, call)
        self._report_irregular(call)

    def expire(self, call: Call) -> None:
        self.advance(call.moment.now, call)
        if self.stale_at(call.settings) <= call.moment.now:
            self.stale = True
            call.tell("stale", self.key, period=self.period_s)

    def advance(self, now: float, call: Call) -> None:
        """Settle and release all that is ready, or due by `now`."""
        while self.waiting:
            if self._settle_plain(call):
                continue
            sample = self.waiting[0]
            waits = sample.due > now and self._lacks_lookahead(sample, now, call.settings)
            if waits and (len(self.waiting) > 1 or judging.may_wait(self, sample, call)):
                break
            del self.waiting[0]
            releasing.release(self, -math.inf, call, estimated=self._settle(sample, call))
        if self.settled:
            releasing.release(self, now, call)

    def settle_run(
        self,
        columns: dict[str, list[float]],
        times_s: list[float],
        newest: list[Sample],
        settings: StreamSettings,
    ) -> None:
        """Settle samples that neither open nor close a gap, given by their numbers and times.

        `newest` has at least the last two of them, or the only one.
        """
        self.fields.add(columns, times_s, settings)
        self.tally.samples += len(times_s)
        before = newest[-2] if len(newest) > 1 else self.last
        self.stride = newest[-1].ordinal - before.ordinal if before else 0
        self.last = within(KEPT_BYTES, newest[-1])

    def cut(self, call: Call) -> None:
        """Release everything. Nothing is estimated across this point."""
        self.advance(math.inf, call)
        self._leave_open(0, call)
        self.settled, self.last = [], None

    def abandon(self, call: Call) -> None:
        """As `cut`, for what has turned out to be several devices: its gaps mean nothing."""
        for sample in self.waiting:
            sample.lost, sample.broken = 0, True
        self.cut(call)

    def interrupt(self) -> None:
        self.timeline.interrupt()

    def reconfigure(self, old: StreamSettings, new: StreamSettings) -> None:
        self.fields.reconfigure(old, new)

    def rewound(self) -> "Stream":
        """A stream that has seen no sample, but knows this one's clock and period."""
        old = self.timeline
        timeline = Timeline(old.sequence, old.time, old.cadence, old.counter, old.pace)
        return Stream(self.format, self.key, timeline, self.clocks)

    # Placing

    def _accepts(self, clock: Clock, call: Call) -> bool:
        """Whether a reading with this clock is a sample. A better clock replaces the stream's."""
        timeline = self.timeline
        same = (clock.sequence, clock.time) == (timeline.sequence, timeline.time)
        if self.head is None:
            if not same or timeline.cadence.fixed_ns != (call.settings.period or 0) * SECOND:
                self._change_clock(clock, call)
        elif not (same or clock.is_enough_for(timeline.sequence, timeline.time)):
            self.misfits += 1
            if self.misfits < _MISFITS and not clock.is_better_than(
                timeline.sequence, timeline.time
            ):
                return False
            self._change_clock(clock, call)
        self.misfits = 0
        return True

    def _change_clock(self, clock: Clock, call: Call) -> None:
        self.advance(math.inf, call)
        self.fields.forget(clock.sequence, clock.time)
        keeps_pace = self.head is not None and clock.time == self.timeline.time
        fresh = Cadence((call.settings.period or 0) * SECOND)
        cadence = self.timeline.cadence if keeps_pace else fresh
        self.timeline = Timeline(clock.sequence, clock.time, cadence)
        self.last = self.stray = None

    def _sample(self, intake: Intake, clock: Clock, call: Call) -> Sample:
        timeline, settings, moment = self.timeline, call.settings, call.moment
        timeline.counter.describe(vague=clock.vague, shared=intake.shares_counter)
        stamp = clock.stamp if clock.time == timeline.time else None
        reading, clocks = intake.reading, (clock.sequence, clock.time)
        # A file has been screened for them already, with hindsight.
        found = {} if call.rows else self.fields.sentinels_in(intake, settings)
        for name in sorted(found.keys() - clocks):
            if self.head is None or name in self.head.numbers:  # once for a run of them
                call.tell("rejected", self.key, reason="sentinel", field=name, value=found[name])
        return Sample(
            intake.number,
            intake.index,
            reading.alone or intake.message.payload,
            0 if reading.alone else intake.index,
            intake.digest,
            moment.now,
            moment.wall,
            moment.now + settings.max_delay,
            clock.count,
            timeline.read(stamp, settings.timezone) if stamp else None,
            *self.fields.read(intake, (*clocks, *found), settings),
            intake.skipped,
        )

    def _place(self, sample: Sample, intake: Intake, pause_s: float, call: Call) -> None:
        order = self._compare(sample)
        # A broker may send again more than the timeline remembers. The relay remembers enough.
        resent = order is Order.STRAY and intake.is_copy and intake.message.redelivered
        if order is Order.COPY or resent:
            order = self._judge_copy(sample, intake, pause_s, call)
        if order is not Order.COPY and order is not Order.ECHO:
            self._place_new(sample, order, intake, call)

    def _place_new(self, sample: Sample, order: Order, intake: Intake, call: Call) -> None:
        stray, self.stray = self.stray, None
        if order is Order.NEXT:
            self._append(sample, call)
        elif order is Order.LEAP:
            return self._restart([sample], call)
        elif (overtaken := self._insert(sample, call)) is not None:
            self._overtake(sample, overtaken.message, call)
        elif order is Order.MISSED or intake.message.redelivered:
            return self._correct(sample, call)
        elif stray and self.timeline.follows(stray, sample):
            return self._restart([stray, sample], call)
        else:
            self.stray = within(KEPT_BYTES, replace(sample, message=None))
            self.strayed = sample.message
        if stray and stray.position not in self.timeline.positions:
            self._report_late(call)
        return None

    def _compare(self, sample: Sample) -> Order:
        sample.position = self.timeline.position_of(sample, self.head)
        return self.timeline.compare(sample, self.head)

    def _judge_copy(self, sample: Sample, intake: Intake, pause_s: float, call: Call) -> Order:
        """A copy that is no repeat is an old reading said again, or the start of a new run."""
        timeline, head = self.timeline, self.head or sample
        may_drop = intake.is_copy and not sample.is_event and judging.measures(self, call)
        if may_drop and judging.is_repeat(self, sample, intake, pause_s, call):
            self.tally.repeats += 1
            call.repeat()
            return Order.COPY
        same_stamp = timeline.time and sample.position == head.position
        if timeline.is_dated(sample) or same_stamp or intake.message.redelivered:
            return Order.ECHO
        return Order.STRAY

    def _append(self, sample: Sample, call: Call) -> None:
        if head := self.head:
            sample.position = max(sample.position, head.position + 1)
        sample.lost, sample.broken = self.timeline.append(sample, head)
        if self._ends_a_long_gap(sample, call.settings):
            sample.due = sample.arrival + _LONG_GAP_WAIT * call.settings.max_delay
        self.waiting.append(sample)
        call.hold(sample.message)

    def _ends_a_long_gap(self, sample: Sample, settings: StreamSettings) -> bool:
        length = sample.lost
        if self.settled and _has_any(sample, self.fields.open_names()):
            length += self.fields.longest_open()
        return releasing.SLICE < length <= self.max_gap(settings)

    def _insert(self, sample: Sample, call: Call) -> Sample | None:
        """Put a reordered sample in its place, unless that is settled. Gives the one after it."""
        if self.last is None or sample.position <= self.last.position:
            return None
        at = bisect_left(self.waiting, sample.position, key=lambda waiting: waiting.position)
        if at == len(self.waiting) or self.waiting[at].position == sample.position:
            return None
        before, after = self.waiting[at - 1] if at else self.last, self.waiting[at]
        self.timeline.insert(before, sample, after)
        sample.lost, sample.broken = self.timeline.gap(before, sample, final=False)
        after.lost, after.broken = self.timeline.gap(sample, after, final=False)
        sample.due = after.due
        self.waiting.insert(at, sample)
        call.hold(sample.message)
        return after

    def _overtake(self, sample: Sample, message: int | None, call: Call) -> None:
        if message is None:
            return
        if self.strayed is None or self.strayed < message:
            call.overtake(message)
        else:
            self.strayed = sample.message

    def _correct(self, sample: Sample, call: Call) -> None:
        """Its place is settled, so it is no sample. It stands in for its own estimate."""
        reach, is_unsent = self.timeline.unit / 2, False
        for each in self.settled:
            if each.lost and abs(each.lost.position - sample.position) < reach:
                each.lost.arrived, is_unsent = True, each.sent < 0
        if self.has_attached and not is_unsent:  # it must follow its estimate
            self.strayed = sample.message
        else:
            self._overtake(sample, next(iter(self.held_messages(sample.position)), None), call)
        self._report_late(call)

    def _restart(self, samples: list[Sample], call: Call) -> None:
        self.cut(call)
        self.timeline.restart()
        self.tally.restarts += 1
        call.tell("restart", self.key)
        for sample in samples:
            if self._compare(sample) is Order.NEXT:
                self._append(sample, call)

    # Settling

    def _settle_plain(self, call: Call) -> bool:
        """Settle and release the usual samples at the front, together. False if there is none."""
        if self.waiting[0].lost or self.settled or self.timeline.counter.excused:
            return False
        count, columns = self.fields.plain_columns(self.waiting[: self.fields.until_fed])
        if not count:
            return False
        run = self.waiting[:count]
        del self.waiting[:count]
        self.settle_run(columns, times_s_of(run), run, call.settings)
        call.release_all([sample.message for sample in run])
        return True

    def _lacks_lookahead(self, sample: Sample, now: float, settings: StreamSettings) -> bool:
        """Whether the sample closes a gap whose look-ahead has yet to arrive."""
        counter = self.timeline.counter
        if sample.lost and counter.step > 1 and counter.sure and self.last:  # it may be no gap
            sample.lost, sample.broken = self.timeline.gap(self.last, sample, final=False)
        missing = self.fields.open_names() if self.settled else []
        if missing and self._can_fill_what_is_due(missing, now):
            return False
        width, holes = _block_shape(sample, settings.lookahead)
        if not (sample.lost or holes or (missing and _has_any(sample, missing))):
            return False
        return len(self.waiting) < math.ceil(settings.lookahead / width) + holes

    def _can_fill_what_is_due(self, missing: list[str], now: float) -> bool:
        is_due = any(each.sent < 0 and each.due <= now for each in self.settled)
        return is_due and any(_has_any(sample, missing) for sample in self.waiting)

    def _settle(self, sample: Sample, call: Call) -> bool:
        """True if it led to estimates."""
        if self.last and (sample.lost or sample.broken):
            self._open_gap(self.last, sample, call)
        else:
            sample.lost = 0
            self.stride = sample.ordinal - self.last.ordinal if self.last else 0
        if missing := self.timeline.counter.overlooked():
            self.report_gap(call, missing=missing)
        before, self.last = self.last, sample
        self.tally.samples += 1
        self.settled.append(Settled(sample, sample.due))
        filling = self._filling(before, sample, call)
        self.fields.fill(filling, sample.time_s)
        self._use(filling, call)
        return bool(filling.filled)

    def _filling(self, before: Sample | None, sample: Sample, call: Call) -> Filling:
        later = partial(self._judge_waiting, sample, call.settings.lookahead)
        may_fill = judging.may_fill(self, before, sample, call)
        period_s = self._interval_s(call.settings)
        return Filling(sample, later, call, may_fill, period_s, self.fields.full_name)

    def _interval_s(self, settings: StreamSettings) -> float | None:
        """Its period, or its counter's pace. Only a `max_gap` that is a duration needs it."""
        if isinstance(settings.max_gap, int):
            return None
        timeline = self.timeline
        return self.period_s or timeline.pace.usual_ns * timeline.counter.step / SECOND

    def _open_gap(self, before: Sample, sample: Sample, call: Call) -> None:
        timeline = self.timeline
        if sample.lost:
            following = next(iter(self.waiting), None)
            sample.lost, sample.broken = timeline.gap(
                before, sample, final=True, following=following
            )
            if not sample.lost:
                timeline.counter.excuse(sample.position - before.position)
        if sample.lost:
            sample.lost, sample.broken = judging.loss(self, before, sample, call)
        self.tally.lost = min(self.tally.lost + sample.lost, _MOST_LOST)
        call.counts["lost"] += sample.lost
        if sample.broken or (sample.lost and not self._can_rebuild(before, sample.lost, call)):
            fillable = None if sample.broken else self._appraise(before, sample, call)
            self._leave_open(sample.lost if self.fields.any else 0, call, fillable)
            sample.lost = 0
        elif sample.lost:
            copied, held = self.fields.across(before, sample)
            if timeline.sequence and judging.counter_is_doubtful(self, call):
                held[timeline.sequence] = _COUNTED
            zone = call.settings.timezone
            for lost in estimates.lost_between(before, sample, timeline, copied, zone):
                self.settled.append(Settled(before, sample.due, lost, dict(held)))
                time_s = (lost.time_ns + timeline.shift_ns) / SECOND
                self.fields.show_time(time_s if lost.time else lost.wall)

    def _can_rebuild(self, before: Sample, lost: int, call: Call) -> bool:
        size = len(before.payload)
        if lost > self.max_gap(call.settings) or not 0 < lost * size <= _MOST_REBUILT_BYTES:
            return False
        is_sliced = lost > releasing.SLICE and not call.rows
        if is_sliced and not call.allowances.may_rebuild(lost, call.moment.wall):
            return False
        return call.spend(min(lost, releasing.SLICE) * (1 + size // 128))  # parsed and written

    def _appraise(self, before: Sample, sample: Sample, call: Call) -> float | None:
        if sample.lost <= self.max_gap(call.settings):
            return None
        filling = self._filling(before, sample, call)
        for name, series in islice(self.fields.numbers.items(), 4) if filling.may_fill else ():
            filling.appraise(name, series, series.open + sample.lost)
        return filling.fillable

    def _judge_waiting(self, before: Sample, count: int) -> list[Sample]:
        judged = self.waiting[:count]
        for at, sample in enumerate(judged):
            if sample.lost:
                previous = judged[at - 1] if at else before
                following = next(iter(self.waiting[at + 1 : at + 2]), None)
                gap = self.timeline.gap(previous, sample, final=True, following=following)
                sample.lost, sample.broken = gap
        return judged

    def _use(self, filling: Filling, call: Call) -> None:
        for name, run in filling.estimates.items():
            for each, estimate in zip(self.settled[-len(run) :], run, strict=False):
                if estimate:
                    each.estimates[name] = estimate
        self.tally.filled += filling.filled
        call.counts["filled"] += filling.filled
        short = len(self.waiting) + 1 < call.settings.lookahead and not self.fields.has_blocks
        call.cut_short |= bool(filling.filled) and short
        if filling.longest > releasing.SLICE and not call.rows:
            self.resume_at = min(self.resume_at, call.moment.now + releasing.PAUSE_S)
        if filling.left_open:
            missing = max(filling.left_open.values())
            self.report_gap(call, missing, filling.fillable, fields=list(filling.left_open))
        elif (lost := filling.sample.lost) and self._has_nothing_to_say(filling):
            self.report_gap(call, missing=lost)

    def _has_nothing_to_say(self, filling: Filling) -> bool:
        """Of the messages lost just before this sample: not now, and not when a value comes."""
        if filling.filled or self.fields.open_names() or not self.fields.any:
            return False
        lost = self.settled[-2]
        return bool(lost.sample.numbers) or not lost.estimates

    def _leave_open(self, lost: int, call: Call, fillable: float | None = None) -> None:
        if missing := lost or self.fields.longest_open():
            self.report_gap(call, missing, fillable)
        self.fields.cut(lost, self.timeline.cadence.period_ns / SECOND)

    # Reporting

    def report_gap(
        self, call: Call, missing: int, fillable: float | None = None, **detail: object
    ) -> None:
        """`fillable` is the error over a straight line's, if a larger `max_gap` would do well."""
        tally = self.tally
        tally.open_gaps += 1
        if fillable is not None:
            detail["fillable"] = {"max_gap": missing, "error_ratio": round(fillable, 2)}
            if missing >= tally.fillable_gap:
                tally.fillable_gap, tally.fillable_ratio = missing, fillable
        call.tell("gap", self.key, missing=missing, **detail)

    def _report_late(self, call: Call) -> None:
        self.tally.late += 1
        call.tell("late", self.key)

    def _report_irregular(self, call: Call) -> None:
        cadence = self.timeline.cadence
        if cadence.irregular and not (
            self.said_irregular or self.timeline.sequence or cadence.coarse
        ):
            self.said_irregular = True
            call.tell("irregular", self.key)
        elif cadence.proven:
            self.said_irregular = False


def _has_any(sample: Sample, names: list[str]) -> bool:
    return any(sample.numbers.get(name) is not None for name in names)


def _block_shape(sample: Sample, lookahead: int) -> tuple[int, bool]:
    """How many samples a message adds to its narrowest field, and whether a block has holes."""
    width, holes = lookahead, False
    for value in sample.numbers.values():
        if isinstance(value, list):
            width, holes = min(width, len(value)), holes or None in value
        else:
            width = 1
    return width, holes
