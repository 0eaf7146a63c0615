"""What goes into the relay and what comes out."""

from enum import Enum

from msgspec import Struct


class Message(Struct, array_like=True, gc=False):
    """Bytes on a topic. Stored in the journals: add fields only at the end."""

    topic: str
    payload: bytes
    retain: bool | None = False  # None where the broker hides the flag, as on MQTT 3.1.1
    stored: bool = False  # a retained message sent on subscribing, of unknown age
    redelivered: bool = False
    properties: bytes = b""  # MQTT 5 properties, passed on unread


class Moment(Struct, frozen=True, gc=False):
    """When the relay is called."""

    step: int  # the call's number in the caller's journal
    now: float  # seconds on a clock that never steps back; deadlines are on it
    wall: float  # seconds since 1970


class Signal(Enum):
    """News for a topic that is no message. Stored in the journal by value."""

    INTERRUPT = "interrupt"  # the link to the broker was down
    RECONFIGURE = "reconfigure"  # move to the settings that now apply
    FLUSH = "flush"  # release all that is held


class Kind(Enum):
    REAL = "real"  # a message that was taken in, on its one way out
    REFILLED = "refilled"  # one that went out unchanged, once more with its values filled
    REBUILT = "rebuilt"  # stands in for a lost message
    ASIDE = "aside"  # an estimate of a bare number, which has a topic of its own
    EVENT = "event"  # the first of its kind on its topic
    FURTHER_EVENT = "further event"


class Output(Struct, gc=False):
    """Something to publish."""

    kind: Kind
    topic: str  # the input's
    payload: bytes
    retain: bool = False
    properties: bytes = b""
    number: int = 0  # that a real message was taken in under
