"""One MQTT topic: decode its messages, and share the readings out to a stream for each device."""

import math
from collections.abc import Callable
from itertools import islice
from zlib import crc32

from msgspec import Struct, field

from streamfill.formats import detect
from streamfill.formats.reading import Format, Reading, Unreadable
from streamfill.relay.messages import Message, Turn
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import names
from streamfill.streams.detect import roles as layout
from streamfill.streams.detect.devices import Keys
from streamfill.streams.events import Events
from streamfill.streams.hold import Yield
from streamfill.streams.outlet import Outlet, Parcel, interleaved
from streamfill.streams.stream import Arrival, Fate, Stream

_IDLE_PERIODS = 10
_IDLE_S = 30.0  # for a stream without a period
_CROWD = 64  # streams on one topic
_FORGET_S = 86400.0

Yields = list[tuple[Stream, Yield]]


class Topic(Struct):
    settings: StreamSettings
    outlet: Outlet
    streams: dict[str, Stream] = {}  # the longest silent first
    keys: Keys = field(default_factory=Keys)
    events: Events = field(default_factory=Events)
    passed: int = 0  # messages forwarded unread
    reason: str = ""  # why the last of them was
    heard: float = 0.0
    interval_s: float = 0.0  # between recent messages
    due: float = math.inf  # nothing is due sooner

    @classmethod
    def new(cls, name: str, settings: StreamSettings) -> "Topic":
        return cls(settings, Outlet(name))

    @property
    def name(self) -> str:
        return self.outlet.topic

    def take(self, message: Message, turn: Turn, room: float = math.inf) -> str | None:
        """Take in a message, which may start `room` streams. Says why, if it goes out unread."""
        parcel = self._wrap(message, turn)
        yields: Yields = []
        number, reason = self.outlet.received, None
        try:
            if self._share_out(parcel, turn, room, yields):
                self.outlet.remove(number)
                turn.counts["dropped:repeat"] += 1
                parcel.claims = 1
        except Unreadable as refusal:
            self._reject(reason := refusal.reason, turn)
            if not parcel.claims and reason in ("empty", "unparsed"):  # a limit means at once
                streams = reversed(self.streams.values())
                parcel.claims = int(any(stream.hold.carry(number) for stream in streams))
        unclaimed = not parcel.claims
        self._emit(yields, turn)
        if unclaimed:
            if reason:
                self.flush(turn)  # nothing older may replace it as the retained message
            self.outlet.send(number, self.settings, turn)
        return reason

    def refuse(self, message: Message, reason: str, turn: Turn) -> None:
        """Forward a message unread and at once, behind all that is held."""
        self._wrap(message, turn)
        self._reject(reason, turn)
        self.flush(turn)
        self.outlet.send(self.outlet.received, self.settings, turn)

    def expire(self, turn: Turn) -> None:
        # Each look at a crowd is costly, so it also serves the deadlines that are nearly due.
        until = turn.now + (self.settings.max_delay / 4 if len(self.streams) > _CROWD else 0)
        self._each(lambda stream, out: stream.expire(until, self.settings, out), turn)
        self.due = self._find_due()

    def flush(self, turn: Turn) -> None:
        """Release all that is held, filling gaps with the look-ahead at hand."""
        self._each(lambda stream, out: stream.hold.advance(math.inf, self.settings, out), turn)

    def close(self, turn: Turn) -> None:
        """Flush, and report the gaps that will now never close."""
        self._each(lambda stream, out: stream.hold.cut(self.settings, out), turn)

    def interrupt(self) -> bool:
        """Note that the link was down. True if that changes how a message will be placed."""
        matters = False
        for stream in self.streams.values():
            matters |= not (stream.has_own_clock or stream.hold.timeline.interrupted)
            stream.hold.timeline.interrupted = True
        return matters

    def next_due(self) -> float:
        """Like `due`, but it passes over deadlines that have gone away, if that is cheap."""
        return self.due if len(self.streams) > _CROWD else self._find_due()

    def _find_due(self) -> float:
        dues = (stream.due(self.settings) for stream in self.streams.values())
        return min(self.forget_at(), min(dues, default=math.inf))

    def forget_at(self) -> float:
        # On MQTT 3.1.1, that a topic is retained cannot be learned again.
        if self.outlet.retained or self.outlet.parcels:
            return math.inf
        longest = max((stream.period_s or 0 for stream in self.streams.values()), default=0)
        return self.heard + max(_FORGET_S, 100 * longest)

    def is_idle(self, now: float) -> bool:
        return not self.outlet.parcels and all(self._is_idle(s, now) for s in self.streams.values())

    def _is_idle(self, stream: Stream, now: float) -> bool:
        pause = _IDLE_PERIODS * stream.period_s if stream.period_s else _IDLE_S
        return now - stream.heard > pause + self.settings.max_delay

    def _wrap(self, message: Message, turn: Turn) -> Parcel:
        if received := self.outlet.received:
            self.interval_s += (turn.now - self.heard - self.interval_s) / min(received, 32)
        else:
            self.due = turn.now + _FORGET_S
        self.heard = turn.now
        return self.outlet.wrap(message, turn.wall)

    def _decode(self, payload: bytes, turn: Turn) -> tuple[Format, list[Reading]]:
        if not payload:
            raise Unreadable("empty")
        if format := turn.format or detect.FORMATS.get(self.settings.format or ""):
            return format, format.decode(payload)
        return detect.decode(payload)

    def _share_out(self, parcel: Parcel, turn: Turn, room: float, yields: Yields) -> bool:
        """Give each reading to its stream. True if the message is nothing but a repeat."""
        message, settings = parcel.message, self.settings
        format, readings = self._decode(message.payload, turn)
        parcel.format = format.name
        # A bare number's estimates go elsewhere, so it has nothing to wait for.
        number = self.outlet.received if format is not detect.NUMBER or settings.envelope else None
        digest, arrivals = crc32(message.payload), []
        for index, reading in enumerate(readings):
            shape = layout.of(tuple(reading.values), format.name)
            name = f"{format.name} {reading.key}{self.keys.of(reading.values, shape, settings)}"
            arrival = Arrival(
                reading, shape, self.keys, self.keys.fields, message, number, index, digest
            )
            arrivals.append((name, arrival))
        if len(arrivals) > 1 or message.stored or name not in self.streams:
            known = [self.streams.get(name) for name, _ in arrivals]
            if message.stored and not all(stream and stream.has_own_clock for stream in known):
                self.flush(turn)
                return False
            self._admit(arrivals, turn, room, yields)
        # A copy from the broker's store is all that tells of the retain flag on MQTT 3.1.1.
        repeat = not (message.stored and len(self.outlet.parcels) == 1)
        for name, arrival in arrivals:
            repeat &= self._deliver(name, arrival, parcel, turn, yields) is Fate.REPEAT
        return repeat

    def _admit(
        self, arrivals: list[tuple[str, Arrival]], turn: Turn, room: float, yields: Yields
    ) -> None:
        wanted = {name for name, _ in arrivals}
        if len(wanted) < len(arrivals) and not all(
            a.is_clocked(self.settings) for _, a in arrivals
        ):
            raise Unreadable("list")  # its items are not known to follow one another in time
        needed = sum(name not in self.streams for name in wanted)
        if needed > room:
            for name, stream in list(islice(self.streams.items(), needed)):
                if name not in wanted and self._is_idle(stream, turn.now):
                    self._end(name, yields)
                    turn.counts["evicted"] += 1
                    room += 1
        if needed > room:
            raise Unreadable("max_streams")

    def _deliver(
        self, name: str, arrival: Arrival, parcel: Parcel, turn: Turn, yields: Yields
    ) -> Fate:
        stream = self.streams.pop(name, None) or self._new_stream(name)
        self.streams[name] = stream
        yields.append((stream, out := Yield()))
        fate = stream.take(arrival, turn, self.settings, out)
        hold = stream.hold
        if arrival.parcel is not None:
            parcel.claims += fate is Fate.HELD or (
                fate is Fate.BEHIND and hold.carry(arrival.parcel)
            )
        self.due = min(self.due, stream.due(self.settings))
        if fate is Fate.HELD and hold.fields.texts:
            self._learn_keys(name, stream, yields)
        return fate

    def _new_stream(self, name: str) -> Stream:
        format, _, key = name.partition(" ")
        stream = Stream(format, key)
        if format == detect.NUMBER.name:
            stream.hold.fields.alias = names.of_topic(self.name)
        return stream

    def _learn_keys(self, name: str, stream: Stream, yields: Yields) -> None:
        hold = stream.hold
        for candidate, text in hold.fields.texts.items():
            if text.takes_turns and self.settings.key is None and self.keys.learn(candidate):
                for sample in hold.queue:  # it was several devices, so its gaps mean nothing
                    sample.lost, sample.broken = 0, True
                return self._end(name, yields)
        return None

    def _end(self, name: str, yields: Yields) -> None:
        yields.append((stream := self.streams.pop(name), out := Yield()))
        stream.hold.cut(self.settings, out)

    def _each(self, act: Callable[[Stream, Yield], None], turn: Turn) -> None:
        yields = [(stream, Yield()) for stream in self.streams.values()]
        for stream, out in yields:
            act(stream, out)
        self._emit(yields, turn)

    def _emit(self, yields: Yields, turn: Turn) -> None:
        released = [(stream, slot) for stream, out in yields for slot in out.slots]
        for stream, slot in interleaved(released) if len(yields) > 1 else released:
            self.outlet.release(stream, slot, self.settings, turn)
        for stream, out in yields:
            if out.lost or out.filled:
                turn.counts.update(lost=out.lost, filled=out.filled)
            if out.cut_short and self.settings.uses_named_kernel:
                turn.cut_short.append(self.name)
            for kind, detail in out.events:
                detail = {"key": stream.key, **detail} if stream.key else detail
                self.events.tell(turn, self.name, kind, detail)

    def _reject(self, reason: str, turn: Turn) -> None:
        turn.counts[f"passed:{reason}"] += 1
        self.passed += 1
        if reason != "empty" and (self.streams or reason != self.reason):
            self.events.tell(turn, self.name, "rejected", {"reason": reason})
        self.reason = reason
