"""The circumstances of one call on a topic, and the actions that come of it."""

from collections import Counter
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from msgspec import Struct, field

from streamfill.engine.options import SEARCH_MS
from streamfill.formats import registry
from streamfill.formats.base import Edit, Format
from streamfill.relay.actions import SLICE_MS, Actions
from streamfill.relay.messages import Kind, Moment, Output
from streamfill.settings.model import StreamSettings
from streamfill.streams.budget import Budget
from streamfill.streams.neighbours import Neighbourhood
from streamfill.streams.policy import SLICE, Policy

_SKETCHES_A_SEARCH = 3000  # cost as much to compare as the rest of a search
_MOST_MS = 1200.0  # of work in one call. The gaps beyond that are reported


class Shared(Struct, frozen=True):
    """What all topics have in common."""

    counts: Counter[str]
    neighbourhood: Neighbourhood
    budget: Budget
    policy: Policy
    format_named: Callable[[str], Format] = registry.named


class Context(Struct, gc=False):
    """A topic and its streams write what they decide here, and nowhere outside themselves."""

    topic: str
    moment: Moment
    settings: StreamSettings
    shared: Shared
    may_pause: bool = False  # it may leave work unfinished, and be called again at once
    may_publish_ahead: bool = False  # no real message can be passed by an estimate sent at once
    actions: Actions = field(default_factory=Actions)
    events: list[tuple[str, dict[str, object]]] = []
    was_cut_short: bool = False  # a gap was filled without its whole look-ahead
    readings: int = 0  # in the message just taken
    _settled: int = 0  # gaps in one series
    _duplicates: int = 0  # among the readings of the message just taken
    _overtaken: list[int] = []  # for each of those readings that belongs before a held one
    _edits: dict[int, dict[int, Edit]] = {}
    _items: dict[tuple[int, int, Format, Hashable], list[Any]] = {}

    def is_sliced(self, messages: int) -> bool:
        """Whether a fill of so many goes out in slices."""
        return messages > SLICE and self.shared.policy.is_hurried

    def spend(self, work_ms: float) -> bool:
        """Note work that has no cheaper way. False if this call has done too much already."""
        if self.actions.work_ms >= _MOST_MS and self.shared.policy.is_hurried:
            return False
        self.actions.work_ms += work_ms
        return True

    def affords(self, arrival: float, cost_ms: float) -> bool:
        """Pay for a method in the gap before a sample that came at this time, if there is room."""
        if cost_ms >= SEARCH_MS:  # it reads every sketch
            cost_ms *= 1 + len(self.shared.neighbourhood.directory) / _SKETCHES_A_SEARCH
        if self.shared.policy.is_hurried:
            budget, left_s = self.shared.budget, self.time_left_s(arrival)
            if not budget.affords(cost_ms, left_s, self._settled, self.moment):
                return False
        self.actions.work_ms += cost_ms
        return True

    def time_left_s(self, arrival: float) -> float:
        return arrival + self.settings.max_delay - self.moment.now

    def note_settled(self) -> None:
        self._settled += 1

    def must_pause(self) -> bool:
        """Whether to leave the rest of the work to the next call. If so, the relay is told."""
        may_pause = self.may_pause and self.shared.policy.is_hurried
        self.actions.is_unfinished = may_pause and self.actions.work_ms >= SLICE_MS
        return self.actions.is_unfinished

    def note_readings(self, readings: int) -> None:
        self.readings = readings

    def count(self, name: str, amount: int = 1) -> None:
        self.shared.counts[name] += amount

    def tell(self, kind: str, key: str, **detail: object) -> None:
        """Note an event of the device with this key."""
        self.events.append((kind, {"key": key, **detail} if key else detail))

    def note_cut_short(self) -> None:
        self.was_cut_short = True

    # The message just taken

    def hold(self, message: int | None) -> None:
        """The message waits for one more sample."""
        self.actions.holds += message is not None

    def note_duplicate(self) -> None:
        self._duplicates += 1

    def overtake(self, message: int) -> None:
        self._overtaken.append(message)

    def conclude_message(self, number: int, readings: int) -> None:
        """A message is a duplicate, or goes ahead of another, only if all its readings say so."""
        self.actions.repeat = 0 < readings == self._duplicates
        if len(self._overtaken) == readings:
            self.actions.ahead_of = min(set(self._overtaken) - {number}, default=None)

    # Any message

    def release(self, messages: list[int]) -> None:
        self.actions.releases += messages

    def publish(self, kind: Kind, payload: Any, before: int | None = None) -> None:
        """An estimate goes out just before a held message, or else at once."""
        self.count("estimates")
        if before is None:
            self.actions.outputs.append(Output(kind, self.topic, payload))
        else:
            self.actions.rebuilt.setdefault(before, []).append(payload)

    def publish_item(
        self, format: Format, payload: Any, before: int, remaining: int, device: Hashable
    ) -> None:
        """Publish a rebuilt item. Those lost together go out together, if `device` is the same."""
        self._items.setdefault((before, remaining, format, device), []).append(payload)

    def rewrite(self, message: int, change: Callable[[Any], Any]) -> None:
        """Have a message go out in another shape, unless it is filled."""
        self.actions.fills[message] = change

    def fill(self, message: int, format: Format, index: int, edit: Edit) -> None:
        """Put estimates into one reading of a held message."""
        if message not in self._edits:
            self._edits[message] = {}
            self.rewrite(message, partial(format.patch, edits=self._edits[message]))
        self._edits[message][index] = edit

    def note_eviction(self, topic: str, wake_at: float, outputs: list[Output]) -> None:
        """Another topic has given up a stream for this one, and has these events to tell."""
        self.actions.outputs += outputs
        self.actions.evicted[topic] = wake_at

    def finish(self, events: list[Output], wake_at: float) -> Actions:
        if self._items:
            in_time = sorted(self._items.items(), key=lambda entry: -entry[0][1])
            for (before, _, format, _), payloads in in_time:
                self.publish(Kind.REBUILT, format.join(payloads), before)
        self.actions.outputs += events
        self.actions.wake_at = wake_at
        return self.actions
