"""One column's cells as arrays, holding what `Column.read` would give for each."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import eq
from typing import NamedTuple

import numpy as np

from streamfill.files.tables.columns import ODD, Column
from streamfill.formats import numerals
from streamfill.streams.detect.cells import Cells
from streamfill.streams.detect.masks import Mask

EXACT_BELOW = 2**53  # a float holds every smaller whole number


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
    return value is ODD or (type(value) is int and abs(value) >= EXACT_BELOW)


def _plain(texts: Sequence[str], decimal: str) -> Read | None:
    """None unless each cell is empty, or digits with at most a sign and a decimal mark."""
    if (values := numerals.parse_all(texts, decimal)) is None:
        return None
    numbers = np.fromiter(values, np.float64, len(values))
    if (np.abs(numbers) >= EXACT_BELOW).any():
        return None
    is_integer = numbers == np.floor(numbers)
    whole = np.flatnonzero(is_integer)
    spelled = [*map(texts.__getitem__, whole.tolist())]
    if decimal in "".join(spelled):  # 20.0 is no integer
        is_integer[whole] = [decimal not in text for text in spelled]
    return Read(Cells.of_numbers(numbers), is_integer, np.zeros(len(texts), np.bool_))
