"""Check many rows of one device at once against what its stream expects."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfill.jit.arrays import Floats
from streamfill.streams.fastpath.shape import Shape
from streamfill.streams.fastpath.window import Window

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]


class Column(NamedTuple):
    numbers: Floats  # NaN for what is no number
    written: Sequence[Any]  # the same, with whole numbers as integers
    is_repeated: Callable[[], Mask]  # it is written as in the row before


class Rows(NamedTuple):
    """One device's rows, by column."""

    names: tuple[str, ...]  # of a reading's fields, in order
    columns: dict[str, Column]  # all but the time
    times_ns: Integers  # all 0 without a time
    resolutions_ns: Integers
    is_eligible: Mask  # the columns say all of this row, and of the one before it


class ColumnCheck:
    """Holds the rows, and which of them do not fit the shape that was last asked about."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._intervals_ns = np.diff(rows.times_ns, prepend=rows.times_ns[0])
        self.times_ns: list[int] = rows.times_ns.tolist()
        self._checked: tuple[object, ...] = ()
        self._misfits: list[int] = []  # and the end
        self._timed = (0, -1)  # the intervals that were last asked about
        self._untimely: Sequence[int] = ()  # the rows that come after any other, and the end

    def expected_until(self, start: int, shape: Shape, window: Window, resolution_ns: int) -> int:
        """The first row from `start` on that is not as expected, or does not fit the batch."""
        rows = self._rows
        if not rows.is_eligible[start] or shape.names != rows.names or shape.not_dates:
            return start
        constants = [name for name, _ in shape.constants]
        asked = (shape.numbers, constants, shape.sequence, window.step, resolution_ns)
        if asked != self._checked:
            fits = self._fit(shape) & self._count_on(shape.sequence, window.step)
            fits &= rows.resolutions_ns >= resolution_ns
            self._checked, self._misfits = asked, [*np.flatnonzero(~fits).tolist(), len(fits)]
        stop = min(self._misfits[bisect_left(self._misfits, start)], start + window.room)
        if stop == start or not self._follows(start - 1, shape.sequence, window):
            return start
        return min(stop, self._next_untimely(start, window.soonest_ns, window.latest_ns))

    def _next_untimely(self, start: int, soonest_ns: int, latest_ns: int) -> int:
        if (soonest_ns, latest_ns) != self._timed:
            is_off = (self._intervals_ns < soonest_ns) | (self._intervals_ns > latest_ns)
            self._timed = soonest_ns, latest_ns
            self._untimely = np.flatnonzero(np.append(is_off, True)).data
        return self._untimely[bisect_left(self._untimely, start)]

    def _follows(self, row: int, sequence: str | None, window: Window) -> bool:
        """Whether the window opens after this row, which may not have become a sample."""
        if sequence and self._rows.columns[sequence].numbers[row] != window.count:
            return False
        return self.times_ns[row] == window.time_ns

    def _fit(self, shape: Shape) -> Mask:
        columns, fits = self._rows.columns, self._rows.is_eligible.copy()
        for name, least, greatest in shape.numbers:
            numbers = columns[name].numbers
            fits &= (numbers >= least) & (numbers <= greatest)
        for name, missing in shape.sentinels:
            fits &= ~np.isin(columns[name].numbers, missing)
        for name, _ in shape.constants:
            fits &= columns[name].is_repeated()
        return fits

    def _count_on(self, sequence: str | None, step: int) -> Mask | bool:
        if sequence is None:
            return True
        counts = self._rows.columns[sequence].numbers
        is_next: Mask = np.diff(counts, prepend=counts[0]) == step
        return is_next
