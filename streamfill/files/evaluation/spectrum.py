"""Where a signal's energy lies."""

from typing import NamedTuple

import numpy as np
from scipy.signal import periodogram

from streamfill.jit.arrays import Floats
from streamfill.streams.detect.masks import runs

_LENGTHS = (512, 256, 128, 64, 32, 16)
_LEAST_SEGMENTS = 8


class Spectrum(NamedTuple):
    frequencies: Floats  # as shares of the highest, which is half the sampling rate
    power: Floats  # sums to the signal's variance

    def share_in_top(self, n: int) -> float:
        """Of the energy, in the top 1/n of the band, which the paper's kernel takes as empty."""
        half_bin = self.frequencies[1] / 2
        low, high = self.frequencies - half_bin, np.minimum(1, self.frequencies + half_bin)
        inside = np.clip((high - (1 - 1 / n)) / (high - low), 0, 1)
        return float(self.power @ inside / self.power.sum())


def measure(samples: Floats) -> Spectrum | None:
    """Welch's estimate, from stretches without a gap. None if there are too few of those."""
    stretches = runs(~np.isnan(samples))
    for length in _LENGTHS:
        starts = [s for low, high in stretches for s in range(low, high - length + 1, length // 2)]
        if len(starts) >= _LEAST_SEGMENTS:
            break
    else:
        return None
    segments = samples[np.add.outer(starts, np.arange(length))]
    # Each segment's own mean goes to the lowest bin by hand, or it would leak into all the others.
    power = periodogram(segments, window=("kaiser", 10))[1].mean(axis=0) / length
    power[0] += segments.mean(axis=1).var()
    return Spectrum(np.linspace(0, 1, len(power)), power) if power.sum() > 0 else None
