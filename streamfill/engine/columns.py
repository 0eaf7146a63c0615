"""The columns of an array, each with its rows that are unsettled or wait for another's."""

import math

import numpy as np
from numpy.typing import NDArray

from streamfill.engine.channel import Channel
from streamfill.engine.context import blending
from streamfill.engine.context.directory import Directory
from streamfill.engine.context.readings import Name, Neighbours, Readings
from streamfill.engine.context.table import Site
from streamfill.engine.context.track import MOST_UNFOLDED, Track
from streamfill.jit.arrays import Floats


class Column:
    """One that its channel settles alone."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.settled = 0
        self._first = 0  # the row that the arrays start at
        self._values, self._stderr = np.empty(0), np.empty(0)
        self._real = np.empty(0, np.bool_)

    def take(self, samples: Floats) -> None:
        self._real = np.concatenate([self._real, np.isfinite(samples)])
        self._values = np.concatenate([self._values, samples])
        waiting, self._stderr = self._stderr, np.zeros(len(self._values))
        self._stderr[: len(waiting)] = waiting

    def settle(self, is_last: bool) -> None:
        values, stderr = self._values[self.settled :], self._stderr[self.settled :]
        self.settled += self.channel.settle(values, stderr, len(values), is_last)

    def release(self, rows: int) -> tuple[Floats, NDArray[np.bool_], Floats]:
        values, self._values = self._values[:rows], self._values[rows:].copy()
        stderr, self._stderr = self._stderr[:rows], self._stderr[rows:].copy()
        real, self._real = self._real[:rows], self._real[rows:].copy()
        self.settled -= rows
        self._first += rows
        return values, np.isfinite(values) ^ real, stderr


class TrackedColumn(Column):
    """One whose gaps are filled in their context. Its time is the number of the row."""

    def __init__(self, channel: Channel, rows_a_day: float, max_gap: int) -> None:
        super().__init__(channel)
        self._track, self._max_gap = Track(rows_a_day), max_gap
        self._leans = False  # the last settled row is real, so a gap can follow it
        self._after_break = False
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

    def fill(self, end: int, horizon: int, neighbours: Neighbours | None, method: str) -> None:
        self.catch_up(end)
        count, ahead = end - self.settled, self._values[end:horizon]
        track = self._track
        site = Site(
            self.channel, track, count, ahead, self._first + end, neighbours, bool(track.day)
        )
        seen = self.channel.seen
        values, stderr, _ = blending.fill(site, method).fill
        self._values[self.settled : end], self._stderr[self.settled : end] = values, stderr
        self._after_break = self.channel.seen != seen + count
        self.settled = end
        self._runs.pop()

    def readings(self, since: float, horizon: int) -> Readings:
        self.catch_up(horizon)
        times = self._first + np.arange(self.settled, horizon, dtype=np.float64)
        settled = self._track.readings(self.channel, (), since)
        return settled.followed_by(times, self._values[self.settled : horizon], math.inf)

    def _may_fill(self, first: int, end: int) -> bool:
        return end - first <= self._max_gap and (self._leans or first > self.settled)

    def _settle_real(self, end: int) -> None:
        channel, track = self.channel, self._track
        track.anchor(channel.seen, self._first + self.settled, after_break=self._after_break)
        channel.extend(self._values[self.settled : end])
        track.anchor(channel.seen - 1, self._first + end - 1)
        track.fold(channel)
        self.settled, self._leans, self._after_break = end, True, False

    def _leave_open(self, end: int) -> None:
        self.channel.extend(np.array([math.nan]))
        self._stderr[self.settled : end] = math.nan
        self.settled, self._leans, self._after_break = end, False, True
        if end == self._runs[-1][1]:
            self._runs.pop()


class Fleet:
    """Columns whose gaps are filled in the order in which they close.

    A gap sees the other columns only as far as its own look-ahead. So the result does not depend
    on how the rows are cut into blocks.
    """

    def __init__(
        self, columns: list[TrackedColumn], method: str, lookahead: int, neighbours: bool
    ) -> None:
        self._columns: dict[Name, TrackedColumn] = {
            (f"{index:07}",): column for index, column in enumerate(columns)
        }
        self._method, self._lookahead = method, lookahead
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
            self._columns[name].fill(end, self._horizon, neighbours, self._method)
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
