"""The keys of one Kafka partition, and the limits that they share. It does no I/O.

The caller sends on what each method returns, and has it confirmed before it stores a `save`. What
is stored is then never ahead of the output, and what follows it is decided by the input alone, so
a crash repeats records exactly. The exception is a silence, which real time decides. That is why
it is first planned, then saved, and only then acted on.
"""

from collections import OrderedDict
from collections.abc import Iterable
from itertools import islice

from streamfill.cluster import records
from streamfill.cluster.alarms import Alarms
from streamfill.cluster.lane import Lane
from streamfill.cluster.records import Record, Route, Routed
from streamfill.cluster.state.blobs import Change
from streamfill.cluster.state.entries import AnyEntry, Clock, Forget, Reconfigure, Take
from streamfill.cluster.state.journal import Ledger
from streamfill.relay.messages import Kind, Message, Output, Turn
from streamfill.settings.model import Settings
from streamfill.streams.events import Events

_EVICTION_CANDIDATES = 8


class Partition:
    def __init__(self, settings: Settings) -> None:
        self.lanes: OrderedDict[str, Lane] = OrderedDict()  # the longest unchanged first
        self._settings = settings
        self._ledger = Ledger(settings)
        self._alarms = Alarms()
        self._changed: set[str] = set()  # keys whose alarm is out of date
        self._streams = self._held_bytes = 0
        self._overflow, self._overflow_s = Events(), 0.0

    def restore(self, items: Iterable[tuple[bytes, bytes]]) -> list[Routed]:
        """Carry on from the store's keys and values. Raises ValueError."""
        lanes, pages = self._ledger.load(items)
        for lane in lanes:
            self.lanes[lane.topic.name] = lane
            self._count(lane, +1)
        outputs = []
        for number, entry, may_differ in self._ledger.replay(pages):
            again = self._run(number, entry)
            outputs += again if may_differ else []
        self.lanes = OrderedDict(sorted(self.lanes.items(), key=lambda item: item[1].number))
        outputs += self._run_intents()
        for name, lane in list(self.lanes.items()):
            if lane.topic.settings != self._settings.stream_for(name):
                outputs += self._enter(Reconfigure(name))
                self._ledger.urgent.add(name)
        self._changed = set(self.lanes)
        return _routed(outputs)

    def take(self, offset: int, stamp_ms: int, record: Record) -> list[Routed]:
        if not self._ledger.is_new(offset):
            return []
        if (name := records.topic_of(record.key)) is None:
            return [(Route.REPAIRED, record)]
        message, connection = records.to_message(name, record)
        outputs = [] if name in self.lanes else self._make_room(stamp_ms)
        room = self._settings.max_streams - self._streams
        if name in self.lanes or room > 0:
            crowded = self._held_bytes > self._settings.max_held
            outputs += self._enter(Take(name, message, stamp_ms, connection, room, crowded))
            self._changed.add(name)
        else:
            outputs += self._turn_away(message, stamp_ms)
        self._ledger.turn_page_if_full()
        return _routed(outputs)

    def plan(self, time_s: float, position: int, end: int) -> bool:
        """Find the keys that a silence has made due. If there are any: save, then `release`."""
        self._set_alarms(self._changed, time_s)
        self._changed = set()
        position = max(position, self._ledger.last_offset + 1)
        self._ledger.intents = self._alarms.ring(time_s, position, end)
        return bool(self._ledger.intents)

    def release(self) -> list[Routed]:
        names = [intent.topic for intent in self._ledger.intents]
        outputs = self._run_intents()
        self._set_alarms(names, self._alarms.rang_s)
        return _routed(outputs)

    def save(self, *, committing: bool = False) -> list[Change]:
        return self._ledger.save(self.lanes, committing=committing)

    def _run_intents(self) -> list[Output]:
        intents, self._ledger.intents = self._ledger.intents, []
        return [output for intent in intents for output in self._enter(intent)]

    def _set_alarms(self, names: Iterable[str], time_s: float) -> None:
        for name in names:
            if lane := self.lanes.get(name):
                self._alarms.set(name, lane.clock.now, lane.router.next_due(), time_s)

    def _make_room(self, stamp_ms: int) -> list[Output]:
        if self._streams >= self._settings.max_streams:
            for name, lane in islice(self.lanes.items(), _EVICTION_CANDIDATES):
                if lane.is_idle(stamp_ms):
                    return self._enter(Forget(name))
        return []

    def _turn_away(self, message: Message, stamp_ms: int) -> list[Output]:
        self._overflow_s = max(self._overflow_s, stamp_ms / 1000)
        retain = bool(message.retain)
        output = Output(Kind.REAL, message.topic, message.payload, retain, message.properties)
        turn = Turn(self._overflow_s, stamp_ms / 1000, [output])
        self._overflow.tell(turn, message.topic, "rejected", {"reason": "max_streams"})
        return turn.outputs

    def _enter(self, entry: AnyEntry) -> list[Output]:
        outputs = self._run(self._ledger.add(entry), entry)
        if (lane := self.lanes.get(entry.topic)) and not lane.router.topics:
            outputs += self._enter(Forget(entry.topic))
        return outputs

    def _run(self, number: int, entry: AnyEntry) -> list[Output]:
        if (lane := self.lanes.pop(entry.topic, None)) is None:
            if not isinstance(entry, Take):
                return []  # in a replay, of a key that has been forgotten since
            lane = Lane(self._settings, Clock(entry.stamp_ms))
        self._count(lane, -1)
        outputs, lane.number = lane.run(entry), number
        if isinstance(entry, Forget):
            self._alarms.clear(entry.topic)
        else:
            self.lanes[entry.topic] = lane
            self._count(lane, +1)
        return outputs

    def _count(self, lane: Lane, sign: int) -> None:
        self._streams += sign * lane.router.streams
        self._held_bytes += sign * lane.router.held_bytes


def _routed(outputs: list[Output]) -> list[Routed]:
    return [records.from_output(output) for output in outputs]
