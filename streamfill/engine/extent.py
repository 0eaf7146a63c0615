"""The range and the decimals of a run of readings, in one compiled pass."""

from array import array

import numpy as np

from streamfill.jit.compiling import entry_point


@entry_point()
def extent(
    numbers: "array[float]", lowest: float, highest: float, scale: float
) -> tuple[float, float, bool]:
    """The range, widened to hold these finite numbers, and whether `scale` makes them all whole."""
    are_whole = True
    for i in range(len(numbers)):
        lowest, highest = min(lowest, numbers[i]), max(highest, numbers[i])
        are_whole &= np.floor(numbers[i] * scale + 0.5) / scale == numbers[i]
    return lowest, highest, are_whole
