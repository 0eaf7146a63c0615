"""What each column of a table holds, judged from its opening rows."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from streamfill.errors import StreamfillError
from streamfill.files.source import legible
from streamfill.files.tables import dates, header, numerals
from streamfill.files.tables.dates import Dates
from streamfill.files.tables.dialect import bare
from streamfill.files.tables.numerals import COMMA, POINT, Numerals
from streamfill.files.tables.serials import Serials, are_serials
from streamfill.streams.detect.names import kind

ODD = object()  # a cell that is neither a value of its column's kind nor missing
_PLAIN = re.compile(r"-?(?:0|[1-9][0-9]{0,17})(\.[0-9]+)?").fullmatch
_CODE = re.compile(r"0[0-9]+")
_SAMPLE = 256


@dataclass(slots=True)
class Column:
    """With neither `numerals` nor `dates`, it holds text."""

    name: str
    at: int
    numerals: Numerals | None = None
    dates: Dates | Serials | None = None
    date_at: int | None = None  # where its dates are, if it holds only their times of day
    is_typed: bool = True  # false if it was empty at first, and so may yet hold text
    has_codes: bool = False  # 007 is a name here, not seven
    odd_cells: int = 0
    first_odd: tuple[int, str] = (0, "")  # its line and its text

    def text(self, cells: Sequence[str]) -> str:
        text = bare(cells[self.at])
        if self.date_at is None or numerals.is_missing(text):
            return text
        return bare(cells[self.date_at]) + dates.JOINT + text

    def read(self, cells: Sequence[str]) -> Any:
        spelling, cell = self.numerals, cells[self.at]
        if spelling and (plain := _PLAIN(cell)):
            if not plain[1]:
                return int(cell)
            if spelling.decimal == POINT:
                return float(cell)
        text = self.text(cells)
        if not (spelling or self.dates) or (self.has_codes and _CODE.fullmatch(text)):
            return _label(text) or None
        value = spelling.read(text) if spelling else self.dates and self.dates.read(text)
        if value is not None or numerals.is_missing(text):
            return value
        return ODD if self.is_typed else _label(text)

    def spell(self, value: str, cells: Sequence[str]) -> dict[int, str]:
        """The texts of its cells, by their places, for a number's digits or for an ISO date."""
        if self.dates is None:
            text = self.numerals.spell(value) if self.numerals else value
            old = bare(cells[self.at])
            return {self.at: text.zfill(len(old)) if _CODE.fullmatch(old) else text}
        text = self.dates.spell(value, self.text(cells))
        if self.date_at is None:
            return {self.at: text}
        day, _, time = text.partition(dates.JOINT)
        return {self.date_at: day, self.at: time}


def survey(
    names: Sequence[str], rows: header.Rows, decimal: str | None, delimiter: str
) -> list[Column]:
    """A column for each name. The order of day and month is left for the caller to settle."""
    said = [_said(cells[at] for cells in rows) for at in range(len(names))]
    columns = [Column(name, at) for at, name in enumerate(names)]
    numeric = []
    for column, texts in zip(columns, said, strict=True):
        if _holds_dates(column, texts, len(names)):
            column.dates = Dates(texts, dates.ORDERS[0])
        elif are_serials(column.name, opening := [cells[column.at] for cells in rows[:_SAMPLE]]):
            column.dates = Serials(opening + texts)
        elif not texts or header.holds_values(texts):
            numeric.append(column)
    usual = decimal or numerals.decimal_mark([t for c in numeric for t in said[c.at]])
    for column in numeric:
        texts = said[column.at]
        own = decimal or numerals.decimal_mark(texts)
        mark = own or usual or _assumed_mark(column.name, texts, delimiter)
        column.numerals = Numerals.of(texts, mark, settled=own is not None)
        column.is_typed = bool(texts)
        column.has_codes = kind(column.name) in ("label", "once") or all(
            map(_CODE.fullmatch, texts)
        )
    return _paired(columns, said)


def _said(texts: Iterable[str]) -> list[str]:
    """A sample, from start to end, of the cells that say something."""
    said = [text for text in texts if not numerals.is_missing(text)]
    return said[:: 1 + len(said) // _SAMPLE]


def _holds_dates(column: Column, texts: list[str], width: int) -> bool:
    moments = sum(map(dates.is_moment, texts))
    if texts and all(map(numerals.is_number, texts)):  # 20260514 may as well be a reading
        expected = header.names_time(column.name) or (column.at == 0 and width > 1)
        return expected and moments == len(texts)
    return moments > 0 and moments >= len(texts) / 2


def _assumed_mark(name: str, texts: list[str], delimiter: str) -> str:
    if (text := numerals.doubtful(texts)) is None:
        return POINT
    if delimiter == ";":  # which is chosen where the comma is taken
        return COMMA
    raise StreamfillError(
        f"in column {name}, the comma in {text} may be a decimal comma or mark thousands; "
        "pass --decimal , or --decimal ."
    )


def _paired(columns: list[Column], said: list[list[str]]) -> list[Column]:
    """The columns, with the first of dates folded into the first of times of day."""
    shapes = {
        c.at: {*map(dates.parts, said[c.at][:16])} - {(False, False)} for c in columns if c.dates
    }
    days = next((at for at, shape in shapes.items() if shape == {(True, False)}), None)
    times = next((at for at, shape in shapes.items() if shape == {(False, True)}), None)
    if days is None or times is None:
        return columns
    columns[times].date_at = days
    return [column for column in columns if column.at != days]


def _label(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", legible(text))
