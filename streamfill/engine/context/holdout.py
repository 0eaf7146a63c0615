"""Samples to estimate, each with the two edges of its gap: a real gap, or many held-out ones."""

from typing import NamedTuple

import numpy as np

from streamfill.engine.selftest.evidence import GOLDEN_RATIO
from streamfill.jit.arrays import Array, Floats


class Targets(NamedTuple):
    """Rows of a table."""

    left: Array
    inside: Array
    right: Array
    along: Floats  # how far `inside` is from the left edge to the right, from 0 to 1

    def only(self, wanted: Array) -> "Targets":
        return Targets(*(part[wanted] for part in self))

    def then(self, others: "Targets") -> "Targets":
        return Targets(*(np.concatenate(parts) for parts in zip(self, others, strict=True)))

    def departures(self, series: Floats, edges: Floats | None = None) -> Floats:
        """How far each series lies from the line between its edges. `edges` gives the right."""
        right = (series if edges is None else edges).take(self.right, axis=-1)
        left = series.take(self.left, axis=-1)
        result: Floats = series.take(self.inside, axis=-1) - left - self.along * (right - left)
        return result


def held_out(first: int, end: int, length: int, most: int) -> Targets:
    """Gaps of this length, spread over the rows first to end, each with one sample to estimate."""
    room = max(0, end - first - length - 1)
    numbers = np.arange(min(most, room * length))
    left = first + numbers * room // max(len(numbers), 1)
    step = 1 + (numbers * GOLDEN_RATIO % 1.0 * length).astype(np.intp)
    return Targets(left, left + step, left + length + 1, step / (length + 1))


def real(first: int, length: int) -> Targets:
    """Every sample of the gap that starts at this row."""
    step = np.arange(1, length + 1)
    left = np.full(length, first - 1)
    return Targets(left, left + step, left + length + 1, step / (length + 1))
