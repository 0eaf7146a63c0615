"""The relay's processor: all topics, and the limit on streams that they share."""

import logging
import math
from collections import Counter

from streamfill.formats.base import Unreadable
from streamfill.relay.actions import Actions, IsDuplicate
from streamfill.relay.deadlines import Deadlines
from streamfill.relay.messages import Message, Moment
from streamfill.settings.model import Settings
from streamfill.streams.budget import NO_LOAD, Budget
from streamfill.streams.context import Context, Shared
from streamfill.streams.decoding import Decoded
from streamfill.streams.events import Events
from streamfill.streams.neighbours import Neighbourhood
from streamfill.streams.policy import LIVE, Policy
from streamfill.streams.topic import Topic

log = logging.getLogger("streamfill")


class StreamProcessor:
    """Holds the topics, how many streams each has, and when one of them will be idle."""

    def __init__(self, settings: Settings, counts: Counter[str], policy: Policy = LIVE) -> None:
        self.topics: dict[str, Topic] = {}
        self.neighbourhood = Neighbourhood(self.topics)
        self.size = 0  # streams; a topic counts as one even if it has none
        self._settings, self._counts = settings, counts
        self._shared = Shared(counts, self.neighbourhood, Budget(counts), policy)
        self._sizes: dict[str, int] = {}
        self._idle = Deadlines()  # on the wall clock, which all topics share
        self._idle_outdated: set[str] = set()  # topics; it matters only once there is no room
        self._saved_at: dict[str, int] = {}
        self._overflow = Events()  # one limit for all the topics that there is no room for
        self._overflow_at = 0.0
        self._warned: set[str] = set()

    def configure(self, settings: Settings) -> None:
        """Known topics move to the new settings at `reconfigure`."""
        self._settings = settings

    def adopt(self, topic: Topic, step: int) -> None:
        """Add a topic as it was after this step. Calls for the steps up to it are passed over."""
        self.topics[topic.name], self._saved_at[topic.name] = topic, step
        topic.join(self._shared)
        self._account(topic)

    # The relay's calls

    def take(
        self, topic: str, moment: Moment, number: int, message: Message, is_duplicate: IsDuplicate
    ) -> Actions | None:
        if self._saved_at and self._is_saved(topic, moment):
            return None
        known, payload = self.topics.get(topic), message.payload
        is_small = len(payload) <= self._settings.max_payload
        is_fresh = not (message.stored or message.redelivered)
        if (
            known
            and is_small
            and is_fresh
            and (actions := known.take_expected(number, payload, moment))
        ):
            self._idle_outdated.add(topic)
            return actions

        known = known or Topic(topic, self._settings.stream_for(topic), _shared=self._shared)
        context = known.open(moment)
        if topic not in self.topics and not self._make_room(context):
            return self._turn_away(topic, moment)
        self.topics[topic] = known
        known.hear(moment)
        try:
            if not is_small:
                raise Unreadable("too_large")
            readings = known.decode(number, message, is_duplicate(message, moment), context)
            context.note_readings(len(readings))
            self._deliver(known, readings, context)
            context.conclude_message(number, len(readings))
        except Unreadable as refusal:
            known.reject(refusal.reason, payload, context)
        return self._close(known, context)

    def expire(self, topic: str, moment: Moment) -> Actions | None:
        if (known := self.topics.get(topic)) is None:
            return Actions()
        context, had_streams = known.open(moment, by_deadline=True), bool(known.streams)
        known.expire(context)
        actions = self._close(known, context)
        if not known.streams and actions.wake_at <= moment.now:
            self._counts["evicted"] += not had_streams
            self.forget(topic)
            actions.wake_at = math.inf
        return actions

    def flush(self, topic: str, moment: Moment, through: float) -> Actions | None:
        if not (known := self._current(topic, moment)) or not known.roster.is_holding:
            return None
        known.flush(through, context := known.open(moment, by_deadline=through < math.inf))
        return self._close(known, context)

    def interrupt(self, topic: str, moment: Moment) -> Actions | None:
        if not (known := self._current(topic, moment)) or not known.interrupt(moment.now):
            return None
        return self._close(known, known.open(moment))

    def reconfigure(self, topic: str, moment: Moment) -> Actions | None:
        wanted = self._settings.stream_for(topic)
        if not (known := self._current(topic, moment)) or known.settings == wanted:
            return None
        known.reconfigure(wanted, context := known.open(moment))
        return self._close(known, context)

    def forget(self, topic: str) -> None:
        self.topics.pop(topic, None)
        self._saved_at.pop(topic, None)
        self.neighbourhood.directory.remove((topic,))
        self._shared.budget.set_load(topic, NO_LOAD)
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

    def _close(self, topic: Topic, context: Context) -> Actions:
        if context.was_cut_short and context.settings.uses_named_kernel:
            self._warn_of_short_lookahead(context)
        self._account(topic)
        return topic.close(context)

    # The limit on streams

    def _deliver(self, topic: Topic, readings: list[Decoded], context: Context) -> None:
        """Raises Unreadable if there was no room for a device, once the others have theirs."""
        is_turned_away = False
        for decoded in readings:
            if decoded.stream in topic.streams or self._admit(topic, decoded, context):
                topic.deliver(decoded, context)
            else:
                is_turned_away = True
        if is_turned_away:
            raise Unreadable("max_streams")

    def _admit(self, topic: Topic, decoded: Decoded, context: Context) -> bool:
        self._account(topic)
        if topic.streams and not self._make_room(context):
            return False
        topic.add_stream(decoded)
        return True

    def _make_room(self, context: Context) -> bool:
        """Make room for one more stream, by evicting the one that has been idle longest."""
        if self.size < self._settings.max_streams:
            return True
        for name in self._idle_outdated:
            self._idle.set(name, self.topics[name].idle_at)
        self._idle_outdated.clear()
        idle_at, name = self._idle.first()
        if idle_at >= context.moment.wall:
            return False
        topic = self.topics[name]
        if name == context.topic:
            topic.evict(next(iter(topic.streams)), context)
        else:
            self._evict_from(topic, context)
        return True

    def _evict_from(self, topic: Topic, for_context: Context) -> None:
        context = topic.open(for_context.moment)
        if topic.streams:
            topic.evict(next(iter(topic.streams)), context)
        else:
            self._counts["evicted"] += 1
        actions = self._close(topic, context)
        wake_at = actions.wake_at if topic.streams else math.inf
        for_context.note_eviction(topic.name, wake_at, actions.outputs)
        if not topic.streams:
            self.forget(topic.name)

    def _turn_away(self, topic: str, moment: Moment) -> Actions:
        self._counts.update(("passed:max_streams", "event:rejected"))
        detail: dict[str, object] = {"reason": "max_streams"}
        # These topics have no clock in common but the wall's, which must not run backwards.
        self._overflow_at = max(self._overflow_at, moment.wall)
        moment = Moment(moment.step, self._overflow_at, moment.wall)
        return Actions(outputs=self._overflow.tell(topic, "rejected", detail, moment))

    def _account(self, topic: Topic) -> None:
        size = topic.size
        self.size += size - self._sizes.get(topic.name, 0)
        self._sizes[topic.name] = size
        self._idle_outdated.add(topic.name)

    def _warn_of_short_lookahead(self, context: Context) -> None:
        if (settings := context.settings).topic not in self._warned:
            self._warned.add(settings.topic)
            log.warning(
                "max_delay (%gs) cut short the lookahead (%d) of method %s on %r; "
                "raise max_delay, or use method auto",
                *(settings.max_delay, settings.lookahead, settings.method, context.topic),
            )
