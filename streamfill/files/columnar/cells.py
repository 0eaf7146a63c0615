"""The cells of a table's lines, as an array for each column."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamfill.files.columnar import numbers, times
from streamfill.files.layout import Layout
from streamfill.files.log import Values
from streamfill.files.tables.table import Table
from streamfill.streams.detect import roles
from streamfill.streams.detect.cells import Cells
from streamfill.streams.detect.masks import Integers, Mask

_CELLS_AT_A_TIME = 2**17  # as texts they take many times the room of their numbers
_MIXER = 1_000_003  # a prime, to make one digest of several


class Arrays(NamedTuple):
    is_usual: Mask  # the row has a time and a cell for each column
    times_ns: Integers  # 0 without a time
    resolutions_ns: Integers
    columns: dict[str, numbers.Read]  # all but the time
    spellings: dict[str, Integers]  # digests of the cells, for the key and for columns of text

    def spellings_of(self, names: tuple[str, ...]) -> Integers:
        """A number for each row, which is the same where these cells are."""
        mixed = np.zeros(len(self.is_usual), np.int64)
        for name in names:
            mixed = mixed * _MIXER + self.spellings[name]
        return mixed

    def repeats(self, name: str, places: Integers) -> Mask:
        """Which of these rows have the same in this column as the one before them."""
        cells, is_integer, _ = self.columns[name]
        parts = [np.nan_to_num(cells.numbers), cells.blank, cells.texts, is_integer]
        own = [
            part[places] for part in ([self.spellings[name]] if name in self.spellings else parts)
        ]
        return np.concatenate([[False], np.all([part[1:] == part[:-1] for part in own], axis=0)])

    def put(self, place: int, values: Values, layout: Layout) -> None:
        """Enter a sample that had to be read by itself."""
        self.times_ns[place] = layout.time_ns(values) or 0
        for name, (cells, _, _) in self.columns.items():
            value = values.get(name, ...)
            own = Cells.of([roles.as_count(value) if name == layout.sequence else value])
            cells.numbers[place], cells.blank[place] = own.numbers[0], own.blank[0]
            cells.texts[place] = own.texts[0]


def read(table: Table, layout: Layout, texts: Sequence[str]) -> Arrays:
    step = max(1, _CELLS_AT_A_TIME // table.width)
    first, *others = (
        _read(table, layout, texts[at : at + step]) for at in range(0, len(texts), step)
    )
    return _joined([first, *others]) if others else first


def _read(table: Table, layout: Layout, texts: Sequence[str]) -> Arrays:
    cells, is_usual = _split(table, texts)
    times_ns, resolutions_ns = np.zeros((2, len(texts)), np.int64)
    columns, spellings = {}, {}
    for column in table.columns:
        if column.name == layout.time:
            times_ns, resolutions_ns, is_read = times.read(column, cells, layout.settings.timezone)
            is_usual &= is_read
            continue
        if column.dates:
            found = _no_numbers(times.read(column, cells, "UTC").is_read)
        else:
            found = numbers.read(column, cells[column.at])
        columns[column.name] = found
        if column.name in layout.key or not column.numerals:
            own = zip(*(cells[at] for at in column.places), strict=True)
            spellings[column.name] = np.fromiter(map(hash, own), np.int64, len(texts))
    return Arrays(is_usual, times_ns, resolutions_ns, columns, spellings)


def _no_numbers(is_read: Mask) -> numbers.Read:
    cells = Cells.of_numbers(np.full(len(is_read), np.nan))
    cells.blank[:] = False
    return numbers.Read(cells, np.zeros_like(is_read), ~is_read)


def _joined(parts: list[Arrays]) -> Arrays:
    columns = {}
    for name in [*parts[0].columns]:
        cells, is_integer, is_odd = zip(*(part.columns.pop(name) for part in parts), strict=True)
        arrays = ([each.numbers, each.blank, each.texts] for each in cells)
        whole = Cells(*map(np.concatenate, zip(*arrays, strict=True)))
        columns[name] = numbers.Read(whole, np.concatenate(is_integer), np.concatenate(is_odd))
    return Arrays(
        np.concatenate([part.is_usual for part in parts]),
        np.concatenate([part.times_ns for part in parts]),
        np.concatenate([part.resolutions_ns for part in parts]),
        columns,
        {name: np.concatenate([p.spellings[name] for p in parts]) for name in parts[0].spellings},
    )


def _split(table: Table, texts: Sequence[str]) -> tuple[list[Sequence[str]], Mask]:
    """The cells of each column, and which lines have one for each. The others borrow theirs."""
    width, dialect = table.width, table.dialect
    joined = f"{dialect.delimiter}\n{dialect.delimiter}".join([*texts, ""])  # each end is a cell
    if not dialect.is_aligned and '"' not in joined and all(texts):
        cells, step = joined.split(dialect.delimiter), width + 1
        if cells[width::step] == ["\n"] * len(texts):
            return [cells[at:-1:step] for at in range(width)], np.ones(len(texts), np.bool_)
    rows = [*map(dialect.split, texts)]
    is_whole = np.array([len(cells) == width for cells in rows]) & np.array([*map(bool, texts)])
    lent = rows[is_whole.argmax()] if is_whole.any() else [""] * width
    for at in np.flatnonzero(~is_whole).tolist():
        rows[at] = lent
    return [*zip(*rows, strict=True)], is_whole
