"""One call on the adviser: its circumstances, its budget of work, and the advice so far."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial

from msgspec import Struct, field

from streamfill.formats.lists import ListFormat
from streamfill.formats.reading import Edit, Format, Reading
from streamfill.relay.actions import Actions
from streamfill.relay.messages import Kind, Message, Moment, Output
from streamfill.settings.model import StreamSettings
from streamfill.streams.allowances import Allowances
from streamfill.streams.detect.roles import Roles
from streamfill.streams.neighbours import Neighbourhood

BUDGET = 4000.0  # a gap in one field costs about 1, and about a millisecond


class Intake(Struct, frozen=True, gc=False):
    """A reading on its way to its stream, with what only its topic knows."""

    reading: Reading
    roles: Roles
    key_fields: tuple[str, ...]
    message: Message
    number: int | None  # of the message, if it is to wait for this reading
    index: int  # among the message's readings
    digest: int
    is_copy: bool  # the relay has just seen the same bytes
    shares_counter: bool = False  # with other devices on the topic
    skipped: int = 0  # counts that the whole topic has skipped
    pauses: int = 0  # that the topic has announced
    ordinal: int = 0  # of the message in the reading's group, if it has one


class Call(Struct, gc=False):
    """A topic and its streams write what they decide here, and nowhere outside themselves."""

    topic: str
    moment: Moment
    settings: StreamSettings
    counts: Counter[str]
    neighbourhood: Neighbourhood
    allowances: Allowances
    rows: Format | None = None  # set for the rows of a file, in place of the MQTT formats
    budget: float = BUDGET
    advice: Actions = field(default_factory=Actions)
    events: list[tuple[str, dict[str, object]]] = []
    cut_short: bool = False  # a gap was filled without its whole look-ahead
    is_only_stream: bool = False  # of its topic, as far as is known
    repeats: int = 0  # readings of the message just taken that repeat an earlier one
    overtaken: list[int] = []  # for each that belongs before a held one
    _edits: dict[int, dict[int, Edit]] = {}
    _items: dict[tuple[int, int, ListFormat], list[bytes]] = {}

    def spend(self, samples: int) -> bool:
        """Pay for estimating this many samples in a row. False if the budget is used up."""
        if self.budget <= 0 and not self.rows:  # nothing else waits while a file is repaired
            return False
        self.budget -= 1 + samples / 16
        return True

    def hold(self, message: int | None) -> None:
        """The message just taken waits for one more sample."""
        self.advice.holds += message is not None

    def release(self, message: int | None) -> None:
        if message is not None:
            self.advice.releases.append(message)

    def release_all(self, messages: Iterable[int | None]) -> None:
        self.advice.releases += [message for message in messages if message is not None]

    def repeat(self) -> None:
        self.repeats += 1

    def overtake(self, message: int) -> None:
        self.overtaken.append(message)

    def conclude_message(self, number: int, readings: int) -> None:
        """A message is a repeat, or goes ahead of another, only if all its readings say so."""
        self.advice.repeat = 0 < readings == self.repeats
        if len(self.overtaken) == readings:
            self.advice.ahead_of = min(set(self.overtaken) - {number}, default=None)

    def note_eviction(self, topic: str, wake_at: float, advice: Actions) -> None:
        """Another topic has given up a stream for this one, with this to say about it."""
        self.advice.outputs += advice.outputs
        self.advice.evicted[topic] = wake_at

    def tell(self, kind: str, key: str, **detail: object) -> None:
        self.events.append((kind, {"key": key, **detail} if key else detail))

    def publish(self, kind: Kind, payload: bytes, before: int | None = None) -> None:
        """An estimate goes out just before a held message, or else at once."""
        self.counts["estimates"] += 1
        if before is None:
            self.advice.outputs.append(Output(kind, self.topic, payload))
        else:
            self.advice.rebuilt.setdefault(before, []).append(payload)

    def publish_item(self, format: ListFormat, payload: bytes, before: int, remaining: int) -> None:
        """A rebuilt item of a list. Those that were lost together go out together."""
        self._items.setdefault((before, remaining, format), []).append(payload)

    def finish(self) -> Actions:
        if self._items:
            in_time = sorted(self._items.items(), key=lambda entry: -entry[0][1])
            for (before, _, format), payloads in in_time:
                self.publish(Kind.REBUILT, format.join(payloads), before)
        return self.advice

    def rewrite(self, message: int, change: Callable[[bytes], bytes]) -> None:
        """Have a message go out in another shape, unless it is filled."""
        self.advice.fills[message] = change

    def fill(self, message: int, format: Format, index: int, edit: Edit) -> None:
        """Put estimates into one reading of a held message."""
        if message not in self._edits:
            self._edits[message] = {}
            self.advice.fills[message] = partial(format.patch, edits=self._edits[message])
        self._edits[message][index] = edit
