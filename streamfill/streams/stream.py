"""One device's way through the stages: detect, reorder, fill, emit.

`take` is the only way in, and every learner hears of a batch there or in the stages that it calls.
Each stage decides on the batch's first reading and learns from all of them. The stages own their
state and know nothing of this class, which carries each one's results to the next.
"""

import math
from functools import partial

from msgspec import Struct, field

from streamfill.engine.context.readings import Readings
from streamfill.formats.timestamps import SECOND
from streamfill.settings.model import StreamSettings
from streamfill.streams.budget import Load
from streamfill.streams.context import Context
from streamfill.streams.decoding import Decoded
from streamfill.streams.detect import content, names
from streamfill.streams.detect.clocks import Clock, ClockFinder
from streamfill.streams.detect.content import Evidence, Verdict
from streamfill.streams.detect.round_robin import RoundRobin
from streamfill.streams.emit import Emitter
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.sorting import is_missing
from streamfill.streams.fill import Filler
from streamfill.streams.judge import Judge
from streamfill.streams.policy import SLICE
from streamfill.streams.records import Batch, Due, Sample, Unfilled
from streamfill.streams.reorder import Outcome, Reorderer
from streamfill.streams.tally import Tally
from streamfill.streams.timing.gaps import SHORTEST_ARRIVAL_PERIOD_NS
from streamfill.streams.timing.timeline import Timeline

FORGET_S = 86400.0  # of silence, at least, before a stream is forgotten
_STALE_PERIODS, _FORGET_PERIODS = 5, 100
_FILLABLE_MARGIN = 1.1  # for jitter, on the longest silence that could be filled
_LONG_GAP_WAIT = 0.125  # of max_delay; the rest of it is for sending the fill


