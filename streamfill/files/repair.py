"""Repair the rows of a log, a block at a time."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from statistics import median_low
from typing import cast

from msgspec.structs import replace

from streamfill.files.columnar import blocks
from streamfill.files.columnar.block import Block
from streamfill.files.feeder import Feeder
from streamfill.files.layout import Layout
from streamfill.files.log import Log, Row, Run
from streamfill.files.masking.masker import Masker
from streamfill.files.order import Interleaver, backwards
from streamfill.files.row_format import RowFormat
from streamfill.streams.topic import Topic

PATIENCE_ROWS = 32768  # a row waits for its device's look-ahead no longer than this,
_PATIENCE_CHARACTERS = 2**24  # or than this much text takes
SWEEP_ROWS = 2048  # so often, the rows that have waited that long are let go
_REHEARSAL_ROWS, _REHEARSED_DEVICES = 128, 256  # the rows are of each device


class FileRepair:
    """Holds the masker and the streams for one log."""

    def __init__(self, log: Log, layout: Layout) -> None:
        self.log, self.layout = log, layout
        self.masker = Masker(layout, max(1, len(log.names)))
        row_size = median_low([*map(len, log.opening)] or [1])
        self._patience = min(PATIENCE_ROWS, max(SWEEP_ROWS, _PATIENCE_CHARACTERS // row_size))
        settings = replace(
            layout.settings,
            content=layout.settings.content or "measurements",  # or nobody would repair it
            period=layout.settings.period if layout.has_clock else None,
            max_delay=math.inf,
        )
        self._start(Topic("file", settings))

    def rows(self) -> Iterator[Row]:
        """The repaired rows, in the file's own direction."""
        return backwards(self.in_time()) if self.layout.newest_first else self.in_time()

    def in_time(self) -> Iterator[Row]:
        """The repaired rows, the oldest first."""
        rows = backwards(self.log.rows()) if self.layout.newest_first else self.log.rows()
        repaired = self.repaired(blocks.of_rows(rows, self.layout, self.masker.block_rows))
        return cast(Iterator[Row], repaired)  # only columns give runs

    def rows_and_runs(self) -> Iterator[Row | Run]:
        """As `rows`, but by columns where the log suits that, which is several times as fast."""
        by_columns = blocks.of_columns(self.log, self.layout, self.masker.block_rows)
        return self.rows() if by_columns is None else self.repaired(by_columns)

    @property
    def topic(self) -> Topic:
        return self._feeder.topic

    @property
    def taken(self) -> int:
        """How many rows have been read."""
        return self._feeder.taken

    @property
    def counts(self) -> Counter[str]:
        counts = self._feeder.counts
        return counts + Counter(forwarded=self.taken - counts["dropped:repeat"])

    @property
    def first_no_sample(self) -> Row | None:
        return self._feeder.first_no_sample

    @property
    def filled(self) -> int:
        """How many values were filled."""
        return self._feeder.counts["filled"] - self._format.withheld

    def _start(self, topic: Topic) -> None:
        self._format = RowFormat(self.log, self.layout)
        self._feeder = Feeder(topic, self._format, self.layout)

    def repaired(self, unmasked: Iterator[Block]) -> Iterator[Row | Run]:
        """The repaired rows of these blocks, which must be the oldest first."""
        masked = map(self._masked, unmasked)
        interleaver = Interleaver(self.layout) if self.layout.key else None
        for block in chain(self._rehearse(masked), masked):
            feeder, end = self._feeder, self._feeder.taken + len(block)
            feeder.begin(block)
            if interleaver:
                interleaver.extend(*block.devices_and_times())
            del block  # so that only one is in memory at a time
            while feeder.taken < end:
                feeder.take(min(end - feeder.taken, SWEEP_ROWS - feeder.taken % SWEEP_ROWS))
                if feeder.taken % SWEEP_ROWS == 0:
                    feeder.release(overdue := feeder.taken - self._patience)
                    yield from self._released(interleaver, overdue)
        self._feeder.release(math.inf)
        yield from self._released(interleaver, self._feeder.taken + 1)

    def _masked(self, block: Block) -> Block:
        for track in block.tracks():
            self.masker.check(track)
        return block

    def _rehearse(self, masked: Iterator[Block]) -> Iterator[Block]:
        """Learn periods and counters from the opening rows, so that their own gaps are found.

        Gives the blocks that it took for that.
        """
        wanted = _REHEARSAL_ROWS * min(self.layout.devices, _REHEARSED_DEVICES)
        opening = []
        while self._feeder.taken < wanted and (block := next(masked, None)):
            opening.append(block)
            self._feeder.begin(block)
            self._feeder.take(min(len(block), wanted - self._feeder.taken))
        self._start(self._feeder.rewound())
        return (opening.pop(0) for _ in range(len(opening)))

    def _released(self, interleaver: Interleaver | None, overdue: int) -> Iterator[Row | Run]:
        """A row of several devices waits until it is overdue, as a rebuilt one may go before it."""
        for row, number in self._feeder.sequencer.release(self._feeder.first_held - 1):
            if interleaver:
                interleaver.add(row, number)
            else:
                yield row
        if interleaver:
            yield from interleaver.release(overdue)
