"""A deadline for each of many names, cheap to move."""

from heapq import heapify, heappop, heappush, heapreplace
from math import inf


class Deadlines:
    """Holds each name's deadline, and a heap with an entry for it that is no later.

    Nearly every message puts a deadline off, so that costs no heap operation: the old entry stays,
    and is moved when it comes to the top.
    """

    __slots__ = ("_due", "_heap")

    def __init__(self) -> None:
        self._due: dict[str, float] = {}
        self._heap: list[tuple[float, str]] = []

    def get(self, name: str) -> float:
        return self._due.get(name, inf)

    def set(self, name: str, due: float) -> None:
        """Infinity clears it."""
        if not due < inf:
            self._due.pop(name, None)
            return
        earlier, self._due[name] = due < self._due.get(name, inf), due
        if earlier:
            heappush(self._heap, (due, name))
            if len(self._heap) > 2 * len(self._due) + 8:
                self._heap = [(at, each) for each, at in self._due.items()]
                heapify(self._heap)

    def first(self) -> tuple[float, str]:
        """The earliest deadline and its name, or infinity."""
        if len(self._due) == 1:  # as for most topics' streams; the heap may stay out of date
            [(name, at)] = self._due.items()
            return at, name
        heap = self._heap
        while heap:
            at, name = heap[0]
            if (due := self._due.get(name)) == at:
                return heap[0]
            if due is None:
                heappop(heap)
            else:
                heapreplace(heap, (due, name))
        return inf, ""

    def is_due(self, now: float) -> bool:
        heap = self._heap
        return bool(heap) and heap[0][0] <= now and self.first()[0] <= now and bool(self._due)

    def pop_first(self, now: float) -> str | None:
        """Clear the earliest deadline if it has come by `now`, and give its name."""
        if not self.is_due(now):
            return None
        name = self.first()[1]
        del self._due[name]
        return name

    def pop_due(self, now: float) -> list[str]:
        """Clear the deadlines up to `now`, and give their names, the earliest first."""
        return [*iter(lambda: self.pop_first(now), None)]
