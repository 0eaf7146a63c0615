"""The relay's adviser: all topics, and the limit on streams that they share."""

import logging
import math
from collections import Counter

from streamfill.formats.reading import Format, Unreadable
from streamfill.relay.actions import Actions, IsCopy, Routine
from streamfill.relay.deadlines import Deadlines
from streamfill.relay.messages import Message, Moment
from streamfill.settings.model import Settings
from streamfill.streams import decoding
from streamfill.streams.allowances import Allowances
from streamfill.streams.call import Call, Intake
from streamfill.streams.events import Events
from streamfill.streams.neighbours import Neighbourhood
from streamfill.streams.plan import following
from streamfill.streams.plan.plan import Plan
from streamfill.streams.topic import Topic

log = logging.getLogger("streamfill")


class StreamProcessor:
    """Holds the topics, how many streams each has, and when one of them will be idle.

    With `rows`, it advises on the rows of a file, which that format reads.
    """

    def __init__(
        self, settings: Settings, counts: Counter[str], rows: Format | None = None
    ) -> None:
        self.topics: dict[str, Topic] = {}
        self.neighbourhood = Neighbourhood(self.topics)
        self.size = 0  # streams; a topic counts as one even if it has none
        self._settings, self._counts, self._rows = settings, counts, rows
        self._sizes: dict[str, int] = {}
        self._idle = Deadlines()  # on the wall clock, which all topics share
        self._idle_outdated: set[str] = set()  # topics; it matters only once there is no room
        self._saved_at: dict[str, int] = {}
        self._overflow = Events()  # one limit for all the topics that there is no room for
        self._overflow_at = 0.0
        self._allowances = Allowances()
        self._warned: set[str] = set()

    def configure(self, settings: Settings) -> None:
        """Known topics move to the new settings at `reconfigure`."""
        self._settings = settings

    def adopt(self, topic: Topic, step: int) -> None:
        """Add a topic as it was after this step. Calls for the steps up to it are passed over."""
        self.topics[topic.name], self._saved_at[topic.name] = topic, step
        topic.join(self.neighbourhood.directory)
        self._account(topic)

    # The relay's calls

    def take(
        self, topic: str, moment: Moment, number: int, message: Message, is_copy: IsCopy
    ) -> Actions | Routine | None:
        if self._saved_at and self._is_saved(topic, moment):
            return None
        known, payload = self.topics.get(topic), message.payload
        is_usual = not (message.stored or message.redelivered)
        if known and known._plans and is_usual and len(payload) <= self._settings.max_payload:
            plan = following.take(known, number, payload, moment, self._rows)
            if plan:
                wake_at = known.note_planned(plan, moment)
                if not plan.room:
                    return self._end_run(known, plan, moment)
                if len(plan.run) == 1:
                    self._idle_outdated.add(topic)
                return Routine(plan.holds, wake_at)
        return self._take_unplanned(topic, moment, number, message, is_copy(message, moment))

    def _end_run(self, topic: Topic, plan: Plan, moment: Moment) -> Actions | Routine:
        if not plan.stream.waiting:
            self._idle_outdated.add(topic.name)
            return Routine(0, topic.wake_at)
        call = self._call(topic, moment)
        call.advice.holds = plan.holds
        topic.end_run(plan, call)
        return self._conclude(topic, call)

    def _take_unplanned(
        self, topic: str, moment: Moment, number: int, message: Message, is_copy: bool
    ) -> Actions:
        known = self.topics.get(topic)
        settings = known.settings if known else self._settings.stream_for(topic)
        call = Call(
            topic, moment, settings, self._counts, self.neighbourhood, self._allowances, self._rows
        )
        if known is None:
            if not self._make_room(call):
                return self._turn_away(call)
            known = self.topics[topic] = Topic(topic, settings)
        known.catch_up()
        known.hear(moment)
        try:
            if len(message.payload) > self._settings.max_payload:
                raise Unreadable("too_large")
            found = decoding.read(known, number, message, is_copy, call)
            self._share_out(known, number, found, call)
        except Unreadable as refusal:
            known.reject(refusal.reason, message.payload, call)
        return self._conclude(known, call)

    def expire(self, topic: str, moment: Moment) -> Actions | None:
        if (known := self.topics.get(topic)) is None:
            return Actions()
        call, had_streams = self._call(known, moment), bool(known.streams)
        known.expire(call)
        if known.streams or known.wake_at > moment.now:
            return self._conclude(known, call)
        self._counts["evicted"] += not had_streams
        advice = self._conclude(known, call)
        advice.wake_at = math.inf
        self.forget(topic)
        return advice

    def flush(self, topic: str, moment: Moment, through: float) -> Actions | None:
        if not (known := self._current(topic, moment)) or not (known._holding or self._rows):
            return None
        known.flush(through, call := self._call(known, moment))
        return self._conclude(known, call)

    def interrupt(self, topic: str, moment: Moment) -> Actions | None:
        if not (known := self._current(topic, moment)) or not known.interrupt():
            return None
        return self._conclude(known, self._call(known, moment))

    def reconfigure(self, topic: str, moment: Moment) -> Actions | None:
        wanted = self._settings.stream_for(topic)
        if not (known := self._current(topic, moment)) or known.settings == wanted:
            return None
        known.reconfigure(wanted, call := self._call(known, moment))
        return self._conclude(known, call)

    def forget(self, topic: str) -> None:
        self.topics.pop(topic, None)
        self._saved_at.pop(topic, None)
        self.neighbourhood.directory.remove((topic,))
        self.size -= self._sizes.pop(topic, 0)
        self._idle.set(topic, math.inf)
        self._idle_outdated.discard(topic)

    def _is_saved(self, topic: str, moment: Moment) -> bool:
        """Whether the topic was adopted with this step already in it."""
        if self._saved_at.get(topic, -1) >= moment.step:
            return True
        self._saved_at.pop(topic, None)
        return False

    def _current(self, topic: str, moment: Moment) -> Topic | None:
        return None if self._is_saved(topic, moment) else self.topics.get(topic)

    def _call(self, topic: Topic, moment: Moment) -> Call:
        topic.catch_up()
        return Call(
            topic.name,
            moment,
            topic.settings,
            self._counts,
            self.neighbourhood,
            self._allowances,
            self._rows,
        )

    def _share_out(
        self, topic: Topic, number: int, readings: list[tuple[str, Intake]], call: Call
    ) -> None:
        """Raises Unreadable if there was no room for a device, once the others have theirs."""
        turned_away = False
        for name, intake in readings:
            if name in topic.streams or self._admit(topic, name, intake, call):
                topic.deliver(name, intake, call)
            else:
                turned_away = True
        if turned_away:
            raise Unreadable("max_streams")
        call.conclude_message(number, len(readings))

    def _admit(self, topic: Topic, name: str, intake: Intake, call: Call) -> bool:
        self._account(topic)
        if topic.streams and not self._make_room(call):
            return False
        topic.add_stream(name, intake.reading)
        return True

    def _make_room(self, call: Call) -> bool:
        """For one more stream, by evicting the one that has been idle longest if need be."""
        if self.size < self._settings.max_streams:
            return True
        idle_at, name = (-math.inf, call.topic) if self._rows else self._longest_idle()
        if idle_at >= call.moment.wall:
            return False
        topic = self.topics[name]
        if name == call.topic:
            topic.evict(next(iter(topic.streams)), call)
        else:
            self._evict_from(topic, call)
        return True

    def _longest_idle(self) -> tuple[float, str]:
        for name in self._idle_outdated:
            self._idle.set(name, self.topics[name].idle_at)
        self._idle_outdated.clear()
        return self._idle.first()

    def _evict_from(self, topic: Topic, for_call: Call) -> None:
        call = self._call(topic, for_call.moment)
        if topic.streams:
            topic.evict(next(iter(topic.streams)), call)
        else:
            self._counts["evicted"] += 1
        advice = self._conclude(topic, call)
        for_call.note_eviction(topic.name, advice.wake_at if topic.streams else math.inf, advice)
        if not topic.streams:
            self.forget(topic.name)

    def _turn_away(self, call: Call) -> Actions:
        self._counts.update(("passed:max_streams", "event:rejected"))
        detail: dict[str, object] = {"reason": "max_streams"}
        # These topics have no clock in common but the wall's, which must not run backwards.
        self._overflow_at = max(self._overflow_at, call.moment.wall)
        moment = Moment(call.moment.step, self._overflow_at, call.moment.wall)
        return Actions(outputs=self._overflow.tell(call.topic, "rejected", detail, moment))

    def _conclude(self, topic: Topic, call: Call) -> Actions:
        advice = call.finish()
        for kind, detail in call.events:
            self._counts[f"event:{kind}"] += 1
            advice.outputs += topic.events.tell(topic.name, kind, detail, call.moment)
        if call.cut_short and call.settings.uses_named_kernel and not self._rows:
            self._warn_of_short_lookahead(call)
        self._account(topic)
        advice.wake_at = topic.wake_at
        return advice

    def _account(self, topic: Topic) -> None:
        size = topic.size
        self.size += size - self._sizes.get(topic.name, 0)
        self._sizes[topic.name] = size
        self._idle_outdated.add(topic.name)

    def _warn_of_short_lookahead(self, call: Call) -> None:
        if (settings := call.settings).topic not in self._warned:
            self._warned.add(settings.topic)
            log.warning(
                "max_delay (%gs) cut short the lookahead (%d) of method %s on %r; "
                "raise max_delay, or use method auto",
                *(settings.max_delay, settings.lookahead, settings.method, call.topic),
            )
