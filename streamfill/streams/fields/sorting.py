"""What one value is, by its look and its field's name: a number, a block, missing, or text."""

from streamfill.formats.numerals import MISSING_WORDS, NUMBER
from streamfill.settings.model import FieldSettings
from streamfill.streams.decoding import Decoded
from streamfill.streams.detect import arrays, names, transmission

NO_RULES = FieldSettings()
NUMERIC = (int, float)


def is_block(value: object) -> bool:
    return type(value) is list and bool(value) and {*map(type, value)} <= {*NUMERIC, type(None)}


def is_an_action(name: str, value: object, rules: FieldSettings, decoded: Decoded) -> bool:
    """A code for a key or a scene is no reading, unless it has settings of its own."""
    return type(value) is int and name in decoded.roles.actions and rules == NO_RULES


def says_nothing(name: str, value: object) -> bool:
    return not names.is_an_action(name, value) if isinstance(value, str) else not value


def is_missing(value: object) -> bool:
    return value is None or (type(value) is str and value.strip().lower() in MISSING_WORDS)


def as_number(name: str, value: object, rules: FieldSettings, measures: bool) -> float | None:
    """None for text, and for a number that names rather than measures."""
    if rules.kind == "label" or (rules == NO_RULES and not measures and _is_a_name(name, value)):
        return None
    if isinstance(value, str):
        return _unquoted(value.strip(), rules)
    inexact = type(value) is int and abs(value) > 2**53  # no reading has so many digits
    return value if type(value) in NUMERIC and not inexact else None  # type: ignore[return-value]


def _is_a_name(name: str, value: object) -> bool:
    measures = type(value) is float and names.may_measure(name)
    return names.kind(name) in ("label", "once") and not measures


def _unquoted(text: str, rules: FieldSettings) -> float | None:
    if len(text) > 32 or not NUMBER.fullmatch(text):
        return None
    if text[0] == "0" and text[1:2].isdigit() and rules.kind is None:  # "007" is a code
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def text_hint(name: str, value: object) -> str | None:
    if type(value) is bool:
        return "state"
    if type(value) is list:
        if arrays.holds_numbers(value):
            return "array"
        return None if all(type(item) in (str, bool) for item in value) else "once"
    if transmission.is_a_frame(name, value):
        return "once"
    hint = names.kind(name)
    return hint if hint in ("once", "label", "state") else None
