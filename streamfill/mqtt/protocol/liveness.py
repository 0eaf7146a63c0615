"""When to ping, and when to give a connection up. It does no I/O and reads no clock.

On a slow link an answer can wait for minutes behind a backlog, and dropping the connection loses
all that came at QoS 0. So time alone proves nothing. A link is dead only if no byte at all arrives.
An answer is overdue only if the broker has answered a ping that was sent after the question.
"""

from collections import deque
from typing import NamedTuple

from msgspec import Struct

from streamfill.mqtt.failures import Ending

CHECKS_PER_KEEPALIVE = 8
_MARGIN_S = 0.6  # some brokers count in whole seconds
_STALLED_KEEPALIVES = 5
_SLOWEST_BYTES_PER_S = 4000  # the broker has nothing to say while one packet of ours is arriving


class _Question(Struct, gc=False):
    number: int  # among all that were asked
    size: int


class _Ping(NamedTuple):
    follows: int  # the number of the last question before it
    confirms: int  # the packet id of a publish at QoS 0, which has no answer of its own


class Liveness:
    """Holds the packets and the pings that await an answer, oldest first."""

    def __init__(self, keepalive_s: float) -> None:
        self.keepalive_s = keepalive_s
        self.unanswered: dict[int, _Question] = {}  # by packet id
        self._pings: deque[_Ping] = deque()
        self._asked = 0
        self._pinged = self._reached = 0  # the last question that a ping, or its answer, followed
        self._oldest: _Question | None = None
        self._oldest_since = 0.0
        self._passed_over_at: float | None = None  # when the broker was seen to have skipped it
        self._probed_at = -1.0  # the first ping since anything was heard

    def asked(self, packet_id: int, size: int) -> None:
        self._asked += 1
        self.unanswered[packet_id] = _Question(self._asked, size)

    def answered(self, packet_id: int) -> bool:
        """False if no such answer was awaited."""
        question = self.unanswered.pop(packet_id, None)
        if question is self._oldest:
            self._oldest = self._passed_over_at = None
        return question is not None

    def pinged(self, now: float, heard_at: float, confirms: int = 0) -> None:
        self._pings.append(_Ping(self._asked, confirms))
        self._pinged = self._asked
        if self._probed_at < heard_at:
            self._probed_at = now

    def ping_answered(self) -> int:
        """The packet id that this confirms, or 0."""
        if not self._pings:
            return 0
        self._reached, confirms = self._pings.popleft()
        return confirms

    def wants_ping(self, now: float, heard_at: float, sent_at: float) -> bool:
        idle = now - sent_at >= min(0.75 * self.keepalive_s, self.keepalive_s - _MARGIN_S)
        quiet = now - heard_at >= self.keepalive_s and self._probed_at < heard_at
        late = self._oldest is not None and now - self._oldest_since >= self.keepalive_s / 4
        unpinged = self._oldest is not None and self._oldest.number > self._pinged
        return idle or quiet or (late and unpinged)

    def is_stalled(self, now: float) -> bool:
        """An answer is long in coming, although nothing proves that it never will."""
        waited_s = now - self._oldest_since
        return self._oldest is not None and waited_s >= _STALLED_KEEPALIVES * self.keepalive_s

    def judge(self, now: float, heard_at: float) -> Ending | None:
        """Called CHECKS_PER_KEEPALIVE times in each keep-alive, after reading what has come."""
        self._follow_oldest(now)
        if self._passed_over_at is not None and now - self._passed_over_at >= self.keepalive_s:
            return Ending.OVERDUE
        largest = max((question.size for question in self.unanswered.values()), default=0)
        silent = now - heard_at >= 2 * self.keepalive_s + largest / _SLOWEST_BYTES_PER_S
        probed = heard_at <= self._probed_at <= now - self.keepalive_s
        return Ending.SILENT if silent and probed else None

    def _follow_oldest(self, now: float) -> None:
        """Time a question from when it is the oldest, so a broker may work slowly through many."""
        oldest = next(iter(self.unanswered.values()), None)
        if oldest is not self._oldest:
            self._oldest, self._oldest_since, self._passed_over_at = oldest, now, None
        if oldest and oldest.number <= self._reached and self._passed_over_at is None:
            self._passed_over_at = now
