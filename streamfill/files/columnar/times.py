"""One column's times as nanoseconds, as `Column.read` and `timestamps.parse` would give them.

Dates that differ only in their digits have their parts in the same places. One of each such kind is
read the ordinary way, and the rest are worked out from how their digits differ from its digits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfill.files.columnar import numbers
from streamfill.files.tables.columns import Column
from streamfill.files.tables.dialect import bare
from streamfill.formats import dates, timestamps
from streamfill.formats.dates import Dates
from streamfill.formats.timestamps import SECOND, Stamp
from streamfill.streams.detect.masks import Integers, Mask

_ZEROED = str.maketrans("123456789", "0" * 9)
_MOST_KINDS = 64
_YEARS = (1700, 2250)  # that nanoseconds can hold
_MONTHS = np.arange(np.datetime64(f"{_YEARS[0]}-01"), np.datetime64(f"{_YEARS[1]}-02"))
_FIRST_DAYS = _MONTHS.astype("M8[D]").astype(np.int64)  # counted from 1970


class Times(NamedTuple):
    ns: Integers
    resolutions_ns: Integers
    is_read: Mask  # the other rows are left to be read one by one


def read(column: Column, table: Sequence[Sequence[str]], zone: str | None) -> Times:
    """`table` has the cells of each column. No change of the zone's clocks may lie among them."""
    if isinstance(column.dates, Dates):
        return _dates(column, column.dates.order, table, zone)
    if not column.dates and (times := _whole_numbers(column, table[column.at])):
        return times
    stamps = (_stamp(column, cells, zone) for cells in zip(*table, strict=True))
    pairs = [(stamp.ns, stamp.resolution_ns) if stamp else (0, 0) for stamp in stamps]
    ns, resolutions_ns = np.array(pairs, np.int64).T.copy()
    return Times(ns, resolutions_ns, resolutions_ns > 0)


def _stamp(column: Column, cells: Sequence[str], zone: str | None) -> Stamp | None:
    return timestamps.parse(column.read(cells), timestamps.unit_from_name(column.name), zone)


def _whole_numbers(column: Column, texts: Sequence[str]) -> Times | None:
    """None unless all are whole numbers in one unit."""
    cells, is_integer, is_odd = numbers.read(column, texts)
    if is_odd.any() or not is_integer.all() or cells.numbers.min() < 0:
        return None
    counts, unit_ns = cells.numbers.astype(np.int64), timestamps.unit_from_name(column.name)
    first, last = (timestamps.parse(int(n), unit_ns, None) for n in (counts.min(), counts.max()))
    if not (first and last) or first.resolution_ns != last.resolution_ns:
        return None
    return Times(
        counts * first.resolution_ns, np.full_like(counts, first.resolution_ns), is_integer
    )


def _dates(column: Column, order: str, table: Sequence[Sequence[str]], zone: str | None) -> Times:
    texts = table[column.at]
    if column.joined:
        own = (map(bare, table[at]) for at in column.joined)
        texts = [*map(dates.JOINT.join, zip(*own, strict=True))]
    ns, resolutions_ns = np.zeros((2, len(texts)), np.int64)
    is_read = np.zeros(len(texts), np.bool_)
    for rows, codes in _kinds(texts):
        example = texts[rows[0]]
        date = dates.parse(bare(example), order)
        stamp = _stamp(column, [cells[rows[0]] for cells in table], zone)
        if date is None or not date.has_date or stamp is None:
            continue
        lead = example.index(bare(example))
        walls_ns, is_valid = _on_the_wall(codes[:, lead:], date)
        if is_valid[0]:
            ns[rows] = walls_ns - walls_ns[0] + stamp.ns
            resolutions_ns[rows], is_read[rows] = stamp.resolution_ns, is_valid
    return Times(ns, resolutions_ns, is_read)


def _kinds(texts: Sequence[str]) -> list[tuple[Integers, NDArray[np.uint8]]]:
    """The rows whose texts differ in nothing but digits, each with a matrix of their letters."""
    joined = "\n".join(texts) + "\n"
    if not joined.isascii() or joined.count("\n") != len(texts):
        return []
    skeletons = joined.translate(_ZEROED)
    if skeletons == skeletons[: len(texts[0]) + 1] * len(texts):
        return [(np.arange(len(texts)), _letters(joined, len(texts)))]
    each = skeletons.split("\n")[:-1]
    places = {skeleton: place for place, skeleton in enumerate(dict.fromkeys(each))}
    kinds = np.fromiter(map(places.__getitem__, each), np.int64, len(each))
    groups = (np.flatnonzero(kinds == place) for place in range(min(len(places), _MOST_KINDS)))
    return [
        (rows, _letters("".join([texts[at] for at in rows.tolist()]), len(rows))) for rows in groups
    ]


def _letters(joined: str, rows: int) -> NDArray[np.uint8]:
    return np.frombuffer(joined.encode(), np.uint8).reshape(rows, len(joined) // rows)


def _on_the_wall(codes: NDArray[np.uint8], first: dates.Date) -> tuple[Integers, Mask]:
    """Each row's time as if in UTC, and whether it is surely read as the first row is."""
    digits = np.ascontiguousarray(codes.T) - np.uint8(ord("0"))  # [place in the text, row]
    spans = {name: slice(*first.found.span(name)) for name in "YmdHMSf" if name in first.parts}

    def part(name: str, absent: int = 0) -> NDArray[np.int32]:
        number = np.full(len(codes), 0 if name in spans else absent, np.int32)
        for digit in digits[spans.get(name, slice(0))]:
            number *= 10
            number += digit
        return number

    year, month, day = part("Y"), part("m", first.moment.month), part("d")
    hour, minute, second = part("H"), part("M"), part("S")
    is_valid = (month >= 1) & (month <= 12) & (hour < 24) & (minute < 60) & (second < 60)
    if len(first.parts["Y"]) == 2:
        year += np.where(year < dates.CENTURY_PIVOT, 2000, 1900)
    is_valid &= (year // 100 == year[0] // 100) & (year > _YEARS[0]) & (year < _YEARS[1])
    if "p" in first.parts:
        is_valid &= hour <= 12
        hour = hour % 12  # the letters say the same half of the day in all
    months = (year - _YEARS[0]) * 12 + month - 1
    days = _FIRST_DAYS.take(months, mode="clip") + (day - 1)
    is_valid &= (day >= 1) & (days < _FIRST_DAYS.take(months + 1, mode="clip"))
    is_other = np.ones(len(digits), np.bool_)  # such as a zone's digits
    for span in spans.values():
        is_other[span] = False
    is_valid &= (digits[is_other] == digits[is_other, :1]).all(axis=0)
    seconds = days * 86400 + (hour * 3600 + minute * 60 + second)
    return seconds * SECOND + part("f") * 10 ** (9 - len(first.parts.get("f", ""))), is_valid
