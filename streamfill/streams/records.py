"""The records that pass from one stage of a stream to the next."""

from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from msgspec import Struct
from msgspec.structs import replace

_SECOND_NS = 10**9

Value = float | list[float | None] | None  # a number, a block, or missing


class Gap(NamedTuple):
    """What lies between two samples."""

    lost: int = 0
    broken: bool = False  # nothing may be filled across it


NO_GAP = Gap()


class Sample(Struct, gc=False):
    """A reading with its place in time."""

    message: int | None  # the number of the message that is held for it, if one is
    index: int  # among that message's readings
    payload: Any  # the model for a rebuilt neighbour; empty once it has been let go
    payload_index: int  # 0 where `payload` has been cut down to this reading
    digest: int  # of the whole message
    arrival: float
    wall: float
    due: float  # when it must go on, with whatever look-ahead there is
    count: int | None
    time_ns: int | None
    numbers: dict[str, Value]
    texts: dict[str, str]  # their fingerprints
    skipped: int = 0  # counts that its whole topic had skipped by then
    pauses: int = 0  # that had been announced before it
    ordinal: int = 0  # of its message among those that it could have been left out of
    per_message: int = 1  # how many samples of its stream its message holds
    is_event: bool = False  # it also tells of an event
    position: int = 0  # the unwrapped counter, or else the time
    lost: int = 0  # messages lost just before it, as last judged
    broken: bool = False  # nothing may be filled between it and the sample before
    unplaced: int = 0  # readings just before it whose count or timestamp gave them no place

    @property
    def time_s(self) -> float:
        return self.wall if self.time_ns is None else self.time_ns / _SECOND_NS

    def has_any(self, names: list[str]) -> bool:
        """Whether it has a number for one of these fields."""
        return any(self.numbers.get(name) is not None for name in names)

    def within(self, room_bytes: int) -> "Sample":
        """Itself, or if its payload is larger than this, a copy without payload and blocks."""
        if len(self.payload) <= room_bytes:
            return self
        blocks = (name for name, value in self.numbers.items() if isinstance(value, list))
        return replace(self, payload=b"", numbers=self.numbers | dict.fromkeys(blocks))


class Columns(Struct, frozen=True, gc=False):
    """Readings that came as expected, by column. All that is not here is as in the one before."""

    messages: Sequence[int] = ()  # empty if they are not held
    payloads: Sequence[Any] = ()
    digests: Sequence[int] = ()
    arrivals: Sequence[float] = ()
    walls: Sequence[float] = ()
    skipped: Sequence[int] = ()
    counts: Sequence[int] = ()  # empty without a counter
    times_ns: Sequence[int] = ()  # of the timestamps, or else of the arrivals
    span_ns: int = 0  # from the reading before them to the last of them
    numbers: dict[str, Sequence[float]] = {}

    def __len__(self) -> int:
        return len(self.times_ns)


NO_COLUMNS = Columns()


class Batch(Struct, frozen=True, gc=False):
    """A sample, and any that came after it as expected. Only the first can follow a gap."""

    first: Sample
    rest: Columns = NO_COLUMNS
    max_delay: float = 0.0  # from the arrival of each of the rest until it is due

    def __len__(self) -> int:
        return 1 + len(self.rest.times_ns)

    @property
    def last(self) -> Sample:
        return self.sample(len(self.rest.times_ns))

    @property
    def messages(self) -> list[int]:
        """The numbers of those that are held."""
        return [] if self.first.message is None else [self.first.message, *self.rest.messages]

    @property
    def positions(self) -> list[int]:
        first = self.first
        if first.count is None:
            later_ns = self.rest.times_ns
            if later_ns and later_ns[0] <= first.position:  # all came at one instant
                return [*range(first.position, first.position + len(self))]
            return [first.position, *later_ns]
        laps = first.position - first.count
        return [first.position, *[count + laps for count in self.rest.counts]]

    @property
    def times_s(self) -> list[float]:
        if self.first.time_ns is None:
            return [self.first.wall, *self.rest.walls]
        return [time_ns / _SECOND_NS for time_ns in (self.first.time_ns, *self.rest.times_ns)]

    def values(self, name: str) -> list[Any]:
        """A field's number in each sample, or None in each if they lack it."""
        if name not in self.first.numbers:
            return [None] * len(self)
        return [self.first.numbers[name], *self.rest.numbers.get(name, ())]

    def floats(self, name: str) -> "array[float]":
        """As `values`, packed, for a field that has a single number in each."""
        floats = array("d", [cast(float, self.first.numbers[name])])
        floats.extend(self.rest.numbers.get(name, ()))
        return floats

    def sample(self, index: int) -> Sample:
        first, rest, at = self.first, self.rest, index - 1
        if not index:
            return first
        position, count = max(rest.times_ns[at], first.position + index), None
        if first.count is not None:
            count = rest.counts[at]
            position = first.position + count - first.count
        return replace(
            first,
            message=rest.messages[at] if rest.messages else None,
            payload=rest.payloads[at],
            digest=rest.digests[at],
            arrival=rest.arrivals[at],
            wall=rest.walls[at],
            due=rest.arrivals[at] + self.max_delay,
            count=count,
            time_ns=None if first.time_ns is None else rest.times_ns[at],
            numbers={name: column[at] for name, column in rest.numbers.items()},
            skipped=rest.skipped[at],
            position=position,
        )

    def split(self) -> list["Batch"]:
        """A batch for each of its samples."""
        return [Batch(self.sample(index)) for index in range(len(self))]


class Estimate(Struct, gc=False):
    """One field's value in one sample."""

    digits: str | list[str]  # "" where the neighbour's value stands
    stderr: float | None
    method: str


class Lost(Struct, gc=False):
    """What a lost message would have said of its place."""

    wall: float
    copied: list[str]  # the text fields that it shares with its neighbour
    before: int | None  # the held message that it goes out ahead of
    position: int
    remaining: int  # lost messages from this one to the end of the gap
    spelled: dict[str, str]  # its derived fields
    arrived: bool = False  # after all, so it must not be rebuilt
    sequence: str | None = None
    count: int = 0
    time: str | None = None
    time_ns: int = 0
    resolution_ns: int = 1
    is_monthly: bool = False  # so its time is only about right


class Settled(Struct, gc=False):
    """A sample whose place is final, and its estimates. A lost one has the real one before it."""

    sample: Sample
    due: float
    lost: Lost | None = None
    estimates: dict[str, Estimate] = {}
    sent: int = -1  # how many estimates it had when it was last emitted


class Due(Struct, frozen=True, gc=False):
    """A stream's next deadlines. Only the first moves with a reading that is as expected."""

    after_silence_s: float
    at: float

    def first(self, heard: float) -> float:
        at = heard + self.after_silence_s
        return at if at < self.at else self.at


class Unfilled(NamedTuple):
    """A gap that is left open, to be reported."""

    missing: int
    fillable: float | None = None  # the error over a straight line's, had `max_gap` been larger
    fields: list[str] | None = None  # None where whole messages are missing
    why: str = ""  # it was held back, where it is not for its length
