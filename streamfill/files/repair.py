"""Run the rows of a log through the stream logic that the daemon runs."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice

from msgspec.structs import replace

from streamfill.files.log import Log, Row
from streamfill.files.order import Interleaver, backwards
from streamfill.files.survey import Plan
from streamfill.formats.reading import Edit, Reading, Unreadable
from streamfill.relay.messages import Kind, Message, Turn
from streamfill.streams.rewind import rewound
from streamfill.streams.stream import Stream
from streamfill.streams.topic import Topic

PATIENCE_ROWS = 32768  # a row waits for its device's look-ahead no longer than this
_SWEEP_ROWS = 2048
_MOST_DEVICES = 10000
_REHEARSAL_ROWS = 128  # of each device
_TOPIC = "file"
# Without a clock, rows arrive too far apart to be copies of one reading, and so far inside their
# period that none seems lost, however unevenly devices take turns.
_ROW_S, _ENDLESS_PERIOD_S = 4.0, 1e9


class _RowFormat:
    """Rows as payloads. An edited row is put aside, and its payload is the ticket for it."""

    name = "row"

    def __init__(self, log: Log, plan: Plan) -> None:
        self._log, self._numbering = log, plan.numbering
        self._offered, self._row = b"", Row("", None)
        self._tickets = 0
        self.edited: dict[bytes, Row] = {}

    def offer(self, row: Row) -> bytes:
        self._row, self._offered = row, row.text.encode(errors="surrogatepass") + b"\n"
        return self._offered

    def decode(self, payload: bytes) -> list[Reading]:
        values = self._row.values if payload is self._offered else self._log.read(_text(payload))
        if values is None:
            raise Unreadable
        return [Reading(values)]

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes:
        return self._edit(payload, edits[0], rebuilt=False)

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes:
        return self._edit(payload, edit._replace(omit=edit.omit | self._numbering), rebuilt=True)

    def _edit(self, payload: bytes, edit: Edit, *, rebuilt: bool) -> bytes:
        edit = edit._replace(mark=edit.mark._replace(time=None))  # a file has no arrival times
        text = self._log.edit(_text(payload), edit, rebuilt=rebuilt)
        self._tickets += 1
        ticket = b"\xff%d" % self._tickets  # no text encodes so
        self.edited[ticket] = Row(text, self._log.read(text), mark=edit.mark)
        return ticket


class FileRepair:
    def __init__(self, log: Log, plan: Plan) -> None:
        self.log, self.plan = log, plan
        self.first_unread: Row | None = None
        self._format = _RowFormat(log, plan)
        self._held: dict[int, Row] = {}
        period = plan.settings.period if plan.has_clock else _ENDLESS_PERIOD_S
        self._turn = Turn(format=self._format)
        self.topic = Topic.new(_TOPIC, replace(plan.settings, max_delay=math.inf, period=period))

    @property
    def counts(self) -> Counter[str]:
        return self._turn.counts

    def rows(self) -> Iterator[Row]:
        """The repaired rows, in the file's own direction."""
        return backwards(self.in_time()) if self.plan.newest_first else self.in_time()

    def in_time(self) -> Iterator[Row]:
        """The repaired rows, the oldest first."""
        rows = backwards(self.log.rows()) if self.plan.newest_first else self.log.rows()
        opening = [*islice(rows, _REHEARSAL_ROWS * min(self.plan.devices, 256))]
        self._rehearse(opening)
        rows = chain(opening, rows)
        return self._interleaved(rows) if self.plan.key else self._as_released(rows)

    def _as_released(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            for released, _ in self._take(row):
                yield released
        self.topic.close(self._turn)
        yield from (released for released, _ in self._drain())

    def _interleaved(self, rows: Iterable[Row]) -> Iterator[Row]:
        merger = Interleaver(self.plan)
        for row in rows:
            merger.expect(row)
            for released in self._take(row):
                merger.add(*released)
            if (number := self.topic.outlet.received) % _SWEEP_ROWS == 0:
                yield from merger.release(number - PATIENCE_ROWS)
        self.topic.close(self._turn)
        for released in self._drain():
            merger.add(*released)
        yield from merger.release(self.topic.outlet.received + 1)

    def _rehearse(self, opening: list[Row]) -> None:
        """Learn periods and counters from the opening rows, so that their own gaps are found."""
        for row in opening:
            self._take(row)
        self.topic, self._turn = rewound(self.topic), Turn(format=self._format)
        self.first_unread = None
        self._held.clear()

    def _take(self, row: Row) -> list[tuple[Row, int]]:
        """The rows that this one releases, each real one with its number."""
        topic, turn = self.topic, self._turn
        if not self.plan.has_clock:
            turn.now += _ROW_S
        elif row.values is not None and not self.plan.is_sample(row.values):
            row = replace(row, values=None)
        number = topic.outlet.received + 1
        self._held[number] = row
        message = Message(_TOPIC, self._format.offer(row), properties=number.to_bytes(8))
        if topic.take(message, turn) and row.text.strip(" \t,;|"):
            turn.counts["unread"] += 1
            self.first_unread = self.first_unread or row
        if number % _SWEEP_ROWS == 0:
            self._sweep(number - PATIENCE_ROWS)
        released = self._drain()
        if number not in topic.outlet.parcels:  # it went out, or was a repeat
            self._held.pop(number, None)
        return released

    def _drain(self) -> list[tuple[Row, int]]:
        released, edited = [], self._format.edited
        for output in self._turn.outputs:
            if output.kind is Kind.REAL:
                row = self._held.pop(number := int.from_bytes(output.properties))
                if edited and (new := edited.get(output.payload)):
                    row = replace(new, ending=row.ending, line=row.line)
                released.append((row, number))
            elif output.kind is Kind.REBUILT:
                released.append((edited[output.payload], 0))
        self._turn.outputs.clear()
        edited.clear()
        return released

    def _sweep(self, through: int) -> None:
        """Let go of the rows of devices that fell silent, and of devices beyond the limit."""
        topic = self.topic
        surplus = len(topic.streams) - _MOST_DEVICES
        for at, (name, stream) in enumerate([*topic.streams.items()]):
            if at < surplus or _holds_row(stream, through):
                alone = replace(topic, streams={name: stream})
                alone.flush(self._turn)
                if at < surplus or stream.hold.trail:  # a row is written once, so it stays unfilled
                    alone.close(self._turn)
                if at < surplus:
                    del topic.streams[name]


def _holds_row(stream: Stream, through: int) -> bool:
    samples = [slot.sample for slot in stream.hold.trail] + stream.hold.queue
    return any(sample.parcel is not None and sample.parcel <= through for sample in samples)


def _text(payload: bytes) -> str:
    return payload[:-1].decode(errors="surrogatepass")
