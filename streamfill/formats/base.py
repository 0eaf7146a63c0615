"""What every format gives and takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from msgspec import Struct

MARK = "streamfill"
MAX_DEPTH = 16
MAX_FIELDS = 256
MAX_NAME = 256
MAX_READINGS = 4096
ENVELOPE_BYTES = 1024  # of what a message's readings share; each of them keeps a copy of it


class Unreadable(Exception):
    """The payload is not in this format. `reason` is one of a few words, fit for a metric."""

    def __init__(self, reason: str = "unparsed") -> None:
        super().__init__(reason)
        self.reason = reason


class Reading(Struct, gc=False):
    """The values that one device reported at one instant. A payload holds one or more."""

    values: dict[str, Any]  # nested names joined with dots; None where a value is missing
    key: str = ""  # the device, in formats that define it
    alone: bytes | None = None  # for one of many: a payload with no other reading
    unsigned: tuple[str, ...] = ()  # the fields that are typed so
    # For an item of a list:
    envelope: tuple[str, ...] = ()  # the fields that lie outside it
    tag: str | None = None  # the field that says what it is of
    group: str | None = None  # the sender whose messages it may be left out of, when unchanged


class Mark(NamedTuple):
    """What says that values are estimates."""

    stderr: Mapping[str, float | None]  # by estimated field
    method: str
    time: str | None = None  # RFC 3339, for a rebuilt reading that has no timestamp
    indices: Mapping[str, list[int]] = {}  # the estimates in blocks that are partly real

    def as_object(self) -> dict[str, object]:
        mark: dict[str, object] = {
            "filled": list(self.stderr),
            "stderr": self.stderr,
            "method": self.method,
        }
        if self.time:
            mark["time"] = self.time
        if self.indices:
            mark["indices"] = self.indices
        return mark


class Edit(NamedTuple):
    """Changes to one reading.

    A value is a number's digits or a timestamp's text, to be quoted as the old value was, or the
    digits of each sample of a block, with "" for a sample that stays.
    """

    values: Mapping[str, str | list[str]]
    mark: Mark
    omit: frozenset[str] = frozenset()
    quoted: Mapping[str, bool] = {}  # where the old value was missing and so is no guide
    unsigned: frozenset[str] = frozenset()  # likewise


class Format(ABC):
    """A kind of payload. Its class attributes tell the streams what it can do.

    A payload is bytes, except in the formats that stand for the rows of a file.
    """

    name: str  # for the `format` setting and the saved state; it has no space
    # If False, estimates go to a topic of their own, fields are named after the topic, and
    # `envelop` is needed.
    carries_mark = True
    places_clock = False  # the format itself says where time and key are, so neither is guessed
    fits_a_row = True  # else a file can hold it only as a dump of messages
    joins_items = False  # `join` also takes readings of different devices that were lost together

    def may_be(self, payload: Any) -> bool:
        """Whether `decode` is worth trying on a payload of unknown format."""
        return True

    @abstractmethod
    def decode(self, payload: Any) -> list[Reading]:
        """At least one reading, or raises Unreadable."""

    @abstractmethod
    def patch(self, payload: Any, edits: Mapping[int, Edit]) -> Any:
        """The payload with the readings at these indices edited. All else stays, to the byte."""

    @abstractmethod
    def rebuild(self, payload: Any, index: int, edit: Edit) -> Any:
        """A payload with one reading: the one at `index`, edited."""

    def envelop(self, payload: Any, time: str) -> Any:
        """A real payload in the shape that its estimates have. `time` is RFC 3339."""
        raise NotImplementedError(f"{self.name} carries its own mark")

    def join(self, payloads: list[Any]) -> Any:
        """One payload with the readings of all these, which `rebuild` gave.

        A format needs it if one payload can hold several readings of one device.
        """
        raise NotImplementedError(f"{self.name} does not join items")

    def flat_decoder(self, payload: Any, reading: Reading) -> Callable[[Any], Any] | None:
        """A cheaper way than `decode` to the values of payloads shaped like this one, if any.

        The function raises ValueError or RecursionError. It checks nothing, so the caller must
        see that the result is a dict with the names and types of `reading.values`.
        """
        return None
