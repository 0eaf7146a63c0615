"""What the logs of one payload a line have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import chain

import msgspec

from streamfill.files.log import UNPARSED, Row, TextLog, Values, usual_newline
from streamfill.files.source import Source, legible
from streamfill.formats.base import MARK, Edit, Mark


class LineLog(TextLog):
    """Holds the opening rows, and the lines that follow them."""

    time: str | None = None
    key: tuple[str, ...] = ()

    def __init__(self, source: Source, first: list[str], rest: Iterator[str]) -> None:
        self.source, self.newline = source, usual_newline(first)
        self._rest = enumerate(rest, len(first) + 1)
        self.opening = [*map(self._row, enumerate(first, 1))]
        self.names = [*dict.fromkeys(chain.from_iterable(r.values or () for r in self.opening))]

    @abstractmethod
    def read(self, text: str) -> Values | None: ...

    @abstractmethod
    def edit(self, text: str, edit: Edit, *, rebuilt: bool) -> str: ...

    @abstractmethod
    def mark(self, text: str) -> Mark | None:
        """The mark that a readable row bears."""

    def rows(self) -> Iterator[Row]:
        return chain(self.opening, map(self._row, self._rest))

    def errors(self, text: str) -> dict[str, float | None]:
        """The standard errors in a readable row's mark, by estimated field."""
        return dict(mark.stderr) if (mark := self.mark(text)) else {}

    def estimated(self, row: Row) -> list[str]:
        return [*self.errors(row.text)]

    def as_json(self, row: Row) -> str:
        if row.values is None:
            return msgspec.json.encode({UNPARSED: legible(row.text)}).decode()
        marked = {MARK: mark.as_object()} if (mark := self.mark(row.text)) else {}
        return msgspec.json.encode(row.values | marked).decode()

    def field(self, name: str) -> str | None:
        return name if name in self.names else None

    def notes(self) -> list[str]:
        return [*self.source.notes]

    def _covering(self, text: str, edit: Edit, *, rebuilt: bool) -> Edit:
        """The edit, with a mark that also covers what an earlier repair marked in a real row."""
        old = {} if rebuilt else self.errors(text)
        return edit._replace(mark=edit.mark._replace(stderr={**old, **edit.mark.stderr}))

    def _row(self, numbered: tuple[int, str]) -> Row:
        text = numbered[1].rstrip("\r\n")
        return Row(text, self.read(text), numbered[1][len(text) :], numbered[0])


def payload_of(text: str) -> bytes:
    return (text if text.isascii() else legible(text)).encode()
