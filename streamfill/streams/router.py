"""All topics: their deadlines, and the limits that they share."""

import logging
import math
from collections import Counter, OrderedDict
from collections.abc import Callable
from enum import Enum
from heapq import heapify, heappop, heappush
from itertools import islice

from msgspec import Struct

from streamfill.relay.messages import Kind, Message, Output, Turn
from streamfill.settings.model import Settings
from streamfill.streams.events import Events
from streamfill.streams.reconfigure import reconfigure
from streamfill.streams.topic import Topic

log = logging.getLogger("streamfill")


class Verdict(Struct, array_like=True, gc=False):
    """What the shared limits meant for one message.

    Topics are saved at different times, so a replay cannot work this out again and is told.
    """

    room: float = math.inf  # streams that it may start
    crowded: bool = False  # too much is held
    evict: str | None = None


class Signal(Enum):
    INTERRUPT = "interrupt"  # the link to the broker was down
    RECONFIGURE = "reconfigure"  # move every topic to the settings that now apply to it
    FLUSH = "flush"  # release all that is held


class Step(Struct, array_like=True):
    """One call on the router. The journal is a list of these."""

    now: float
    wall: float
    messages: list[Message] = []
    signal: Signal | None = None
    verdicts: dict[int, Verdict] = {}  # by message, where a limit mattered


_NO_LIMIT = Verdict()


