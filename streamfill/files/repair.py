"""Run the rows of a log through the relay and the streams, as the daemon does with messages."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from msgspec.structs import replace

from streamfill.errors import StreamfillError
from streamfill.files.log import Log, Row
from streamfill.files.order import Interleaver, backwards
from streamfill.files.row_format import RowFormat
from streamfill.files.screen.screen import Screen
from streamfill.files.survey import Plan
from streamfill.relay.messages import Kind, Message, Moment, Signal
from streamfill.relay.recent import Recent
from streamfill.relay.relay import Relay
from streamfill.settings.model import Settings
from streamfill.streams.file_adviser import FileAdviser
from streamfill.streams.topic import Topic

PATIENCE_ROWS = 32768  # a row waits for its device's look-ahead no longer than this
_SWEEP_ROWS = 2048
_REPEATS_WITHIN_ROWS = 2**16
# Past the limit on devices, the longest silent one gives way. The rest have no use in a file.
LIMITS = Settings(client_id="", state_dir="", max_streams=10000, max_payload=2**62, max_held=2**62)
_REHEARSAL_ROWS = 128  # of each device
_TOPIC = "file"
# Without a clock, rows arrive too far apart to be copies of one reading, and so far inside their
# period that none seems lost, however unevenly devices take turns.
_ROW_S, _ENDLESS_PERIOD_S = 4.0, 1e9


class FileRepair:
    """Holds a relay and its adviser for one log, and the rows that are waiting in them."""

    def __init__(self, log: Log, plan: Plan) -> None:
        self.log, self.plan = log, plan
        self.screen = Screen(plan)
        self._format = RowFormat(log, plan)
        period = plan.settings.period if plan.has_clock else _ENDLESS_PERIOD_S
        self._start(Topic(_TOPIC, replace(plan.settings, max_delay=math.inf, period=period)))

    def rows(self) -> Iterator[Row]:
        """The repaired rows, in the file's own direction."""
        return backwards(self.in_time()) if self.plan.newest_first else self.in_time()

    def in_time(self) -> Iterator[Row]:
        """The repaired rows, the oldest first."""
        rows = backwards(self.log.rows()) if self.plan.newest_first else self.log.rows()
        rows = self.screen.rows(rows)
        opening = [*islice(rows, _REHEARSAL_ROWS * min(self.plan.devices, 256))]
        self._rehearse(opening)
        rows = chain(opening, rows)
        return self._interleaved(rows) if self.plan.key else self._as_released(rows)

    @property
    def topic(self) -> Topic:
        return self._streams.topics[_TOPIC]

    @property
    def filled(self) -> int:
        """Values."""
        return self.counts["filled"] - self._format.withheld

    def _start(self, topic: Topic) -> None:
        settings = replace(LIMITS, fallback=topic.settings)
        self.counts: Counter[str] = Counter()
        self._format.withheld = 0
        self.first_unread: Row | None = None
        self.taken = 0  # rows, which are numbered from 1
        self._held: dict[int, Row] = {}
        self._moment = Moment(1, 0.0, 0.0)
        self._streams = FileAdviser(settings, self.counts, self._format)
        self._streams.adopt(topic, 0)
        self._relay = Relay(settings, self._streams, self.counts, Recent(_REPEATS_WITHIN_ROWS))

    def _as_released(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            for released, _ in self._take(row):
                yield released
        self._relay.release(_TOPIC, self._moment)
        yield from (released for released, _ in self._released())

    def _interleaved(self, rows: Iterable[Row]) -> Iterator[Row]:
        merger = Interleaver(self.plan)
        for row in rows:
            merger.expect(row)
            for released in self._take(row):
                merger.add(*released)
            if self.taken % _SWEEP_ROWS == 0:
                yield from merger.release(self.taken - PATIENCE_ROWS)
        self._relay.release(_TOPIC, self._moment)
        for released in self._released():
            merger.add(*released)
        yield from merger.release(self.taken + 1)

    def _rehearse(self, opening: list[Row]) -> None:
        """Learn periods and counters from the opening rows, so that their own gaps are found."""
        for row in opening:
            self._take(row)
        self._start(self.topic.rewound())

    def _take(self, row: Row) -> list[tuple[Row, int]]:
        """The rows that this one releases, each real one with its number."""
        if not self.plan.has_clock:
            self._moment = Moment(1, self._moment.now + _ROW_S, 0.0)
        elif row.values is not None and not self.plan.is_sample(row.values):
            row = replace(row, values=None)
        message = Message(_TOPIC, self._format.offer(row))
        if row.treatment and row.treatment.starts_anew and row.treatment.is_sample:
            self._streams.next_row = message
            self._relay.signal(Signal.INTERRUPT, self._moment, _TOPIC)
        self.taken += 1
        self._held[self.taken] = row
        passed, repeats = self.topic.passed, self.counts["dropped:repeat"]
        self._relay.take(self.taken, message, self._moment)
        if self.counts["dropped:repeat"] > repeats:
            del self._held[self.taken]
        if self.taken % _SWEEP_ROWS == 0:  # let go of the rows of devices that fell silent
            self._relay.release(_TOPIC, self._moment, self.taken - PATIENCE_ROWS)
        released = self._released()
        if self.topic.passed > passed and not row.treatment and row.text.strip(" \t,;|"):
            self.counts["unread"] += 1
            self.first_unread = self.first_unread or row
        return released

    def _released(self) -> list[tuple[Row, int]]:
        require_no_fault(self.counts, self.taken)
        released, edited = [], self._format.edited
        for output in self._relay.outputs():
            new = edited.pop(output.payload, None) if edited else None
            if output.kind is Kind.REAL:
                row = self._held.pop(output.number)
                if new:
                    row = replace(row, text=new.text, values=new.values, mark=new.mark)
                    self.counts["patched"] += 1
                released.append((row, output.number))
            elif output.kind is Kind.REBUILT and new:
                released.append((new, 0))
        self._relay.changes()  # nothing stores them
        return released


def require_no_fault(counts: Counter[str], row: int) -> None:
    """A file can be tried again, so it gets no half repair."""
    if counts["faults"]:
        raise StreamfillError(f"the repair failed near row {row}; please report this")
