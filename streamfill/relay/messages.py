"""What goes into the stream logic and what comes out."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum

from msgspec import Struct

from streamfill.formats.reading import Format


class Message(Struct, array_like=True, gc=False):
    """Stored in the journal and in saved state: add fields only at the end."""

    topic: str
    payload: bytes
    retain: bool | None = False  # None where the broker hides the flag, as on MQTT 3.1.1
    stored: bool = False  # a retained message sent on subscribing, of unknown age
    redelivered: bool = False
    properties: bytes = b""  # MQTT 5 properties, passed on unread


class Kind(Enum):
    REAL = "real"  # a message that was taken in, on its one way out
    REFILLED = "refilled"  # one that went out unchanged, once more with its values filled
    REBUILT = "rebuilt"  # stands in for a lost message
    ASIDE = "aside"  # an estimate of a bare number, which has a topic of its own
    EVENT = "event"  # the first of its kind on its topic
    FURTHER_EVENT = "further event"


class Output(Struct, gc=False):
    kind: Kind
    topic: str  # the input's
    payload: bytes
    retain: bool = False
    properties: bytes = b""


@dataclass(slots=True)
class Turn:
    """The time at which the stream logic is called, and what it gives back."""

    now: float = 0.0  # seconds on a clock that never steps; deadlines are on it
    wall: float = 0.0  # seconds since 1970, used only to label
    outputs: list[Output] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    cut_short: list[str] = field(default_factory=list)  # topics whose method lacked look-ahead
    format: Format | None = None  # replaces the MQTT formats, for the rows of a file
