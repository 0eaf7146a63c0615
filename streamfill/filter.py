"""The daemon's repair for any Python program: messages in, messages out, and no I/O."""

import math
import time
from collections.abc import Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Self
from zlib import crc32

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamfill.engine import channel
from streamfill.relay.messages import Message, Moment, Signal
from streamfill.relay.queue import Held
from streamfill.relay.recent import Recent, Remembered, lasting_digest
from streamfill.relay.topics import EventLimit, Topics
from streamfill.settings import filters
from streamfill.settings.load import from_keywords
from streamfill.settings.model import Settings
from streamfill.streams import state
from streamfill.streams.core import Core

VERSION = 1  # of the saved bytes; what the topics have learned has a version of its own
_TAG = b"SFF"
_OWN_SETTINGS = ("client_id", "output_prefix", "exclude", "max_streams", "max_payload", "max_held")
_LAST_TIME = 253_370_764_800  # the year 9999, after which no date can be written


def warm_up() -> None:
    """Compile the kernels, or load them, so that no message waits for that. Safe in a thread."""
    channel.warm_up()


class Outgoing(Struct, frozen=True):
    """A message that the daemon would publish."""

    topic: str
    payload: bytes
    retain: bool


class _Clock(Struct, array_like=True):
    """The core's clock follows the caller's, but stands still while that steps back."""

    wall: float = 0.0
    now: float = 0.0
    lead_s: float = 0.0  # over the caller's: the sum of its steps back

    def move_to(self, wall: float) -> None:
        self.lead_s += max(0.0, self.wall - wall)
        self.wall, self.now = wall, max(self.now, wall + self.lead_s)

    def wall_at(self, due: float) -> float:
        """The caller's time that brings this clock to a deadline, however the sum is rounded."""
        wall = due - self.lead_s
        if wall + self.lead_s < due:
            wall = math.nextafter(wall, math.inf)
        return max(wall, self.wall)


class _Saved(Struct, array_like=True):
    """Stored: add fields only at the end."""

    clock: _Clock
    taken: int
    held: list[Held]
    topics: dict[str, tuple[bytes, dict[str, bytes]]]  # each with its devices
    recent: Remembered
    events: EventLimit
    peers: dict[str, bytes]