class Stream(Struct, gc=False):
    """Holds one device's detectors and stages, and when it was last heard."""

    format: str
    key: str
    clocks: ClockFinder = field(default_factory=ClockFinder)
    evidence: Evidence = field(default_factory=Evidence)
    round_robin: RoundRobin = field(default_factory=RoundRobin)
    reorderer: Reorderer = field(default_factory=Reorderer)
    filler: Filler = field(default_factory=Filler)
    emitter: Emitter = field(default_factory=Emitter)
    tally: Tally = field(default_factory=Tally)
    heard: float = 0.0
    heard_wall: float = 0.0
    interrupted_at: float = 0.0
    stale: bool = False
    said_irregular: bool = False

    # One batch

    def hear(self, now: float, wall: float) -> None:
        """A reading has come. The stream may be given it only later, with others."""
        self.heard, self.heard_wall = now, wall

    def find_clock(self, decoded: Decoded, context: Context) -> Clock:
        return self.clocks.extend(decoded, context.settings, self.timeline.expected_ns)

    def take(self, decoded: Decoded, clock: Clock, pause_s: float, context: Context) -> None:
        """Place a batch that came after this pause, and send what it makes ready."""
        if self.stale:
            self.stale = False
            context.tell("resumed", self.key, silence=round(pause_s, 3))
        values, pauses = decoded.reading.values, decoded.pauses + self.evidence.pauses
        is_event = self.evidence.extend(values, decoded.roles, len(decoded))
        if any(values[name] == names.KEEP_ALIVE for name in decoded.roles.actions):
            return
        if self.reorderer.needs_new_clock(clock, context.settings.period):
            self.advance(math.inf, context)
            self.fields.forget(clock.sequence, clock.time)
            self.reorderer.change_clock(clock, context.settings.period)
        if self.reorderer.misfits:
            self.reorderer.note_misfit({n for n, v in values.items() if not is_missing(v)})
            return
        batch = self._read(decoded, clock, pauses, is_event, context)
        self._place(batch, decoded, pause_s, context)
        self.advance(self.heard, context)
        self._report_irregular(context)

    def find_keys(self, decoded: Decoded, clock: Clock) -> list[str]:
        """The fields that show this stream to be several devices."""
        timeline = self.timeline
        is_counted = bool(timeline.sequence) and not timeline.counter.vague
        is_counted = is_counted and self.reorderer.barrier is None
        values, stamp = decoded.reading.values, clock.stamp
        time_s = stamp.ns / SECOND if stamp else decoded.arrival.moment.now
        return self.round_robin.extend(values, decoded.roles, time_s, counted=is_counted)

    def advance(self, now: float, context: Context) -> None:
        """Fill and emit all that is ready, or due by `now`."""
        while self.reorderer.waiting:
            if self._passes_straight_through():
                batch = self.reorderer.pop_batch()
                self.filler.extend(batch, context)
                context.release(batch.messages)
                self.reorderer.let_payload_go()
                self.tally.add("samples", len(batch))
            elif self._waits_for_lookahead(now, context):
                break
            else:
                self._fill_next(context)
                self._emit(-math.inf, context)
        self._emit(now, context)
        if self.filler.fields.suspects:
            self._report_suspects(context)

    def _read(
        self, decoded: Decoded, clock: Clock, pauses: int, is_event: bool, context: Context
    ) -> Batch:
        """Make samples of the readings. They have no position yet."""
        timeline, settings = self.timeline, context.settings
        reading, arrival, moment = decoded.reading, decoded.arrival, decoded.arrival.moment
        if arrival.redelivered and timeline.by_arrival:
            timeline.interrupt()
        timeline.counter.describe(vague=clock.vague, shared=decoded.shares_counter)
        stamp = clock.stamp if clock.time == timeline.time else None
        not_readings = (clock.sequence, clock.time, *self._sentinels(decoded, clock, context))
        numbers, texts, rest = self.fields.read(decoded, not_readings, settings)
        first = Sample(
            message=arrival.number,
            index=decoded.index,
            payload=reading.alone or arrival.payload,
            payload_index=0 if reading.alone else decoded.index,
            digest=arrival.digest,
            arrival=moment.now,
            wall=moment.wall,
            due=moment.now + settings.max_delay,
            count=clock.count,
            time_ns=timeline.read(stamp, settings.timezone) if stamp else None,
            numbers=numbers,
            texts=texts,
            skipped=decoded.skipped,
            pauses=pauses,
            ordinal=decoded.ordinal,
            per_message=decoded.per_message,
            is_event=is_event,
        )
        return Batch(first, rest, settings.max_delay)

    def _sentinels(self, decoded: Decoded, clock: Clock, context: Context) -> list[str]:
        """The fields whose numbers stand for no reading. Each run of them is reported once."""
        if context.shared.policy.has_hindsight:
            return []
        found = self.fields.sentinels_in(decoded, context.settings)
        named = sorted(found.keys() - {clock.sequence, clock.time}) if found else []
        for name in named:
            if (head := self.reorderer.head) is None or name in head.numbers:
                context.tell("rejected", self.key, reason="sentinel", field=name, value=found[name])
        return named

    def _place(self, batch: Batch, decoded: Decoded, pause_s: float, context: Context) -> None:
        sample, arrival = batch.first, decoded.arrival
        placement = self.reorderer.place(
            batch, arrival, lambda: self._judge(context).may_drop(sample, arrival, pause_s)
        )
        match placement.outcome:
            case Outcome.APPENDED:
                context.hold(sample.message)
                if length := self._gap_closed_by(sample):
                    self.reorderer.hurry(sample.arrival + self._wait_s(length, context))
            case Outcome.INSERTED:
                context.hold(sample.message)
                self._overtake(sample, placement.overtaken, context)
            case Outcome.DUPLICATE:
                context.note_duplicate()
                self.tally.add("repeats")
            case Outcome.LATE:
                self._correct(sample, context)
            case Outcome.RESTART | Outcome.RETURN:
                self.cut(context)
                if placement.outcome is Outcome.RESTART:
                    context.tell("restart", self.key)
                    self.tally.add("restarts")
                else:
                    self.tally.note_no_loss("the clock skipped ahead and came back")
                if self.reorderer.restart(placement.restart):
                    context.hold(sample.message)
        if placement.outcome is Outcome.LATE or placement.stray_was_late:
            context.tell("late", self.key)
            self.tally.add("late")

    def _gap_closed_by(self, sample: Sample) -> int:
        """The longest run, lost or blank, that this sample ends."""
        if self.emitter.settled and sample.has_any(self.fields.open_names()):
            return sample.lost + self.fields.longest_open()
        return sample.lost

    def _wait_s(self, length: int, context: Context) -> float:
        """How long a gap may wait for its look-ahead, and still be filled within `max_delay`."""
        max_delay = context.settings.max_delay
        if SLICE < length <= self.timeline.max_gap(context.settings):
            return _LONG_GAP_WAIT * max_delay
        gaps = context.readings * len(self.fields.numbers)
        return max_delay - context.shared.budget.lead_s(gaps, max_delay)

    def _correct(self, late: Sample, context: Context) -> None:
        """A late reading is no sample, but its message stands in for its estimate if it can."""
        if self.emitter.withdraw(late.position, reach=self.timeline.unit / 2):
            self._overtake(late, next(iter(self.held_messages(late.position)), None), context)
        else:
            self.reorderer.set_barrier(late.message)

    def _overtake(self, sample: Sample, overtaken: int | None, context: Context) -> None:
        if overtaken is not None and self.reorderer.may_overtake(sample.message, overtaken):
            context.overtake(overtaken)

    def _passes_straight_through(self) -> bool:
        """Whether the first waiting batch has no gap to fill or report, and nothing ahead of it."""
        if self.emitter.settled or self.timeline.counter.doubtful_steps:
            return False
        return self.filler.has_nothing_to_do(self.reorderer.waiting[0])

    def _waits_for_lookahead(self, now: float, context: Context) -> bool:
        """Whether the first waiting sample closes a gap, and may wait for more after it."""
        reorderer, sample = self.reorderer, self.reorderer.waiting[0].first
        if sample.due <= now:
            return False
        reorderer.review_first_gap()
        missing = self.fields.open_names() if self.emitter.settled else []
        is_overdue = bool(missing) and self.emitter.has_overdue(now)
        if is_overdue and any(batch.first.has_any(missing) for batch in reorderer.waiting):
            return False
        if reorderer.size >= self.filler.samples_needed(
            sample, missing, context.settings.lookahead
        ):
            return False
        return reorderer.size > 1 or self._judge(context).may_wait(sample)

    def _fill_next(self, context: Context) -> None:
        reorderer, wanted = self.reorderer, context.settings.lookahead
        before, sample = reorderer.last, reorderer.pop_sample()
        lookahead = partial(reorderer.lookahead, wanted)
        if missed := self.timeline.counter.take_missed():
            self._report([Unfilled(missed)], context)
        filled = self.filler.fill(
            before, sample, lookahead, len(self.emitter.settled), self._judge(context)
        )
        self.emitter.add(filled, context)
        self._report(filled.unfilled, context)
        if filled.why_no_loss:
            self.tally.note_no_loss(filled.why_no_loss)
        self.tally.add("samples")
        for name, amount in (("lost", filled.lost), ("filled", filled.values)):
            self.tally.add(name, amount)
            context.count(name, amount)
        if filled.values and reorderer.size + 1 < wanted and not self.fields.has_blocks:
            context.note_cut_short()

    def _emit(self, now: float, context: Context) -> None:
        if self.emitter.settled:
            format = context.shared.format_named(self.format)
            max_gap = self.timeline.max_gap(context.settings)
            emitted = self.emitter.emit(now, self.fields, format, max_gap, context)
            self.tally.add("rebuilt", emitted.rebuilt)
            self._report(emitted.unfilled, context)
        if not self.emitter.is_holding:
            self.reorderer.let_payload_go()

    def _judge(self, context: Context) -> Judge:
        return Judge(self.reorderer, self.fields, self.evidence, self.round_robin, context)

    def _report(self, gaps: list[Unfilled], context: Context) -> None:
        for gap in gaps:
            detail: dict[str, object] = {"missing": gap.missing}
            if gap.fields is not None:
                detail["fields"] = gap.fields
            if gap.why:
                detail["why"] = gap.why
            if gap.fillable is not None:
                detail["fillable"] = {"max_gap": gap.missing, "error_ratio": round(gap.fillable, 2)}
            context.tell("gap", self.key, **detail)
            self.tally.add_gap(gap)

    def _report_suspects(self, context: Context) -> None:
        """Among events, one number says nothing of the next."""
        suspects = self.fields.take_suspects()
        if self.verdict(context.topic, context.settings).is_measurement:
            for name, found in suspects.items():
                for each in found:
                    context.tell(
                        "suspect", self.key, field=name, value=each.value, reason=each.reason
                    )

    def _report_irregular(self, context: Context) -> None:
        period = self.timeline.period
        hides_losses = period.irregular and not (self.timeline.sequence or period.coarse)
        if hides_losses and not self.said_irregular:
            self.said_irregular = True
            context.tell("irregular", self.key)
        elif period.proven:
            self.said_irregular = False

    # Time

    def deadlines(self, settings: StreamSettings) -> Due:
        """When `expire` next has something to do. Every deadline of a stream is listed here."""
        silence_s = self._stale_after_s(settings)
        if silence_s > FORGET_S and not self.is_holding:
            silence_s = min(silence_s, self._forget_after_s(settings))
        return Due(silence_s, at=min(self.reorderer.due, self.emitter.due))

    def expire(self, context: Context) -> None:
        self.advance(context.moment.now, context)
        if self.heard + self._stale_after_s(context.settings) <= context.moment.now:
            self.stale = True
            context.tell("stale", self.key, period=self.period_s)

    def may_be_forgotten(self, now: float, settings: StreamSettings) -> bool:
        return not self.is_holding and self.heard + self._forget_after_s(settings) <= now

    def interrupt(self, now: float) -> None:
        """The link was down. The device's silence counts from now, as it may have been sending."""
        self.timeline.interrupt()
        self.interrupted_at = now

    def _stale_after_s(self, settings: StreamSettings) -> float:
        if self.stale:
            return math.inf
        unseen_s = max(0.0, self.interrupted_at - self.heard)
        if settings.stale_after:
            return unseen_s + settings.stale_after
        return unseen_s + (_STALE_PERIODS * self._usual_silence_s() + settings.max_delay)

    def _usual_silence_s(self) -> float:
        """The period, or else the longest recent interval. Events may always be long in coming."""
        period = self.reorderer.timeline.period
        if period_s := period.seconds:
            return period_s
        is_known = period.longest_ns > SHORTEST_ARRIVAL_PERIOD_NS
        is_a_sensor = bool(self.fields.numbers) and not self.evidence.event_field
        return period.longest_ns / SECOND if is_known and is_a_sensor else math.inf

    def _forget_after_s(self, settings: StreamSettings) -> float:
        """A stream is kept for as long as its silence may yet be filled."""
        period_s = self.period_s or 0
        fillable_s = _FILLABLE_MARGIN * (self.timeline.max_gap(settings) + 1) * period_s
        return max(FORGET_S, _FORGET_PERIODS * period_s, fillable_s, settings.stale_after or 0)

    # Breaks

    def cut(self, context: Context) -> None:
        """Send everything. Nothing is estimated across this point."""
        self.advance(math.inf, context)
        self._report(self.filler.cut(self.timeline), context)
        self.emitter.cut()
        self.reorderer.cut()

    def abandon(self, context: Context) -> None:
        """As `cut`, for what has turned out to be several devices: its gaps mean nothing."""
        self.reorderer.break_all()
        self.cut(context)

    def rewound(self) -> "Stream":
        """A stream that has seen no sample, but knows this one's clock and period."""
        return Stream(self.format, self.key, self.clocks, reorderer=self.reorderer.rewound())

    # What it is asked

    @property
    def timeline(self) -> Timeline:
        return self.reorderer.timeline

    @property
    def fields(self) -> Fields:
        return self.filler.fields

    @property
    def period_s(self) -> float | None:
        return self.timeline.period.seconds

    @property
    def samples(self) -> int:
        return self.tally.samples + self.reorderer.size

    @property
    def has_own_clock(self) -> bool:
        return not (self.timeline.by_arrival or self.reorderer.is_empty)

    @property
    def is_holding(self) -> bool:
        return bool(self.reorderer.waiting) or self.emitter.is_holding

    @property
    def load(self) -> Load:
        gaps = len(self.fields.numbers) if self.reorderer.waiting else 0
        return Load(gaps, self.emitter.rebuilding)

    def held_messages(self, after: float = -math.inf) -> list[int]:
        """The numbers of those that wait for this stream, in its order, from a position on."""
        return self.emitter.held_messages(after) + self.reorderer.held_messages(after)

    def verdict(self, topic: str, settings: StreamSettings) -> Verdict:
        """Whether it carries measurements."""
        return content.judge(topic, self.evidence, self.fields, self.timeline, settings)

    def readings(self, name: str, since: float, until: float) -> Readings | None:
        """A field's real readings for a neighbour, those that still wait included."""
        last = self.reorderer.last
        later = [Batch(last), *self.reorderer.waiting] if last else self.reorderer.waiting
        return self.fields.readings(name, later, since, until)
