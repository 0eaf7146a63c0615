"""The formats by name, and which of them a payload is in."""

from typing import TypeVar

from streamfill.formats import jsontext, lists
from streamfill.formats.base import Format, Reading, Unreadable
from streamfill.formats.influx import InfluxFormat
from streamfill.formats.number import NumberFormat
from streamfill.formats.objects import JsonFormat, reading_of
from streamfill.formats.senml import SenmlFormat

_Kind = TypeVar("_Kind", bound=Format)
_FORMATS: dict[str, Format] = {}
_OPENS_ARRAY = ord("[")


def register(format: _Kind) -> _Kind:
    """Make a format known. A payload is tried on the formats in the order of their registration."""
    if format.name in _FORMATS or not format.name.isidentifier():
        raise ValueError(f"a format needs a name of its own, in one word, not {format.name!r}")
    _FORMATS[format.name] = format
    return format


register(SenmlFormat())  # before JSON, which would also take a pack
JSON = register(JsonFormat())
register(NumberFormat())
INFLUX = register(InfluxFormat())


def names() -> list[str]:
    """What the `format` setting may be."""
    return sorted(_FORMATS)


def named(name: str) -> Format:
    """The format with this `name`, which `decode` gave before."""
    return _FORMATS.get(name) or lists.named(name)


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
    format, readings = (_FORMATS[name], _FORMATS[name].decode(payload)) if name else _guess(payload)
    is_an_array = jsontext.first_byte(payload) == b"["
    has_inner_array = format is JSON and payload.count(b"[") > is_an_array
    if has_inner_array and not path and (inner := lists.find(readings, is_an_array=is_an_array)):
        return inner, inner.decode(payload)
    return format, readings


def _guess(payload: bytes) -> tuple[Format, list[Reading]]:
    for format in _FORMATS.values():
        if format.may_be(payload):
            try:
                return format, format.decode(payload)
            except Unreadable as refusal:
                if refusal.reason != "unparsed":  # it is in this format, and must be left alone
                    raise
    raise Unreadable
