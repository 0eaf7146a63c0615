"""One device's samples: place each, keep it waiting while a gap is open, and release it.

A sample waits twice. In `waiting` it serves as look-ahead for a gap before it, and a reordered
message can still slip in ahead of it. Then its place is final and it moves to `settled`, where it
waits only while one of its own values is missing and may yet be filled.

The three moves are in `placing`, `settling` and `releasing`, which work on the stream's state.
"""

import math

from msgspec import Struct, field

from streamfill.formats.timestamps import SECOND
from streamfill.settings.model import StreamSettings
from streamfill.streams import placing, releasing, settling
from streamfill.streams.call import Call, Intake
from streamfill.streams.detect import content, names
from streamfill.streams.detect.clocks import Clock, ClockFinder
from streamfill.streams.detect.content import Evidence, Verdict
from streamfill.streams.detect.turns import Turns
from streamfill.streams.fields.fields import Fields
from streamfill.streams.releasing import KEPT_BYTES, within
from streamfill.streams.sample import Sample, Settled, Tally
from streamfill.streams.timing.timeline import Timeline

FORGET_S = 86400.0
_STALE_PERIODS, _FORGET_PERIODS = 5, 100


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
        period = self.timeline.period
        return period.period_ns / SECOND if period.regular and not period.coarse else None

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
        return settings.longest_gap(self.interval_s(settings))

    def interval_s(self, settings: StreamSettings) -> float | None:
        """Its period, or its counter's pace. Only a `max_gap` that is a duration needs it."""
        if isinstance(settings.max_gap, int):
            return None
        timeline = self.timeline
        return self.period_s or timeline.pace.usual_ns * timeline.counter.step / SECOND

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
        if not placing.accepts(self, clock, call):
            return
        if intake.message.redelivered and self.timeline.by_arrival:
            self.timeline.interrupt()
        sample = placing.sample_of(self, intake, clock, call)
        sample.pauses, sample.ordinal, sample.is_event = pauses, intake.ordinal, is_event
        placing.place(self, sample, intake, pause_s, call)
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
        settling.settle_ready(self, now, call)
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
        settling.leave_open(self, 0, call)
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
        timeline = Timeline(old.sequence, old.time, old.period, old.counter, old.pace)
        return Stream(self.format, self.key, timeline, self.clocks)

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

    def _report_irregular(self, call: Call) -> None:
        period = self.timeline.period
        if period.irregular and not (
            self.said_irregular or self.timeline.sequence or period.coarse
        ):
            self.said_irregular = True
            call.tell("irregular", self.key)
        elif period.proven:
            self.said_irregular = False