class Router:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.topics: OrderedDict[str, Topic] = OrderedDict()  # the longest silent first
        # The first step that changed each topic since it was saved, ascending.
        self.unsaved: OrderedDict[str, int] = OrderedDict()
        self.counts: Counter[str] = Counter()
        self.streams = 0  # a topic counts as one even if it has none
        self.held_bytes = 0
        self._restored_at: dict[str, int] = {}
        self._deadlines: list[tuple[float, str]] = []
        self._armed: dict[str, float] = {}
        self._overflow = Events()  # one allowance for all the topics that there is no room for
        self._number = 0

    @property
    def held(self) -> int:
        return sum(len(topic.outlet.parcels) for topic in self.topics.values())

    def restore(self, topic: Topic, number: int) -> None:
        """Add a topic as it was after the step `number`."""
        self.topics[topic.name], self._restored_at[topic.name] = topic, number
        self.streams += _size(topic)
        self.held_bytes += topic.outlet.held_bytes
        self._arm(topic)

    def apply(self, number: int, step: Step, *, replay: bool = False) -> Turn:
        """Run a step. Unless it is a replay, its verdicts are made now and written into it."""
        self._number = number
        turn = Turn(step.now, step.wall, counts=self.counts)
        while self._deadlines and self._deadlines[0][0] <= step.now:
            due, name = heappop(self._deadlines)
            if self._armed.get(name) == due:
                del self._armed[name]
                self._expire(self.topics[name], turn)
        if not replay:
            step.verdicts = {}
        for index, message in enumerate(step.messages):
            if self._restored_at.get(message.topic, 0) < number:
                verdict = (
                    step.verdicts.get(index, _NO_LIMIT) if replay else self._judge(message, turn)
                )
                if self._take(message, verdict, turn):
                    step.verdicts[index] = verdict
        if step.signal:
            self._signal(step.signal, turn)
        return turn

    def next_due(self) -> float:
        """When the next deadline falls. Those that later messages have moved are passed over."""
        while self._deadlines:
            due, name = self._deadlines[0]
            if self._armed.get(name) != due:
                heappop(self._deadlines)
            elif (moved_to := (topic := self.topics[name]).next_due()) <= due:
                return due
            else:
                heappop(self._deadlines)
                del self._armed[name]
                topic.due = moved_to
                self._arm(topic)
        return math.inf

    @property
    def earliest(self) -> float:
        """Nothing is due sooner. Cheaper than `next_due`."""
        return self._deadlines[0][0] if self._deadlines else math.inf

    def _expire(self, topic: Topic, turn: Turn) -> None:
        if (due := topic.next_due()) > turn.now:
            topic.due = due
            self._arm(topic)
        elif topic.forget_at() <= turn.now:
            self._evict(topic, turn)
        else:
            self._run(topic, turn, Topic.expire, turn)

    def _signal(self, signal: Signal, turn: Turn) -> None:
        for topic in list(self.topics.values()):
            if self._restored_at.get(topic.name, 0) >= self._number:
                continue
            if signal is Signal.INTERRUPT:
                if topic.interrupt():
                    self.unsaved.setdefault(topic.name, self._number)
            elif signal is Signal.RECONFIGURE:
                if (wanted := self.settings.stream_for(topic.name)) != topic.settings:
                    self._run(topic, turn, reconfigure, wanted, turn)
            elif topic.outlet.parcels or any(s.hold.queue for s in topic.streams.values()):
                self._run(topic, turn, Topic.flush, turn)

    def _judge(self, message: Message, turn: Turn) -> Verdict:
        room = self.settings.max_streams - self.streams
        verdict = Verdict(room, self.held_bytes > self.settings.max_held)
        if room <= 0 and message.topic not in self.topics:
            idle = (t.name for t in islice(self.topics.values(), 8) if t.is_idle(turn.now))
            verdict.evict = next(idle, None)
            verdict.room = int(verdict.evict is not None)
        return verdict

    def _take(self, message: Message, verdict: Verdict, turn: Turn) -> bool:
        """True if the verdict made a difference."""
        self.counts["received"] += 1
        name, room = message.topic, verdict.room
        idle = self.topics.get(verdict.evict) if verdict.evict else None
        if idle and self._restored_at.get(idle.name, 0) < self._number:
            self._evict(idle, turn)
        if (topic := self.topics.get(name)) is not None:
            self.topics.move_to_end(name)
            room += not topic.streams
        elif room > 0:
            topic = self.topics[name] = Topic.new(name, self.settings.stream_for(name))
            self.streams += 1
        else:
            self.counts.update(("forwarded", "passed:max_streams"))
            turn.outputs.append(_unchanged(message))
            self._overflow.tell(turn, name, "rejected", {"reason": "max_streams"})
            return True
        if len(message.payload) > self.settings.max_payload:
            self._run(topic, turn, Topic.refuse, message, "too_large", turn)
            return verdict.evict is not None
        reason = self._run(topic, turn, Topic.take, message, turn, room)
        if verdict.crowded and topic.outlet.parcels and name in self.topics:
            self.counts["passed:max_held"] += 1
            self._run(topic, turn, Topic.flush, turn)
        return verdict.crowded or verdict.evict is not None or reason == "max_streams"

    def _run(self, topic: Topic, turn: Turn, act: Callable[..., object], *args: object) -> object:
        """Act on a topic, and keep the books. A fault in one topic harms no message."""
        outlet, result = topic.outlet, None
        size, held_bytes = _size(topic), outlet.held_bytes
        self.unsaved.setdefault(outlet.topic, self._number)
        try:
            result = act(topic, *args)
        except Exception:
            self._start_afresh(topic, turn)
        self.streams += _size(topic) - size
        self.held_bytes += outlet.held_bytes - held_bytes
        if topic.due < self._armed.get(outlet.topic, math.inf):
            self._arm(topic)
        return result

    def _start_afresh(self, topic: Topic, turn: Turn) -> None:
        if not self.counts["faults"] & (self.counts["faults"] - 1):  # ever more rarely
            log.exception("fault on topic %r; its messages are forwarded unrepaired", topic.name)
        self.counts["faults"] += 1
        for number in list(topic.outlet.parcels):
            turn.outputs.append(_unchanged(topic.outlet.remove(number), topic.outlet.retained))
            self.counts.update(("forwarded", "passed:fault"))
        topic.streams, topic.reason = {}, "fault"
        topic.due = topic.next_due()

    def _evict(self, topic: Topic, turn: Turn) -> None:
        self._run(topic, turn, Topic.close, turn)
        self.streams -= _size(topic)
        self.counts["evicted"] += _size(topic)
        del self.topics[topic.name]
        self._armed.pop(topic.name, None)
        self._restored_at.pop(topic.name, None)

    def _arm(self, topic: Topic) -> None:
        if topic.due < math.inf:
            self._armed[topic.name] = topic.due
            heappush(self._deadlines, (topic.due, topic.name))
        if len(self._deadlines) > 2 * len(self._armed) + 64:
            self._deadlines = [(due, name) for name, due in self._armed.items()]
            heapify(self._deadlines)


def _size(topic: Topic) -> int:
    return len(topic.streams) or 1


def _unchanged(message: Message, retained: bool = False) -> Output:
    retain = retained if message.retain is None else message.retain
    return Output(Kind.REAL, message.topic, message.payload, retain, message.properties)
