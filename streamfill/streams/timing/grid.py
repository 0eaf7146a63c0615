"""Find the period in the steps of a clock, and measure how well the steps keep to it.

A periodic clock whose readings get lost takes steps near whole multiples of its period. The single
step is the shortest that is common. A stream asks this of its recent steps, a file of a block's.
"""

import numpy as np
from numpy.typing import ArrayLike

from streamfill.jit.arrays import Floats

ON_THE_GRID = 0.25  # a step this near a multiple, in periods, is on the grid
_PUNCTUAL = 0.15  # and one this near is hardly there by chance
_CLUSTER = 1.5  # the longest step of a cluster over its shortest: halfway to a double step
_LONGEST_LOSS = 16  # steps. A longer pause is an outage, and says nothing against a period


def commonest(steps: ArrayLike) -> Floats:
    """The shortest cluster of steps that is more than half as large as the largest, in order."""
    ordered = np.sort(np.asarray(steps, np.float64))
    sizes = ordered.searchsorted(_CLUSTER * ordered, "right") - np.arange(len(ordered))
    start = (sizes > sizes.max() / 2).argmax()
    start += sizes[start : start + sizes[start]].argmax()  # its bulk, not its lower tail
    return ordered[start : start + sizes[start]]


def usual_step(steps: ArrayLike) -> int:
    """The forward step where nothing is lost, or 0 if none goes forward."""
    steps = np.asarray(steps, np.float64)
    if not len(forward := steps[steps > 0]):
        return 0
    shortest = forward.min()
    if np.count_nonzero(forward == shortest) > len(forward) / 2:  # the same, without sorting
        return int(shortest)
    cluster = commonest(forward)
    return int(cluster[(len(cluster) - 1) // 2])


def singles(steps: ArrayLike) -> Floats:
    """The sizes of the steps, forward or back, that are about the usual one."""
    sizes = np.abs(np.asarray(steps, np.float64))
    usual = usual_step(sizes)
    return np.extract(np.abs(sizes - usual) < ON_THE_GRID * usual, sizes)


def single_share(steps: ArrayLike) -> float:
    return len(singles(steps)) / max(1, np.size(steps))


def misses(steps: ArrayLike, period: float) -> Floats:
    """How far each step is from a whole number of periods, in periods."""
    spans = np.asarray(steps, np.float64) / period
    return np.abs(spans - spans.round())


def punctual_share(steps: ArrayLike) -> float:
    """The share of the steps that are a whole number of usual ones, and do not go back."""
    if np.size(steps) < 2 or not (period := usual_step(steps)):
        return 0.0
    return float(np.mean((np.asarray(steps) >= 0) & (misses(steps, period) < _PUNCTUAL)))


def is_steady(steps: ArrayLike) -> bool:
    """Whether nearly all steps are punctual, and most of them single."""
    return punctual_share(steps) >= 0.9 and single_share(steps) >= 0.5


def lost_count(steps: ArrayLike) -> int:
    """How many readings the steps would have skipped, apart from outages."""
    if not (period := usual_step(steps)):
        return 0
    skipped = (np.asarray(steps, np.float64) / period).round() - 1
    return int(skipped[(skipped > 0) & (skipped <= _LONGEST_LOSS)].sum())
