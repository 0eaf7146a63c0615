"""A log of InfluxDB line protocol. A line's measurement and tags name its device."""

import re
from collections.abc import Iterator

from streamfill.files.lines.base import LineLog, payload_of
from streamfill.files.log import Values
from streamfill.files.source import Source
from streamfill.formats.base import MARK, Edit, Mark, Reading, Unreadable
from streamfill.formats.influx import TIME
from streamfill.formats.numerals import as_float
from streamfill.formats.registry import INFLUX

SERIES = "_series"  # InfluxDB reserves the names that start with an underscore
_LINES_A_POINT = 1.25  # more than points that are now and then written twice would make
_MARK_FIELD = re.compile(
    rf',{MARK}_(filled|method|time|stderr_(?:\\.|[^=\\])+)=("(?:\\.|[^"\\])*"|[^, ]+)'
)


def looks_like(lines: list[str]) -> bool:
    said = [line for line in lines[:256] if line.strip() and not line.startswith("#")]
    # In "12:00 t=21" the first word is a time, and in "t=21 h=40" a field.
    named = (line for line in said if re.match(r"[^\W\d](?:\\.|[^=, ])*[, ]", line))
    return sum(reading_in(line) is not None for line in named) > len(said) / 2


class LineProtocol(LineLog):
    key: tuple[str, ...] = (SERIES,)

    def __init__(self, source: Source, first: list[str], rest: Iterator[str]) -> None:
        self._has_a_line_a_field = _has_a_line_a_field([*filter(None, map(reading_in, first))])
        super().__init__(source, first, rest)
        self.time = TIME if TIME in self.names else None

    def read(self, text: str) -> Values | None:
        if (reading := reading_in(text)) is None:
            return None
        fields = [n for n in reading.values if n != TIME] if self._has_a_line_a_field else []
        return {SERIES: " ".join([reading.key, *fields]), **reading.values}

    def edit(self, text: str, edit: Edit, *, rebuilt: bool) -> str:
        return edited(text, self._covering(text, edit, rebuilt=rebuilt))

    def mark(self, text: str) -> Mark | None:
        return mark_in(text)


def reading_in(text: str) -> Reading | None:
    try:
        return next(iter(INFLUX.decode(_unmarked(text))), None)
    except Unreadable:
        return None


def mark_in(text: str) -> Mark | None:
    said = {_plain(name): _plain(value.strip('"')) for name, value in _MARK_FIELD.findall(text)}
    if "filled" not in said:
        return None
    errors = {name: as_float(said.get(f"stderr_{name}", "")) for name in said["filled"].split("|")}
    return Mark(errors, said.get("method", "unknown"))


def edited(text: str, edit: Edit) -> str:
    """The edit's mark takes the place of an earlier one."""
    return INFLUX.rebuild(_unmarked(text), 0, edit).decode()


def _has_a_line_a_field(readings: list[Reading]) -> bool:
    """A database's export gives each field of a point a line of its own."""
    points = {(reading.key, reading.values.get(TIME)) for reading in readings}
    lines = {(reading.key, reading.values.get(TIME), *reading.values) for reading in readings}
    singles = all(len(reading.values) <= 2 for reading in readings)
    return singles or len(lines) > _LINES_A_POINT * len(points)


def _unmarked(text: str) -> bytes:
    return payload_of(_MARK_FIELD.sub("", text) if MARK in text else text)


def _plain(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)
