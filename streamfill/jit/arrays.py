"""The types of the buffers that compiled code works in. Importing them does not load numba."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array; its dtype names the fields


def record_type(*fields: tuple[Any, ...]) -> np.dtype[Any]:
    """A structured dtype whose fields read as attributes, compiled or not."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))
