"""A reading as a stream holds it, and the places on the stream's grid that it settles."""

from msgspec import Struct

Value = float | list[float | None] | None  # a number, a block, or missing


class Sample(Struct):
    parcel: int | None  # the message that it came in; None once that is no longer waiting for it
    index: int  # among that message's readings
    payload: bytes  # the shape for its neighbours; it may hold this reading alone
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
    position: int = 0  # the unwrapped counter, or else the time
    lost: int = 0  # messages lost just before it, as last judged
    broken: bool = False  # nothing may be filled between it and the sample before
    riders: list[int] = []  # parcels that are no samples, and go out right after it


class Estimate(Struct):
    digits: str | list[str]  # "" where the neighbour's value stands
    stderr: float | None
    method: str


class Lost(Struct):
    """What a lost message would have said of its place."""

    wall: float
    copied: list[str]  # the text fields that it shares with its neighbour
    sequence: str | None = None
    count: int = 0
    time: str | None = None
    time_ns: int = 0
    resolution_ns: int = 1


class Slot(Struct):
    """A real sample, or a lost one. A lost one's `sample` is the real one before it."""

    sample: Sample
    due: float
    lost: Lost | None = None
    estimates: dict[str, Estimate] = {}
    sent: int = -1  # how many estimates it had when it was last released
