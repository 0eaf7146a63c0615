"""The records that pass between a stream's parts. The stream alone changes them."""

from typing import NamedTuple

from msgspec import Struct

from streamfill.formats.timestamps import SECOND

Value = float | list[float | None] | None  # a number, a block, or missing


class Sample(Struct, gc=False):
    """A reading with its place in time."""

    message: int | None  # its number, if the relay holds that message for this sample
    index: int  # among that message's readings
    payload: bytes  # the shape for its neighbours; it may hold this reading alone, or be let go
    payload_index: int
    digest: int  # of the whole message
    arrival: float
    wall: float
    due: float
    count: int | None
    time_ns: int | None
    numbers: dict[str, Value]
    texts: dict[str, str]
    skipped: int = 0  # counts that its whole topic had skipped by then
    pauses: int = 0  # that had been announced before it
    ordinal: int = 0  # of its message among those that it could have been left out of
    is_event: bool = False  # it also tells of an event
    position: int = 0  # the unwrapped counter, or else the time
    lost: int = 0  # messages lost just before it, as last judged
    broken: bool = False  # nothing may be filled between it and the sample before

    @property
    def time_s(self) -> float:
        return self.wall if self.time_ns is None else self.time_ns / SECOND

    def has_any(self, names: list[str]) -> bool:
        """Whether it has a number for one of these fields."""
        return any(self.numbers.get(name) is not None for name in names)


def times_s_of(samples: list[Sample]) -> list[float]:
    return [each.wall if each.time_ns is None else each.time_ns / SECOND for each in samples]


class Gap(NamedTuple):
    """What lies between two samples."""

    lost: int = 0
    broken: bool = False  # nothing may be filled across it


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
    spelled: dict[str, str]  # its other clocks, which run with the stream's
    arrived: bool = False  # after all, so it must not be rebuilt
    sequence: str | None = None
    count: int = 0
    time: str | None = None
    time_ns: int = 0
    resolution_ns: int = 1


class Settled(Struct, gc=False):
    """A sample whose place is final, and its estimates. A lost one has the real one before it."""

    sample: Sample
    due: float
    lost: Lost | None = None
    estimates: dict[str, Estimate] = {}
    sent: int = -1  # how many estimates it had when it was last released


class Tally(Struct, gc=False):
    """What a stream has seen and done, for people."""

    samples: int = 0
    lost: int = 0
    rebuilt: int = 0
    filled: int = 0  # values
    open_gaps: int = 0
    repeats: int = 0
    late: int = 0
    restarts: int = 0
    fillable_gap: int = 0  # the longest left open that a larger `max_gap` would have filled well
    fillable_ratio: float = 1.0  # and its expected error over a straight line's
