"""When to try refused publishes again, and which.

A reason code seldom says whether the broker objects to the moment, the topic or the one message.
So the head of a topic's queue is tried again, ever more seldom, which outlasts a passing fault in
order. If that goes on failing, each try is followed by a probe with a later message. Once the
broker has taken one that is later, the fault was the head's own, and the head is set aside.
"""

import math
from dataclasses import dataclass, field
from enum import Enum

from streamfill.daemon.store.refused import ASIDE, Publish, Refused

_BATCH = 64
_SMALLER = 0.75  # of the smallest that was refused: a message that may be within a limit on size
_ASIDE_DELAYS_S = (5.0, 20.0, 80.0, 300.0, 600.0)
_WARY_S = 30.0
_LOST_CONNECTIONS = 12  # that retries may cost in a burst
_LOST_CONNECTION_EVERY_S = 30.0  # and from then on


class Refusal(Enum):
    """The refusals in a row before the message itself is suspected, and the delay after each."""

    PLAIN = 4, (0.25, 0.5, 1.0, 2.0, 5.0)
    QUOTA = 6, (0.25, 0.5, 1.0, 2.0, 4.0, 5.0)
    # With these two, each try may cost the connection.
    HANGUP = 3, (0.5, 1.5, 5.0, 15.0, 45.0, 120.0, 300.0)
    SILENCE = 2, (0.5, 15.0, 45.0, 120.0, 300.0)

    def __init__(self, patience: int, delays_s: tuple[float, ...]) -> None:
        self.patience, self.delays_s = patience, delays_s


@dataclass
class _Queue:
    due: float = 0.0
    kind: Refusal = Refusal.PLAIN  # of its last refusal
    refusals: int = 0  # of its head, in a row
    trying: set[int] = field(default_factory=set)  # rows that have been handed out
    head_row: int = 0  # the first of those, unless it is a probe
    probing: bool = False  # the present or the next try is a probe
    probe_row: int = 0  # the last that was probed
    smallest: float = math.inf  # size that was refused

    @property
    def suspects_head(self) -> bool:
        return self.refusals >= self.kind.patience

    @property
    def costly(self) -> bool:
        return self.kind in (Refusal.HANGUP, Refusal.SILENCE) and self.refusals > 0


