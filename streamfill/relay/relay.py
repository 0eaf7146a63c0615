"""The queues of all topics, their deadlines and their shared limit."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from streamfill.relay.actions import Actions, Processor, Routine
from streamfill.relay.deadlines import Deadlines
from streamfill.relay.faults import Faults
from streamfill.relay.messages import Kind, Message, Moment, Output, Signal
from streamfill.relay.queue import Held, Queue
from streamfill.relay.recent import Recent, lasting_digest
from streamfill.settings.model import Settings

_Answer = TypeVar("_Answer")

_NONE, _ALL = -math.inf, math.inf  # as the number up to which messages must leave
_NEVER = math.inf
_REAL = Kind.REAL  # looking up a member of an enum is slow


class Changes(Struct, array_like=True, gc=False):
    """What a store must do to keep up with the relay. Stored: add fields only at the end."""

    held: dict[int, Held | None] = {}  # by number; None once the message has left
    retained: dict[str, bool] = {}  # by topic

    def add(self, later: "Changes") -> None:
        self.held |= later.held
        self.retained |= later.retained


class Relay:
    """Holds a queue for each topic that has messages waiting, and the output not yet collected."""

    def __init__(
        self,
        settings: Settings,
        adviser: Processor,
        counts: Counter[str],
        recent: Recent | None = None,
        fatal: Iterable[bytes] = (),
    ) -> None:
        self.counts = counts
        self.recent = recent or Recent()
        self.held_bytes = 0
        # Digests of what was kept from the adviser. It was never acknowledged, so it comes again.
        self.fatal = set(fatal)
        self._settings, self._adviser = settings, adviser
        self._queues: dict[str, Queue] = {}
        self._wake_at: dict[str, float] = {}  # as the adviser asked
        self._deadlines = Deadlines()  # the earlier of that and the queue's
        self._faults = Faults()
        self._advised = True
        self._outputs: list[Output] = []
        self._changes = Changes()
        self._advised_topics: set[str] = set()

    # What it is told

    def take(self, number: int, message: Message, moment: Moment) -> None:
        """Take in a message. Numbers must rise, and `expire` must have been called."""
        topic, payload, properties = message.topic, message.payload, message.properties
        retain = self.recent.is_retained(topic) if message.retain is None else message.retain
        if self._advised and not (message.redelivered or self._faults.paused_until):
            try:  # as `_ask` does it, but quicker
                advice = self._adviser.take(topic, moment, number, message, self._is_copy)
            except Exception as error:
                advice = None
                self._fail(topic, error, moment)
        else:
            advice = self._ask_with_care(number, message, retain, moment)
        self.counts["received"] += 1
        if type(advice) is Actions and advice.repeat and self._is_copy(message, moment):
            self.counts["dropped:repeat"] += 1
            self._follow(topic, advice, moment)
        else:
            self.recent.add(digest := hash((topic, payload, retain, properties)), moment.now)
            if retain:
                self._changes.retained |= self.recent.retain(topic, digest)
            if type(advice) is Routine and not (advice.holds or topic in self._queues):
                self._advised_topics.add(topic)
                self._wake_at[topic] = advice.wake_at
                self._deadlines.set(topic, advice.wake_at)
                self._outputs.append(Output(_REAL, topic, payload, retain, properties, number))
                self.counts["forwarded"] += 1
                return
            holds = advice.holds if advice else 0
            row = Held(number, topic, payload, retain, properties, moment.now, holds)
            self._place(row, advice, moment)
        if self.held_bytes > self._settings.max_held and topic in self._queues:
            self.counts["passed:max_held"] += 1
            self.release(topic, moment)

    def expire(self, moment: Moment, topic: str | None = None) -> None:
        """Serve the deadlines that have passed: this topic's, or every topic's."""
        for name in self._deadlines.pop_due(moment.now) if topic is None else [topic]:
            if self._wake_at.get(name, math.inf) <= moment.now:
                self._wake(name, moment)
            if (queue := self._queues.get(name)) and queue.deadline <= moment.now:
                self.release(name, moment, queue.last_overdue(moment.now))
            self._schedule(name)

    def release(self, topic: str, moment: Moment, through: float = _ALL) -> None:
        """Let the messages up to this number go, after the adviser's last word on them."""
        advice = self._ask(self._adviser.flush, topic, moment, through)
        self._follow(topic, advice, moment, through)

    def signal(self, signal: Signal, moment: Moment, topic: str | None = None) -> None:
        """Tell this topic, or every topic."""
        for name in sorted({*self._wake_at, *self._queues}) if topic is None else [topic]:
            if signal is Signal.FLUSH:
                self.release(name, moment)
            elif signal is Signal.INTERRUPT:
                self._follow(name, self._ask(self._adviser.interrupt, name, moment), moment)
            else:
                if queue := self._queues.get(name):
                    queue.max_delay = self._max_delay(name)
                self._follow(name, self._ask(self._adviser.reconfigure, name, moment), moment)
                self.expire(moment, name)

    def configure(self, settings: Settings) -> None:
        """Topics that are waiting move to the new settings at `Signal.RECONFIGURE`."""
        self._settings = settings

    def use_adviser(self, advised: bool) -> None:
        """While this is off, each topic that is touched is released and forgotten."""
        self._advised = advised

    def expect(self, topic: str, wake_at: float) -> None:
        """The adviser has loaded this topic, and wants to be woken."""
        self._set_wake_at(topic, wake_at)
        self._schedule(topic)

    def restore(self, rows: Iterable[Held]) -> None:
        """Replace whatever the queues hold by stored rows."""
        emptied, self._queues, self.held_bytes = list(self._queues), {}, 0
        for row in sorted(rows, key=lambda row: row.number):
            self._put(row)
        for topic in (*emptied, *self._queues):
            self._schedule(topic)
        self._changes = Changes()

    # What it is asked

    @property
    def held(self) -> int:
        return sum(len(queue.rows) for queue in self._queues.values())

    def next_due(self, topic: str | None = None) -> float:
        """When `expire` next has something to do, for this topic or for any."""
        return self._deadlines.first()[0] if topic is None else self._deadlines.get(topic)

    def is_due(self, now: float) -> bool:
        """Whether `expire` would have something to do by then. Far cheaper than `next_due`."""
        return self._deadlines.is_due(now)

    def outputs(self) -> list[Output]:
        """Those since the last call, in order."""
        outputs, self._outputs = self._outputs, []
        return outputs

    def changes(self) -> Changes:
        """Those since the last call."""
        changes, self._changes = self._changes, Changes()
        return changes

    def advised_topics(self) -> set[str]:
        """The topics on which the adviser may have learned something since the last call."""
        topics, self._advised_topics = self._advised_topics, set()
        return topics

    # The adviser

    def _ask(
        self, method: Callable[..., _Answer], topic: str, moment: Moment, *more: Any
    ) -> _Answer | None:
        if not self._advised or self._faults.is_paused(topic, moment.now):
            self._give_up(topic)
            return None
        try:
            return method(topic, moment, *more)
        except Exception as error:
            self._fail(topic, error, moment)
            return None

    def _ask_with_care(
        self, number: int, message: Message, retain: bool, moment: Moment
    ) -> Actions | Routine | None:
        """What was kept from the adviser before, and has only been sent again, still is."""
        if not self._advised:
            self.fatal.add(lasting_digest(message, retain))
        elif message.redelivered and lasting_digest(message, retain) in self.fatal:
            return None
        return self._ask(self._adviser.take, message.topic, moment, number, message, self._is_copy)

    def _wake(self, topic: str, moment: Moment) -> None:
        self._follow(topic, self._ask(self._adviser.expire, topic, moment), moment)
        if self._wake_at.get(topic, math.inf) <= moment.now:  # it would be woken for ever
            self._fail(topic, RuntimeError("a deadline was not served"), moment)

    def _follow(
        self, topic: str, advice: Actions | None, moment: Moment, through: float = _NONE
    ) -> None:
        if advice:
            try:
                self._apply(topic, advice)
            except Exception as error:
                self._fail(topic, error, moment)
        if topic in self._queues:
            self._send_ready(topic, through)
        else:
            self._deadlines.set(topic, self._wake_at.get(topic, _NEVER))

    def _apply(self, topic: str, advice: Actions) -> None:
        self._advised_topics.add(topic)
        self._set_wake_at(topic, advice.wake_at)
        if advice.evicted:
            for other, wake_at in advice.evicted.items():
                self._advised_topics.add(other)
                self.expect(other, wake_at)
        if advice.outputs:
            self._outputs += [output for output in advice.outputs if output.kind is not _REAL]
        if (advice.releases or advice.rebuilt or advice.fills) and topic in self._queues:
            self._annotate(self._queues[topic], advice)

    def _annotate(self, queue: Queue, advice: Actions) -> None:
        for number, fill in advice.fills.items():
            if row := queue.rows.get(number):
                self._put(replace(row, filled=fill(row.filled or row.payload)))
        for number, payloads in advice.rebuilt.items():
            if row := queue.rows.get(number):
                self._put(replace(row, rebuilt=(*row.rebuilt, *payloads)))
        released = queue.pop_released(advice.releases)
        self._send(released)
        for number in advice.releases[len(released) :]:
            if row := queue.rows.get(number):
                self._changes.held[number] = row = replace(row, holds=row.holds - 1)
                queue.put(row)

    def _fail(self, topic: str, error: Exception, moment: Moment) -> None:
        self.counts["faults"] += 1
        self._faults.note(topic, error, moment.now)
        self._give_up(topic)

    def _give_up(self, topic: str) -> None:
        with suppress(Exception):
            self._adviser.forget(topic)
        self._advised_topics.add(topic)
        self._wake_at.pop(topic, None)
        self.counts["passed:fault"] += len(queue.rows) if (queue := self._queues.get(topic)) else 1
        self._send_ready(topic, _ALL)

    # The queues

    def _is_copy(self, message: Message, moment: Moment) -> bool:
        topic = message.topic
        retain = self.recent.is_retained(topic) if message.retain is None else message.retain
        digest = hash((topic, message.payload, retain, message.properties))
        if (original := self.recent.arrival_of_original(topic, digest, retain)) is None:
            return False
        return message.redelivered or moment.now - original <= self._max_delay(topic)

    def _place(self, row: Held, advice: Actions | Routine | None, moment: Moment) -> None:
        """Send a message that has been taken in, or have it join its topic's queue."""
        topic = row.topic
        queue = self._queues.get(topic)
        if isinstance(advice, Routine):
            if queue and advice.wake_at == self._wake_at.get(topic):  # so no deadline moves
                queue.append(row)
                self.held_bytes += row.weight()
                self._changes.held[row.number] = row
                self._advised_topics.add(topic)
                return
            advice = advice.in_full()
        if not (queue or (advice and (advice.holds or advice.rebuilt or advice.fills))):
            self._follow(topic, advice, moment)
            output = Output(_REAL, topic, row.payload, row.retain, row.properties, row.number)
            self._outputs.append(output)
            self.counts["forwarded"] += 1
            return
        ahead_of = advice.ahead_of if advice else None
        if queue and ahead_of is not None and ahead_of in queue.rows:
            allowed = row.payload and queue.may_overtake(ahead_of)
            row = replace(row, ahead_of=ahead_of) if allowed else replace(row, pinned=True)
        self._put(row)
        self._follow(topic, advice, moment)

    def _put(self, row: Held) -> None:
        if (queue := self._queues.get(row.topic)) is None:
            queue = self._queues[row.topic] = Queue(self._max_delay(row.topic))
        old = queue.put(row)
        self.held_bytes += row.weight() - (old.weight() if old else 0)
        self._changes.held[row.number] = row

    def _send_ready(self, topic: str, through: float) -> None:
        if queue := self._queues.get(topic):
            while row := queue.pop(through):
                self._send([row])
            if not queue.rows:
                del self._queues[topic]
        self._schedule(topic)

    def _send(self, rows: list[Held]) -> None:
        """They have left their queue."""
        outputs, changed = self._outputs, self._changes.held
        for row in rows:
            self.held_bytes -= row.weight()
            changed[row.number] = None
            if row.rebuilt:
                outputs += [Output(Kind.REBUILT, row.topic, rebuilt) for rebuilt in row.rebuilt]
            payload = row.filled or row.payload
            outputs.append(
                Output(_REAL, row.topic, payload, row.retain, row.properties, row.number)
            )
        self.counts["forwarded"] += len(rows)

    def _set_wake_at(self, topic: str, wake_at: float) -> None:
        if wake_at < _NEVER:
            self._wake_at[topic] = wake_at
        else:
            self._wake_at.pop(topic, None)

    def _schedule(self, topic: str) -> None:
        due, queue = self._wake_at.get(topic, _NEVER), self._queues.get(topic)
        if queue and (deadline := queue.deadline) < due:
            due = deadline
        self._deadlines.set(topic, due)

    def _max_delay(self, topic: str) -> float:
        return self._settings.stream_for(topic).max_delay
