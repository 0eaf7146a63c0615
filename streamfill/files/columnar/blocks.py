"""Cut a log into blocks."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from streamfill.files.columnar.block import Block, ColumnBlock
from streamfill.files.layout import Layout
from streamfill.files.log import Log, Row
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
    made = table.opening
    records = chain(((row.line, row.text, row.ending or "") for row in made), table.records())
    while lines := [*islice(records, size)]:
        yield _sound(ColumnBlock(table, layout, lines, made[:size]), layout)
        made = made[size:]


def _sound(block: ColumnBlock, layout: Layout) -> Block:
    return block if block.is_sound else Block([*map(block.row, range(len(block)))], layout)
