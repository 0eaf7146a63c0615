"""Find the row of names among the titles, export details and units above a table."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from streamfill.files.source import legible
from streamfill.files.tables.dialect import is_value
from streamfill.formats.base import MARK, MAX_NAME
from streamfill.formats.dates import is_moment
from streamfill.formats.numerals import is_missing, is_number
from streamfill.streams.detect import names, sentinels

Rows = Sequence[Sequence[str]]  # bare cells

_UNIT = re.compile(
    r"[(\[].*[)\]]|[°%‰].{0,3}|\w{1,3}/\w{1,3}|deg ?[CF]?|[kMmµuh]?(V|A|W|Wh|Pa|Hz|bar|s|g|m)"
    r"|ppm|lux|rpm|[Uu]nits?|[Vv]olts|[Aa]mps|[Ww]atts|RN|yr|mo|dy|hr|mn|[ymdhsYMDHS/:. -]{5,}"
)
_TIME_WORD = re.compile(r"time|date|datum|zeit|heure|fecha|hora|^data$", re.IGNORECASE)
_SAMPLE = 100
_LONG_RUN = 12  # rows of data


class _Body(NamedTuple):
    """What the last rows of the opening, which are surely data, hold in each column."""

    width: int
    typed: list[int]  # columns of numbers or dates
    dated: list[int]

    @classmethod
    def of(cls, rows: Rows, width: int) -> "_Body":
        full = [cells for cells in rows if len(cells) == width][-_SAMPLE:]
        typed = [at for at in range(width) if holds_values([cells[at] for cells in full])]
        dated = [at for at in typed if sum(_is_a_date(c[at]) for c in full) > len(full) / 2]
        return cls(width, typed, dated)

    def resembles(self, cells: Sequence[str]) -> bool:
        if len(cells) < self.width:
            return False
        said = [at for at in self.typed if not is_no_reading(cells[at])]
        is_dated = all(is_moment(cells[at]) for at in self.dated[:1])
        return bool(said) and is_dated and all(is_value(cells[at]) for at in said)

    def has_words_in(self, cells: Sequence[str]) -> bool:
        first = cells[self.typed[0]] if self.typed and self.typed[0] < len(cells) else ""
        return not (is_no_reading(first) or is_value(first))


def find(rows: Rows, width: int) -> int | None:
    """The index of the header, if there is one."""
    body = _Body.of(rows, width)
    is_data: list[bool] = []
    for cells in rows:
        is_data.append(body.resembles(cells))
        if is_data[-_LONG_RUN:].count(True) == _LONG_RUN:
            break
    first = is_data.index(True) if True in is_data else len(rows)
    # An export's details may look like a few rows of data, under names of their own.
    later = (at for at in range(first, _start_of_a_run(is_data)) if _is_all_names(rows, at, body))
    above = (at for at in range(first) if _may_be_header(rows[at], body))
    return max([*later] or above, key=lambda at: (*_merit(rows[at], body), at), default=None)


def preamble(rows: Rows, width: int) -> int:
    """How many rows of a table without a header are details above it: they have words in them."""
    body = _Body.of(rows, width)
    above = takewhile(lambda cells: not body.resembles(cells), rows[:_SAMPLE])
    wordy = [at for at, cells in enumerate(above) if body.has_words_in(cells)]
    return wordy[-1] + 1 if wordy and wordy[-1] + 1 < min(len(rows), _SAMPLE) else 0


def is_no_reading(text: str) -> bool:
    return is_missing(text) or text in sentinels.WORDS


def is_format_line(cells: Sequence[str]) -> bool:
    """Whether they give each column's width and type, as in the RDB files of river gauges."""
    return all(re.fullmatch(r"\d*[sdn]", cell) for cell in cells)


def holds_values(texts: Sequence[str]) -> bool:
    said = [text for text in texts if not is_no_reading(text)]
    values = sum(map(is_value, said))
    return values > 0 and values >= len(said) / 2


def column_names(headings: Sequence[str], width: int) -> list[str]:
    """A different name for each column. One without a heading is named by its number."""
    taken: list[str] = []
    for at in range(width):
        heading = headings[at] if at < len(headings) else ""
        plain = " ".join(unicodedata.normalize("NFC", legible(heading)).split())
        name = base = plain[: MAX_NAME - 8] or str(at + 1)
        copy = 1
        while name in taken or name == MARK:
            name = f"{base} ({(copy := copy + 1)})"
        taken.append(name)
    return taken


def names_time(name: str) -> bool:
    return any(re.fullmatch(p, names.words(name)) for p in (*names.TIME, names.MAYBE_TIME))


def _is_a_date(text: str) -> bool:
    return not is_number(text) and is_value(text)


def _start_of_a_run(is_data: list[bool]) -> int:
    """Where the first long run of data starts, or in a short file the longest."""
    runs = re.finditer(b"\1+", bytes(is_data))
    longest = max(runs, key=lambda run: min(len(run[0]), _LONG_RUN), default=None)
    return longest.start() if longest else 0


def _is_all_names(rows: Rows, at: int, body: _Body) -> bool:
    """Whether a row names every column of readings, and is no header said again."""
    cells = rows[at]
    if not _may_be_header(cells, body) or len(cells) < body.width or at > _SAMPLE:
        return False
    said = [cells[column] for column in body.typed]
    are_names = not any(is_no_reading(text) or is_value(text) for text in said)
    follows_data = sum(map(body.resembles, rows[:at])) >= _LONG_RUN
    return are_names and len({*said}) > 1 and not follows_data and cells not in rows[:at]


def _may_be_header(cells: Sequence[str], body: _Body) -> bool:
    width = body.width
    if len(cells) < min(width, max(2, width - 1)) or all(map(is_missing, cells)):
        return False
    if width > 2 and sum(map(bool, cells)) < 2:  # a title, which a spreadsheet has padded
        return False
    # Names may be numbers, as depths and wavelengths are, but not the first one, nor spare ones.
    if any(map(is_value, cells[width + 1 :])):
        return False
    return not any(is_value(cells[at]) for at in body.typed[:1] if at < len(cells))


def _merit(cells: Sequence[str], body: _Body) -> tuple[bool, bool, int, bool]:
    own = cells[: body.width]
    words = {cell for cell in own if not (is_missing(cell) or _UNIT.fullmatch(cell))}
    fits = len(cells) <= body.width + 1 and not cells[0].endswith(":") and not is_format_line(cells)
    is_full = sum(map(bool, own)) > body.width / 2 and len(words) > 1
    heads_the_dates = any(_TIME_WORD.search(own[at]) for at in body.dated if at < len(own))
    return fits, is_full and heads_the_dates, len(words), any(map(names_time, cells))
