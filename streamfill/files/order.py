"""Put the repaired rows in the order in which a reader of the file expects them.

Rows are numbered from 1, in the order of the input. A rebuilt row has the number 0.
"""

import math
import pickle
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import count, islice
from tempfile import TemporaryFile
from typing import Any

from streamfill.errors import StreamfillError
from streamfill.files.layout import Layout
from streamfill.files.log import Row, Run
from streamfill.relay.actions import Actions

_CHUNK_ROWS = 4096

Numbered = tuple[Row | Run, int]  # a run has the number of its first row
Rank = tuple[float, int, float]  # among the input's rows; in time; where an even spacing puts it


class Sequencer:
    """Holds the rows that have yet to go out, and what the streams have said of them."""

    def __init__(self) -> None:
        self._first = 1  # the number of the oldest
        self._texts: list[str] = []
        self._rows: dict[int, Row] = {}  # those that are more than a text in a run
        self._ahead: dict[int, list[int]] = {}  # rows that were swapped, by the one they go before
        self._rebuilt: dict[int, list[Row]] = {}  # likewise
        self._gone: set[int] = set()  # from their places

    def extend(self, texts: Iterable[str]) -> None:
        self._texts += texts

    def add_row(self, number: int, row: Row) -> None:
        self._rows[number] = row

    def follow(self, actions: Actions, number: int = 0) -> int:
        """Do as the streams say, after the row of this number. Gives how many rows were filled."""
        if actions.repeat:
            self._gone.add(number)
        elif actions.ahead_of is not None:
            self._gone.add(number)
            self._ahead.setdefault(actions.ahead_of, []).append(number)
        rebuilt: Mapping[int, list[Any]] = actions.rebuilt  # here the payloads are rows
        fills: Mapping[int, Callable[[Any], Any]] = actions.fills
        for before, rows in rebuilt.items():
            self._rebuilt.setdefault(before, []).extend(rows)
        filled = {held: fill(self._rows[held]) for held, fill in fills.items()}
        changed = sum(row is not self._rows[held] for held, row in filled.items())
        self._rows |= filled
        return changed

    def release(self, through: int) -> Iterator[Numbered]:
        """The rows up to this number, of which the streams hold none."""
        start = self._first
        special = {*self._rows, *self._ahead, *self._rebuilt, *self._gone}
        for number in sorted(number for number in special if number <= through):
            if start < number:
                yield self._run(start, number), start
            if number in self._gone:
                self._gone.remove(number)
                self._rows.pop(number, None)
            else:
                yield from self._with_those_before(number)
            start = number + 1
        if start <= through:
            yield self._run(start, through + 1), start
        del self._texts[: through + 1 - self._first]
        self._first = through + 1

    def _with_those_before(self, number: int) -> list[Numbered]:
        backwards: list[Numbered] = []
        numbers = [number]
        while numbers:
            number = numbers.pop()
            real = self._rows.pop(number) if number in self._rows else self._run(number, number + 1)
            backwards.append((real, number))
            backwards += [(row, 0) for row in reversed(self._rebuilt.pop(number, ()))]
            numbers += self._ahead.pop(number, ())
        return backwards[::-1]

    def _run(self, start: int, stop: int) -> Run:
        return Run(self._texts[start - self._first : stop - self._first], start)


