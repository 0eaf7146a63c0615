"""One column's times as nanoseconds, as `Column.read` and `timestamps.parse` would give them.

Dates that differ only in their digits have their parts in the same places. One of each such kind is
read the ordinary way, and the rest are worked out from how their digits differ from its digits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfill.files.columnar import numbers
from streamfill.files.masks import Integers, Mask
from streamfill.files.tables import dates
from streamfill.files.tables.columns import Column
from streamfill.files.tables.dates import Dates
from streamfill.files.tables.dialect import bare
from streamfill.formats import timestamps
from streamfill.formats.timestamps import SECOND, Stamp

_ZEROED = str.maketrans("123456789", "0" * 9)
_MOST_KINDS = 64
_YEARS = (1700, 2250)  # that nanoseconds can hold


class Times(NamedTuple):
    ns: Integers
    resolutions_ns: Integers
    is_read: Mask  # the other rows are left to be read one by one


def read(column: Column, table: Sequence[Sequence[str]], zone: str | None) -> Times:
    """`table` has the cells of each column. No change of the zone's clocks may lie among them."""
    count = len(table[0])
    times = Times(np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count, np.bool_))
    if isinstance(column.dates, Dates):
        _read_dates(column, column.dates, table, zone, times)
    elif column.dates or not _read_whole_numbers(column, table[column.at], times):
        for at, cells in enumerate(zip(*table, strict=True)):
            if stamp := _stamp(column, cells, zone):
                times.ns[at], times.resolutions_ns[at] = stamp.ns, stamp.resolution_ns
                times.is_read[at] = True
    return times


def _stamp(column: Column, cells: Sequence[str], zone: str | None) -> Stamp | None:
    return timestamps.parse(column.read(cells), timestamps.unit_from_name(column.name), zone)


def _read_whole_numbers(column: Column, texts: Sequence[str], times: Times) -> bool:
    cells, is_integer, is_odd = numbers.read(column, texts)
    if is_odd.any() or not is_integer.all() or cells.numbers.min() < 0:
        return False
    unit_ns = timestamps.unit_from_name(column.name)
    ends = [
        timestamps.parse(int(n), unit_ns, None) for n in (cells.numbers.min(), cells.numbers.max())
    ]
    if not (ends[0] and ends[1]) or ends[0].resolution_ns != ends[1].resolution_ns:
        return False
    times.resolutions_ns[:], times.is_read[:] = ends[0].resolution_ns, True
    times.ns[:] = cells.numbers.astype(np.int64) * ends[0].resolution_ns
    return True


def _read_dates(
    column: Column, spelling: Dates, table: Sequence[Sequence[str]], zone: str | None, times: Times
) -> None:
    texts = table[column.at]
    if column.joined:
        own = (map(bare, table[at]) for at in column.joined)
        texts = [*map(dates.JOINT.join, zip(*own, strict=True))]
    for rows, codes in _kinds(texts):
        example = texts[rows[0]]
        found = spelling.parts_of(bare(example))
        stamp = _stamp(column, [cells[rows[0]] for cells in table], zone)
        if found is None or stamp is None:
            continue
        lead = example.index(bare(example))
        spans = {n: (lead + start, lead + end) for n, (start, end) in found.spans.items()}
        walls_ns, is_valid = _on_the_wall(codes, spans, found)
        if is_valid[0]:
            times.ns[rows] = walls_ns - walls_ns[0] + stamp.ns
            times.resolutions_ns[rows], times.is_read[rows] = stamp.resolution_ns, is_valid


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


def _on_the_wall(
    codes: NDArray[np.uint8], spans: dict[str, tuple[int, int]], example: dates.Found
) -> tuple[Integers, Mask]:
    """Each row's time as if in UTC, and whether it is surely read as the first row is."""

    def part(name: str, absent: int = 0) -> Integers:
        start, end = spans.get(name, (0, 0))
        digits = codes[:, start:end].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(end - start)[::-1] + (0 if end else absent)

    year, month, day = part("Y"), part("m", example.moment.month), part("d")
    hour, minute, second = part("H"), part("M"), part("S")
    is_valid = (month >= 1) & (month <= 12) & (hour < 24) & (minute < 60) & (second < 60)
    if spans["Y"][1] - spans["Y"][0] == 2:
        year += np.where(year < 70, 2000, 1900)
    is_valid &= (year // 100 == year[0] // 100) & (year > _YEARS[0]) & (year < _YEARS[1])
    if example.has_halves:
        is_valid &= hour <= 12
        hour = hour % 12  # the letters say the same half of the day in all
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    is_valid &= days.astype("M8[M]") == months
    rest = np.ones(codes.shape[1], np.bool_)  # such as a zone's digits
    for start, end in spans.values():
        rest[start:end] = False
    is_valid &= (codes[:, rest] == codes[0, rest]).all(axis=1)
    start, end = spans.get("f", (0, 0))
    seconds = days.astype(np.int64) * 86400 + hour * 3600 + minute * 60 + second
    return seconds * SECOND + part("f") * 10 ** (9 - (end - start)), is_valid
