"""Sort a reading's values into numbers and texts, and keep what is known of each field."""

from collections.abc import Container, Mapping
from typing import Any

from msgspec import Struct

from streamfill.formats.reading import MAX_FIELDS, MISSING_WORDS, NUMBER, Unreadable
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.detect import names
from streamfill.streams.fields.series import Series
from streamfill.streams.fields.text import Text, gist
from streamfill.streams.sample import Estimate, Sample, Value

_NO_RULES = FieldSettings()
_LABEL = FieldSettings(kind="label")
_HELD = Estimate("", None, "hold")
_NUMERIC = (int, float)


class Fields(Struct):
    numbers: dict[str, Series] = {}
    texts: dict[str, Text] = {}
    alias: str | None = None  # what a bare number is called

    def read(
        self,
        values: Mapping[str, Any],
        skip: Container[str | None],
        keys: Container[str],
        measures: Container[str],
        settings: StreamSettings,
    ) -> tuple[dict[str, Value], dict[str, str]]:
        """The numbers, None where missing, and the gist of the texts."""
        numbers: dict[str, Value] = {}
        texts: dict[str, str] = {}
        for name, value in values.items():
            if name in skip:
                continue
            series = self.numbers.get(name)
            if series and type(value) in _NUMERIC and not series.width:
                numbers[name] = series.read(value)
                continue
            rules = _LABEL if name in keys else settings.fields.get(name, _NO_RULES)
            if rules.kind == "block":
                if _is_block(value):
                    series = series or self._new_series(name, rules, values)
                    numbers[name] = [None if x is None else series.read(x) for x in value]
            elif value is None or (type(value) is str and value.strip().lower() in MISSING_WORDS):
                if series:
                    numbers[name] = None
                elif value is not None:
                    texts[name] = self._read_text(name, value, rules, values)
            elif (number := _as_number(name, value, rules, name in measures)) is not None:
                series = series or self._new_series(name, rules, values)
                series.quoted = type(value) is str
                numbers[name] = series.read(number)
            else:
                texts[name] = self._read_text(name, value, rules, values)
        return numbers, texts

    def across(self, before: Sample, after: Sample) -> tuple[list[str], dict[str, Estimate]]:
        """The text fields that a message lost between two samples copies, and those it holds."""
        copied, held = [], {}
        for name, value in before.texts.items():
            if not (text := self.texts.get(name)):
                continue
            if text.kind == "state":
                held[name] = _HELD
            elif text.kind == "label" and (text.fixed or after.texts.get(name) == value):
                copied.append(name)
        return copied, held

    def _new_series(self, name: str, rules: FieldSettings, present: Container[str]) -> Series:
        self._make_room(present)
        self.texts.pop(name, None)
        called = name if self.alias is None else self.alias
        radians = "rad" in names.words(called.replace("(", "_").replace("[", "_")).split("_")
        self.numbers[name] = Series(rules, rules.kind or names.kind(called), radians)
        return self.numbers[name]

    def _read_text(
        self, name: str, value: object, rules: FieldSettings, present: Container[str]
    ) -> str:
        if name not in self.texts:
            self._make_room(present)
            fixed = rules.kind if rules.kind in ("state", "label") else None
            self.texts[name] = Text(fixed, _text_hint(name, value))
        self.texts[name].read(text := gist(value))
        return text

    def _make_room(self, present: Container[str]) -> None:
        """At the limit, forget a field that this reading lacks and no gap is waiting on."""
        if len(self.numbers) + len(self.texts) < MAX_FIELDS:
            return
        for name in self.texts:
            if name not in present:
                del self.texts[name]
                return
        for name, series in self.numbers.items():
            if name not in present and not series.open:
                del self.numbers[name]
                return
        raise Unreadable("too_many_fields")


def _is_block(value: object) -> bool:
    return type(value) is list and bool(value) and {*map(type, value)} <= {*_NUMERIC, type(None)}


def _as_number(name: str, value: object, rules: FieldSettings, measures: bool) -> float | None:
    """None for text, and for a number that names rather than measures."""
    measures = measures or (type(value) is float and names.may_measure(name))
    named = rules == _NO_RULES and names.kind(name) in ("label", "once") and not measures
    inexact = type(value) is int and abs(value) > 2**53  # no reading has so many digits
    if named or inexact or rules.kind == "label":
        return None
    if type(value) in _NUMERIC:
        return value  # type: ignore[return-value]
    if type(value) is not str or len(text := value.strip()) > 32 or not NUMBER.fullmatch(text):
        return None
    if text[0] == "0" and text[1:2].isdigit() and rules.kind is None:  # "007" is a code
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _text_hint(name: str, value: object) -> str | None:
    if type(value) is bool:
        return "state"
    if type(value) is list:
        return None if all(type(item) is str for item in value) else "array"
    hint = names.kind(name)
    return hint if hint in ("once", "label", "state") else None
