"""A log of one JSON object a line."""

import re
from collections.abc import Iterator
from itertools import filterfalse

import msgspec

from streamfill.errors import StreamfillError
from streamfill.files.lines.base import LineLog, payload_of
from streamfill.files.log import Row, Values
from streamfill.files.source import Source
from streamfill.formats import dates, jsontext, timestamps
from streamfill.formats.base import MARK, Edit, Mark, Unreadable
from streamfill.formats.dates import Dates
from streamfill.formats.numerals import is_missing
from streamfill.formats.objects import flatten
from streamfill.formats.registry import JSON

_OBJECT = re.compile(r'[\s\[]*\{\s*("|$)')


def looks_like(lines: list[str]) -> bool:
    """Whether these lines are meant as JSON, though they may not be one object each."""
    said = [line for line in lines[:64] if line.strip()]
    objects = sum(bool(_OBJECT.match(line)) for line in said)
    return objects > len(said) / 2 or (objects > 0 and said[0].lstrip().startswith(("{", "[")))


class JsonLines(LineLog):
    """Dates in any spelling are read as ISO 8601, as those of a table are."""

    def __init__(
        self, source: Source, first: list[str], rest: Iterator[str], date_order: str | None
    ) -> None:
        self._dates: dict[str, Dates] = {}
        self._doubts: list[str] = []
        super().__init__(source, first, rest)
        if all(row.values is None for row in self.opening) or first[0].lstrip().startswith("["):
            raise StreamfillError(
                f"{source.label} does not hold one JSON object a line; convert an array with "
                "jq -c '.[]', and indented objects with jq -c ."
            )
        opening = [row.values for row in self.opening if row.values]
        for name in self.names:
            texts = (v[name] for v in opening if type(v.get(name)) is str)
            self._find_dates(name, [*filterfalse(is_missing, texts)], date_order)
        for values in opening:
            self._put_in_iso(values)

    def read(self, text: str) -> Values | None:
        if values := values_in(text):
            self._put_in_iso(values)
        return values

    def edit(self, text: str, edit: Edit, *, rebuilt: bool) -> str:
        if dated := self._dates.keys() & edit.values.keys():
            old, values = values_in(text) or {}, dict(edit.values)
            for name in dated:
                if timestamps.is_iso(iso := str(values[name])):
                    values[name] = self._dates[name].spell(iso, str(old.get(name)))
            edit = edit._replace(values=values)
        return edited(text, self._covering(text, edit, rebuilt=rebuilt))

    def mark(self, text: str) -> Mark | None:
        return mark_in(text)

    def as_json(self, row: Row) -> str:
        return payload_of(row.text).decode()

    def notes(self) -> list[str]:
        return [*self._doubts, *super().notes()]

    def _find_dates(self, name: str, texts: list[str], order: str | None) -> None:
        """`texts` are a field's in the opening rows. All must be dates, or some would seem lost."""
        if not texts or any(timestamps.is_iso(t) or not dates.parse_in_full(t) for t in texts):
            return
        if order := order or dates.sure_order(texts):
            self._dates[name] = Dates(texts, order)
        else:
            self._doubts.append(dates.doubt(f"field {name}", texts))

    def _put_in_iso(self, values: Values) -> None:
        for name, spelling in self._dates.items():
            if type(text := values.get(name)) is str:
                values[name] = spelling.read(text) or text


def values_in(text: str) -> Values | None:
    values: Values = {}
    try:
        if type(document := jsontext.decode(payload_of(text))) is not dict:
            return None
        document.pop(MARK, None)
        flatten(document, "", values, 1)
    except Unreadable:
        return None
    return values


def mark_in(text: str) -> Mark | None:
    mark = jsontext.decode(payload_of(text)).get(MARK) if MARK in text else None
    try:
        stderr = msgspec.convert(mark["stderr"], dict[str, float | None]) if mark else {}
    except (msgspec.ValidationError, KeyError, TypeError):
        return None
    return Mark(stderr, str(mark.get("method", "unknown"))) if mark else None


def edited(text: str, edit: Edit) -> str:
    """The edit's mark takes the place of an earlier one."""
    payload = payload_of(text)
    if MARK in text:
        root = jsontext.parse(payload)
        root.keep([child for child in root.children if child.name != MARK])
        payload = root.render().encode()
    return JSON.rebuild(payload, 0, edit).decode()
