"""A topic's whole state as bytes, and back.

The format is a tag and then MessagePack of the Topic and all that it holds, by field name. A new
field with a default needs no new version. Renaming a field or changing its meaning does, along
with a migration.
"""

import sys
from array import array
from typing import Any

import msgspec

from streamfill.engine.channel import Channel
from streamfill.streams.topic import Topic

VERSION = 1
_TAG = b"SFT"


class NewerState(ValueError):
    """A later release wrote it."""


def save(topic: Topic) -> bytes:
    return _TAG + bytes([VERSION]) + _encoder.encode(topic)


def load(data: bytes) -> Topic:
    """Raises ValueError if the bytes are not a state that this release can read."""
    if data[:3] != _TAG or len(data) < 4:
        raise ValueError("not a saved topic")
    if data[3] > VERSION:
        raise NewerState(f"state format {data[3]} is newer than this release's {VERSION}")
    try:
        return _decoder.decode(data[4:])
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None


def _little_endian(numbers: "array[Any]") -> "array[Any]":
    if sys.byteorder == "big":
        numbers.byteswap()
    return numbers


def _pack(value: object) -> bytes:
    if isinstance(value, Channel):
        return value.save()
    if isinstance(value, array):
        return _little_endian(value[:]).tobytes()
    raise NotImplementedError(type(value))


def _unpack(kind: type, data: bytes) -> object:
    if kind is Channel:
        return Channel.load(data)
    numbers = kind()
    numbers.frombytes(data)
    return _little_endian(numbers)


_encoder = msgspec.msgpack.Encoder(enc_hook=_pack)
_decoder = msgspec.msgpack.Decoder(Topic, dec_hook=_unpack)
