"""Repair a dump of MQTT messages by the daemon's own rules.

A table is taken to hold measurements. A dump holds whatever was on the broker, commands and events
among it, so each topic is judged as it would be live. Only the arrival times are missing: all
messages come at one instant, and a loss shows by a payload's own counter or timestamp alone.
"""

import math
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from itertools import chain, count, islice

from msgspec.structs import replace

from streamfill.errors import StreamfillError
from streamfill.files import repair
from streamfill.files.lines import dump
from streamfill.files.lines.dump import Dump
from streamfill.files.log import Row
from streamfill.formats.base import Edit
from streamfill.relay.messages import Kind, Message, Moment, Output, Signal
from streamfill.settings.model import Settings, StreamSettings
from streamfill.streams.core import Core
from streamfill.streams.policy import DUMP
from streamfill.streams.topic import Topic

_MOMENT = Moment(1, 0.0, 0.0)
_REHEARSAL_ROWS = 1024
_LIMITS = Settings(client_id="", state_dir="", max_payload=2**62, max_held=2**62)


class DumpRepair:
    """Holds a core, and the rows that wait for those of other topics."""

    def __init__(self, log: Dump, settings: StreamSettings) -> None:
        self.log = log
        self._settings = replace(_LIMITS, fallback=replace(settings, max_delay=math.inf))
        self._start([])

    @property
    def topics(self) -> list[Topic]:
        return [*self._core.processor.topics.values()]

    def rows(self) -> Iterator[Row]:
        rows = self.log.rows()
        opening = [*islice(rows, _REHEARSAL_ROWS)]
        for row in opening:  # to learn periods and counters, so that early gaps are found
            self._take(row)
        self._start([topic.rewound() for topic in self.topics])
        for row in chain(opening, rows):
            self._take(row)
            if row.line % repair.SWEEP_ROWS == 0:
                yield from self._release(row.line - repair.PATIENCE_ROWS)
        self._core.step(_MOMENT, signal=Signal.FLUSH)
        yield from self._release(math.inf)

    def _start(self, topics: Iterable[Topic]) -> None:
        self._core = Core(self._settings, policy=DUMP)
        self.counts = self._core.counts
        for topic in topics:
            self._core.adopt(topic)
        self._held: dict[int, Row] = {}  # by line
        self._rebuilt: dict[str, list[Row]] = {}  # by topic, until the real row after them
        self._reached: dict[str, int] = {}  # by topic: the line that its last row went out at
        self._ready: list[tuple[int, int, Row]] = []  # a heap
        self._serial = count()

    def _take(self, row: Row) -> None:
        if (message := dump.split(row.text)) is None:
            self._put(row.line, row)
            return
        topic, payload = message
        self._held[row.line], duplicates = row, self.counts["dropped:repeat"]
        self._core.step(_MOMENT, [Message(topic, _bytes(payload))], row.line)
        if self.counts["dropped:repeat"] > duplicates:
            del self._held[row.line]
        self._collect()

    def _release(self, through: float) -> Iterator[Row]:
        overdue = [row.text for line, row in self._held.items() if line <= through]
        for topic, _ in filter(None, map(dump.split, overdue)):
            self._core.relay.release(topic, _MOMENT, through)
        self._collect()
        while self._ready and self._ready[0][0] <= through:
            yield heappop(self._ready)[2]

    def _collect(self) -> None:
        if self.counts["faults"]:  # a file can be tried again, so it gets no half repair
            row = self.counts["received"]
            raise StreamfillError(f"the repair failed near row {row}; please report this")
        for output in self._core.relay.outputs():
            if output.kind is Kind.REBUILT:
                self._rebuilt.setdefault(output.topic, []).append(self._row(output))
            elif output.kind is Kind.REAL:
                self._place(output, self._held.pop(output.number))

    def _place(self, output: Output, row: Row) -> None:
        """A topic's rows keep the order in which the relay let them go."""
        new = row if _bytes(row.text).endswith(output.payload) else self._row(output)
        self.counts["patched"] += new is not row
        line = self._reached[output.topic] = max(row.line, self._reached.get(output.topic, 0))
        for rebuilt in self._rebuilt.pop(output.topic, []):
            self._put(line, rebuilt)
        self._put(line, replace(new, ending=row.ending, line=row.line))

    def _put(self, line: int, row: Row) -> None:
        heappush(self._ready, (line, next(self._serial), row))

    def _row(self, output: Output) -> Row:
        text = f"{output.topic} {output.payload.decode(errors='surrogateescape')}"
        values = self.log.read(text)
        if mark := self.log.mark(text) if values else None:
            text = self.log.edit(text, Edit({}, mark), rebuilt=True)  # without a time of arrival
        return Row(text, values, mark=mark)


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
