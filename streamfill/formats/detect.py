"""Tell a payload's format from its bytes."""

import re

from streamfill.formats import jsontext, lists
from streamfill.formats.influx import InfluxFormat
from streamfill.formats.number import NumberFormat
from streamfill.formats.objects import JsonFormat, reading_of
from streamfill.formats.reading import Format, Reading, Unreadable
from streamfill.formats.senml import SenmlFormat

JSON, NUMBER, INFLUX, SENML = JsonFormat(), NumberFormat(), InfluxFormat(), SenmlFormat()
FORMATS: dict[str, Format] = {format.name: format for format in (JSON, NUMBER, INFLUX, SENML)}
_OPENS_ARRAY = ord("[")
_FIRST_BYTE = re.compile(rb"[\s\xef\xbb\xbf]*(.?)", re.DOTALL)


def named(name: str) -> Format:
    return FORMATS.get(name) or lists.named(name)


def decode(
    payload: bytes, name: str | None = None, path: str | None = None
) -> tuple[Format, list[Reading]]:
    """The payload's format and its readings, or raises Unreadable.

    `name` is the format's, and `path` that of the array of readings or "none", where known.
    """
    if path and path != "none":
        return lists.at(path), lists.at(path).decode(payload)
    if payload[:1] == b"{" and name in (None, JSON.name) and _OPENS_ARRAY not in payload:
        return JSON, [reading_of(jsontext.decode(payload))]  # the usual payload, the shortest way
    format, readings = (FORMATS[name], FORMATS[name].decode(payload)) if name else _guess(payload)
    could_be_a_list = format is JSON and not path and b"[" in payload and not _is_array(payload)
    if could_be_a_list and (inner := lists.find(readings[0].values)):
        return inner, inner.decode(payload)
    return format, readings


def _is_array(payload: bytes) -> bool:
    return _first_byte(payload) == b"["


def _first_byte(payload: bytes) -> bytes:
    found = None if payload[:1] == b"{" else _FIRST_BYTE.match(payload)
    return found[1] if found else payload[:1]


def _guess(payload: bytes) -> tuple[Format, list[Reading]]:
    first = _first_byte(payload)
    if first == b"{":
        return JSON, JSON.decode(payload)
    likely, otherwise = (SENML, JSON) if first == b"[" else (NUMBER, INFLUX)
    try:
        return likely, likely.decode(payload)
    except Unreadable as refusal:
        if refusal.reason != "unparsed":
            raise
    return otherwise, otherwise.decode(payload)
