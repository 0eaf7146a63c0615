"""A topic's streams, and the books on them: which have changed, hold a sample, or are due."""

import math
from collections.abc import Iterable

from streamfill.relay.deadlines import Deadlines
from streamfill.relay.messages import Moment
from streamfill.settings.model import StreamSettings
from streamfill.streams.budget import NO_LOAD, Load
from streamfill.streams.stream import Stream

IDLE_S = 30.0  # of silence, before a stream without a period may give way to a new one
_IDLE_PERIODS = 10


class Roster:
    """Holds the streams by name, the longest silent first."""

    __slots__ = ("_changed", "_deadlines", "_holding", "load", "streams")

    def __init__(self) -> None:
        self.streams: dict[str, Stream] = {}
        self._changed: set[str] = set()
        self._holding: dict[str, Load] = {}
        self.load = NO_LOAD  # of them all
        self._deadlines = Deadlines()

    @property
    def is_holding(self) -> bool:
        return bool(self._holding)

    def add(self, name: str, stream: Stream) -> None:
        self.streams[name] = stream

    def remove(self, name: str) -> None:
        del self.streams[name]
        self._changed.discard(name)
        self._set_load(name, None)
        self._deadlines.set(name, math.inf)

    def hear(self, name: str, moment: Moment) -> None:
        stream = self.streams[name] = self.streams.pop(name)
        stream.hear(moment.now, moment.wall)

    def schedule(self, name: str, due: float) -> float:
        """Move a stream's deadline. Gives the next of all."""
        self._deadlines.set(name, due)
        return due if len(self.streams) == 1 else self.next_deadline()

    def note(self, name: str, settings: StreamSettings) -> None:
        """The stream may have changed."""
        self._changed.add(name)
        stream = self.streams[name]
        self._set_load(name, stream.load if stream.is_holding else None)
        self._deadlines.set(name, stream.deadlines(settings).first(stream.heard))

    def take_changed(self) -> set[str]:
        changed, self._changed = self._changed, set()
        return changed

    def next_deadline(self) -> float:
        return self._deadlines.first()[0]

    def pop_due(self, now: float) -> list[str]:
        return self._as_heard(self._deadlines.pop_due(now))

    def idle_at(self, settings: StreamSettings) -> float:
        """The wall time from which the longest silent stream may give way to a new one."""
        name, stream = next(iter(self.streams.items()))
        if name in self._holding:
            return math.inf
        pause_s = _IDLE_PERIODS * stream.period_s if stream.period_s else IDLE_S
        return stream.heard_wall + pause_s + settings.max_delay

    def oldest_held(self) -> dict[str, int]:
        """The number of the oldest message that each stream holds, if it holds any."""
        held = ((name, self.streams[name].held_messages()) for name in self._holding)
        return {name: min(numbers) for name, numbers in held if numbers}

    def holders(self, through: float) -> list[str]:
        """The streams that hold a message up to this number. Infinity also finds other samples."""
        oldest = self.oldest_held()
        return self._as_heard(n for n in self._holding if oldest.get(n, math.inf) <= through)

    def _set_load(self, name: str, load: Load | None) -> None:
        """None for a stream that holds nothing."""
        old = self._holding.get(name)
        if old == load:
            return
        if load is None:
            del self._holding[name]
        else:
            self._holding[name] = load
        parts = zip(self.load, old or NO_LOAD, load or NO_LOAD, strict=True)
        self.load = Load(*(total - less + more for total, less, more in parts))

    def _as_heard(self, names: Iterable[str]) -> list[str]:
        """Sort them so that a lost message's readings are rebuilt in the order they come in."""

        def place(name: str) -> tuple[float, int, str]:
            stream = self.streams[name]
            head = stream.reorderer.head
            return stream.heard, head.index if head else 0, name

        return sorted(names, key=place)
