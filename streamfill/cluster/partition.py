"""The keys of one Kafka partition, on one core. It does no I/O.

The caller sends on what each method returns, and has it confirmed before it stores a `save`. What
is stored is then never ahead of the output, and what follows it is decided by the input alone, so
a crash repeats records exactly. The exception is a silence, which real time decides. That is why
it is first planned, then saved, and only then acted on.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

from streamfill.cluster import records
from streamfill.cluster.alarms import Alarms
from streamfill.cluster.clock import Clock
from streamfill.cluster.records import Record, Route, Routed
from streamfill.cluster.state import migration
from streamfill.cluster.state.blobs import Change
from streamfill.cluster.state.entries import (
    AnyEntry,
    Expire,
    Forget,
    KeySnapshot,
    Reconfigure,
    Take,
)
from streamfill.cluster.state.journal import Journal, Stored
from streamfill.relay.messages import Output, Signal
from streamfill.relay.relay import Outcome
from streamfill.settings.model import Settings
from streamfill.streams.core import Core


class Partition:
    """Holds the core, a clock for each key that it knows, and the journal."""

    def __init__(self, settings: Settings) -> None:
        self.core = Core(settings)
        self._relay = self.core.relay
        self._outputs: list[Output] = []  # not yet given to the caller
        self.clocks: dict[str, Clock] = {}
        self._settings = settings
        self._journal = Journal()
        self._alarms = Alarms()
        self._changed: set[str] = set()  # keys whose alarm is out of date

    def restore(self, items: Iterable[tuple[bytes, bytes]]) -> list[Routed]:
        """Carry on from the store's keys and values. Raises ValueError."""
        stored = self._journal.load(items)
        for snapshot in stored.keys.values():
            self._adopt(snapshot)
        if stored.held is None:
            self._outputs = self._replay_format_1(stored)
        else:
            for number, entry in self._journal.replay(stored.pages):
                self._run(number, entry)
            self._relay.collect()  # it was sent before the save
            self._relay.restore(stored.held)
            for row in stored.held:  # its key's clock may have been lost with its snapshot
                self.clocks.setdefault(row.topic, Clock(0, now=row.arrival))
        self.core.counts.clear()
        self._run_intents()
        for name in self.core.outdated_topics():
            self._enter(Reconfigure(name))
        self._changed = set(self.clocks)
        return self._routed()

    def take(self, offset: int, stamp_ms: int, record: Record) -> list[Routed]:
        if not self._journal.is_new(offset):
            return []
        if (name := records.topic_of(record.key)) is None:
            return [(Route.REPAIRED, record)]
        if self._settings.excludes(name):
            return []
        message, connection = records.to_message(name, record)
        self._enter(Take(name, message, stamp_ms, connection))
        self._changed.add(name)
        self._journal.turn_page_if_full()
        return self._routed()

    def plan(self, time_s: float, position: int, end: int) -> bool:
        """Find the keys that a silence has made due. If there are any: save, then `release`."""
        self._set_alarms(self._changed, time_s)
        self._changed = set()
        intents = self._alarms.ring(time_s, max(position, self._journal.last_offset + 1), end)
        self._journal.intend(intents)
        return bool(intents)

    def release(self) -> list[Routed]:
        self._set_alarms(self._run_intents(), self._alarms.rang_s)
        return self._routed()

    def save(self, *, committing: bool = False) -> list[Change]:
        return self._journal.save(self._snapshot, committing=committing)

    def _routed(self) -> list[Routed]:
        outputs, self._outputs = self._outputs, []
        return [records.from_output(output) for output in outputs]

    def _run_intents(self) -> list[str]:
        intents = self._journal.take_intents()
        for intent in intents:
            self._enter(intent)
        return [intent.topic for intent in intents]

    def _set_alarms(self, names: Iterable[str], time_s: float) -> None:
        for name in names:
            if clock := self.clocks.get(name):
                self._alarms.set(name, clock.now, self._relay.next_due(name), time_s)

    def _enter(self, entry: AnyEntry) -> None:
        """Run an entry and journal it. Then drop the keys that the relay has done with."""
        was_known = entry.topic in self.clocks
        self._run(self._journal.number + 1, entry)
        if was_known or self._is_in_use(entry.topic):
            self._journal.add(entry)
        else:  # there was no room for it, and it has left no trace
            self.clocks.pop(entry.topic, None)
        for name in sorted({entry.topic, *self._collect().topics}):
            if name in self.clocks and not self._is_in_use(name):
                self._run(self._journal.number + 1, Forget(name))
                self._journal.add(Forget(name))
                self._collect()

    def _is_in_use(self, name: str) -> bool:
        return self._relay.next_due(name) < math.inf

    def _run(self, number: int, entry: AnyEntry) -> None:
        core, name = self.core, entry.topic
        if isinstance(entry, Take):
            clock = self.clocks.setdefault(name, Clock(entry.stamp_ms))
            moment = clock.at_record(number, entry.stamp_ms)
            if clock.reconnects(entry.connection):  # which may explain the deadlines that passed
                core.relay.signal(Signal.INTERRUPT, moment, name)
            core.step(moment, [entry.message], number, topic=name)
        elif name not in self.clocks:
            return  # in a replay, of a key that has been forgotten since
        elif isinstance(entry, Expire):
            core.step(self.clocks[name].in_silence(number, entry.now), topic=name)
        elif isinstance(entry, Reconfigure):
            core.relay.signal(Signal.RECONFIGURE, self.clocks[name].in_silence(number), name)
        else:
            core.forget(name, self.clocks.pop(name).in_silence(number))
            self._alarms.clear(name)

    def _collect(self) -> Outcome:
        """Take over the relay's output, and note its rows in the journal."""
        outcome = self._relay.collect()
        self._outputs += outcome.outputs
        self._journal.note_rows(outcome.changes.held)
        return outcome

    def _snapshot(self, name: str) -> KeySnapshot:
        is_retained = self._relay.recent.is_retained(name)
        return KeySnapshot(name, self.clocks[name], is_retained, *self.core.save(name))

    def _adopt(self, snapshot: KeySnapshot) -> None:
        self.clocks[snapshot.name] = snapshot.clock
        if snapshot.retained:
            self._relay.recent.retain(snapshot.name)
        if snapshot.topic:
            self.core.load(snapshot.name, snapshot.topic, snapshot.devices)

    def _replay_format_1(self, stored: Stored) -> list[Output]:
        """Run the journal for real, and give the output that its writer may still have held."""
        rows = [row for old in stored.old_keys.values() for row in old.held]
        self._relay.restore(rows)
        self._journal.note_rows({row.number: row for row in rows})
        arrivals = {row.number: row.arrival for row in rows}
        outputs: defaultdict[str, list[Output]] = defaultdict(list)
        for number, entry in self._journal.replay(stored.pages):
            self._run(number, entry)
            if isinstance(entry, Take):
                arrivals[number] = self.clocks[entry.topic].now
        for output in self._collect().outputs:
            outputs[output.topic].append(output)
        unsent = []
        for name, clock in self.clocks.items():
            old = stored.old_keys.get(name)
            max_delay = max(self._settings.stream_for(name).max_delay, old.max_delay if old else 0)
            unsent += migration.perhaps_unsent(outputs[name], arrivals, clock.now - max_delay)
        return unsent
