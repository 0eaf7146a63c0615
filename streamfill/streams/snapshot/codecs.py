"""The parts that a schema is made of. Each turns a value into plain data, and checks it back."""

import sys
from array import array
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec

from streamfill.engine.channel import Channel
from streamfill.engine.context import saving


class Codec(NamedTuple):
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


class Stored(NamedTuple):
    """One field of a record: its name in the format, which never changes, and where it lives."""

    name: str
    attribute: str
    codec: "Codec | Record"


class Record:
    """An object as a map with exactly these fields."""

    def __init__(self, kind: type, *fields: tuple[str, str, "Codec | Record"]) -> None:
        self.kind, self.fields = kind, [Stored(*field) for field in fields]
        self._names = {field.name for field in self.fields}

    def encode(self, value: object) -> dict[str, Any]:
        return {name: codec.encode(getattr(value, own)) for name, own, codec in self.fields}

    def decode(self, stored: dict[str, Any]) -> Any:
        if odd := self._names.symmetric_difference(stored.keys()):
            raise ValueError(f"its {self.kind.__name__} has or lacks {', '.join(sorted(odd))}")
        return self.kind(**{own: codec.decode(stored[name]) for name, own, codec in self.fields})


def plain(kind: Any) -> Codec:
    """Numbers, text and bytes, and containers of them."""
    return Codec(lambda value: value, lambda stored: msgspec.convert(stored, kind))


def optional(inner: Codec | Record) -> Codec:
    return Codec(
        lambda value: None if value is None else inner.encode(value),
        lambda stored: None if stored is None else inner.decode(stored),
    )


def list_of(inner: Codec | Record) -> Codec:
    return Codec(
        lambda values: [inner.encode(value) for value in values],
        lambda stored: [inner.decode(item) for item in stored],
    )


def map_of(inner: Codec | Record) -> Codec:
    return Codec(
        lambda values: {name: inner.encode(value) for name, value in values.items()},
        lambda stored: {name: inner.decode(item) for name, item in stored.items()},
    )


def packed(kind: Callable[[], "array[Any]"]) -> Codec:
    """An array of numbers as little-endian bytes."""

    def decode(stored: bytes) -> "array[Any]":
        numbers = kind()
        numbers.frombytes(stored)
        return _little_endian(numbers)

    return Codec(lambda numbers: _little_endian(numbers[:]).tobytes(), decode)


def _little_endian(numbers: "array[Any]") -> "array[Any]":
    if sys.byteorder == "big":
        numbers.byteswap()
    return numbers


# The engine versions its own formats.
CHANNEL = Codec(Channel.save, Channel.load)
TRACK = Codec(saving.encode, saving.decode)
