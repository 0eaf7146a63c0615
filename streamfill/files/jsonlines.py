"""A log of one JSON object a line."""

import re
from collections.abc import Iterator
from itertools import chain

import msgspec

from streamfill.errors import StreamfillError
from streamfill.files.log import Row, Values, usual_newline
from streamfill.files.source import Source, legible
from streamfill.formats import jsontext
from streamfill.formats.detect import JSON
from streamfill.formats.objects import flatten
from streamfill.formats.reading import MARK, Edit, Unreadable

_OBJECT = re.compile(r'[\s\[]*\{\s*("|$)')


def looks_like(lines: list[str]) -> bool:
    """Whether these lines are meant as JSON, though they may not be one object each."""
    said = [line for line in lines[:64] if line.strip()]
    objects = sum(bool(_OBJECT.match(line)) for line in said)
    return objects > len(said) / 2 or (objects > 0 and said[0].lstrip().startswith(("{", "[")))


class JsonLines:
    time: str | None = None

    def __init__(self, source: Source, first: list[str], rest: Iterator[str]) -> None:
        self.source, self.newline = source, usual_newline(first)
        self._rest = enumerate(rest, len(first) + 1)
        self.opening = [*map(self._row, enumerate(first, 1))]
        read = [row.values for row in self.opening if row.values is not None]
        if not read or first[0].lstrip().startswith("["):
            raise StreamfillError(
                f"{source.label} does not hold one JSON object a line; convert an array with "
                "jq -c '.[]', and indented objects with jq -c ."
            )
        self.names = [*dict.fromkeys(chain.from_iterable(read))]

    def rows(self) -> Iterator[Row]:
        return chain(self.opening, map(self._row, self._rest))

    def read(self, text: str) -> Values | None:
        values: Values = {}
        try:
            if type(document := jsontext.decode(_payload(text))) is not dict:
                return None
            document.pop(MARK, None)
            flatten(document, "", values, 1)
        except Unreadable:
            return None
        return values

    def edit(self, text: str, edit: Edit, *, rebuilt: bool) -> str:
        payload = _payload(text)
        if MARK in text:  # an earlier repair's mark gives way to one that covers both
            old = {} if rebuilt else self.errors(text)
            edit = edit._replace(mark=edit.mark._replace(stderr={**old, **edit.mark.stderr}))
            root = jsontext.parse(payload)
            root.keep([child for child in root.children if child.name != MARK])
            payload = root.render().encode()
        return JSON.rebuild(payload, 0, edit).decode()

    def errors(self, text: str) -> dict[str, float | None]:
        """The standard errors in a readable row's mark, by estimated field."""
        mark = jsontext.decode(_payload(text)).get(MARK) if MARK in text else None
        try:
            return msgspec.convert(mark["stderr"], dict[str, float | None]) if mark else {}
        except (msgspec.ValidationError, KeyError, TypeError):
            return {}

    def estimated(self, row: Row) -> list[str]:
        return [*self.errors(row.text)]

    def as_json(self, row: Row) -> str:
        return _payload(row.text).decode()

    def field(self, name: str) -> str | None:
        return name if name in self.names else None

    def notes(self) -> list[str]:
        guessed = self.source.encoding.guessed
        return ["not UTF-8, so read as cp1252; if letters look wrong, pass --encoding"] * guessed

    def _row(self, numbered: tuple[int, str]) -> Row:
        text = numbered[1].rstrip("\r\n")
        return Row(text, self.read(text), numbered[1][len(text) :], numbered[0])


def _payload(text: str) -> bytes:
    return (text if text.isascii() else legible(text)).encode()
