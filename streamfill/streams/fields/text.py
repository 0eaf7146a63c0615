"""A field that is not a number: what a rebuilt message may say of it."""

from zlib import crc32

from msgspec import Struct

from streamfill.streams.detect.names import STATE_WORDS

_SHORT = 40
_MOST_TURNS = 64


def gist(value: object) -> str:
    """A short text that is equal for equal values."""
    text = value if type(value) is str else repr(value)
    return text if len(text) <= _SHORT else f"{text[:16]}…{crc32(text.encode()):08x}"


class Text(Struct):
    """Holds a field's last value, and how its values have followed one another."""

    fixed: str | None  # the configured kind
    hint: str | None  # the kind that its name or its type suggests
    last: str = ""
    seen: int = 0
    changes: int = 0
    successors: dict[str, str] = {}
    turns: int = 0  # how often, of late, a change went to the same value as the time before

    @property
    def kind(self) -> str:
        """`label` is copied, `state` is held and marked, `once` and `array` are left out."""
        if kind := self.fixed or self.hint:
            return kind
        if self.last.lower() in STATE_WORDS:
            return "state"
        if not self.changes:
            return "label"
        return "state" if self.changes <= (self.seen - 1) / 2 else "once"

    @property
    def takes_turns(self) -> bool:
        """Its values come round in a fixed order, as the names of devices polled in turn do."""
        if self.turns < 3 or self.fixed:
            return False
        return self.hint in (None, "label") and self.last.lower() not in STATE_WORDS

    def read(self, text: str) -> None:
        if self.seen and text != self.last:
            self.changes += 1
            expected = self.successors.get(self.last)
            self.turns = self.turns + 1 if expected == text else max(0, self.turns - 1)
            if self.seen <= 4 * _MOST_TURNS and (expected or len(self.successors) < _MOST_TURNS):
                self.successors[self.last] = text
            else:
                self.successors.clear()
        else:
            self.turns = max(0, self.turns - 2)
        self.last = text
        self.seen += 1
