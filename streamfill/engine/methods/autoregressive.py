"""Two autoregressive models: one of the whole history, and one of a gap's own surroundings."""

import math

from streamfill.engine.gap import SMALLEST_UNIT, Gap, from_units, in_units, to_units
from streamfill.engine.memory.state import BREAK, LONG_ORDER, Memory
from streamfill.engine.methods.segment import Segment, apply_model
from streamfill.jit.arrays import Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.jit.vectors import copy
from streamfill.kernels.burg import fit_error_filter

_SAMPLES_PER_TAP = 4
_LOCAL_ORDER = 48
_LOCAL_WIDTH = 96.0  # samples from the gap at which a sample counts half
_LOCAL_ROUNDS = 3
_PROGRESS = 0.7  # another round follows one that cut the expected variance to this share
_LOUDNESS_SAMPLES = 16.0
_LOUDNESS_FLOOR = 0.3  # of the mean, so that quiet stretches do not count without limit


@jitted
def fit_long(memory: Memory, work: Record, end: int) -> None:
    """Fit the stored model to history[:end]."""
    state = memory.state
    order = min(LONG_ORDER, end // _SAMPLES_PER_TAP)
    if order == 0:
        return
    level, unit = memory.history[end - 1], max(state.typical_step, SMALLEST_UNIT)
    to_units(memory.history[:end], level, unit, work.fit_samples)
    break_count = 0
    for i in range(end):
        work.fit_weights[i] = 1.0
        if memory.origins[i] == BREAK:
            work.breaks[break_count] = i
            break_count += 1
    taps, breaks = state.long_filter[: order + 1], work.breaks[:break_count]
    mean = fit_error_filter(
        work.fit_samples[:end], work.fit_weights[:end], breaks, taps, work.fit_scratch
    )
    state.long_order = order
    state.long_mean = from_units(mean, level, unit)


@jitted
def ar_long(state: Record, work: Record, gap: Gap, segment: Segment, out: Floats) -> float:
    mean = in_units(state.long_mean, gap.level, gap.unit)
    return apply_model(work, segment, state.long_filter[: state.long_order + 1], mean, out)


@jitted
def ar_local(work: Record, segment: Segment, out: Floats) -> float:
    """Alternate a fit and a fill, as Janssen's method does, for as long as that pays."""
    order = min(_LOCAL_ORDER, segment.start, (segment.size - segment.unknown_count) // 3)
    samples, weights = work.fit_samples[: segment.size], work.fit_weights[: segment.size]
    taps = work.local_filter[: order + 1]
    variance = math.inf
    for _ in range(_LOCAL_ROUNDS):
        to_beat = work.segment_variance
        copy(work.segment[: segment.size], samples)
        _weigh(samples, segment, weights)
        mean = fit_error_filter(samples, weights, work.breaks[:0], taps, work.fit_scratch)
        variance = apply_model(work, segment, taps, mean, out)
        if not variance < _PROGRESS * to_beat:
            break
    return variance


@jitted
def _weigh(samples: Floats, segment: Segment, weights: Floats) -> None:
    """Favour samples near the gap, and discount loud ones so that no burst rules the fit."""
    size = len(samples)
    mean = 1e-100
    weights[0] = 0.0
    for i in range(1, size):
        step = samples[i] - samples[i - 1]
        weights[i] = step * step
        mean += step * step
    mean /= size
    loudness, keep = mean, 1.0 - 1.0 / _LOUDNESS_SAMPLES
    for i in range(size):
        loudness = weights[i] = keep * loudness + (1.0 - keep) * weights[i]
    centre, width = segment.start + 0.5 * segment.length, _LOCAL_WIDTH + segment.length
    for i in range(size - 1, -1, -1):
        loudness = keep * loudness + (1.0 - keep) * weights[i]
        remoteness = width * width + (i - centre) * (i - centre)
        weights[i] = mean / ((loudness + _LOUDNESS_FLOOR * mean) * remoteness)
