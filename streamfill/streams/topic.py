"""One MQTT topic: the streams of its devices, and the books that are kept on them."""

import math
from collections.abc import Iterable

from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.engine.context.directory import Directory
from streamfill.formats import detect
from streamfill.formats.reading import Reading
from streamfill.relay.deadlines import Deadlines
from streamfill.relay.messages import Moment
from streamfill.settings.model import StreamSettings
from streamfill.streams import decoding
from streamfill.streams.call import Call, Intake
from streamfill.streams.detect import content, names
from streamfill.streams.detect.devices import Keys
from streamfill.streams.events import Events
from streamfill.streams.fields.fields import Fields
from streamfill.streams.plan import making, runs
from streamfill.streams.plan.plan import Plan
from streamfill.streams.stream import FORGET_S, Stream

_IDLE_PERIODS = 10
_IDLE_S = 30.0  # for a stream without a period
_INTERVALS = 32  # that `interval_s` is about the mean of
_MAY_BE_A_READING = (
    "too_large",
    "too_deep",
    "too_many_fields",
    "already_marked",
    "senml_extension",
)
_PLACING = ("format", "readings", "key", "sequence", "time", "period", "timezone")


class Topic(Struct, gc=False):
    """Holds a stream for each device, by a name made of its format and its key."""

    name: str
    settings: StreamSettings
    keys: Keys = field(default_factory=Keys)
    events: Events = field(default_factory=Events)
    received: int = 0
    passed: int = 0  # messages forwarded unread
    reason: str = ""  # why the last of them was
    heard: float = 0.0
    heard_wall: float = 0.0
    interval_s: float = 0.0  # between recent messages
    pauses: int = 0  # messages that no stream saw, after which a gap may be no loss
    groups: dict[str, int] = {}  # how many lists each sender has sent
    # The rest is not saved with the topic: `adopt` builds it from the streams.
    _streams: dict[str, Stream] = {}
    _changed: set[str] = set()  # streams, since `take_changed`
    _holding: dict[str, None] = {}  # streams that hold a sample back; an empty set is larger
    _deadlines: Deadlines = field(default_factory=Deadlines)  # of the streams
    _plans: dict[str, Plan] = {}  # of the streams that have one
    _newest_plan: Plan | None = None
    _lagging: list[Plan] = []  # those with a run

    @property
    def streams(self) -> dict[str, Stream]:
        """The longest silent first."""
        if self._lagging:
            self.catch_up()
        return self._streams

    @property
    def size(self) -> int:
        """What it takes of `max_streams`."""
        return len(self._streams) or 1

    @property
    def is_never_repaired(self) -> bool:
        """By its settings, or else by its name."""
        if self.settings.content == "events":
            return True
        return bool(content.of_topic(self.name)) and not self.settings.declares_measurements

    @property
    def wake_at(self) -> float:
        self.catch_up()
        return self._deadlines.first()[0] if self._streams else self.heard + FORGET_S

    @property
    def idle_at(self) -> float:
        """The wall time from which its longest silent stream may give way to a new one."""
        name, stream = next(iter(self.streams.items()), ("", None))
        if stream is None:
            return self.heard_wall + _IDLE_S
        if name in self._holding:
            return math.inf
        pause_s = _IDLE_PERIODS * stream.period_s if stream.period_s else _IDLE_S
        return stream.heard_wall + pause_s + self.settings.max_delay

    def adopt(self, streams: Iterable[Stream]) -> None:
        for stream in sorted(streams, key=lambda stream: stream.heard):
            self.streams[name := f"{stream.format} {stream.key}"] = stream
            self._note(name, stream)
        self._changed.clear()

    def join(self, directory: Directory) -> None:
        """List the series of a topic that has been loaded."""
        for name, stream in self.streams.items():
            stream.fields.join(None if self.is_never_repaired else directory, self.name, name)
            stream.fields.list_series()

    def take_changed(self) -> set[str]:
        self.catch_up()
        changed, self._changed = self._changed, set()
        return changed

    def rewound(self) -> "Topic":
        """A topic that has seen no message, but knows this one's keys, clocks and periods."""
        topic = Topic(self.name, self.settings, self.keys.rewound())
        known = (s for s in self.streams.values() if s.tally.samples + len(s.waiting) > 1)
        topic.adopt(stream.rewound() for stream in known)
        return topic

    def hear(self, moment: Moment) -> None:
        """A message has come."""
        if received := self.received:
            memory = received if received < _INTERVALS else _INTERVALS
            self.interval_s += (moment.now - self.heard - self.interval_s) / memory
        self.received, self.heard, self.heard_wall = received + 1, moment.now, moment.wall

    # A message that has joined a plan's run

    def note_planned(self, plan: Plan, moment: Moment) -> float:
        """Keep the books that cannot wait for its stream to catch up. Gives `wake_at`."""
        self.hear(moment)
        if len(plan.run) == 1:
            self._lagging.append(plan)
        if plan.sequence and (stream := plan.stream).key:
            self.keys.count(stream.key, plan.count)
            stream.timeline.counter.shared = self.keys.share_a_counter
            plan.run[-1].skipped = self.keys.skipped
        if (due := moment.now + plan.silence_s) > plan.due:
            due = plan.due
        if len(self._streams) == 1:
            return due
        self._streams[plan.name] = self._streams.pop(plan.name)
        self._deadlines.set(plan.name, due)
        return self._deadlines.first()[0]

    def end_run(self, plan: Plan, call: Call) -> None:
        """The run behind a gap is full, and may have completed its look-ahead."""
        plan.stream.advance(call.moment.now, call)
        self._note(plan.name, plan.stream)

    def catch_up(self) -> None:
        """Have the streams learn from the messages that came as planned."""
        while self._lagging:
            runs.catch_up(plan := self._lagging.pop(), self)
            self._note(plan.name, plan.stream)

    # Any other message, once `decoding` has read it

    def add_stream(self, name: str, reading: Reading) -> None:
        format, _, key = name.partition(" ")
        alias = names.of_topic(self.name) if format == detect.NUMBER.name else None
        if reading.tag:
            alias = str(reading.values[reading.tag])[-64:]
        self.streams[name] = Stream(decoding.shared(format), key, fields=Fields(alias=alias))

    def deliver(self, name: str, intake: Intake, call: Call) -> None:
        stream = self._streams[name] = self.streams.pop(name)
        former_plan = self._drop_plan(name)
        directory = None if self.is_never_repaired else call.neighbourhood.directory
        stream.fields.join(directory, self.name, name)
        clock = stream.find_clock(intake, call)
        if clock.count is not None and stream.key:
            self.keys.count(stream.key, clock.count)
            shared, skipped = self.keys.share_a_counter, self.keys.skipped
            intake = replace(intake, shares_counter=shared, skipped=skipped)
        if self.pauses or intake.reading.group is not None:
            group = decoding.shortened(intake.reading.group or "")
            intake = replace(intake, pauses=self.pauses, ordinal=self.groups.get(group, 0))
        was_paused = stream.evidence.paused
        stream.take(intake, clock, call)
        # A stream of nothing but announcements speaks for the topic's others.
        self.pauses += stream.evidence.paused and not (was_paused or stream.fields.numbers)
        if self._learns_a_key(stream, intake):
            stream.abandon(call)
            self._remove(name)
            self._drop_all_plans()
            return
        self._note(name, stream)
        if making.is_worth_trying(stream, former_plan) and (
            plan := making.make(self, name, intake, clock)
        ):
            self._plans[name] = self._newest_plan = plan

    def reject(self, reason: str, payload: bytes, call: Call) -> None:
        """Note that a message goes out unread."""
        call.counts[f"passed:{reason}"] += 1
        self.passed += 1
        announces = len(payload) < 20 and payload.decode("latin-1").lower() in names.PAUSE_WORDS
        self.pauses += announces or reason in _MAY_BE_A_READING
        if reason != "empty" and (self.streams or reason != self.reason):
            call.tell("rejected", "", reason=reason)
        self.reason = reason

    # Time and signals

    def expire(self, call: Call) -> None:
        call.is_only_stream = len(self._streams) == 1
        for name in self._as_heard(self._deadlines.pop_due(call.moment.now)):
            stream = self.streams[name]
            stream.expire(call)
            self._note(name, stream)
            if name not in self._holding and stream.forget_at(self.settings) <= call.moment.now:
                self.evict(name, call)

    def flush(self, through: float, call: Call) -> None:
        """Settle the streams that hold a message up to this number, with the look-ahead at hand."""
        file_ends = call.rows and through == math.inf
        for name in self._as_heard(self.streams if file_ends else self._holding):
            stream = self.streams[name]
            if min(stream.held_messages(), default=math.inf) <= through:
                stream.advance(math.inf, call)
                if file_ends or (call.rows and stream.settled):  # a row is written only once
                    stream.cut(call)
                self._note(name, stream)

    def evict(self, name: str, call: Call) -> None:
        self.streams[name].cut(call)
        self._remove(name)
        call.counts["evicted"] += 1

    def interrupt(self) -> bool:
        """Note that the link was down. False if every stream knew."""
        unaware = {name: s for name, s in self.streams.items() if not s.timeline.interrupted}
        for name, stream in unaware.items():
            stream.interrupt()
            self._note(name, stream)
        return bool(unaware)

    def reconfigure(self, settings: StreamSettings, call: Call) -> None:
        """`call` has the old settings, under which what is held is released."""
        self.flush(math.inf, call)
        self._drop_all_plans()
        old, self.settings = self.settings, settings
        moves_samples = any(getattr(old, name) != getattr(settings, name) for name in _PLACING)
        for name, stream in list(self.streams.items()):
            if moves_samples:
                stream.cut(call)
                self._remove(name)
            else:
                stream.reconfigure(old, settings)
                self._note(name, stream)

    def _as_heard(self, names: Iterable[str]) -> list[str]:
        """So that the readings of a lost message are rebuilt in the order that they come in."""

        def place(name: str) -> tuple[float, int, str]:
            stream = self.streams[name]
            return stream.heard, stream.head.index if stream.head else 0, name

        return sorted(names, key=place)

    def _learns_a_key(self, stream: Stream, intake: Intake) -> bool:
        if self.settings.key is not None or intake.reading.tag or not intake.roles.maybe_key:
            return False
        found = (name for name in stream.find_keys(intake) if name not in self.settings.fields)
        return any(self.keys.learn(name) for name in found)

    def _note(self, name: str, stream: Stream) -> None:
        """Keep the books on a stream that may have changed."""
        self._changed.add(name)
        due = stream.stale_at(self.settings)
        if stream.is_holding:
            self._holding[name] = None
            due = min(due, stream.holds_until)
        else:
            self._holding.pop(name, None)
            if due > stream.heard + FORGET_S:
                due = min(due, stream.forget_at(self.settings))
        self._deadlines.set(name, due)

    def _drop_plan(self, name: str) -> Plan | None:
        if (plan := self._plans.pop(name, None)) is self._newest_plan:
            self._newest_plan = None
        return plan

    def _drop_all_plans(self) -> None:
        self._plans, self._newest_plan = {}, None

    def _remove(self, name: str) -> None:
        self.streams.pop(name).fields.leave()
        self._drop_plan(name)
        self._changed.discard(name)
        self._holding.pop(name, None)
        self._deadlines.set(name, math.inf)
