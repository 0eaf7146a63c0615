"""One column's cells as arrays, holding what `Column.read` would give for each."""

import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import eq
from typing import NamedTuple

import numpy as np

from streamfill.files.masks import Mask
from streamfill.files.screen.track import Cells
from streamfill.files.tables.columns import ODD, Column
from streamfill.files.tables.numerals import COMMA


class Read(NamedTuple):
    cells: Cells
    is_integer: Mask
    is_odd: Mask  # arrays cannot say what it holds


def read(column: Column, texts: Sequence[str]) -> Read:
    if column.numerals and (found := _plain(texts, column.numerals.decimal)):
        return found
    # Whatever is spelled otherwise is read the ordinary way, once for each spelling.
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    padding = [""] * column.at
    values = [column.read([*padding, text]) for text in places]
    each = np.fromiter(map(places.__getitem__, texts), np.int64, len(texts))
    is_integer = np.array([type(value) is int for value in values])
    is_odd = np.array([_is_beyond_arrays(value) for value in values])
    cells = Cells.of(values)
    is_quoted = np.array([type(value) is str for value in values]) & ~np.isnan(cells.numbers)
    if column.numerals:
        is_odd |= is_quoted
    return Read(cells.only(each), is_integer[each], is_odd[each])


def repeats(texts: Sequence[str]) -> Callable[[], Mask]:
    """Asked, it tells which cells are spelled as the one above."""
    return cache(partial(_repeats, texts))


def _repeats(texts: Sequence[str]) -> Mask:
    return np.array([False, *map(eq, texts[1:], texts)])


def _is_beyond_arrays(value: object) -> bool:
    return value is ODD or (type(value) is int and abs(value) >= 2**53)


@cache
def _plain_cells(decimal: str) -> re.Pattern[str]:
    # With no leading zero, which may make a code of it, and no -0, which as a whole number is 0.
    number = rf"(?:-?+[1-9][0-9]{{0,14}}+|0|-0(?=\{decimal}))(?:\{decimal}[0-9]{{1,24}}+)?+"
    return re.compile(rf"(?:(?: *+{number})?+\n)*+")


def _plain(texts: Sequence[str], decimal: str) -> Read | None:
    """None unless each cell is empty, or digits with at most a sign and a decimal mark."""
    joined = "\n".join(texts) + "\n"
    if not _plain_cells(decimal).fullmatch(joined) or joined.count("\n") != len(texts):
        return None
    if decimal == COMMA:
        texts = joined.replace(COMMA, ".").split("\n")[:-1]
    has_blanks = "" in texts
    spelled = [text or "nan" for text in texts] if has_blanks else texts
    numbers = np.fromiter(map(float, spelled), np.float64, len(texts))
    blank, never = np.isnan(numbers), np.zeros(len(texts), np.bool_)
    fractions = joined.count(decimal)
    if fractions in (0, len(texts) - blank.sum()):
        is_integer = ~blank & (fractions == 0)
    else:
        is_integer = ~blank & np.array(["." not in text for text in texts])
    return Read(Cells.of_numbers(numbers), is_integer, never)
