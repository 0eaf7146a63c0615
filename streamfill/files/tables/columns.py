"""What each column of a table holds, judged from its opening rows."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import filterfalse, zip_longest
from operator import itemgetter
from typing import Any

from streamfill.errors import StreamfillError
from streamfill.files.source import legible
from streamfill.files.tables import header, parts
from streamfill.files.tables.dialect import bare
from streamfill.files.tables.parts import Parts
from streamfill.files.tables.serials import Serials, are_serials
from streamfill.formats import dates, numerals
from streamfill.formats.dates import Dates
from streamfill.formats.numerals import COMMA, POINT, Numerals
from streamfill.streams.detect import sentinels
from streamfill.streams.detect.names import kind

ODD = object()  # a cell that is neither a value of its column's kind nor missing
_PLAIN = re.compile(r"-?(?:0|[1-9][0-9]{0,17})(\.[0-9]+)?").fullmatch
_CODE = re.compile(r"0[0-9]+")
_DATE_NAME = re.compile("date|datum|time|yy_?mm_?dd", re.IGNORECASE)
_DAY, _TIME_OF_DAY = {(True, False)}, {(False, True)}  # whether it has a date, and a time
_SAMPLE = 256


@dataclass(slots=True)
class Column:
    """With neither `numerals` nor `dates`, it holds text."""

    name: str
    at: int
    numerals: Numerals | None = None
    dates: Dates | Parts | Serials | None = None
    joined: tuple[int, ...] = ()  # the places of all its cells, if a date is spread over several
    is_typed: bool = True  # false if it was empty at first, and so may yet hold text
    has_codes: bool = False  # 007 is a name here, not seven
    odd_cells: int = 0
    first_odd: tuple[int, str] = (0, "")  # its line and its text

    @property
    def places(self) -> tuple[int, ...]:
        return self.joined or (self.at,)

    def text(self, cells: Sequence[str]) -> str:
        text = bare(cells[self.at])
        if not self.joined or numerals.is_missing(text):
            return text
        return dates.JOINT.join(bare(cells[at]) for at in self.joined)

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
        is_a_sentinel = spelling and text in sentinels.WORDS
        return ODD if self.is_typed and not is_a_sentinel else _label(text)

    def count_odd(self, line: int, cells: Sequence[str]) -> None:
        if not self.odd_cells:
            self.first_odd = line, self.text(cells)
        self.odd_cells += 1

    def spell(self, value: str, cells: Sequence[str]) -> dict[int, str]:
        """The texts of its cells, by their places, for a number's digits or for an ISO date."""
        if self.dates is None:
            text = self.numerals.spell(value) if self.numerals else value
            if _CODE.fullmatch(old := bare(cells[self.at])):
                text = text.zfill(len(old))
            return {self.at: text}
        text = self.dates.spell(value, self.text(cells))
        if not self.joined:
            return {self.at: text}
        return dict(zip_longest(self.places, text.split(dates.JOINT), fillvalue=""))  # type: ignore[arg-type]


def infer(
    names: Sequence[str], rows: header.Rows, decimal: str | None, delimiter: str
) -> list[Column]:
    """A column for each name. The order of day and month is left for the caller to settle."""
    said = [_said([*map(itemgetter(at), rows)]) for at in range(len(names))]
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
        is_a_label = kind(column.name) in ("label", "once")
        column.has_codes = is_a_label or all(map(_CODE.fullmatch, texts))
    return _paired(columns, said)


def _said(texts: list[str]) -> list[str]:
    """A sample, from start to end, of the cells that say something."""
    said = [*filterfalse(header.is_no_reading, texts)]
    return said[:: 1 + len(said) // _SAMPLE]


def _holds_dates(column: Column, texts: list[str], width: int) -> bool:
    if texts and all(map(numerals.is_number, texts)):  # 20260514 may as well be a reading
        named = header.names_time(column.name) or _DATE_NAME.search(column.name)
        expected = bool(named) or (width > 1 and (column.at == 0 or column.name.isdigit()))
        return expected and all(map(dates.is_moment, texts))
    moments = sum(map(dates.is_moment, texts))
    return moments > 0 and moments >= len(texts) / 2


def _assumed_mark(name: str, texts: list[str], delimiter: str) -> str:
    if (text := numerals.ambiguous(texts)) is None:
        return POINT
    if delimiter == ";":  # which is chosen where the comma is taken
        return COMMA
    raise StreamfillError(
        f"in column {name}, the comma in {text} may be a decimal comma or mark thousands; "
        "pass --decimal , or --decimal ."
    )


def _paired(columns: list[Column], said: list[list[str]]) -> list[Column]:
    """The columns, with each one of dates folded into one of times of day, in their order."""
    shapes = {c.at: _shapes(said[c.at]) for c in columns if c.dates}
    # 14.05.26 could be a date or a time. It is a time only after a column of dates.
    dotted = [c.at for c in columns if shapes.get(c.at - 1) == _DAY and _are_dotted(said[c.at])]
    days = [at for at, shape in shapes.items() if shape == _DAY and at not in dotted]
    times = sorted({*dotted, *(at for at, shape in shapes.items() if shape == _TIME_OF_DAY)})
    for day, time in zip(days, times, strict=False):
        columns[time].joined, columns[time].dates = (day, time), columns[day].dates
    return [column for column in columns if column.at not in days[: len(times)]]


def _are_dotted(texts: list[str]) -> bool:
    """Whether they are times such as 18.00.00, and cannot all be dates."""
    return all(map(dates.is_dotted_time, texts)) and not all(map(dates.is_moment, texts))


def with_parts_joined(
    columns: list[Column], names: Sequence[str], rows: header.Rows
) -> list[Column]:
    """Where no column has the whole time, those of year, month, day and so on become one."""
    dated = [column for column in columns if column.dates and column.dates.has_date]
    if not all(isinstance(c.dates, Dates) and not c.dates.has_time for c in dated):
        return columns
    date_at, days = next(
        ((c.at, c.dates) for c in dated if isinstance(c.dates, Dates)), (None, None)
    )
    if not (found := parts.find(names, rows, date_at, days)):
        return columns
    places, spelling = found
    others = [column for column in columns if column.at not in places]
    is_taken = any(column.name == "time" for column in others)
    name = " ".join(names[at] for at in places) if is_taken else "time"
    clock = Column(name, min(places), dates=spelling, joined=places)
    return sorted([*others, clock], key=lambda column: column.at)


def _shapes(texts: list[str]) -> set[tuple[bool, bool]]:
    found = filter(None, (dates.parse(text, *dates.ORDERS) for text in texts[:16]))
    return {(date.has_date, date.has_time) for date in found}


def _label(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", legible(text))
