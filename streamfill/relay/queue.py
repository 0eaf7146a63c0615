"""One topic's real messages, in the order in which they will leave."""

import math
from collections import OrderedDict, deque
from itertools import islice

from msgspec import Struct

_ROW_BYTES = 512


class Held(Struct, frozen=True, array_like=True, gc=False):
    """A real message that waits, with the actions so far. Stored: add fields only at the end."""

    number: int  # rises in the order of arrival
    topic: str
    payload: bytes
    retain: bool
    properties: bytes
    arrival: float
    holds: int = 0
    ahead_of: int | None = None
    filled: bytes | None = None  # goes out in place of the payload
    rebuilt: tuple[bytes, ...] = ()  # go out before it
    pinned: bool = False  # it was refused a place further ahead, so none may pass it

    def weight(self) -> int:
        """About the memory that holding it takes, the processor's decoded values included."""
        weight = _ROW_BYTES + 4 * len(self.payload) + len(self.properties)
        if self.filled or self.rebuilt:
            weight += len(self.filled or b"") + sum(map(len, self.rebuilt))
        return weight


class Queue:
    """Holds the rows by number, in the order of arrival, and their numbers in that of leaving."""

    __slots__ = ("_order", "max_delay", "rows")

    def __init__(self, max_delay: float) -> None:
        self.max_delay = max_delay
        self.rows: OrderedDict[int, Held] = OrderedDict()
        self._order: deque[int] = deque()

    @property
    def deadline(self) -> float:
        for number in self.rows:  # the oldest
            return self.rows[number].arrival + self.max_delay
        return math.inf

    def may_overtake(self, number: int) -> bool:
        """Whether a new message may go ahead of this one. It never passes a deletion."""
        passed = islice(self._order, self._order.index(number), None)
        return all(self.rows[each].payload and not self.rows[each].pinned for each in passed)

    def put(self, row: Held) -> Held | None:
        """Add a message, or replace its row and give the old one."""
        if (old := self.rows.get(row.number)) is None:
            if row.ahead_of is not None and row.ahead_of in self.rows:
                self._order.insert(self._order.index(row.ahead_of), row.number)
            else:
                self._order.append(row.number)
        self.rows[row.number] = row
        return old

    def last_overdue(self, now: float) -> float:
        """The number of the newest message whose time is up."""
        last = -math.inf
        for row in self.rows.values():
            if row.arrival + self.max_delay > now:
                break
            last = row.number
        return last

    def pop(self, through: float) -> Held | None:
        """The front message if nothing holds it, or if any up to this number has yet to leave."""
        if not self._order:
            return None
        is_free = self.rows[self._order[0]].holds <= 0
        if is_free or (through > -math.inf and next(iter(self.rows)) <= through):
            return self.rows.pop(self._order.popleft())
        return None

    def pop_released(self, numbers: list[int]) -> list[Held]:
        """The first of these messages, while each is at the front and waits for only this."""
        order, rows, released = self._order, self.rows, []
        for number in numbers:
            if not order or order[0] != number or rows[number].holds > 1:
                break
            released.append(rows.pop(order.popleft()))
        return released
