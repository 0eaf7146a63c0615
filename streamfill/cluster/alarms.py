"""When a silent key's clock may move without a record.

Real time must have passed, and that is not enough: the key's next record may be waiting further
down a backlog. So the end of the partition is noted along with the time, and the alarms up to that
time ring only when everything before that end has been read.
"""

import math

from streamfill.cluster.state.entries import Expire
from streamfill.relay.deadlines import Deadlines


class Alarms:
    """Holds each key's next deadline on two clocks: `time_s` is the worker's, `due` the key's."""

    def __init__(self) -> None:
        self._times = Deadlines()
        self._dues: dict[str, tuple[float, float]] = {}  # due, and the time_s that it falls at
        self._fence: tuple[float, int] | None = None  # time_s and the end offset
        self.rang_s = 0.0

    def set(self, name: str, now: float, due: float, time_s: float) -> None:
        at_s, old = time_s + due - now, self._dues.get(name)
        # Records whose timestamps stand still must not put it off.
        if not (old and old[0] == due and old[1] <= at_s):
            self._dues[name] = due, at_s
            self._times.set(name, at_s)

    def clear(self, name: str) -> None:
        self._dues.pop(name, None)
        self._times.set(name, math.inf)

    def ring(self, time_s: float, position: int, end: int) -> list[Expire]:
        """`position` is the next offset to read, and `end` the next to be written."""
        if self._fence is None or position >= end:
            self._fence = time_s, end
        if position < self._fence[1]:
            return []
        self.rang_s, self._fence, rung = self._fence[0], (time_s, end), []
        for name in self._times.pop_due(self.rang_s):
            due, at_s = self._dues.pop(name)
            rung.append(Expire(name, due + (self.rang_s - at_s)))
        return rung
