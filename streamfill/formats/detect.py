"""Tell a payload's format from its bytes."""

import re

from streamfill.formats.influx import InfluxFormat
from streamfill.formats.number import NumberFormat
from streamfill.formats.objects import JsonFormat
from streamfill.formats.reading import Format, Reading, Unreadable
from streamfill.formats.senml import SenmlFormat

JSON, NUMBER, INFLUX, SENML = JsonFormat(), NumberFormat(), InfluxFormat(), SenmlFormat()
FORMATS: dict[str, Format] = {format.name: format for format in (JSON, NUMBER, INFLUX, SENML)}
_FIRST_BYTE = re.compile(rb"[\s\xef\xbb\xbf]*(.?)", re.DOTALL)


def decode(payload: bytes) -> tuple[Format, list[Reading]]:
    """The payload's format and its readings, or raises Unreadable."""
    first = payload[:1]
    if first != b"{" and (found := _FIRST_BYTE.match(payload)):
        first = found[1]
    if first == b"{":
        return JSON, JSON.decode(payload)
    likely, otherwise = (SENML, JSON) if first == b"[" else (NUMBER, INFLUX)
    try:
        return likely, likely.decode(payload)
    except Unreadable as refusal:
        if refusal.reason != "unparsed":
            raise
    return otherwise, otherwise.decode(payload)
