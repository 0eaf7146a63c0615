"""The columns that say which cells of a table are estimates: `filled`, and `stderr` before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from streamfill.files.formulas import as_it_was, inert
from streamfill.files.log import Row
from streamfill.files.tables.dialect import Dialect, bare
from streamfill.files.tables.header import Rows
from streamfill.formats.base import Mark
from streamfill.formats.numerals import as_float

FILLED, STDERR = "filled", "stderr"
_PREFIX = "streamfill_"  # for a table that has a column of that name for a purpose of its own
_EMPTY = ("", "-")  # the second in an aligned table

Errors = Mapping[str, float | None]  # by estimated column


@dataclass(frozen=True)
class Marks:
    """Where an earlier repair left its marks, if one did."""

    dialect: Dialect
    headings: Sequence[str]
    filled_at: int | None = None
    stderr_at: int | None = None

    @classmethod
    def of(cls, dialect: Dialect, headings: Sequence[str], rows: Rows) -> "Marks":
        for at in (headings.index(n) for n in (_PREFIX + FILLED, FILLED) if n in headings):
            if all(set(_names(cells[at], headings)) <= set(headings) for cells in rows):
                return cls(dialect, headings, at, _stderr_beside(at, headings, rows))
        return cls(dialect, headings)

    @property
    def places(self) -> list[int]:
        return [at for at in (self.stderr_at, self.filled_at) if at is not None]

    def heading(self, name: str) -> str:
        """For a column that is to be added."""
        return _PREFIX + name if name in self.headings else name

    def read(self, text: str) -> Errors:
        if self.filled_at is None or len(cells := self.dialect.split(text)) <= max(self.places):
            return {}
        written = "" if self.stderr_at is None else bare(cells[self.stderr_at]).replace(",", ".")
        errors = map(as_float, written.split("|"))
        names = _names(bare(cells[self.filled_at]), self.headings)
        return {name: next(errors, None) for name in names}

    def merged(self, row: Row) -> Mark | None:
        """The row's new mark, joined with the one that it came with."""
        if not (old := self.read(row.text)):
            return row.mark
        mark = row.mark or Mark({}, "unknown")
        return mark._replace(stderr={**old, **mark.stderr})


def filled_text(errors: Errors) -> str:
    return inert("|".join(errors))


def stderr_text(errors: Errors, decimal: str) -> str:
    texts = ("" if error is None else f"{error:.3g}" for error in errors.values())
    return "|".join(texts).replace(".", decimal)


def _stderr_beside(filled_at: int, headings: Sequence[str], rows: Rows) -> int | None:
    """A column of that name is the table's own if it says something in a row without a mark."""
    unmarked = [cells for cells in rows if cells[filled_at] in _EMPTY]
    for at in (filled_at - 1, filled_at + 1):
        is_named = 0 <= at < len(headings) and headings[at].removeprefix(_PREFIX) == STDERR
        if is_named and all(cells[at] in _EMPTY for cells in unmarked):
            return at
    return None


def _names(text: str, headings: Sequence[str]) -> list[str]:
    """Those in a cell of `filled`. A bar parts them, unless it is part of a heading."""
    names: list[str] = []
    for part in [] if text in _EMPTY else as_it_was(text).split("|"):
        if names and any(heading.startswith(f"{names[-1]}|{part}") for heading in headings):
            names[-1] += f"|{part}"
        else:
            names.append(part)
    return names
