"""What every format gives and takes."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from msgspec import Struct

MARK = "streamfill"
MAX_DEPTH = 16
MAX_FIELDS = 256
MAX_NAME = 256
MAX_READINGS = 4096

NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WITH_DECIMALS, _WITHOUT_EXPONENT = (
    re.compile(r"-?[0-9]+\.[0-9]+"),
    re.compile(r"-?[0-9]+\.?[0-9]*"),
)
MISSING_WORDS = frozenset(
    {"", "-", "--", "na", "n/a", "#n/a", "nan", "-nan", "none", "null", "nil", "undefined"}
    | {"unavailable", "unknown", "inf", "+inf", "-inf", "infinity", "-infinity"}
)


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


class Format(Protocol):
    name: str

    def decode(self, payload: bytes) -> list[Reading]:
        """At least one reading, or raises Unreadable."""

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes:
        """The payload with the readings at these indices edited. All else stays, to the byte."""

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes:
        """A payload with one reading: the one at `index`, edited."""


def spell_like(digits: str, old: str) -> str:
    """Pad a number to the decimals of the one that it replaces: 4.13 after 4.120 is 4.130."""
    if "." not in old or not (
        _WITH_DECIMALS.fullmatch(old) and _WITHOUT_EXPONENT.fullmatch(digits)
    ):
        return digits
    whole, _, fraction = digits.partition(".")
    return f"{whole}.{fraction.ljust(len(old.partition('.')[2]), '0')}"
