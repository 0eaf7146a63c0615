"""A field that is not a number: what a rebuilt message may say of it."""

from zlib import crc32

from msgspec import Struct

from streamfill.formats import timestamps
from streamfill.streams.detect.names import STATE_WORDS

_SHORT = 40


def fingerprint(value: object) -> str:
    """A short text that is equal for equal values."""
    text = value if type(value) is str else repr(value)
    return text if len(text) <= _SHORT else f"{text[:16]}…{crc32(text.encode()):08x}"


class Text(Struct, gc=False):
    """Holds a field's last value, and how often it has changed."""

    fixed: str | None  # the configured kind
    hint: str | None  # the kind that its name or its type suggests
    last: str = ""
    seen: int = 0
    changes: int = 0
    earlier: str = ""  # before the last change
    returns: int = 0  # changes back to that, as of a unit that goes with its value

    @property
    def kind(self) -> str:
        """`label` is copied, `state` is held and marked, `once` and `array` are left out."""
        if kind := self.fixed or self.hint:
            return kind
        if self.last.lower() in STATE_WORDS:
            return "state"
        if not self.changes:
            return "label"
        return "state" if self.changes - self.returns <= (self.seen - 1) / 2 else "once"

    def only_labels(self, name: str) -> bool:
        """It names the device, a unit or a time, and says nothing of what happened."""
        is_a_unit = name.lower().endswith(("unit", "units", "uom"))
        names_it = self.fixed == "label" or self.hint in ("label", "once", "array")
        return names_it or is_a_unit or not self.last or timestamps.is_date(self.last)

    def extend(self, text: str, readings: int) -> None:
        """So many readings in a row have had this text."""
        if self.seen and text != self.last:
            self.changes, self.returns = self.changes + 1, self.returns + (text == self.earlier)
            self.earlier = self.last
        self.last = text
        self.seen += readings
