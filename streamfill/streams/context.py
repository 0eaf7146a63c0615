"""The circumstances of one call on a topic, and the actions that come of it."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from msgspec import Struct, field

from streamfill.formats import registry
from streamfill.formats.base import Edit, Format
from streamfill.relay.actions import Actions
from streamfill.relay.messages import Kind, Moment, Output
from streamfill.settings.model import StreamSettings
from streamfill.streams.allowances import Allowances
from streamfill.streams.neighbours import Neighbourhood
from streamfill.streams.policy import LIVE, Policy

_SAMPLES_A_UNIT = 16  # of the budget, beyond the unit that any gap costs


class Shared(Struct, frozen=True):
    """What all topics have in common."""

    counts: Counter[str]
    neighbourhood: Neighbourhood
    policy: Policy = LIVE
    format_named: Callable[[str], Format] = registry.named
    allowances: Allowances = field(default_factory=Allowances)


class Context(Struct, gc=False):
    """A topic and its streams write what they decide here, and nowhere outside themselves."""

    topic: str
    moment: Moment
    settings: StreamSettings
    shared: Shared
    may_publish_ahead: bool = False  # no real message can be passed by an estimate sent at once
    actions: Actions = field(default_factory=Actions)
    events: list[tuple[str, dict[str, object]]] = []
    was_cut_short: bool = False  # a gap was filled without its whole look-ahead
    _spent: float = 0.0
    _duplicates: int = 0  # among the readings of the message just taken
    _overtaken: list[int] = []  # for each of those readings that belongs before a held one
    _edits: dict[int, dict[int, Edit]] = {}
    _items: dict[tuple[int, int, Format], list[Any]] = {}

    def spend(self, samples: int) -> bool:
        """Pay for estimating this many samples in a row. False if the budget is used up."""
        if self._spent >= self.shared.policy.budget:
            return False
        self._spent += 1 + samples / _SAMPLES_A_UNIT
        return True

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

    def publish_item(self, format: Format, payload: Any, before: int, remaining: int) -> None:
        """Publish a rebuilt item of a list. Those that were lost together go out together."""
        self._items.setdefault((before, remaining, format), []).append(payload)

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
            for (before, _, format), payloads in in_time:
                self.publish(Kind.REBUILT, format.join(payloads), before)
        self.actions.outputs += events
        self.actions.wake_at = wake_at
        return self.actions
