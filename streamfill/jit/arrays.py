"""The types of the buffers that compiled code works in. Importing them does not load numba."""

from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array; its dtype names the fields

_CACHE_LINE = 64  # bytes; a SIMD load that crosses from one to the next costs two


def record_type(*fields: tuple[Any, ...]) -> np.dtype[Any]:
    """A structured dtype whose fields read as attributes, compiled or not."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


def aligned_record(kind: np.dtype[Any]) -> Array:
    """One zeroed record with these fields, each of which starts on a cache line."""
    formats = [kind[name] for name in kind.names or ()]
    sizes = (each.itemsize + -each.itemsize % _CACHE_LINE for each in formats)
    *offsets, size = accumulate(sizes, initial=0)
    layout: Any = {"names": kind.names, "formats": formats, "offsets": offsets, "itemsize": size}
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE
    return room[start : start + size].view(np.dtype((np.record, np.dtype(layout, align=True))))
