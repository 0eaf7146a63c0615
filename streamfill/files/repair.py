"""Run the rows of a log through the relay and the streams, as the daemon does with messages."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import cast

from msgspec.structs import replace

from streamfill.errors import StreamfillError
from streamfill.files.columnar import blocks
from streamfill.files.columnar.block import ColumnBlock
from streamfill.files.columnar.blocks import AnyBlock
from streamfill.files.log import Log, Row, Run
from streamfill.files.order import Interleaver, backwards
from streamfill.files.row_format import RowFormat
from streamfill.files.screen.screen import Screen
from streamfill.files.survey import Layout
from streamfill.files.tables.table import Table
from streamfill.relay.messages import Kind, Message, Moment
from streamfill.relay.recent import Recent
from streamfill.relay.relay import Relay
from streamfill.settings.model import Settings
from streamfill.streams.file_adviser import FileAdviser
from streamfill.streams.plan.stretch import Stretches
from streamfill.streams.topic import Topic

PATIENCE_ROWS = 32768  # a row waits for its device's look-ahead no longer than this
SWEEP_ROWS = 2048  # so often, the rows that have waited that long are let go
_REPEATS_WITHIN_ROWS = 2**16
# Past the limit on devices, the longest silent one gives way. A file needs no other limit.
LIMITS = Settings(client_id="", state_dir="", max_streams=10000, max_payload=2**62, max_held=2**62)
_REHEARSAL_ROWS = 128  # of each device
_TOPIC = "file"
# Without a clock, rows arrive too far apart to be copies of one reading, and so far inside their
# period that none seems lost, however unevenly devices take turns.
_ROW_S, _ENDLESS_PERIOD_S = 4.0, 1e9

Released = list[tuple[Row | Run, int]]  # each with its number; 0 for a rebuilt row


class FileRepair:
    """Holds a relay and its adviser for one log, and the rows that are waiting in them."""

    def __init__(self, log: Log, layout: Layout) -> None:
        self.log, self.layout = log, layout
        self.screen = Screen(layout)
        self._format = RowFormat(log, layout)
        period = layout.settings.period if layout.has_clock else _ENDLESS_PERIOD_S
        self._start(Topic(_TOPIC, replace(layout.settings, max_delay=math.inf, period=period)))

    def rows(self) -> Iterator[Row]:
        """The repaired rows, in the file's own direction."""
        return backwards(self.in_time()) if self.layout.newest_first else self.in_time()

    def in_time(self) -> Iterator[Row]:
        """The repaired rows, the oldest first."""
        rows = backwards(self.log.rows()) if self.layout.newest_first else self.log.rows()
        repaired = self._repaired(blocks.of_rows(rows, self.layout, self.screen.block_rows))
        return cast(Iterator[Row], repaired)  # only columns give runs

    def rows_and_runs(self) -> Iterator[Row | Run]:
        """As `rows`, but by columns where the log suits that, which is several times as fast."""
        if isinstance(self.log, Table) and blocks.suits(self.log, self.layout):
            return self._repaired(blocks.of_columns(self.log, self.layout, self.screen.block_rows))
        return self.rows()

    @property
    def topic(self) -> Topic:
        return self._streams.topics[_TOPIC]

    @property
    def filled(self) -> int:
        """How many values were filled."""
        return self.counts["filled"] - self._format.withheld

    def _start(self, topic: Topic) -> None:
        settings = replace(LIMITS, fallback=topic.settings)
        self.counts: Counter[str] = Counter()
        self._format.withheld = 0
        self.first_no_sample: Row | None = None
        self.taken = 0  # rows, which are numbered from 1
        self._held: dict[int, Row] = {}
        self._runs: dict[int, Run] = {}  # by the held row before each
        self._moment = Moment(1, 0.0, 0.0)
        self._streams = FileAdviser(settings, self.counts, self._format)
        self._streams.adopt(topic, 0)
        self._relay = Relay(settings, self._streams, self.counts, Recent(_REPEATS_WITHIN_ROWS))

    def _repaired(self, unscreened: Iterator[AnyBlock]) -> Iterator[Row | Run]:
        screened = blocks.screened(unscreened, self.screen)
        opening = self._rehearse(screened)
        merger = Interleaver(self.layout) if self.layout.key else None
        for block, stretches in blocks.with_stretches(chain(opening, screened), self.layout):
            for taken, released in self._steps(block, stretches):
                if merger is None:
                    yield from (row for row, _ in released)
                    continue
                merger.expect(taken)
                for row, number in released:
                    merger.add(row, number)
                if self.taken % SWEEP_ROWS == 0:
                    yield from merger.release(self.taken - PATIENCE_ROWS)
        self._relay.release(_TOPIC, self._moment)
        for row, number in self._released():
            if merger is None:
                yield row
            else:
                merger.add(row, number)
        if merger is not None:
            yield from merger.release(self.taken + 1)

    def _rehearse(self, screened: Iterator[AnyBlock]) -> list[AnyBlock]:
        """Learn periods and counters from the opening rows, so that their own gaps are found.

        Gives the blocks that it took for that.
        """
        wanted, opening = _REHEARSAL_ROWS * min(self.layout.devices, 256), []
        while self.taken < wanted and (block := next(screened, None)):
            opening.append(block)
            for at in range(min(len(block), wanted - self.taken)):
                self._take(block.row(at))
        self._start(self.topic.rewound())
        return opening

    def _steps(
        self, block: AnyBlock, stretches: Stretches | None
    ) -> Iterator[tuple[Row | Run, Released]]:
        """Take in the block. Gives each row or run that was taken, and what that released."""
        at, size = 0, len(block)
        while at < size:
            row = block.row(at)
            yield row, self._take(row)
            at += 1
            end = self._take_stretch(stretches, at) if stretches and at < size else at
            if end > at and isinstance(block, ColumnBlock):
                run = Run(block.texts[at:end], block.line(at), self.layout.device(row.values or {}))
                yield run, self._queue(run)
                at = end

    def _take_stretch(self, stretches: Stretches, start: int) -> int:
        """Take in the regular rows from `start` on, and give the first that was not taken.

        A stretch stops short of the row at which a sweep is due, since only `_take` sweeps.
        """
        room = SWEEP_ROWS - 1 - self.taken % SWEEP_ROWS
        if not (length := min(room, stretches.length_at(self.topic, start))):
            return start
        stop = start + length
        return self._streams.take_stretch(self._relay, _TOPIC, self._moment, stretches, start, stop)

    def _queue(self, run: Run) -> Released:
        """A run goes out right behind the row before it, which the relay may still hold."""
        before, self.taken = self.taken, self.taken + len(run.texts)
        self.counts["forwarded"] += len(run.texts)
        if before not in self._held:
            return [(run, self.taken)]
        self._runs[before] = run
        return self._released()

    def _take(self, row: Row) -> Released:
        """The rows that this one releases, each real one with its number."""
        if not self.layout.has_clock:
            self._moment = Moment(1, self._moment.now + _ROW_S, 0.0)
        elif row.values is not None and not self.layout.is_sample(row.values):
            row = replace(row, values=None)
        message = Message(_TOPIC, self._format.offer(row))
        if row.treatment and row.treatment.starts_anew and row.treatment.is_sample:
            self._streams.start_anew(self._relay, message, self._moment)
        self.taken += 1
        self._held[self.taken] = row
        passed, repeats = self.topic.passed, self.counts["dropped:repeat"]
        self._relay.take(self.taken, message, self._moment)
        if self.counts["dropped:repeat"] > repeats:
            del self._held[self.taken]
        if self.taken % SWEEP_ROWS == 0:  # let go of the rows of devices that fell silent
            self._relay.release(_TOPIC, self._moment, self.taken - PATIENCE_ROWS)
        released = self._released()
        if self.topic.passed > passed and not row.treatment and not row.is_blank:
            self.counts["no_sample"] += 1
            self.first_no_sample = self.first_no_sample or row
        return released

    def _released(self) -> Released:
        require_no_fault(self.counts, self.taken)
        released: Released = []
        edited = self._format.edited
        for output in self._relay.outputs():
            new = edited.pop(output.payload, None) if edited else None
            if output.kind is Kind.REAL:
                row = self._held.pop(output.number)
                if new:
                    row = replace(row, text=new.text, values=new.values, mark=new.mark)
                    self.counts["patched"] += 1
                released.append((row, output.number))
                if self._runs and (run := self._runs.pop(output.number, None)):
                    released.append((run, output.number + len(run.texts)))
            elif output.kind is Kind.REBUILT and new:
                released.append((new, 0))
        self._relay.changes()  # nothing stores them
        return released


def require_no_fault(counts: Counter[str], row: int) -> None:
    """A file can be tried again, so it gets no half repair."""
    if counts["faults"]:
        raise StreamfillError(f"the repair failed near row {row}; please report this")
