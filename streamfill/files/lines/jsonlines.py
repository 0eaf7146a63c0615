"""A log of one JSON object a line."""

import re
from collections.abc import Iterator

import msgspec

from streamfill.errors import StreamfillError
from streamfill.files.lines.base import LineLog, payload_of
from streamfill.files.log import Row, Values
from streamfill.files.source import Source
from streamfill.formats import jsontext
from streamfill.formats.base import MARK, Edit, Mark, Unreadable
from streamfill.formats.objects import flatten
from streamfill.formats.registry import JSON

_OBJECT = re.compile(r'[\s\[]*\{\s*("|$)')


def looks_like(lines: list[str]) -> bool:
    """Whether these lines are meant as JSON, though they may not be one object each."""
    said = [line for line in lines[:64] if line.strip()]
    objects = sum(bool(_OBJECT.match(line)) for line in said)
    return objects > len(said) / 2 or (objects > 0 and said[0].lstrip().startswith(("{", "[")))


class JsonLines(LineLog):
    def __init__(self, source: Source, first: list[str], rest: Iterator[str]) -> None:
        super().__init__(source, first, rest)
        if all(row.values is None for row in self.opening) or first[0].lstrip().startswith("["):
            raise StreamfillError(
                f"{source.label} does not hold one JSON object a line; convert an array with "
                "jq -c '.[]', and indented objects with jq -c ."
            )

    def read(self, text: str) -> Values | None:
        return values_in(text)

    def edit(self, text: str, edit: Edit, *, rebuilt: bool) -> str:
        return edited(text, self._covering(text, edit, rebuilt=rebuilt))

    def mark(self, text: str) -> Mark | None:
        return mark_in(text)

    def as_json(self, row: Row) -> str:
        return payload_of(row.text).decode()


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
