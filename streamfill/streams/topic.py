"""One topic: which device each reading is of, and when each device's stream must be woken."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any
from zlib import crc32

from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.engine.context.readings import Readings
from streamfill.formats import timestamps
from streamfill.formats.base import Format, Reading, Unreadable
from streamfill.relay.actions import Actions
from streamfill.relay.deadlines import Deadlines
from streamfill.relay.messages import Message, Moment
from streamfill.settings.model import StreamSettings
from streamfill.streams import decoding
from streamfill.streams.context import Context, Shared
from streamfill.streams.decoding import Arrival, Decoded
from streamfill.streams.detect import content, names
from streamfill.streams.detect.clocks import Clock
from streamfill.streams.detect.devices import Keys
from streamfill.streams.events import Events
from streamfill.streams.fastpath.expectation import Expectation
from streamfill.streams.fastpath.shape import shape_of
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fill import Filler
from streamfill.streams.stream import FORGET_S, Stream

_IDLE_PERIODS = 10
_IDLE_S = 30.0  # for a stream without a period
_INTERVALS = 32  # that `interval_s` is about the mean of
_MOST_GROUPS = 1024
_LONGEST_ALIAS, _LONGEST_WORD = 64, 20
_TRY_SHAPE_EVERY = 8  # readings; so a stream whose shapes never serve wastes little on them
_MAY_BE_A_READING = (
    "too_large",
    "too_deep",
    "too_many_fields",
    "already_marked",
    "senml_extension",
)
_PLACING = ("format", "readings", "key", "sequence", "time", "period", "timezone")


class Topic(Struct, gc=False):
    """Holds a stream for each device, by a name made of its format and its key.

    A stream may not yet have been given the messages that came as expected. Whoever looks at one
    calls `catch_up` first, as `open` does.
    """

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

    # The rest is not saved with the topic: `adopt` and `join` build it.
    _shared: Shared = None  # type: ignore[assignment]
    _streams: dict[str, Stream] = {}
    _changed: set[str] = set()  # streams, since `take_changed`
    _holding: dict[str, None] = {}  # streams that hold a sample back; an empty set is larger
    _deadlines: Deadlines = field(default_factory=Deadlines)  # of the streams
    _expectations: dict[str, Expectation] = {}
    _lagging: list[Expectation] = []  # those with messages for their stream

    @property
    def streams(self) -> dict[str, Stream]:
        """The longest silent first."""
        return self._streams

    @property
    def size(self) -> int:
        """What it takes of `max_streams`."""
        return len(self._streams) or 1

    @property
    def is_holding(self) -> bool:
        return bool(self._holding)

    @property
    def is_never_repaired(self) -> bool:
        """By its settings, or else by its name."""
        if self.settings.content == "events":
            return True
        return bool(content.of_topic(self.name)) and not self.settings.declares_measurements

    @property
    def idle_at(self) -> float:
        """The wall time from which its longest silent stream may give way to a new one."""
        name, stream = next(iter(self._streams.items()), ("", None))
        if stream is None:
            return self.heard_wall + _IDLE_S
        if name in self._holding:
            return math.inf
        pause_s = _IDLE_PERIODS * stream.period_s if stream.period_s else _IDLE_S
        return stream.heard_wall + pause_s + self.settings.max_delay

    def next_deadline(self) -> float:
        return self._deadlines.first()[0] if self._streams else self.heard + FORGET_S

    def adopt(self, streams: Iterable[Stream]) -> None:
        for stream in sorted(streams, key=lambda stream: stream.heard):
            self._streams[name := f"{stream.format} {stream.key}"] = stream
            self._note(name, stream)
        self._changed.clear()

    def join(self, shared: Shared) -> None:
        """Become one of the topics that share this. The series enter its directory."""
        self._shared = shared
        for name, stream in self._streams.items():
            self._join_directory(name, stream)
            stream.fields.list_series()

    def take_changed(self) -> set[str]:
        self.catch_up()
        changed, self._changed = self._changed, set()
        return changed

    def rewound(self) -> "Topic":
        """A topic that has seen no message, but knows this one's keys, clocks and periods."""
        self.catch_up()
        topic = Topic(self.name, self.settings, self.keys.rewound())
        topic.adopt(stream.rewound() for stream in self._streams.values() if stream.samples > 1)
        return topic

    def readings(self, stream: str, field: str, since: float, until: float) -> Readings | None:
        self.catch_up()
        known = self._streams.get(stream)
        return known.readings(field, since, until) if known else None

    # A call

    def open(self, moment: Moment, *, by_deadline: bool = False) -> Context:
        self.catch_up()
        may_publish_ahead = by_deadline and len(self._streams) == 1
        return Context(self.name, moment, self.settings, self._shared, may_publish_ahead)

    def close(self, context: Context) -> Actions:
        told = []
        for kind, detail in context.events:
            context.count(f"event:{kind}")
            told += self.events.tell(self.name, kind, detail, context.moment)
        return context.finish(told, self.next_deadline())

    # A message that is as expected

    def take_expected(self, number: int, payload: bytes, moment: Moment) -> Actions | None:
        """None, with nothing done, if the message needs the ordinary way."""
        expectation = None
        try:
            if len(self._expectations) == 1:
                [expectation] = self._expectations.values()
            if expectation and expectation.shape.flat_decoder:
                values = expectation.shape.flat_decoder(payload)
            elif self._expectations:
                format, (reading, *others) = decoding.decode(payload, self.settings)
                expectation = None if others else self.expectation_for(format, reading)
                values = reading.values
        except (Unreadable, ValueError, RecursionError):
            return None
        if expectation is None:
            return None
        return self.offer(expectation, values, number, payload, crc32(payload), moment)

    def expectation_for(self, format: Format, reading: Reading) -> Expectation | None:
        key = reading.key + self.keys.spell(reading.values) if self.keys.fields else reading.key
        found = self._expectations.get(decoding.stream_name(format, key))
        if found is None or reading.alone or reading.unsigned != found.shape.unsigned:
            return None
        return found

    def expectation_of(self, stream: str) -> Expectation | None:
        return self._expectations.get(stream)

    def offer(
        self,
        expectation: Expectation,
        values: Any,
        number: int,
        payload: Any,
        digest: int,
        moment: Moment,
    ) -> Actions | None:
        """Add a message to a batch if it is as expected. A full batch goes to its stream."""
        shape, stream, window = expectation.shape, expectation.stream, expectation.window
        if window is None or len(payload) > shape.longest or shape.key_fields != self.keys.fields:
            return None
        if (time_ns := expectation.check(values, moment.now, self.settings.timezone)) is None:
            return None
        count = values[shape.sequence] if shape.sequence else 0
        is_counted = bool(shape.sequence and stream.key)
        skipped, shares_counter = self.count(stream.key, count) if is_counted else (0, False)
        if not expectation.batch:
            self._lagging.append(expectation)
        expected = (number, payload, digest, moment, values, time_ns, skipped)
        expectation.add(expected, count, time_ns, shares_counter)
        self.hear(moment)
        self._hear_from(expectation.name, moment)
        if expectation.room:
            self._deadlines.set(expectation.name, stream.next_deadline(self.settings))
        elif window.is_behind_a_gap:  # its look-ahead may now be complete
            self._lagging.remove(expectation)
            self.deliver(expectation.take_batch(), context := self.open(moment))
            return self.close(context)
        else:
            self.catch_up()
        holds = int(window.is_behind_a_gap and expectation.is_held)
        return Actions(holds, wake_at=self._deadlines.first()[0])

    def catch_up(self) -> None:
        """Give the streams the messages that came as expected. Nothing is decided by that."""
        while self._lagging:
            decoded = self._lagging.pop().take_batch()
            self.deliver(
                decoded, Context(self.name, decoded.arrival.moment, self.settings, self._shared)
            )

    # Any other message

    def hear(self, moment: Moment) -> None:
        """A message has come."""
        if received := self.received:
            memory = received if received < _INTERVALS else _INTERVALS
            self.interval_s += (moment.now - self.heard - self.interval_s) / memory
        self.received, self.heard, self.heard_wall = received + 1, moment.now, moment.wall

    def decode(
        self, number: int, message: Message, is_duplicate: bool, context: Context
    ) -> list[Decoded]:
        """The readings that may be samples. Raises Unreadable."""
        payload, moment = message.payload, context.moment
        format, readings = decoding.decode(payload, self.settings)
        is_held = format.carries_mark or self.settings.envelope  # else estimates go elsewhere
        if is_held and not format.carries_mark:
            context.rewrite(number, partial(format.envelop, time=timestamps.rfc3339(moment.wall)))
        held = number if is_held else None
        arrival = Arrival(held, payload, crc32(payload), moment, is_duplicate, message.redelivered)
        found = decoding.identify(arrival, format, readings, self.keys, self.settings)
        if not self._streams and self._has_nothing_to_report(found):
            return []
        if message.stored and not all(map(self._has_own_clock, found)):  # its age is unknown
            self.reason = "discovery" if found[0].roles.discovery else self.reason
            return []
        if (group := readings[0].group) is not None:
            self._count_list(decoding.shortened(group))
        if len(found) > 1:
            decoding.check_list(found, self.settings)
        return found

    def reject(self, reason: str, payload: bytes, context: Context) -> None:
        """Note that a message goes out unread."""
        context.count(f"passed:{reason}")
        self.passed += 1
        word = payload.decode("latin-1").lower() if len(payload) < _LONGEST_WORD else ""
        self.pauses += word in names.PAUSE_WORDS or reason in _MAY_BE_A_READING
        if reason != "empty" and (self._streams or reason != self.reason):
            context.tell("rejected", "", reason=reason)
        self.reason = reason

    def add_stream(self, decoded: Decoded) -> None:
        (format, _, key), reading = decoded.stream.partition(" "), decoded.reading
        alias = (
            None if self._shared.format_named(format).carries_mark else names.of_topic(self.name)
        )
        if reading.tag:
            alias = str(reading.values[reading.tag])[-_LONGEST_ALIAS:]
        stream = Stream(decoding.interned(format), key, filler=Filler(Fields(alias=alias)))
        self._streams[decoded.stream] = stream
        self._join_directory(decoded.stream, stream)

    def count(self, key: str, count: int) -> tuple[int, bool]:
        """Follow a device's count. Gives the counts that all skipped, and whether it is shared."""
        self.keys.count(key, count)
        return self.keys.skipped, self.keys.share_a_counter

    def deliver(self, decoded: Decoded, context: Context) -> None:
        """Give a batch to its stream."""
        name, stream = decoded.stream, self._streams[decoded.stream]
        pause_s = decoded.arrival.moment.now - stream.heard
        clock = stream.find_clock(decoded, context)
        if not decoded.is_expected:
            self._hear_from(name, decoded.arrival.moment)
            if clock.count is not None and stream.key:
                skipped, shares_counter = self.count(stream.key, clock.count)
                decoded = replace(decoded, skipped=skipped, shares_counter=shares_counter)
        if self.pauses or decoded.reading.group is not None:
            group = decoding.shortened(decoded.reading.group or "")
            decoded = replace(decoded, pauses=self.pauses, ordinal=self.groups.get(group, 0))
        was_paused = stream.evidence.paused
        stream.take(decoded, clock, pause_s, context)
        # A stream of nothing but announcements speaks for the topic's others.
        self.pauses += stream.evidence.paused and not (was_paused or stream.fields.numbers)
        if self._learns_a_key(stream, decoded):
            stream.abandon(context)
            self._remove(name)
            self._expectations = {}
        else:
            self._expect_more(stream, decoded, clock)
            self._note(name, stream)

    # Time and signals

    def expire(self, context: Context) -> None:
        now = context.moment.now
        for name in self._as_heard(self._deadlines.pop_due(now)):
            stream = self._streams[name]
            stream.expire(context)
            self._note(name, stream)
            if stream.may_be_forgotten(now, self.settings):
                self.evict(name, context)

    def oldest_held(self) -> dict[str, int]:
        """The number of the oldest message that each stream holds, if it holds any."""
        held = ((name, self._streams[name].held_messages()) for name in self._holding)
        return {name: min(numbers) for name, numbers in held if numbers}

    def holders(self, through: float) -> list[str]:
        """The streams that hold a message up to this number. Infinity also finds other samples."""
        oldest = self.oldest_held()
        return self._as_heard(
            name for name in self._holding if oldest.get(name, math.inf) <= through
        )

    def flush(self, through: float, context: Context) -> None:
        """Send the messages up to this number, with the look-ahead at hand."""
        for name in self.holders(through):
            self._streams[name].advance(math.inf, context)
            self._note(name, self._streams[name])

    def cut(self, name: str, context: Context, *, rewind: bool = False) -> None:
        """Send all of a stream. With `rewind`, its next reading follows none of those before."""
        stream = self._streams[name]
        stream.cut(context)
        if rewind:
            stream.reorderer.rewind()
        self._note(name, stream)

    def evict(self, name: str, context: Context) -> None:
        self._streams[name].cut(context)
        self._remove(name)
        context.count("evicted")

    def interrupt(self) -> bool:
        """Note that the link was down. False if every stream knew."""
        self.catch_up()
        unaware = {name: s for name, s in self._streams.items() if not s.timeline.interrupted}
        for name, stream in unaware.items():
            stream.timeline.interrupt()
            self._note(name, stream)
        return bool(unaware)

    def reconfigure(self, settings: StreamSettings, context: Context) -> None:
        """`context` has the old settings, under which what is held is released."""
        self.flush(math.inf, context)
        old, self.settings, self._expectations = self.settings, settings, {}
        moves_samples = any(getattr(old, name) != getattr(settings, name) for name in _PLACING)
        for name, stream in list(self._streams.items()):
            if moves_samples:
                stream.cut(context)
                self._remove(name)
            else:
                stream.fields.reconfigure(old, settings)
                self._join_directory(name, stream)
                self._note(name, stream)

    # The books

    def _hear_from(self, name: str, moment: Moment) -> None:
        stream = self._streams[name] = self._streams.pop(name)
        stream.hear(moment.now, moment.wall)

    def _note(self, name: str, stream: Stream) -> None:
        """Keep the books on a stream that may have changed."""
        self._changed.add(name)
        if stream.is_holding:
            self._holding[name] = None
        else:
            self._holding.pop(name, None)
        self._deadlines.set(name, stream.next_deadline(self.settings))
        if expectation := self._expectations.get(name):
            expectation.renew(self.settings, is_alone=len(self._streams) == 1)

    def _expect_more(self, stream: Stream, decoded: Decoded, clock: Clock) -> None:
        """Expect readings like the one just taken, if the detectors have come to rest."""
        name, expectation = decoded.stream, self._expectations.get(decoded.stream)
        is_worth_trying = expectation is not None and expectation.has_served
        if expectation:
            expectation.follow(decoded, clock)
            if expectation.applies:
                return
        if not (is_worth_trying or stream.evidence.seen % _TRY_SHAPE_EVERY == 0):
            return
        if self._may_find_a_key(stream, decoded):
            return
        format = self._shared.format_named(stream.format)
        if shape := shape_of(decoded, clock, stream, format, self.settings):
            self._expectations[name] = Expectation(name, stream, shape, format.carries_mark)
            self._expectations[name].follow(decoded, clock)

    def _may_find_a_key(self, stream: Stream, decoded: Decoded) -> bool:
        """Whether more readings like this one could change what is thought of its device."""
        roles, keys = decoded.roles, self.keys
        if self.settings.key is not None:
            return False
        if keys.first_ids or (roles.maybe_key and stream.round_robin.is_watching):
            return True
        return any(name in stream.fields.numbers for name in (*roles.key, *keys.learned))

    def _learns_a_key(self, stream: Stream, decoded: Decoded) -> bool:
        if self.settings.key is not None or decoded.reading.tag or not decoded.roles.maybe_key:
            return False
        found = (name for name in stream.find_keys(decoded) if name not in self.settings.fields)
        return any(self.keys.learn(name) for name in found)

    def _has_nothing_to_report(self, found: list[Decoded]) -> bool:
        """Of commands and discovery records, only a counter's gaps are worth a stream."""
        if self.settings.content or not self.is_never_repaired:
            return False
        return not any(each.roles.sequence or each.roles.maybe_sequence for each in found)

    def _has_own_clock(self, decoded: Decoded) -> bool:
        return decoded.stream in self._streams and self._streams[decoded.stream].has_own_clock

    def _count_list(self, group: str) -> None:
        if group in self.groups or len(self.groups) < _MOST_GROUPS:
            self.groups[group] = self.groups.get(group, 0) + 1

    def _join_directory(self, name: str, stream: Stream) -> None:
        directory = None if self.is_never_repaired else self._shared.neighbourhood.directory
        stream.fields.join(directory, self.name, name)

    def _as_heard(self, names: Iterable[str]) -> list[str]:
        """So that the readings of a lost message are rebuilt in the order that they come in."""

        def place(name: str) -> tuple[float, int, str]:
            stream = self._streams[name]
            head = stream.reorderer.head
            return stream.heard, head.index if head else 0, name

        return sorted(names, key=place)

    def _remove(self, name: str) -> None:
        self._streams.pop(name).fields.leave()
        self._expectations.pop(name, None)
        self._changed.discard(name)
        self._holding.pop(name, None)
        self._deadlines.set(name, math.inf)
