"""A coarse history: the means of a series over equal steps of time."""

import numpy as np
from msgspec import Struct, field

from streamfill.jit.arrays import Array, Floats

_LARGEST = 1e37  # that float32 holds


class Means(Struct):
    """Holds the latest `capacity` finished means, and the sum of the unfinished one."""

    step: float
    capacity: int
    base: float  # the means are kept as float32 offsets from it
    end: int  # the number of the unfinished step, counted from time 0
    total: float = 0.0
    count: int = 0
    offsets: Array = field(default_factory=lambda: np.empty(0, np.float32))  # NaN if no reading

    def add(self, times: Floats, values: Floats) -> None:
        """Take in readings, at rising times that follow those taken so far."""
        steps = np.maximum(np.floor(times / self.step) - self.end, 0)
        if (skipped := int(steps[-1]) - self.capacity) > 0:
            self.end, self.total, self.count = self.end + skipped, 0.0, 0
            values, steps = values[steps >= skipped], steps[steps >= skipped] - skipped
        bins = steps.astype(np.intp)
        totals, counts = np.bincount(bins, values - self.base), np.bincount(bins)
        totals[0] += self.total
        counts[0] += self.count
        finished = totals[:-1] / counts[:-1]
        finished[~(np.abs(finished) < _LARGEST)] = np.nan
        joined = np.concatenate([self.offsets, finished.astype(np.float32)])
        self.offsets = joined[-self.capacity :].copy()
        self.end += len(finished)
        self.total, self.count = float(totals[-1]), int(counts[-1])

    def between(self, since: float, until: float) -> tuple[Floats, Floats]:
        """The middle of each step in this span that had a reading, and its mean."""
        times = (np.arange(self.end - len(self.offsets), self.end) + 0.5) * self.step
        wanted = (since - self.step <= times) & (times < until) & ~np.isnan(self.offsets)
        return times[wanted], self.offsets[wanted].astype(np.float64) + self.base
