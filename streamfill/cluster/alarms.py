"""When a silent key's clock may move without a record.

Real time must have passed, and that is not enough: the key's next record may be waiting further
down a backlog. So the end of the partition is noted along with the time, and the alarms up to that
time ring only when everything before that end has been read.
"""

import math
from heapq import heapify, heappop, heappush

from streamfill.cluster.state.entries import Expire


class Alarms:
    """`time_s` is the worker's monotonic clock. `now` and `due` are on the key's."""

    def __init__(self) -> None:
        self._set: dict[str, tuple[float, float]] = {}  # time_s and due
        self._heap: list[tuple[float, str]] = []
        self._fence: tuple[float, int] | None = None  # time_s and the end offset
        self.rang_s = 0.0

    def set(self, name: str, now: float, due: float, time_s: float) -> None:
        at_s, old = time_s + due - now, self._set.get(name)
        if old and old[1] == due and old[0] <= at_s:
            return  # records whose timestamps stand still must not put it off
        self.clear(name)
        if due < math.inf:
            self._set[name] = at_s, due
            heappush(self._heap, (at_s, name))
        if len(self._heap) > 2 * len(self._set) + 64:
            self._heap = [(at_s, name) for name, (at_s, _) in self._set.items()]
            heapify(self._heap)

    def clear(self, name: str) -> None:
        self._set.pop(name, None)

    def ring(self, time_s: float, position: int, end: int) -> list[Expire]:
        """`position` is the next offset to read, and `end` the next to be written."""
        if self._fence is None or position >= end:
            self._fence = time_s, end
        if position < self._fence[1]:
            return []
        self.rang_s, self._fence, rung = self._fence[0], (time_s, end), []
        while self._heap and self._heap[0][0] <= self.rang_s:
            at_s, name = heappop(self._heap)
            if name in self._set and self._set[name][0] == at_s:
                rung.append(Expire(name, self._set.pop(name)[1] + (self.rang_s - at_s)))
        return rung
