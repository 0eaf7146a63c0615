"""Cut a log into screened blocks, and say which of their rows may pass in stretches."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise

import numpy as np

from streamfill.files.columnar.block import ColumnBlock, RowBlock
from streamfill.files.log import Row
from streamfill.files.masks import Mask
from streamfill.files.screen.screen import Screen
from streamfill.files.survey import Layout
from streamfill.files.tables.table import Table
from streamfill.streams.plan import stretch
from streamfill.streams.plan.stretch import Stretches

AnyBlock = RowBlock | ColumnBlock


def suits(table: Table, layout: Layout) -> bool:
    """Whether the table can be read by columns."""
    is_one_series = layout.has_clock and layout.devices == 1 and not layout.newest_first
    return is_one_series and not table.has_only_times_of_day


def of_rows(rows: Iterable[Row], layout: Layout, size: int) -> Iterator[AnyBlock]:
    rows = iter(rows)
    while block := [*islice(rows, size)]:
        yield RowBlock(block, layout)


def of_columns(table: Table, layout: Layout, size: int) -> Iterator[AnyBlock]:
    made = table.opening
    records = chain(((row.line, row.text, row.ending or "") for row in made), table.records())
    while lines := [*islice(records, size)]:
        block = ColumnBlock(table, layout, lines, made[:size])
        yield block if block.is_sound else RowBlock([*map(block.row, range(len(block)))], layout)
        made = made[size:]


def screened(blocks: Iterable[AnyBlock], screen: Screen) -> Iterator[AnyBlock]:
    for block in blocks:
        for track in block.tracks():
            screen.check(track)
        yield block


def with_stretches(
    blocks: Iterable[AnyBlock], layout: Layout
) -> Iterator[tuple[AnyBlock, Stretches | None]]:
    """Each block is handed on only when the next is known, for what that may repeat of it."""
    for block, following in pairwise(chain(blocks, [None])):
        assert block is not None
        if isinstance(block, ColumnBlock):
            is_free = _is_free(block, following, stretch.reach(layout.settings))
            yield block, Stretches(block.readings(is_free))
        else:
            yield block, None


def _is_free(block: ColumnBlock, following: AnyBlock | None, reach: int) -> Mask:
    """The rows that are more than `reach` samples before any whose clock fails to advance."""
    is_sample, clocks = block.positions()
    if isinstance(following, ColumnBlock):
        more, later = following.positions()
        is_sample = np.concatenate([is_sample, more])
        clocks = [np.concatenate(pair) for pair in zip(clocks, later, strict=True)]
    samples = np.flatnonzero(is_sample)
    advances = np.all([np.diff(clock[samples]) > 0 for clock in clocks], axis=0)
    setbacks = np.flatnonzero(~advances) + 1
    end = len(samples) + (reach + 1 if following is None else 0)
    ahead = np.append(setbacks, end)
    numbers = np.arange(len(samples))
    is_free = np.zeros(len(is_sample), np.bool_)
    is_free[samples] = ahead[np.searchsorted(ahead, numbers)] - numbers > reach
    return is_free[: len(block)]
