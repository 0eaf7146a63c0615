"""Turn objects into plain data and back, by the annotations of their classes.

A Struct is a map of exactly its fields, less those whose names start with an underscore. Any other
class stores itself, through `save` and `load`. So a new field is stored without a word here.
"""

import sys
from array import array
from collections.abc import Callable, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
from msgspec import Struct

from streamfill.jit.arrays import Array, Floats


class Codec(NamedTuple):
    """`decode` checks what it is given, and raises if that does not fit."""

    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


@cache
def codec_for(kind: Any) -> Codec:
    if kind in (Array, Floats):
        return Codec(_encode_array, _decode_array)
    if _is_plain(kind):
        return Codec(lambda value: value, lambda stored: msgspec.convert(stored, kind))
    container, arguments = get_origin(kind), get_args(kind)
    if container is UnionType:
        [present] = (argument for argument in arguments if argument is not NoneType)
        return _optional(codec_for(present))
    if container is Sequence and _is_plain(arguments[0]):  # it may be packed
        return Codec(list, lambda stored: msgspec.convert(stored, kind))
    if container in (list, Sequence):
        return _list_of(codec_for(arguments[0]))
    if container is dict:
        return _map_of(codec_for(arguments[1]))
    if issubclass(kind, Struct):
        return _record(kind)
    if issubclass(kind, array):
        return _packed(kind)
    return Codec(kind.save, kind.load)


def stored_fields(kind: type[Struct]) -> dict[str, Any]:
    """The type of each field that is stored."""
    hints = get_type_hints(kind)
    return {name: hints[name] for name in kind.__struct_fields__ if not name.startswith("_")}


def _is_plain(kind: Any) -> bool:
    """Whether msgspec can check it alone: numbers, text, bytes, and what is made of those."""
    if not (arguments := get_args(kind)):
        return kind in (bool, int, float, str, bytes, bytearray, NoneType, Any, ...)
    is_a_choice = get_origin(kind) is UnionType and len({*arguments} - {NoneType}) > 1
    return is_a_choice or (get_origin(kind) is not Sequence and all(map(_is_plain, arguments)))


def _record(kind: type[Struct]) -> Codec:
    fields = {name: codec_for(hint) for name, hint in stored_fields(kind).items()}

    def encode(value: Struct) -> dict[str, Any]:
        return {name: codec.encode(getattr(value, name)) for name, codec in fields.items()}

    def decode(stored: dict[str, Any]) -> Struct:
        if odd := fields.keys() ^ stored.keys():
            raise ValueError(f"its {kind.__name__} has or lacks {', '.join(sorted(odd))}")
        return kind(**{name: codec.decode(stored[name]) for name, codec in fields.items()})

    return Codec(encode, decode)


def _optional(inner: Codec) -> Codec:
    return Codec(
        lambda value: None if value is None else inner.encode(value),
        lambda stored: None if stored is None else inner.decode(stored),
    )


def _list_of(inner: Codec) -> Codec:
    return Codec(
        lambda values: [inner.encode(value) for value in values],
        lambda stored: [inner.decode(item) for item in stored],
    )


def _map_of(inner: Codec) -> Codec:
    return Codec(
        lambda values: {name: inner.encode(value) for name, value in values.items()},
        lambda stored: {name: inner.decode(item) for name, item in stored.items()},
    )


def _encode_array(numbers: Array) -> tuple[str, tuple[int, ...], bytes]:
    """The item type, which names the byte order, then the shape and the items."""
    return numbers.dtype.str, numbers.shape, numbers.tobytes()


def _decode_array(stored: tuple[str, list[int], bytes]) -> Array:
    item, shape, data = stored
    numbers = np.frombuffer(data, item).reshape(shape)
    return numbers.astype(numbers.dtype.newbyteorder("="))


def _packed(kind: Callable[[], "array[Any]"]) -> Codec:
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
