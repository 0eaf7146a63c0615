"""What the commands see of a log, whether it is a table or has one payload a line."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from msgspec import Struct

from streamfill.files.source import Source
from streamfill.formats.base import Edit, Mark

OPENING_LINES = 4096  # how a file is written is judged from these
OPENING_CHARACTERS = 2**22

UNPARSED = "unparsed"  # in JSON, the key of a row's text where its fields do not hold it all

Values = dict[str, Any]


class Hints(Struct, frozen=True):
    """What the user has said of how a file is written. None means detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_line: int | None = None  # 0 for none
    sheet: str | None = None


class Treatment(Struct):
    """Where a row is not to be taken at its word. Its text stays as it is."""

    is_sample: bool = True
    absent: list[str] = []  # blank by design, so not to be filled
    sentinels: list[str] = []  # no readings, and yet to be left as they are
    starts_anew: bool = False  # what lies between it and the row before is no loss
    may_be_a_repeat: bool = True


class Row(Struct, gc=False):
    text: str
    values: Values | None  # None for a row that is no sample; a value is None where it is missing
    ending: str | None = None  # None for a rebuilt row
    line: int = 0
    mark: Mark | None = None
    treatment: Treatment | None = None

    def __len__(self) -> int:
        """Its size as a payload."""
        return len(self.text) + 1

    @property
    def reading(self) -> Values | None:
        """Its values as the streams are to see them."""
        if self.treatment is None or self.values is None:
            return self.values
        if not self.treatment.is_sample:
            return None
        values = self.values | dict.fromkeys(self.treatment.sentinels)
        return {name: value for name, value in values.items() if name not in self.treatment.absent}

    @property
    def is_rebuilt(self) -> bool:
        return self.ending is None

    @property
    def is_blank(self) -> bool:
        """Whether its text is at most delimiters and spaces."""
        return not self.text.strip(" \t,;|")


class Run(Struct, gc=False):
    """Consecutive real rows that go out as they came: whole samples, with the usual line end."""

    texts: Sequence[str]
    number: int  # of the first, among all rows from 1


class Log(Protocol):
    """What a repair needs of a log."""

    names: list[str]  # of the fields in the opening rows
    opening: list[Row]
    time: str | None  # the field that holds dates, where the reader had to find it
    key: tuple[str, ...]  # the fields that name a device, where the format says so

    @property
    def label(self) -> str:
        """What to call it in a message."""

    def rows(self) -> Iterator[Row]:
        """All of them, the opening ones included. They can be read once."""

    def edited(self, row: Row, edit: Edit, *, rebuilt: bool) -> tuple[str, Values | None]:
        """The text and values of a row with estimates put in, or of a lost one made from it."""

    def field(self, name: str) -> str | None:
        """The field that a user means by this name."""

    def notes(self) -> list[str]:
        """What was assumed or passed over, for the user to check."""


class TextLog(Log, Protocol):
    """A log in a file, whose rows are texts."""

    source: Source
    newline: str

    @property
    def label(self) -> str:
        return self.source.label

    def edited(self, row: Row, edit: Edit, *, rebuilt: bool) -> tuple[str, Values | None]:
        text = self.edit(row.text, edit, rebuilt=rebuilt)
        return text, self.read(text)

    def read(self, text: str) -> Values | None:
        """The values in the text of a row."""

    def edit(self, text: str, edit: Edit, *, rebuilt: bool) -> str: ...

    def estimated(self, row: Row) -> list[str]:
        """The fields that an earlier repair marked in this row."""

    def as_json(self, row: Row) -> str:
        """The row as one marked object."""


def opening_lines(lines: Iterator[str]) -> list[str]:
    opening, characters = [], 0
    for line in lines:
        opening.append(line)
        characters += len(line)
        if len(opening) >= OPENING_LINES or characters > OPENING_CHARACTERS:
            break
    return opening


def usual_newline(lines: list[str]) -> str:
    endings = [line[len(line.rstrip("\r\n")) :] for line in lines[:64] if line.strip()]
    return max(("\n", "\r\n", "\r"), key=endings.count)