class Filter:
    """Repairs a stream of messages as the daemon does, and gives back what that would publish.

    The settings are those of a `[[stream]]` table, for every topic, as in `max_gap=60`,
    `period="10s"` or `fields={"wind": {"kind": "angle"}}`; and `client_id`, `output_prefix`,
    `exclude`, `max_streams`, `max_payload` and `max_held`. With `config`, they override that file.
    Times are in Unix seconds. Only one thread at a time may use a Filter.
    """

    def __init__(self, *, config: str | PathLike[str] | None = None, **settings: Any) -> None:
        chosen = from_keywords(settings, None if config is None else Path(config), _OWN_SETTINGS)
        chosen = replace(chosen, topics=chosen.topics or ("#",))
        self._core = Core(chosen, Recent(lasting_digest))
        self._topics, self._events = Topics(chosen), EventLimit()
        self._clock = _Clock()
        self._taken = 0  # messages
        self._must_reconfigure = False  # it was saved under other settings

    @classmethod
    def from_config(cls, path: str | PathLike[str], **settings: Any) -> Self:
        """With the daemon's configuration file, whose tables also say which topics are taken in."""
        return cls(config=path, **settings)

    @classmethod
    def load(cls, saved: bytes, **settings: Any) -> Self:
        """Carry on from `save`, with these settings or `config=path`. Raises ValueError."""
        loaded = cls(**settings)
        loaded._restore(_unpack(saved))
        return loaded

    @property
    def next_due(self) -> float | None:
        """When to call `advance`, or None if nothing waits for a time."""
        if self._must_reconfigure:
            return self._clock.wall
        due = self._core.relay.next_due()
        return self._clock.wall_at(due) if due < math.inf else None

    def push(
        self,
        topic: str,
        payload: bytes | bytearray | memoryview | str,
        now: float | None = None,
        *,
        retain: bool = False,
        stored: bool = False,
    ) -> list[Outgoing]:
        """Take in a message, and give all that is to be published now, on any topic.

        `retain` is passed on. `stored` says that the message is of unknown age, as is the retained
        one that a broker sends on subscribing.
        """
        message = Message(_checked_topic(topic), _as_bytes(payload), bool(retain), bool(stored))
        self._clock.move_to(_checked_time(now))
        if self._topics.wants(message.topic):
            return self._run([message])
        self._topics.hear(message)
        return self._run()

    def advance(self, now: float | None = None) -> list[Outgoing]:
        """Give what has fallen due by now."""
        self._clock.move_to(_checked_time(now))
        return self._run()

    def flush(self) -> list[Outgoing]:
        """Fill the open gaps with the look-ahead at hand, and give all that is held."""
        return self._run(signal=Signal.FLUSH)

    def save(self) -> bytes:
        """The held messages and all that was learned, for `load`. The settings are not in it."""
        core, clock = self._core, self._clock
        topics = {name: core.save(name) for name in core.processor.topics}
        recent = core.relay.recent.save(since=clock.now - _longest_delay(core.settings))
        held, peers = core.relay.rows(), self._topics.peers_as_payloads()
        return _pack(_Saved(clock, self._taken, held, topics, recent, self._events, peers))

    def _restore(self, saved: _Saved) -> None:
        core = self._core
        self._clock, self._taken, self._events = saved.clock, saved.taken, saved.events
        for name, (body, devices) in saved.topics.items():
            core.load(name, body, devices)
        core.relay.restore(saved.held)
        core.relay.recent.load(saved.recent)
        for topic, announcement in saved.peers.items():
            self._topics.hear(Message(topic, announcement))
        self._must_reconfigure = bool(core.outdated_topics())

    def _run(
        self, messages: Sequence[Message] = (), signal: Signal | None = None
    ) -> list[Outgoing]:
        core, now = self._core, self._clock.now
        moment = Moment(self._taken + 1, now, self._clock.wall)
        if self._must_reconfigure:
            self._must_reconfigure = False
            core.step(moment, signal=Signal.RECONFIGURE)
        while core.relay.is_due(now):  # a slice at a time
            core.step(replace(moment))
        core.step(moment, messages, self._taken + 1, signal)
        self._taken += len(messages)
        return [
            Outgoing(self._topics.of(output), output.payload, output.retain)
            for output in core.relay.outputs()
            if self._events.allows(output, now)
        ]


def _longest_delay(settings: Settings) -> float:
    """A message that comes again after this long is no duplicate."""
    return max(stream.max_delay for stream in (*settings.streams, settings.fallback))


def _checked_topic(topic: object) -> str:
    if not isinstance(topic, str):
        raise TypeError(f"topic: expected str, not {type(topic).__name__}")
    if not filters.is_topic(topic):
        raise ValueError(f"topic: expected an MQTT topic without + or #, not {topic[:200]!r}")
    return str(topic)


def _as_bytes(payload: Any) -> bytes:
    if isinstance(payload, str):
        return payload.encode(errors="surrogateescape")
    if not isinstance(payload, bytes | bytearray | memoryview):
        raise TypeError(f"payload: expected bytes or str, not {type(payload).__name__}")
    return bytes(payload)


def _checked_time(now: object) -> float:
    if now is None:
        return time.time()
    if not isinstance(now, Real):
        raise TypeError(f"now: expected Unix seconds, not {type(now).__name__}")
    if not 0 <= float(now) < _LAST_TIME:
        raise ValueError(f"now: expected Unix seconds, not {now!r}")
    return float(now)


def _pack(saved: _Saved) -> bytes:
    """A tag, the two versions, a checksum, and MessagePack."""
    body = msgspec.msgpack.encode(saved)
    return _TAG + bytes([VERSION, state.VERSION]) + crc32(body).to_bytes(4) + body


def _unpack(data: bytes) -> _Saved:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"expected the bytes that Filter.save gave, not {type(data).__name__}")
    tag, versions, checksum, body = data[:3], data[3:5], data[5:9], data[9:]
    if tag != _TAG or not body:
        raise ValueError("these bytes are not from Filter.save")
    if versions[0] > VERSION or versions[1] > state.VERSION:
        raise ValueError("a newer streamfill saved this Filter; upgrade, or start afresh")
    if crc32(body).to_bytes(4) != checksum:
        raise ValueError("the saved Filter is damaged or cut short; start afresh")
    return msgspec.msgpack.decode(body, type=_Saved)
