"""Choose the samples to hide."""

import numpy as np

from streamfill.jit.arrays import Floats
from streamfill.streams.detect.masks import Integers, Mask, runs

_SHARE = 0.05  # of the real samples
_BURSTS = np.arange(2, 9)
_LEAST_OWN_GAPS = 10
_MOST_OUTAGES = 32


def gap_lengths(samples: Floats) -> Integers:
    """Of the gaps between two real samples."""
    gaps = runs(np.isnan(samples))
    inner = gaps[(gaps[:, 0] > 0) & (gaps[:, 1] < len(samples))]
    return inner[:, 1] - inner[:, 0]


def hide(samples: Floats, pattern: str, max_gap: int, seed: int) -> Mask:
    """Runs of real samples, each with a real one left on either side. There may be none.

    `own` draws their lengths from the recording's own gaps, whose true values nobody knows.
    """
    own = gap_lengths(samples)
    lengths = {"singles": np.array([1]), "bursts": _BURSTS, "own": own}[pattern]
    lengths = lengths[lengths <= max_gap]
    hidden, free = np.zeros(len(samples), np.bool_), ~np.isnan(samples)
    if len(lengths) < (_LEAST_OWN_GAPS if pattern == "own" else 1):
        return hidden
    random = np.random.default_rng(seed)
    wanted = max(8, round(_SHARE * free.sum() / lengths.mean()))
    for length in np.sort(random.choice(lengths, wanted))[::-1]:  # the longest are hardest to fit
        for start in random.integers(1, max(2, len(samples) - length), 64):
            if start + length < len(samples) and free[start - 1 : start + length + 1].all():
                hidden[start : start + length], free[start : start + length] = True, False
                break
    return hidden


def hide_outages(samples: Floats, length: int, seed: int) -> Mask:
    """Long runs between real samples, once the engine has a past. They may span short gaps."""
    real, hidden = ~np.isnan(samples), np.zeros(len(samples), np.bool_)
    random = np.random.default_rng(seed)
    spacing = max(6 * length, len(samples) // _MOST_OUTAGES)
    for first in range(len(samples) // 4, len(samples) - length - 1, spacing):
        last = min(first + spacing - length - 2, len(samples) - length - 1)
        for start in random.integers(first, last + 1, 16):
            inside = slice(start, start + length)
            if real[start - 1] and real[start + length] and real[inside].mean() > 0.5:
                hidden[inside] = True
                break
    return hidden
