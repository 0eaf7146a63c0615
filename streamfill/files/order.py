"""Keep rows in the order in which a reader of the file expects them."""

import pickle
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from itertools import count, islice
from tempfile import TemporaryFile

from streamfill.errors import StreamfillError
from streamfill.files.log import Row, Run, Values
from streamfill.files.survey import Layout

_CHUNK_ROWS = 4096

Rank = tuple[float, int, float]  # among the input's rows; in time; where an even spacing puts it
_FIRST: Rank = (0, 0, 0)


class Interleaver:
    """Each device's rows are released when its own gaps allow. This merges them again.

    Real rows keep the order of the input. A rebuilt row goes where its time belongs.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._recent: list[Values] = []  # of the input's rows after those forgotten
        self._forgotten = 0
        self._reached: dict[tuple[str, ...], Rank] = {}
        self._rebuilt: dict[tuple[str, ...], list[Row]] = {}  # until the real row after them
        self._heap: list[tuple[Rank, int, Row | Run]] = []
        self._serial = count()

    def expect(self, row: Row | Run) -> None:
        """Note the next row of the input. They are numbered from 1."""
        if isinstance(row, Run):  # no rebuilt row goes among its rows, so their times do not matter
            self._recent += self._recent[-1:] * len(row.texts)
        else:
            self._recent.append(row.values or (self._recent[-1] if self._recent else {}))

    def add(self, row: Row | Run, number: int) -> None:
        """A run has the number of its last row."""
        if isinstance(row, Run):
            self._push(row.device, (number, 0, 0), row)
        elif row.values is None or row.reading is None:
            heappush(self._heap, ((number, 0, 0), next(self._serial), row))
        elif row.is_rebuilt:
            self._rebuilt.setdefault(self._layout.device(row.values), []).append(row)
        else:
            device = self._layout.device(row.values)
            self._place_rebuilt(device, number)
            self._push(device, (number, 0, 0), row)

    def release(self, through: int) -> Iterator[Row | Run]:
        """The rows up to the input's row of this number."""
        while self._heap and self._heap[0][0][0] <= through:
            yield heappop(self._heap)[2]
        if through > self._forgotten:
            del self._recent[: through - self._forgotten]
            self._forgotten = through
            self._reached = {d: rank for d, rank in self._reached.items() if rank[0] > through}

    def _place_rebuilt(self, device: tuple[str, ...], after: int) -> None:
        """Rank the device's rebuilt rows, now that the number of the real row after is known."""
        before = int(self._reached.get(device, _FIRST)[0])
        lost = self._rebuilt.pop(device, [])
        for part, rebuilt in enumerate(lost, 1):
            evenly = before + (after - before) * part / (len(lost) + 1)
            self._push(device, self._rank(rebuilt, before, after, evenly), rebuilt)

    def _push(self, device: tuple[str, ...], rank: Rank, row: Row | Run) -> None:
        self._reached[device] = rank = max(rank, self._reached.get(device, _FIRST))
        heappush(self._heap, (rank, next(self._serial), row))

    def _rank(self, row: Row, before: int, after: int, evenly: float) -> Rank:
        """Among the rows of its own time, nearest to `evenly`. n + 0.5 is behind row n."""
        if (time_ns := self._layout.time_ns(row.values or {})) is None:
            return min(int(evenly), after - 1) + 0.5, 0, evenly
        low, high = (max(0, number - self._forgotten) for number in (before, after - 1))
        earliest, latest = (
            find(self._recent, time_ns, low, max(low, high), key=self._time_ns) + self._forgotten
            for find in (bisect_left, bisect_right)
        )
        return min(max(int(evenly), earliest), latest) + 0.5, time_ns, evenly

    def _time_ns(self, values: Values) -> int:
        return self._layout.time_ns(values) or 0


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
