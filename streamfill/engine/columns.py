"""The columns of an array, each with its rows that are unsettled or wait for another's."""

import math

import numpy as np
from numpy.typing import NDArray

from streamfill.engine.channel import Report
from streamfill.engine.context.directory import Directory
from streamfill.engine.context.readings import Name, Neighbours, Readings
from streamfill.engine.context.track import DAY_S, MOST_UNFOLDED, Track
from streamfill.engine.driver import Driver, OpenGap, Options
from streamfill.jit.arrays import Floats


class Column:
    """The rows of one column that have not been released."""

    def __init__(self) -> None:
        self.settled = 0
        self._first = 0  # the row that the arrays start at
        self._values, self._stderr = np.empty(0), np.empty(0)
        self._real = np.empty(0, np.bool_)

    def take(self, samples: Floats) -> None:
        self._real = np.concatenate([self._real, np.isfinite(samples)])
        self._values = np.concatenate([self._values, samples])
        waiting, self._stderr = self._stderr, np.zeros(len(self._values))
        self._stderr[: len(waiting)] = waiting

    def release(self, rows: int) -> tuple[Floats, NDArray[np.bool_], Floats]:
        values, self._values = self._values[:rows], self._values[rows:].copy()
        stderr, self._stderr = self._stderr[:rows], self._stderr[rows:].copy()
        real, self._real = self._real[:rows], self._real[rows:].copy()
        self.settled -= rows
        self._first += rows
        return values, np.isfinite(values) ^ real, stderr


class LoneColumn(Column):
    """One that its channel settles alone, in one compiled call."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        self._channel = options.new_channel()

    def settle(self, is_last: bool) -> None:
        values, stderr = self._values[self.settled :], self._stderr[self.settled :]
        self.settled += self._channel.settle(values, stderr, len(values), is_last)

    def report(self) -> Report:
        return self._channel.report()


class TrackedColumn(Column):
    """One whose gaps are filled in their context. Its time is the number of the row."""

    def __init__(self, options: Options, period_s: float | None) -> None:
        super().__init__()
        self._options = options
        self._driver = Driver(options.new_channel(), Track(DAY_S / period_s if period_s else 0.0))
        self._runs: list[tuple[int, int]] = []  # of lost rows not yet settled, the last first

    def take(self, samples: Floats) -> None:
        super().take(np.where(np.isfinite(samples), samples, np.nan))
        lost = np.concatenate([[False], ~self._real[self.settled :], [False]])
        bounds = np.flatnonzero(np.diff(lost)) + self.settled
        self._runs = [(first, end) for first, end in bounds.reshape(-1, 2).tolist()[::-1]]

    def gaps(self) -> list[tuple[int, int]]:
        """The first row and the end of each closed gap that is to be filled."""
        return [
            (first, end)
            for first, end in reversed(self._runs)
            if end < len(self._values) and self._may_fill(first, end)
        ]

    def catch_up(self, horizon: int, is_last: bool = False) -> None:
        """Settle the rows before `horizon`, as far as the first gap that may yet be filled."""
        while self.settled < horizon:
            first, end = self._runs[-1] if self._runs else (horizon, horizon)
            if self.settled < first:
                self._settle_real(min(first, horizon, self.settled + MOST_UNFOLDED))
            elif self._may_fill(first, min(end, horizon)) and not (is_last and end == horizon):
                return
            else:
                self._leave_open(min(end, horizon))

    def fill(self, end: int, horizon: int, neighbours: Neighbours | None) -> None:
        self.catch_up(end)
        gap = OpenGap(end - self.settled, self._values[end:horizon], self._first + end, neighbours)
        values, stderr, _ = self._driver.fill(gap, self._options).fill
        self._values[self.settled : end], self._stderr[self.settled : end] = values, stderr
        self.settled = end
        self._runs.pop()

    def readings(self, since: float, horizon: int) -> Readings:
        self.catch_up(horizon)
        times = self._first + np.arange(self.settled, horizon, dtype=np.float64)
        settled = self._driver.readings(since)
        return settled.followed_by(times, self._values[self.settled : horizon], math.inf)

    def report(self) -> Report:
        return self._driver.report()

    def _may_fill(self, first: int, end: int) -> bool:
        follows_a_reading = self._driver.is_unbroken or first > self.settled
        return follows_a_reading and end - first <= self._options.max_gap

    def _settle_real(self, end: int) -> None:
        samples = self._values[self.settled : end]
        self._driver.extend(samples, self._first + self.settled, self._first + end - 1)
        self._driver.feed(self._options)
        self.settled = end

    def _leave_open(self, end: int) -> None:
        self._driver.cut()
        self._driver.feed(self._options)
        self._stderr[self.settled : end] = math.nan
        self.settled = end
        if end == self._runs[-1][1]:
            self._runs.pop()


class Fleet:
    """Columns whose gaps are filled in the order in which they close.

    A gap sees the other columns only as far as its own look-ahead. So the result does not depend
    on how the rows are cut into blocks.
    """

    def __init__(self, columns: list[TrackedColumn], lookahead: int, neighbours: bool) -> None:
        self._columns: dict[Name, TrackedColumn] = {
            (f"{index:07}",): column for index, column in enumerate(columns)
        }
        self._lookahead = lookahead
        self._are_neighbours = neighbours and len(columns) > 1
        self._directory = Directory()
        for name in self._columns:
            self._directory.add(name)
        self._name: Name = ()  # of the column being filled
        self._horizon = 0

    def settle(self, rows: int, is_last: bool) -> None:
        """`rows` is how many each column holds."""
        gaps = [(end, name) for name, column in self._columns.items() for _, end in column.gaps()]
        for end, name in sorted(gaps):
            if end + self._lookahead > rows and not is_last:
                break
            self._name, self._horizon = name, min(end + self._lookahead, rows)
            neighbours = self if self._are_neighbours else None
            self._columns[name].fill(end, self._horizon, neighbours)
        for column in self._columns.values():
            column.catch_up(rows, is_last)

    def shortlist(self, own: Readings) -> list[Name]:
        now = int(own.times[-1])
        for name, column in self._columns.items():
            if name != self._name and self._directory.wants_sketch(name, now):
                self._directory.sketch(name, now, column.readings(-math.inf, self._horizon))
        return self._directory.shortlist(self._name, own, lambda name: True)

    def readings(self, name: Name, since: float, until: float) -> Readings:
        return self._columns[name].readings(since, self._horizon)
