"""Compact lists of numbers. Each has a class, so that saved state can tell how to read it."""

from array import array
from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    _Floats = array[float]
    _Ints = array[int]
else:  # not subscriptable before Python 3.12
    _Floats = _Ints = array


class Doubles(_Floats):
    __slots__ = ()

    def __new__(cls, items: Iterable[float] = ()) -> Self:
        return super().__new__(cls, "d", items)  # type: ignore[return-value]


class Longs(_Ints):
    __slots__ = ()

    def __new__(cls, items: Iterable[int] = ()) -> Self:
        return super().__new__(cls, "q", items)  # type: ignore[return-value]
