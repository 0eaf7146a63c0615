"""Cut a log into blocks."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from streamfill.files.columnar import cells
from streamfill.files.columnar.block import Block, ColumnBlock
from streamfill.files.layout import Layout
from streamfill.files.log import Log, Row
from streamfill.files.tables.dialect import Record
from streamfill.files.tables.table import Table


def of_rows(rows: Iterable[Row], layout: Layout, size: int) -> Iterator[Block]:
    rows = iter(rows)
    while block := [*islice(rows, size)]:
        yield Block(block, layout)


def of_columns(log: Log, layout: Layout, size: int) -> Iterator[Block] | None:
    """None if the log cannot be read by columns."""
    if not isinstance(log, Table) or log.has_only_times_of_day or layout.newest_first:
        return None
    return _of_table(log, layout, size)


def _of_table(table: Table, layout: Layout, size: int) -> Iterator[Block]:
    made = table.take_opening()
    records = chain([(row.line, row.text, row.ending or "") for row in made], table.records())
    while lines := [*islice(records, size)]:
        yield _block(table, layout, lines, made[:size])
        made = made[size:]


def _block(table: Table, layout: Layout, records: list[Record], made: list[Row]) -> Block:
    """The first of the records may have been `made` into rows before."""

    def make_row(place: int) -> Row:
        return made[place] if place < len(made) else table.row(records[place])

    texts, endings = [text for _, text, _ in records], [ending for _, _, ending in records]
    arrays = cells.read(table, layout, texts)
    unusual = np.flatnonzero(~arrays.is_usual).tolist()
    arrays.is_usual[table.in_other_sections(records, unusual)] = False
    if endings.count(table.newline) < len(endings):
        arrays.is_usual[np.array(endings) != table.newline] = False
    return ColumnBlock(table.names, layout, texts, [*map(hash, texts)], arrays, make_row).sound()
