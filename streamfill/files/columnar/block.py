"""A block of a log: its rows, or a table's lines read by columns and made rows only on demand."""

from collections.abc import Iterator, Sequence
from operator import methodcaller

import numpy as np

from streamfill.files.columnar import numbers, times
from streamfill.files.log import Row
from streamfill.files.masks import Mask
from streamfill.files.row_format import payload_of
from streamfill.files.screen.track import Cells, Track, tracks_of
from streamfill.files.survey import Layout
from streamfill.files.tables.columns import Column
from streamfill.files.tables.dialect import Record
from streamfill.files.tables.table import Table
from streamfill.formats import summer_time
from streamfill.formats.timestamps import SECOND
from streamfill.streams.detect import roles
from streamfill.streams.plan import stretch

_DAY_NS = 86400 * SECOND


class RowBlock:
    """Rows, and nothing that would let them pass in stretches."""

    def __init__(self, rows: list[Row], layout: Layout) -> None:
        self._rows, self._layout = rows, layout

    def __len__(self) -> int:
        return len(self._rows)

    def row(self, at: int) -> Row:
        return self._rows[at]

    def tracks(self) -> Iterator[Track]:
        return tracks_of(self._rows, self._layout)


class ColumnBlock:
    """Holds the lines, their cells as arrays, and the rows that have been made of some."""

    def __init__(
        self, table: Table, layout: Layout, records: list[Record], made: list[Row]
    ) -> None:
        """The first of the records may have been `made` into rows before."""
        self._table, self._layout, self._records = table, layout, records
        self._made = dict(enumerate(made))
        _, self.texts, endings = zip(*records, strict=True)
        self._cells, self._is_usual = _split(table, self.texts)
        if endings.count(table.newline) < len(endings):
            self._is_usual &= np.array(endings) == table.newline
        self._read: dict[str, numbers.Read] = {}
        self._times: times.Times | None = None
        for column in table.columns:
            self._read_column(column)
        # If it is not sound, the arrays are not to be used, and its rows make a RowBlock.
        self.is_sound = self._is_one_device() and not self._spans_a_change_of_the_clocks()
        self._is_sample = np.ones(len(records), np.bool_)
        for at in np.flatnonzero(~self._is_usual).tolist() if self.is_sound else ():
            self._put_right(at, self.row(at))

    def __len__(self) -> int:
        return len(self._records)

    def row(self, at: int) -> Row:
        if (row := self._made.get(at)) is None:
            row = self._made[at] = self._table.row(self._records[at])
        return row

    def line(self, at: int) -> int:
        return self._records[at][0]

    def tracks(self) -> Iterator[Track]:
        layout = self._layout
        if not self._is_sample.any():
            return
        track = Track(
            layout.device(self.row(int(self._is_usual.argmax())).values or {}),
            np.arange(len(self)),
            self._times.ns if self._times else None,
            self._read[layout.sequence].cells.numbers if layout.sequence else None,
            {
                n: read.cells.only(slice(None))
                for n, read in self._read.items()
                if layout.holds_readings(n)
            },
            self.row,
        )
        yield track if self._is_sample.all() else track.only(self._is_sample)

    def readings(self, is_free: Mask) -> stretch.Readings:
        """For a block that has been screened. Only rows that are free may be part of a stretch."""
        is_plain = self._is_usual.copy()
        is_plain[[at for at, row in self._made.items() if row.treatment]] = False
        columns = {}
        for column in self._table.columns:
            if read := self._read.get(column.name):
                texts = self._cells[column.at]
                if column.joined:
                    parts = (self._cells[at] for at in column.joined)
                    texts = [*map("".join, zip(*parts, strict=True))]
                columns[column.name] = stretch.Column(
                    read.cells.numbers, read.is_integer, numbers.repeats(texts)
                )
        return stretch.Readings(
            tuple(name for name in self._table.names if name not in self._layout.unread),
            columns,
            self._times.ns if self._times else None,
            self._times.resolutions_ns if self._times else None,
            is_free & is_plain & np.concatenate([[False], is_plain[:-1]]),
            lambda at: payload_of(self.texts[at]),
        )

    def positions(self) -> tuple[Mask, list[np.ndarray]]:
        """Which rows surely are samples, and the places of all by each of the clocks."""
        is_sure = self._is_sample.copy()
        is_sure[[at for at, row in self._made.items() if row.reading is None]] = False
        clocks: list[np.ndarray] = [self._times.ns] if self._times else []
        if self._layout.sequence:
            clocks.append(self._read[self._layout.sequence].cells.numbers)
        return is_sure, clocks

    def _read_column(self, column: Column) -> None:
        if column.name == self._layout.time:
            self._times = times.read(column, self._cells, self._layout.settings.timezone)
            self._is_usual &= self._times.is_read
        elif column.dates:
            is_read = times.read(column, self._cells, "UTC").is_read
            cells = Cells.of_numbers(np.full(len(self), np.nan))
            cells.blank[:] = False
            self._read[column.name] = numbers.Read(cells, np.zeros_like(is_read), ~is_read)
            self._is_usual &= is_read
        else:
            read = self._read[column.name] = numbers.read(column, self._cells[column.at])
            self._is_usual &= ~read.is_odd
            if column.name == self._layout.sequence:
                self._is_usual &= read.is_integer

    def _is_one_device(self) -> bool:
        if not self._is_usual.any():
            return False
        keyed = (c for c in self._table.columns if c.name in self._layout.key)
        return all(len({*self._cells[at]}) == 1 for column in keyed for at in column.places)

    def _spans_a_change_of_the_clocks(self) -> bool:
        if not (self._times and self._layout.zone and self._layout.is_on_the_wall):
            return False
        known = self._times.ns[self._is_usual]
        first, last = int(known.min()) - _DAY_NS, int(known.max()) + _DAY_NS
        return bool(summer_time.changes(first, last, self._layout.zone))

    def _put_right(self, at: int, row: Row) -> None:
        """Put into the arrays what a row holds that had to be read by itself."""
        layout, values = self._layout, row.values or {}
        time_ns = layout.time_ns(values)
        if row.values is None or (layout.time and time_ns is None):
            self._is_sample[at] = False
            self.is_sound &= row.values is None or not layout.sequence
            return
        usual = self.row(int(self._is_usual.argmax())).values or {}
        self.is_sound &= layout.device(values) == layout.device(usual)
        if self._times and time_ns is not None:
            self._times.ns[at] = time_ns
        for name, (cells, _, _) in self._read.items():
            value = values.get(name, ...)
            own = Cells.of([roles.as_count(value) if name == layout.sequence else value])
            cells.numbers[at], cells.blank[at] = own.numbers[0], own.blank[0]
            cells.texts[at] = own.texts[0]


def _split(table: Table, texts: Sequence[str]) -> tuple[list[Sequence[str]], Mask]:
    """The cells of each column, and which lines have one for each. The others borrow theirs."""
    width, dialect = table.width, table.dialect
    joined, marks = dialect.delimiter.join(texts), methodcaller("count", dialect.delimiter)
    is_simple = not dialect.is_aligned and '"' not in joined and all(texts)
    if is_simple and {*map(marks, texts)} == {width - 1}:
        cells = joined.split(dialect.delimiter)
        return [cells[at::width] for at in range(width)], np.ones(len(texts), np.bool_)
    rows = [*map(dialect.split, texts)]
    is_whole = np.array([len(cells) == width for cells in rows]) & np.array([*map(bool, texts)])
    lent = rows[is_whole.argmax()] if is_whole.any() else [""] * width
    for at in np.flatnonzero(~is_whole).tolist():
        rows[at] = lent
    return [*zip(*rows, strict=True)], is_whole