class Retries:
    """Holds the state of each queue. A topic is blocked for as long as it has one."""

    def __init__(self, refused: Refused) -> None:
        self.queues = {name: _Queue() for name in refused.queues()}
        self.wary_until: dict[str, float] = {}  # topics that go one at a time, to keep their order
        self._refused = refused
        self._paid_until = -math.inf  # each costly try moves this on, unless it gets somewhere

    def due(self, now: float) -> list[str]:
        self.wary_until = {topic: at for topic, at in self.wary_until.items() if at > now}
        names = [name for name in self.queues if self.is_due(name, now)]
        return sorted(names, key=lambda name: self.queues[name].due)[:_BATCH]

    def is_due(self, name: str, now: float) -> bool:
        queue = self.queues[name]
        affordable = self._paid_until < now + _LOST_CONNECTIONS * _LOST_CONNECTION_EVERY_S
        return queue.due <= now and not queue.trying and (affordable or not queue.costly)

    def take(self, name: str, now: float) -> list[Publish]:
        """What to try next. A queue that turns out to be empty is no more."""
        queue = self.queues[name]
        publishes = self._take_probe(name, now) if queue.probing else self._take_head(name)
        if publishes and queue.costly:
            self._paid_until = max(self._paid_until, now) + _LOST_CONNECTION_EVERY_S
            publishes[0].suspect = queue.kind is Refusal.HANGUP
            publishes[0].ignored = queue.kind is Refusal.SILENCE
        queue.trying = {publish.row for publish in publishes}
        return publishes

    def stored(self, publish: Publish) -> None:
        """A message that is worth a probe brings the next try forward."""
        queue = self.queues.setdefault(publish.queue, _Queue())
        promising = not queue.probe_row or publish.size < _SMALLER * queue.smallest
        if publish.queue != ASIDE and queue.suspects_head and promising:
            queue.due = 0.0

    def is_withdrawn(self, publish: Publish) -> bool:
        """Whether a stored publish was handed out behind one that has since been refused."""
        queue = self.queues[publish.queue]
        return queue.refusals > 0 and not queue.probing and publish.row != queue.head_row

    def is_at_fault(self, publish: Publish, kind: Refusal) -> bool:
        """Whether the refusal that has just come was for what this publish is."""
        queue = self.queues.get(publish.topic)
        return publish.overtaken and queue is not None and queue.refusals + 1 >= kind.patience

    def came_back(self, publish: Publish) -> None:
        """A stored publish is no longer being tried, whatever became of it."""
        self.queues[publish.queue].trying.discard(publish.row)

    def accepted(self, publish: Publish) -> None:
        """The broker has taken a stored publish."""
        queue = self.queues[publish.queue]
        self._refund(queue)
        if queue.probing:
            queue.probing = False
        elif publish.row == queue.head_row:
            self.queues[publish.queue] = _Queue(trying=queue.trying)

    def refused(self, publish: Publish, kind: Refusal, now: float) -> None:
        """The broker has refused a publish that stays in its queue, or is on its way there."""
        name = publish.queue
        queue = self.queues.setdefault(name, _Queue())
        queue.kind, queue.smallest = kind, min(queue.smallest, publish.size)
        if publish.row and queue.probing:
            queue.probing = False
        elif not queue.refusals or publish.row == queue.head_row != 0:
            queue.refusals += 1
            queue.probing = queue.suspects_head and name != ASIDE
        else:
            return  # it was in flight with the first that was refused
        if not queue.probing:
            self._postpone(name, now)

    def set_aside(self, publish: Publish, kind: Refusal, now: float) -> None:
        """A publish has moved to the common queue, from its topic's if it was in that."""
        if publish.row and publish.queue != ASIDE:
            self._refund(self.queues[publish.queue])
            self.queues[publish.queue].probing = False
        queue = self.queues.setdefault(ASIDE, _Queue())
        if not queue.refusals:
            queue.kind, queue.refusals = kind, 1
            self._postpone(ASIDE, now)

    def be_wary(self, topic: str, now: float) -> None:
        self.wary_until[topic] = now + _WARY_S

    def _refund(self, queue: _Queue) -> None:
        self._paid_until -= _LOST_CONNECTION_EVERY_S * queue.costly

    def _take_head(self, name: str) -> list[Publish]:
        queue = self.queues[name]
        alone = queue.refusals or name == ASIDE or name in self.wary_until
        if publishes := self._refused.first(name, 1 if alone else _BATCH):
            queue.head_row = publishes[0].row
        else:
            del self.queues[name]
        return publishes

    def _take_probe(self, name: str, now: float) -> list[Publish]:
        queue = self.queues[name]
        after_row = max(queue.probe_row, queue.head_row)
        if probe := self._refused.probe(name, after_row, _SMALLER * queue.smallest):
            queue.probe_row = probe.row
            return [probe]
        queue.probing = False
        self._postpone(name, now)
        return []

    def _postpone(self, name: str, now: float) -> None:
        queue = self.queues[name]
        delays_s = _ASIDE_DELAYS_S if name == ASIDE else queue.kind.delays_s
        queue.due = now + delays_s[min(queue.refusals, len(delays_s)) - 1]


class SizeLimit:
    """Infers a limit that the broker does not state, from two publishes that were too large."""

    def __init__(self) -> None:
        self.largest_accepted = 0
        self.at_fault: list[int] = []  # the smallest sizes, of those above that

    def excludes(self, publish: Publish) -> bool:
        return len(self.at_fault) == 2 and publish.size >= self.at_fault[1]

    def accepted(self, publish: Publish) -> None:
        if (size := publish.size) > self.largest_accepted:
            self.largest_accepted = size
            self.at_fault = [refused for refused in self.at_fault if refused > size]

    def found_at_fault(self, publish: Publish) -> None:
        if publish.size > self.largest_accepted:
            self.at_fault = sorted([*self.at_fault, publish.size])[:2]