class Interleaver:
    """Moves each rebuilt row of several devices back to where its time belongs.

    Real rows keep the order of the input, but none goes before an earlier one of its own device.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._forgotten = 0  # rows
        self._devices: list[Hashable] = []  # of the rows after those; None for what is no sample
        self._times_ns: list[int] = []
        self._newest: dict[Hashable, int] = {}  # each device's row with the highest number so far
        self._moved: dict[Hashable, Rank] = {}  # and its last one that left the input's order
        self._highest = 0  # of all numbers so far
        self._rebuilt: list[Row] = []  # until the real row after them
        self._runs: deque[Run] = deque()
        self._heap: list[tuple[Rank, int, Row | Run]] = []
        self._serial = count()

    def extend(self, devices: Sequence[Hashable], times_ns: Sequence[int | None]) -> None:
        """Note the next rows of the input. One without a time counts as at that of the last."""
        self._devices += devices
        latest_ns = self._times_ns[-1] if self._times_ns else 0
        self._times_ns += [latest_ns := latest_ns if ns is None else ns for ns in times_ns]

    def add(self, row: Row | Run, number: int) -> None:
        if not number:
            assert isinstance(row, Row)
            self._rebuilt.append(row)
        elif isinstance(row, Row):
            self._add_real(row, number)
        elif self._rebuilt or number < self._highest:
            for at, text in enumerate(row.texts, number):
                self._add_real(Run([text], at), at)
        else:
            start, self._highest = number - 1 - self._forgotten, number + len(row.texts) - 1
            devices = self._devices[start : start + len(row.texts)]
            self._newest.update(zip(devices, count(number)))
            self._runs.append(row)

    def release(self, through: int) -> Iterator[Row | Run]:
        """The rows up to the input's row of this number."""
        runs, heap = self._runs, self._heap
        while True:
            next_rank = heap[0][0][0] if heap else math.inf
            last = int(min(next_rank, through))
            if runs and runs[0].number <= last:
                run = runs.popleft()
                length = last + 1 - run.number
                if length < len(run.texts):
                    runs.appendleft(Run(run.texts[length:], last + 1))
                yield Run(run.texts[:length], run.number)
            elif next_rank <= through:
                yield heappop(heap)[2]
            else:
                break
        if through > self._forgotten:
            del self._devices[: through - self._forgotten]
            del self._times_ns[: through - self._forgotten]
            self._forgotten = through
            self._newest = {d: number for d, number in self._newest.items() if number > through}
            self._moved = {d: rank for d, rank in self._moved.items() if rank[0] > through}

    def _add_real(self, row: Row | Run, number: int) -> None:
        if (device := self._devices[number - 1 - self._forgotten]) is None:
            heappush(self._heap, ((number, 0, 0), next(self._serial), row))
            return
        before, parts = self._newest.get(device, 0), len(self._rebuilt) + 1
        for part, rebuilt in enumerate(self._rebuilt, 1):
            evenly = before + (number - before) * part / parts
            self._push(device, self._rank(rebuilt, before, number, evenly), rebuilt)
        self._push(device, (number, 0, 0), row)
        self._rebuilt, self._newest[device] = [], max(before, number)
        self._highest = max(self._highest, number)

    def _push(self, device: Hashable, rank: Rank, row: Row | Run) -> None:
        rank = max(rank, (self._newest.get(device, 0), 0, 0), self._moved.get(device, rank))
        self._moved[device] = rank
        heappush(self._heap, (rank, next(self._serial), row))

    def _rank(self, row: Row, before: int, after: int, evenly: float) -> Rank:
        """Among the rows of its own time, nearest to `evenly`. n + 0.5 is behind row n."""
        if (time_ns := self._layout.time_ns(row.values or {})) is None:
            return min(int(evenly), after - 1) + 0.5, 0, evenly
        low, high = (max(0, number - self._forgotten) for number in (before, after - 1))
        earliest, latest = (
            find(self._times_ns, time_ns, low, max(low, high)) + self._forgotten
            for find in (bisect_left, bisect_right)
        )
        return min(max(int(evenly), earliest), latest) + 0.5, time_ns, evenly


def backwards(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows from last to first, by way of a temporary file, so that memory stays flat."""
    rows, starts = iter(rows), []
    try:
        with TemporaryFile() as spool:
            while chunk := [*islice(rows, _CHUNK_ROWS)]:
                starts.append(spool.tell())
                pickle.dump(chunk, spool)
            for start in reversed(starts):
                spool.seek(start)
                yield from reversed(pickle.load(spool))
    except OSError as error:
        raise StreamfillError(
            f"cannot turn the rows round in a temporary file: {error.strerror}; set TMPDIR"
        ) from None
