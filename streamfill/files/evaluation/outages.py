"""Hide stretches longer than `max_gap`, to learn whether a larger one would fill them well."""

import math
from typing import NamedTuple

import numpy as np

from streamfill.engine.context.blending import is_good
from streamfill.engine.options import MAX_GAP
from streamfill.files.evaluation import hiding
from streamfill.files.evaluation.surroundings import Surroundings

_STAGED_LENGTH = 144  # where the recording has no long gap of its own
_LEAST_ROOM = 12  # outages that the recording must have room for
_USUAL_SHARE = 0.9


class Outages(NamedTuple):
    length: int
    is_own: bool  # the recording has gaps that long
    ratio: float  # RMS error over linear interpolation's
    is_good: bool


def try_outages(around: Surroundings, seed: int) -> Outages | None:
    """None if the recording has no room for any."""
    truth, settings = around.signal.samples, around.settings
    lengths = hiding.gap_lengths(truth)
    own = lengths[(lengths > around.max_gap) & (lengths <= MAX_GAP)]
    usual = int(np.quantile(own, _USUAL_SHARE, method="higher")) if len(own) else _STAGED_LENGTH
    if (length := min(usual, len(truth) // _LEAST_ROOM)) <= around.max_gap:
        return None
    hidden = hiding.hide_outages(truth, length, seed)
    if not hidden.any():
        return None
    damaged, scored = np.where(hidden, math.nan, truth), hidden & ~np.isnan(truth)
    filled = around.repair(damaged, settings.method, settings.lookahead, length).values
    real = np.flatnonzero(~np.isnan(damaged))
    line = np.interp(np.arange(len(truth)), real, damaged[real])
    error, line_error = (math.sqrt(np.mean((v - truth)[scored] ** 2)) for v in (filled, line))
    ratio = error / line_error if line_error else 1.0
    spread = float(np.nanstd(truth))
    return Outages(length, bool((own >= length).any()), ratio, is_good(ratio, error, spread))
