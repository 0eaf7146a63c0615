"""The queues of all topics, their deadlines and their shared limit."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.relay.actions import SLICE_MS, Actions, Processor
from streamfill.relay.deadlines import Deadlines
from streamfill.relay.faults import Faults
from streamfill.relay.messages import Kind, Message, Moment, Output, Signal
from streamfill.relay.queue import Held, Queue
from streamfill.relay.recent import Identity, Recent, lasting_digest
from streamfill.settings.model import Settings

_NONE, _ALL = -math.inf, math.inf  # as the number up to which messages must leave
_NEVER = math.inf
_CALL_MS = 0.05  # the work of serving any deadline
_MOST_EXTENSIONS = 1000  # slices in a row, for one topic's deadline
_REAL = Kind.REAL  # looking up a member of an enum is slow


class Changes(Struct, array_like=True, gc=False):
    """What a store must do to keep up with the relay. Stored: add fields only at the end."""

    held: dict[int, Held | None] = {}  # by number; None once the message has left
    retained: dict[str, bool] = {}  # by topic

    def add(self, later: "Changes") -> None:
        self.held |= later.held
        self.retained |= later.retained


class Outcome(Struct, gc=False):
    """What the relay has done since it was last asked."""

    outputs: list[Output] = []  # in order
    changes: Changes = field(default_factory=Changes)
    topics: set[str] = set()  # on which the processor may have learned something


class Relay:
    """Holds a queue for each topic that has messages waiting, and the outcome not yet collected."""

    def __init__(
        self,
        settings: Settings,
        processor: Processor,
        counts: Counter[str],
        recent: Recent | None = None,
        fatal: Iterable[bytes] = (),
    ) -> None:
        self.counts = counts
        self.recent = recent or Recent()
        self.held_bytes = 0
        # Digests of what was kept from the processor. It was not acknowledged, so it comes again.
        self.fatal = set(fatal)
        self._settings, self._processor = settings, processor
        self._queues: dict[str, Queue] = {}
        self._wake_at: dict[str, float] = {}  # as the processor asked
        self._deadlines = Deadlines()  # the earlier of that and the queue's
        self._faults = Faults()
        self._bypassed = False
        self._work_ms = 0.0  # in the slice under way
        self._is_behind = False  # the last slice has left deadlines unserved
        self._extensions: Counter[str] = Counter()
        self._outcome = Outcome()

    # What it is told

    def take(self, number: int, message: Message, moment: Moment) -> None:
        """Take in a message. Numbers must rise, and `expire` must have been called."""
        topic, payload, properties = message.topic, message.payload, message.properties
        if self._is_behind and self._deadlines.get(topic) <= moment.now:
            self._serve(topic, moment)
        retain = self.recent.is_retained(topic) if message.retain is None else message.retain
        identity = topic, payload, retain, properties
        if self._bypassed or self._faults.paused_until or message.redelivered:
            actions = self._ask_with_care(number, message, identity, moment)
        else:
            try:
                actions = self._processor.take(topic, moment, number, message, self._is_duplicate)
            except Exception as error:
                actions = None
                self._fail(topic, error, moment)
        self.counts["received"] += 1
        if actions and actions.repeat and self._is_duplicate(message, moment):
            self.counts["dropped:repeat"] += 1
            self._follow(topic, actions, moment)
            return
        self.recent.add(identity, moment.now)
        if retain:
            self._outcome.changes.retained |= self.recent.retain(topic, identity)
        needs_a_row = actions and (actions.holds or actions.rebuilt or actions.fills)
        if needs_a_row or topic in self._queues:
            holds = actions.holds if actions else 0
            row = Held(number, topic, payload, retain, properties, moment.now, holds)
            self._enqueue(row, actions, moment)
        else:
            self._follow(topic, actions, moment)
            self._outcome.outputs.append(Output(_REAL, topic, payload, retain, properties, number))
            self.counts["forwarded"] += 1

    def expire(self, moment: Moment, topic: str | None = None) -> None:
        """Serve the deadlines that have passed: all of this topic's, or a slice of everyone's."""
        if topic is not None:
            while not self._serve(topic, moment):
                moment = replace(moment)  # a step of its own, for the processor's budget
        elif self._is_behind or self._deadlines.is_due(moment.now):
            self._work_ms = 0.0
            while self._work_ms < SLICE_MS and self._deadlines.is_due(moment.now):
                self._serve(self._deadlines.first()[1], moment)
            self._is_behind = self._deadlines.is_due(moment.now)

    def release(self, topic: str, moment: Moment, through: float = _ALL) -> None:
        """Let the messages up to this number go, after the processor's last word on them."""
        actions = self._ask(self._processor.flush, topic, moment, through)
        self._follow(topic, actions, moment, _NONE if self._may_go_on(topic, actions) else through)

    def signal(self, signal: Signal, moment: Moment, topic: str | None = None) -> None:
        """Tell this topic, or every topic."""
        for name in sorted({*self._wake_at, *self._queues}) if topic is None else [topic]:
            if signal is Signal.FLUSH:
                self.release(name, moment)
            elif signal is Signal.INTERRUPT:
                self._follow(name, self._ask(self._processor.interrupt, name, moment), moment)
            else:
                if queue := self._queues.get(name):
                    queue.max_delay = self._max_delay(name)
                self._follow(name, self._ask(self._processor.reconfigure, name, moment), moment)
                self.expire(moment, name)

    def configure(self, settings: Settings) -> None:
        """Topics that are waiting move to the new settings at `Signal.RECONFIGURE`."""
        self._settings = settings

    def bypass_processor(self, bypassed: bool) -> None:
        """While this is on, each topic that is touched is released and forgotten."""
        self._bypassed = bypassed

    def expect(self, topic: str, wake_at: float) -> None:
        """Note when the processor wants to be woken for this topic."""
        self._set_wake_at(topic, wake_at)
        self._schedule(topic)

    def restore(self, rows: Iterable[Held]) -> None:
        """Replace whatever the queues hold by stored rows."""
        emptied, self._queues, self.held_bytes = list(self._queues), {}, 0
        for row in sorted(rows, key=lambda row: row.number):
            self._put(row)
        for topic in (*emptied, *self._queues):
            self._schedule(topic)
        self._outcome.changes = Changes()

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

    def rows(self) -> list[Held]:
        """All that the queues hold, as `restore` takes it."""
        return [row for queue in self._queues.values() for row in queue.rows.values()]

    def collect(self) -> Outcome:
        outcome, self._outcome = self._outcome, Outcome()
        return outcome

    def outputs(self) -> list[Output]:
        """Collect the output alone, for a caller that keeps no journal."""
        return self.collect().outputs

    # The processor

    def _ask(
        self, method: Callable[..., Actions | None], topic: str, moment: Moment, *more: Any
    ) -> Actions | None:
        if self._bypassed or self._faults.is_paused(topic, moment.now):
            self._give_up(topic, moment)
            return None
        try:
            return method(topic, moment, *more)
        except Exception as error:
            self._fail(topic, error, moment)
            return None

    def _ask_with_care(
        self, number: int, message: Message, identity: Identity, moment: Moment
    ) -> Actions | None:
        """A message that was kept from the processor is kept from it again if it is redelivered."""
        if self._bypassed:
            self.fatal.add(lasting_digest(identity))
        elif message.redelivered and lasting_digest(identity) in self.fatal:
            return None
        take = self._processor.take
        return self._ask(take, message.topic, moment, number, message, self._is_duplicate)

    def _serve(self, topic: str, moment: Moment) -> bool:
        """Serve one topic's deadlines. False if the processor has left some of that unfinished."""
        self._work_ms += _CALL_MS
        is_finished = self._wake_at.get(topic, _NEVER) > moment.now or self._wake(topic, moment)
        if is_finished and (queue := self._queues.get(topic)) and queue.deadline <= moment.now:
            self.release(topic, moment, queue.last_overdue(moment.now))
        self._schedule(topic)
        if self._deadlines.get(topic) > moment.now:
            self._extensions.pop(topic, None)
            return True
        self._deadlines.set(topic, moment.now)  # behind the others that are due
        return False

    def _wake(self, topic: str, moment: Moment) -> bool:
        actions = self._ask(self._processor.expire, topic, moment)
        self._follow(topic, actions, moment)
        if self._wake_at.get(topic, _NEVER) > moment.now:
            return True
        if not self._may_go_on(topic, actions):  # it would be woken for ever
            self._fail(topic, RuntimeError("a deadline was not served"), moment)
        return False

    def _may_go_on(self, topic: str, actions: Actions | None) -> bool:
        """Whether the processor asks for more time, and has not asked too often."""
        if not (actions and actions.is_unfinished):
            return False
        self._extensions[topic] += 1
        return self._extensions[topic] <= _MOST_EXTENSIONS

    def _follow(
        self, topic: str, actions: Actions | None, moment: Moment, through: float = _NONE
    ) -> None:
        """Carry out the actions, and send what may then leave."""
        if actions:
            try:
                self._apply(topic, actions)
            except Exception as error:
                self._fail(topic, error, moment)
        if queue := self._queues.get(topic):
            while row := queue.pop(through):
                self._send([row])
            if not queue.rows:
                del self._queues[topic]
        self._schedule(topic)

    def _apply(self, topic: str, actions: Actions) -> None:
        self._outcome.topics.add(topic)
        self._set_wake_at(topic, actions.wake_at)
        self._work_ms += actions.work_ms
        if actions.evicted:
            for other, wake_at in actions.evicted.items():
                self._outcome.topics.add(other)
                self.expect(other, wake_at)
        if actions.outputs:
            self._outcome.outputs += [out for out in actions.outputs if out.kind is not _REAL]
        if (actions.releases or actions.rebuilt or actions.fills) and topic in self._queues:
            self._annotate(self._queues[topic], actions)

    def _annotate(self, queue: Queue, actions: Actions) -> None:
        for number, fill in actions.fills.items():
            if row := queue.rows.get(number):
                self._put(replace(row, filled=fill(row.filled or row.payload)))
        for number, payloads in actions.rebuilt.items():
            if row := queue.rows.get(number):
                self._put(replace(row, rebuilt=(*row.rebuilt, *payloads)))
        released = queue.pop_released(actions.releases)
        self._send(released)
        for number in actions.releases[len(released) :]:
            if row := queue.rows.get(number):
                self._put(replace(row, holds=row.holds - 1))

    def _fail(self, topic: str, error: Exception, moment: Moment) -> None:
        self.counts["faults"] += 1
        self._faults.note(topic, error, moment.now)
        self._give_up(topic, moment)

    def _give_up(self, topic: str, moment: Moment) -> None:
        with suppress(Exception):
            self._processor.forget(topic)
        self.counts["passed:fault"] += len(queue.rows) if (queue := self._queues.get(topic)) else 1
        self._follow(topic, Actions(), moment, _ALL)

    # The queues

    def _is_duplicate(self, message: Message, moment: Moment) -> bool:
        topic = message.topic
        retain = self.recent.is_retained(topic) if message.retain is None else message.retain
        original = self.recent.arrival_of((topic, message.payload, retain, message.properties))
        if original is None:
            return False
        return message.redelivered or moment.now - original <= self._max_delay(topic)

    def _enqueue(self, row: Held, actions: Actions | None, moment: Moment) -> None:
        """Have a new message join its topic's queue."""
        queue, ahead_of = self._queues.get(row.topic), actions.ahead_of if actions else None
        if queue and ahead_of is not None and ahead_of in queue.rows:
            allowed = row.payload and queue.may_overtake(ahead_of)
            row = replace(row, ahead_of=ahead_of) if allowed else replace(row, pinned=True)
        self._put(row)
        if queue and actions and actions.only_holds(self._wake_at.get(row.topic)):
            self._outcome.topics.add(row.topic)  # nothing may leave, and no deadline moves
        else:
            self._follow(row.topic, actions, moment)
        if self.held_bytes > self._settings.max_held and row.topic in self._queues:
            self.counts["passed:max_held"] += 1
            self.release(row.topic, moment)

    def _put(self, row: Held) -> None:
        if (queue := self._queues.get(row.topic)) is None:
            queue = self._queues[row.topic] = Queue(self._max_delay(row.topic))
        old = queue.put(row)
        self.held_bytes += row.weight() - (old.weight() if old else 0)
        self._outcome.changes.held[row.number] = row

    def _send(self, rows: list[Held]) -> None:
        """Put out rows that have left their queue, each behind the estimates that precede it."""
        outputs, changed = self._outcome.outputs, self._outcome.changes.held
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
        due = self._wake_at.get(topic, _NEVER)
        if (queue := self._queues.get(topic)) and (deadline := queue.deadline) < due:
            due = deadline
        self._deadlines.set(topic, due)

    def _max_delay(self, topic: str) -> float:
        return self._settings.stream_for(topic).max_delay
