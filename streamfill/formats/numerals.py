"""Numbers in text, read and spelled back.

A payload has no column to judge its numbers by, so `parse` takes only what programs write. In a
column, `Numerals` also takes what people and spreadsheets do: 1.234,5 or (12) or 21.5 °C.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

POINT, COMMA = ".", ","
NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
MISSING_WORDS = frozenset(
    {"", "-", "--", "na", "n/a", "#n/a", "nan", "-nan", "none", "null", "nil", "undefined"}
    | {"unavailable", "unknown", "inf", "+inf", "-inf", "infinity", "-infinity"}
)
LONGEST = 64  # characters; a longer run of digits is no reading

_OTHER = {POINT: COMMA, COMMA: POINT}
_LONGEST_CELL = 48
_MISSING_IN_CELLS = MISSING_WORDS.union(
    {"?", ".", "---", "\\n", "<na>", "nat", "\u2013", "\u2014", "missing"}
)
_SPREADSHEET_ERROR = re.compile(r"#[^\W\d][\w/]{1,12}[!?]|#N(V|/D|/B)|-?1\.#(IND|INF|QNAN)0*")
_UNIT = re.compile(r"(?<=[0-9])( ?(%|°[CF]?)| [^\W\d][^\s\d]{0,7})$")
_USUAL = re.compile(r"-?[0-9]{1,20}(?:[.,][0-9]{1,20})?")
_WITH_DECIMALS = re.compile(r"-?[0-9]+\.[0-9]+")
_WITHOUT_EXPONENT = re.compile(r"-?[0-9]+\.?[0-9]*")
_TO_ONES = str.maketrans("23456789", "1" * 8)
_decode_list = msgspec.json.Decoder(list[float | None]).decode


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{thousands})"
    return re.compile(rf"([-+]?)({whole})(?:\{decimal}([0-9]*))?([eE][-+]?[0-9]{{1,3}})?")


_PATTERNS = {
    POINT: _pattern(POINT, r"(?:[, '\u2019][0-9]{3})+"),
    # Three groups behind points are an IP address far more often than billions.
    COMMA: _pattern(COMMA, r"(?:[ '\u2019][0-9]{3})+|(?:\.[0-9]{3}){1,2}|(?:\.[0-9]{3})+(?=,)"),
}


def parse(text: str) -> int | float | None:
    """A number as programs write it: with a decimal point, and nothing around it."""
    if len(text) > LONGEST or not NUMBER.fullmatch(text):
        return None
    return _value(text)


def as_float(text: str) -> float | None:
    """As `parse`, where whole numbers are not told apart."""
    return float(text) if NUMBER.fullmatch(text) else None


def parse_all(texts: Sequence[str], decimal: str) -> list[float | None] | None:
    """Many cells at once, with None for an empty one, by way of the fast parser of JSON.

    None unless each is empty, or digits with at most a minus and this decimal mark. JSON allows no
    leading zero, which may make a code of a number.
    """
    lines = "\n".join(["", *texts, ""]).encode(errors="replace")
    if lines.translate(None, b"0123456789- \n" + decimal.encode()):
        return None
    if (decimal == COMMA or b" " in lines) and max(map(len, texts), default=0) > _LONGEST_CELL:
        return None
    items = lines.replace(b",", b".").replace(b"\n", b",")
    if not all(texts):
        items = items.replace(b",,", b",null,").replace(b",,", b",null,")  # the matches overlap
    try:
        numbers = _decode_list(b"[%s]" % items[1:-1])
    except msgspec.DecodeError:
        return None
    return numbers if len(numbers) == len(texts) else None


def spell_like(digits: str, old: str) -> str:
    """Pad a number to the decimals of the one that it replaces: 4.13 after 4.120 is 4.130."""
    whole, _, fraction = digits.partition(POINT)
    decimals = len(old.partition(POINT)[2])
    if len(fraction) >= decimals:
        return digits
    if not (_WITH_DECIMALS.fullmatch(old) and _WITHOUT_EXPONENT.fullmatch(digits)):
        return digits
    return f"{whole}.{fraction.ljust(decimals, '0')}"


def is_missing(text: str) -> bool:
    """Whether a cell says that it has no value."""
    if "#" in text and _SPREADSHEET_ERROR.fullmatch(text):
        return True
    return text.lower() in _MISSING_IN_CELLS


def is_number(text: str) -> bool:
    """Whether a cell is one, under either decimal mark."""
    return bool(_USUAL.fullmatch(text) or _meanings(_UNIT.sub("", text)))


def decimal_mark(texts: Sequence[str]) -> str | None:
    """The mark that most of these show beyond doubt, if any does."""
    votes: Counter[str] = Counter()
    for shape, count in _shapes(texts).items():
        if len(meanings := _meanings(_UNIT.sub("", shape))) == 1:
            votes[next(iter(meanings))] += count
    return max(votes, key=votes.__getitem__, default=None)


def ambiguous(texts: Sequence[str]) -> str | None:
    """The first of these, such as 1,234, whose comma could be either kind."""
    return next((t for t in texts if COMMA in t and len({*_meanings(t).values()}) > 1), None)


@dataclass(slots=True)
class Numerals:
    """How one column spells its numbers."""

    decimal: str = POINT
    settled: bool = False  # or else the first number that shows a mark sets it
    unit: str = ""  # what follows every number
    like: str = ""  # a number with as few decimals as any of them

    @classmethod
    def of(cls, texts: Sequence[str], decimal: str, *, settled: bool) -> "Numerals":
        shapes, units = _shapes(texts), Counter[str]()
        for shape, count in shapes.items():
            units[found[0] if (found := _UNIT.search(shape)) else ""] += count
        unit = max(units, key=units.__getitem__, default="")
        numbers = (_canonical(shape.removesuffix(unit), decimal) for shape in shapes)
        like = min(filter(None, numbers), key=lambda n: len(n.partition(POINT)[2]), default="")
        return cls(decimal, settled, unit, like)

    def read(self, text: str) -> int | float | None:
        text = text.removesuffix(self.unit)
        if (digits := _canonical(text, self.decimal)) is None:
            if (digits := _canonical(text, _OTHER[self.decimal])) is None:
                return None
            if not self.settled:
                self.decimal, self.settled = _OTHER[self.decimal], True
        return _value(digits)

    def spell(self, digits: str) -> str:
        padded = spell_like(digits, self.like).removesuffix(POINT)
        return padded.replace(POINT, self.decimal) + self.unit


def _value(digits: str) -> int | float:
    return int(digits) if digits.lstrip("+-").isdigit() else float(digits)


def _shapes(texts: Sequence[str]) -> Counter[str]:
    """How many texts have each shape. Which digits they have matters not, but for zeros."""
    return Counter("\x1e".join(texts).translate(_TO_ONES).split("\x1e") if texts else ())


def _meanings(text: str) -> dict[str, str]:
    """What the text would mean, by each decimal mark under which it is a number."""
    return {mark: digits for mark in _PATTERNS if (digits := _canonical(text, mark))}


def _canonical(text: str, decimal: str) -> str | None:
    if not 0 < len(text) <= _LONGEST_CELL:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if text.endswith("-"):
        text = f"-{text[:-1]}"
    elif text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if not (found := _PATTERNS[decimal].fullmatch(text)):
        return None
    sign, whole, fraction, exponent = found.groups()
    if not (whole or fraction):
        return None
    whole = whole if whole.isdigit() else re.sub("[^0-9]", "", whole) or "0"
    return f"{sign.strip('+')}{whole}{f'.{fraction}' if fraction else ''}{exponent or ''}"
