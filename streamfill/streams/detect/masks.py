"""Arrays with an item for each reading."""

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]


def runs(mask: Mask) -> Integers:
    """Where each run of True starts, and where it has ended, shaped (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
