"""Numbers as spreadsheets and loggers spell them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from streamfill.formats.base import MISSING_WORDS, spell_like

POINT, COMMA = ".", ","
_OTHER = {POINT: COMMA, COMMA: POINT}
_LONGEST = 48
_MISSING = MISSING_WORDS | {"?", ".", "---", "\\n", "<na>", "nat", "\u2013", "\u2014", "missing"}
_SPREADSHEET_ERROR = re.compile(r"#[^\W\d][\w/]{1,12}[!?]|#N(V|/D|/B)|-?1\.#(IND|INF|QNAN)0*")
_UNIT = re.compile(r"(?<=[0-9])( ?(%|°[CF]?)| [^\W\d][^\s\d]{0,7})$")


def _shape(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{thousands})"
    return re.compile(rf"([-+]?)({whole})(?:\{decimal}([0-9]*))?([eE][-+]?[0-9]{{1,3}})?")


_SHAPES = {
    POINT: _shape(POINT, r"(?:[, '\u2019][0-9]{3})+"),
    # Three groups behind points are an IP address far more often than billions.
    COMMA: _shape(COMMA, r"(?:[ '\u2019][0-9]{3})+|(?:\.[0-9]{3}){1,2}|(?:\.[0-9]{3})+(?=,)"),
}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(text))


def is_number(text: str) -> bool:
    return bool(_readings(_UNIT.sub("", text)))


def decimal_mark(texts: Sequence[str]) -> str | None:
    """The mark that most of these show beyond doubt, if any does."""
    readings = (_readings(_UNIT.sub("", text)) for text in texts)
    votes = Counter(next(iter(reading)) for reading in readings if len(reading) == 1)
    return max(votes, key=votes.__getitem__, default=None)


def doubtful(texts: Sequence[str]) -> str | None:
    """The first of these, such as 1,234, whose comma could be either kind."""
    return next((t for t in texts if COMMA in t and len({*_readings(t).values()}) > 1), None)


@dataclass(slots=True)
class Numerals:
    """How one column spells its numbers."""

    decimal: str = POINT
    settled: bool = False  # or else the first number that shows a mark sets it
    unit: str = ""  # what follows every number
    like: str = ""  # one with the fewest decimals

    @classmethod
    def of(cls, texts: Sequence[str], decimal: str, *, settled: bool) -> "Numerals":
        units = Counter(found[0] if (found := _UNIT.search(text)) else "" for text in texts)
        unit = max(units, key=units.__getitem__, default="")
        numbers = (_canonical(text.removesuffix(unit), decimal) for text in texts)
        like = min(filter(None, numbers), key=lambda n: len(n.partition(POINT)[2]), default="")
        return cls(decimal, settled, unit, like)

    def read(self, text: str) -> int | float | None:
        text = text.removesuffix(self.unit)
        if (digits := _canonical(text, self.decimal)) is None:
            if (digits := _canonical(text, _OTHER[self.decimal])) is None:
                return None
            if not self.settled:
                self.decimal, self.settled = _OTHER[self.decimal], True
        return int(digits) if digits.lstrip("-").isdigit() else float(digits)

    def spell(self, digits: str) -> str:
        padded = spell_like(digits, self.like).removesuffix(POINT)
        return padded.replace(POINT, self.decimal) + self.unit


def _readings(text: str) -> dict[str, str]:
    """What the text would mean, by each decimal mark under which it is a number."""
    return {mark: digits for mark in _SHAPES if (digits := _canonical(text, mark))}


def _canonical(text: str, decimal: str) -> str | None:
    if not 0 < len(text) <= _LONGEST:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if text.endswith("-"):
        text = f"-{text[:-1]}"
    elif text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if not (found := _SHAPES[decimal].fullmatch(text)):
        return None
    sign, whole, fraction, exponent = found.groups()
    if not (whole or fraction):
        return None
    whole = whole if whole.isdigit() else re.sub("[^0-9]", "", whole) or "0"
    return f"{sign.strip('+')}{whole}{f'.{fraction}' if fraction else ''}{exponent or ''}"
