"""One topic: the way from a message to the stream of each device that it has a reading of."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any
from zlib import crc32

from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.engine.context.readings import Readings
from streamfill.formats import timestamps
from streamfill.relay.actions import Actions
from streamfill.relay.messages import Message, Moment
from streamfill.settings.model import StreamSettings
from streamfill.streams import decoding
from streamfill.streams.context import Context, Shared
from streamfill.streams.decoding import Arrival, Decoded
from streamfill.streams.detect import content, names
from streamfill.streams.detect.clocks import Clock
from streamfill.streams.detect.devices import Keys
from streamfill.streams.events import Events
from streamfill.streams.fastpath.expectation import UNCOUNTED, Expectation
from streamfill.streams.fastpath.expectations import Expectations
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fill import Filler
from streamfill.streams.roster import IDLE_S, Roster
from streamfill.streams.stream import FORGET_S, Stream

_INTERVALS = 32  # that `interval_s` is about the mean of
_MOST_GROUPS = 1024
_LONGEST_ALIAS, _LONGEST_WORD = 64, 20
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
    _roster: Roster = field(default_factory=Roster)
    _expectations: Expectations = field(default_factory=Expectations)
    _lagging: list[Expectation] = []  # those with messages for their stream

    @property
    def roster(self) -> Roster:
        return self._roster

    @property
    def expectations(self) -> Expectations:
        return self._expectations

    @property
    def streams(self) -> dict[str, Stream]:
        return self._roster.streams

    @property
    def size(self) -> int:
        """What it takes of `max_streams`."""
        return len(self.streams) or 1

    @property
    def is_never_repaired(self) -> bool:
        """By its settings, or else by its name."""
        if self.settings.content == "events":
            return True
        return bool(content.of_topic(self.name)) and not self.settings.declares_measurements

    @property
    def idle_at(self) -> float:
        """The wall time from which its longest silent stream may give way to a new one."""
        return self._roster.idle_at(self.settings) if self.streams else self.heard_wall + IDLE_S

    def next_deadline(self) -> float:
        return self._roster.next_deadline() if self.streams else self.heard + FORGET_S

    def adopt(self, streams: Iterable[Stream]) -> None:
        for stream in sorted(streams, key=lambda stream: stream.heard):
            self._roster.add(name := f"{stream.format} {stream.key}", stream)
            self._note(name)
        self._roster.take_changed()

    def join(self, shared: Shared) -> None:
        """Become one of the topics that share this. The series enter its directory."""
        self._shared = shared
        shared.budget.set_load(self.name, self._roster.load)
        for name, stream in self.streams.items():
            self._join_directory(name, stream)
            stream.fields.list_series()

    def rewound(self) -> "Topic":
        """A topic that has seen no message, but knows this one's keys, clocks and periods."""
        self.catch_up()
        topic = Topic(self.name, self.settings, self.keys.rewound())
        topic.adopt(stream.rewound() for stream in self.streams.values() if stream.samples > 1)
        return topic

    def readings(self, stream: str, field: str, since: float, until: float) -> Readings | None:
        self.catch_up()
        known = self.streams.get(stream)
        return known.readings(field, since, until) if known else None

    # A call

    def open(self, moment: Moment, *, by_deadline: bool = False) -> Context:
        self.catch_up()
        may_publish_ahead = by_deadline and len(self.streams) == 1
        return Context(
            self.name, moment, self.settings, self._shared, by_deadline, may_publish_ahead
        )

    def close(self, context: Context) -> Actions:
        self._shared.budget.set_load(self.name, self._roster.load)
        told = []
        for kind, detail in context.events:
            context.count(f"event:{kind}")
            told += self.events.tell(self.name, kind, detail, context.moment)
        return context.finish(told, self.next_deadline())

    # A message that is as expected

    def take_expected(self, number: int, payload: bytes, moment: Moment) -> Actions | None:
        """None, with nothing done, if the message needs the ordinary way."""
        if not self._expectations:
            return None
        expectation, values = self._expectations.for_payload(payload, self.keys, self.settings)
        if expectation is None:
            return None
        return self.offer(expectation, values, number, payload, crc32(payload), moment)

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
        shape, window, now = expectation.shape, expectation.window, moment.now
        if window is None or now >= window.due.at or len(payload) > shape.longest:
            return None
        if shape.key_fields != self.keys.fields or not shape.fits(values):
            return None
        if (time_ns := expectation.time_of(values, window, now)) is None:
            return None
        counted = UNCOUNTED
        if shape.sequence and (key := expectation.stream.key):
            counted = self.follow_counter(key, values[shape.sequence])
        if not expectation.batch:
            self._lagging.append(expectation)
        expected = (number, payload, digest, moment, values, time_ns, counted)
        expectation.add(expected, time_ns, window.step)
        self.hear(moment)
        self._roster.hear(expectation.name, moment)
        if not expectation.room:
            return self._hand_over(expectation, moment)
        wake_at = self._roster.schedule(expectation.name, window.due.first(now))
        return Actions(expectation.holds, wake_at=wake_at)

    def catch_up(self) -> None:
        """Give the streams the messages that came as expected.

        `offer` has already held or released each of them, so these actions are thrown away.
        """
        while self._lagging:
            decoded = self._lagging.pop().take_batch()
            unused = Context(self.name, decoded.arrival.moment, self.settings, self._shared)
            self.deliver(decoded, unused)

    def _hand_over(self, expectation: Expectation, moment: Moment) -> Actions:
        """Its batch is full. Behind a gap, the look-ahead may now be complete."""
        if expectation.window and expectation.window.is_behind_a_gap:
            self._lagging.remove(expectation)
            batch = expectation.take_batch()
            context = self.open(moment)
            self.deliver(batch, context)
            return self.close(context)
        self.catch_up()
        return Actions(wake_at=self._roster.next_deadline())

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
        if not self.streams and self._has_nothing_to_report(found):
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
        if reason != "empty" and (self.streams or reason != self.reason):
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
        self._roster.add(decoded.stream, stream)
        self._join_directory(decoded.stream, stream)

    def follow_counter(self, key: str, count: int) -> tuple[int, bool]:
        """Follow a device's count. Gives the counts that all skipped, and whether it is shared."""
        self.keys.count(key, count)
        return self.keys.skipped, self.keys.share_a_counter

    def deliver(self, decoded: Decoded, context: Context) -> None:
        """Give a batch to its stream."""
        name, stream = decoded.stream, self.streams[decoded.stream]
        pause_s = decoded.arrival.moment.now - stream.heard
        clock = stream.find_clock(decoded, context)
        if not decoded.is_expected:
            self._roster.hear(name, decoded.arrival.moment)
            if clock.count is not None and stream.key:
                skipped, shares_counter = self.follow_counter(stream.key, clock.count)
                decoded = replace(decoded, skipped=skipped, shares_counter=shares_counter)
        if self.pauses or decoded.reading.group is not None:
            group = decoding.shortened(decoded.reading.group or "")
            decoded = replace(decoded, pauses=self.pauses, ordinal=self.groups.get(group, 0))
        was_paused = stream.evidence.paused
        stream.take(decoded, clock, pause_s, context)
        # A stream of nothing but announcements speaks for the topic's others.
        self.pauses += stream.evidence.paused and not (was_paused or stream.fields.numbers)
        if self._learns_a_key(stream, decoded, clock):
            stream.abandon(context)
            self._remove(name)
            self._expectations.clear()
        else:
            self._expectations.follow(stream, decoded, clock, self.keys, context)
            self._note(name)

    # Time and signals

    def expire(self, context: Context) -> None:
        now, due = context.moment.now, self._roster.pop_due(context.moment.now)
        for name in self._until_pause(due, context):
            stream = self.streams[name]
            stream.expire(context)
            self._note(name)
            if stream.may_be_forgotten(now, self.settings):
                self.evict(name, context)

    def flush(self, through: float, context: Context) -> None:
        """Send the messages up to this number, with the look-ahead at hand."""
        while (holders := self._roster.holders(through)) and not context.must_pause():
            for name in self._until_pause(holders, context):
                self.streams[name].advance(math.inf, context)
                self._note(name)

    def _until_pause(self, names: list[str], context: Context) -> Iterator[str]:
        """The streams that this call has time for. Those of one message stay together."""
        heard = None
        for at, name in enumerate(names):
            if self.streams[name].heard != heard and context.must_pause():
                for later in names[at:]:
                    self._roster.schedule(later, context.moment.now)
                return
            heard = self.streams[name].heard
            yield name

    def cut(self, name: str, context: Context, *, rewind: bool = False) -> None:
        """Send all of a stream. With `rewind`, its next reading follows none of those before."""
        stream = self.streams[name]
        stream.cut(context)
        if rewind:
            stream.reorderer.rewind()
        self._note(name)

    def evict(self, name: str, context: Context) -> None:
        self.streams[name].cut(context)
        self._remove(name)
        context.count("evicted")

    def interrupt(self, now: float) -> bool:
        """Note that the link was down. False if every stream knew."""
        self.catch_up()
        unaware = {name: s for name, s in self.streams.items() if not s.timeline.interrupted}
        for name, stream in unaware.items():
            stream.interrupt(now)
            self._note(name)
        return bool(unaware)

    def reconfigure(self, settings: StreamSettings, context: Context) -> None:
        """`context` has the old settings, under which what is held is released."""
        self.flush(math.inf, context)
        self._expectations.clear()
        old, self.settings = self.settings, settings
        moves_samples = any(getattr(old, name) != getattr(settings, name) for name in _PLACING)
        for name, stream in list(self.streams.items()):
            if moves_samples:
                stream.cut(context)
                self._remove(name)
            else:
                stream.fields.reconfigure(old, settings)
                self._join_directory(name, stream)
                self._note(name)

    def _note(self, name: str) -> None:
        """A stream may have changed."""
        self._roster.note(name, self.settings)
        if expectation := self._expectations.get(name):
            expectation.renew(self.settings, is_alone=len(self.streams) == 1)

    def _learns_a_key(self, stream: Stream, decoded: Decoded, clock: Clock) -> bool:
        if self.settings.key is not None or decoded.reading.tag or not decoded.roles.maybe_key:
            return False
        found = stream.find_keys(decoded, clock)
        return any(self.keys.learn(name) for name in found if name not in self.settings.fields)

    def _has_nothing_to_report(self, found: list[Decoded]) -> bool:
        """Of commands and discovery records, only a counter's gaps are worth a stream."""
        if self.settings.content or not self.is_never_repaired:
            return False
        return not any(each.roles.sequence or each.roles.maybe_sequence for each in found)

    def _has_own_clock(self, decoded: Decoded) -> bool:
        return decoded.stream in self.streams and self.streams[decoded.stream].has_own_clock

    def _count_list(self, group: str) -> None:
        if group in self.groups or len(self.groups) < _MOST_GROUPS:
            self.groups[group] = self.groups.get(group, 0) + 1

    def _join_directory(self, name: str, stream: Stream) -> None:
        directory = None if self.is_never_repaired else self._shared.neighbourhood.directory
        stream.fields.join(directory, self.name, name)

    def _remove(self, name: str) -> None:
        self.streams[name].fields.leave()
        self._roster.remove(name)
        self._expectations.pop(name, None)
