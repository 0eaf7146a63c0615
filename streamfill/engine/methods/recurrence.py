"""Fill a gap with what happened the last times that the signal looked the same.

The matches are combined into a template that fits the samples around the gap. What the template
leaves unexplained is carried across the gap by a small autoregressive model.
"""

import math

from streamfill.engine.gap import Gap
from streamfill.engine.memory.state import Memory
from streamfill.engine.methods.banded import solve_banded
from streamfill.engine.methods.matching import find_matches
from streamfill.engine.methods.segment import Segment
from streamfill.engine.methods.solver import interpolate
from streamfill.jit.arrays import Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.jit.vectors import add_scaled, copy, dot, set_all
from streamfill.kernels.burg import fit_error_filter

_CONTEXT_SAMPLES = 24  # on each side, beyond the gap's own length
_CONTEXT_WIDTH = 4.0  # samples from a short gap at which a sample counts a quarter
_FEWEST_PLACES = 16
_RIDGE = 0.5  # times a match's squared distance
_REMAINDER_ORDER = 4
_DISAGREEMENT_SHARE = 0.07


@jitted
def recurrence(memory: Memory, work: Record, gap: Gap, segment: Segment, out: Floats) -> float:
    """Returns the variance expected in the middle of the gap, or infinity without a match."""
    before = min(segment.start, _CONTEXT_SAMPLES + gap.length)
    first = segment.start - before
    span = before + min(segment.size - segment.start, 2 * gap.length + _CONTEXT_SAMPLES)
    if gap.start - span < _FEWEST_PLACES:
        return math.inf
    query, is_real = work.segment[first : first + span], work.is_real[first : first + span]
    _weigh_context(is_real, before, gap.length, work.context)
    count = find_matches(memory, work, gap, query)
    if count == 0 or not _fit_template(work, query, count):
        return math.inf
    variance = _carry_remainder(work, query, is_real, before, out)
    # Matches can agree around a gap and not inside it, as with a step whose time is unknown.
    variance += _DISAGREEMENT_SHARE * _disagreement(work, count, before, gap.length)
    if variance < work.segment_variance:
        work.segment_variance = variance
        copy(out, work.segment[segment.start :])
    return variance


@jitted
def _weigh_context(is_real: Floats, before: int, length: int, weights: Floats) -> None:
    """Real samples count, and those nearest the gap most. The weights sum to 1."""
    width = _CONTEXT_WIDTH + 0.5 * length
    mass = 0.0
    for i in range(len(is_real)):
        distance = width + max(before - 1 - i, i - before - length, 0)
        weights[i] = is_real[i] / (distance * distance)
        mass += weights[i]
    for i in range(len(is_real)):
        weights[i] /= mass


@jitted
def _fit_template(work: Record, query: Floats, count: int) -> bool:
    """Average the matches by nearness, then adjust their shares to fit the query."""
    span = len(query)
    template, weighted = work.template[:span], work.fit_scratch[:span]
    set_all(template, 0.0)
    nearness = 0.0
    for k in range(count):
        nearness += 1.0 / work.match_distances[k]
    for k in range(count):
        add_scaled(template, 1.0 / (work.match_distances[k] * nearness), work.matches[k])
    for k in range(count):
        match = work.matches[k]
        for i in range(span):
            weighted[i] = work.context[i] * match[i]
        work.row_start[k] = 0
        for j in range(k + 1):
            work.matrix[k, j] = dot(weighted, work.matches[j])
        work.matrix[k, k] += _RIDGE * work.match_distances[k]
        work.solution[k] = dot(weighted, query) - dot(weighted, template)
    solved = solve_banded(work, count)
    for k in range(count):
        add_scaled(template, work.solution[k], work.matches[k])
    return solved


@jitted
def _carry_remainder(
    work: Record, query: Floats, is_real: Floats, before: int, out: Floats
) -> float:
    span, order = len(query), min(_REMAINDER_ORDER, before)
    remainder, taps = work.centred[:span], work.local_filter[: order + 1]
    samples, weights = work.fit_samples[:span], work.fit_weights[:span]
    unknown_count = 0
    for i in range(span):
        samples[i], weights[i] = query[i] - work.template[i], is_real[i]
        if i >= order and not is_real[i]:
            work.remainder_unknowns[unknown_count] = i
            unknown_count += 1
    mean = fit_error_filter(samples, weights, work.breaks[:0], taps, work.fit_scratch)
    for i in range(span):
        remainder[i] = query[i] - work.template[i] - mean
    unknowns = work.remainder_unknowns[:unknown_count]
    variance = interpolate(work, taps, remainder, unknowns, before, len(out))
    for i in range(len(out)):
        out[i] = work.template[before + i] + mean + remainder[before + i]
    return variance


@jitted
def _disagreement(work: Record, count: int, before: int, length: int) -> float:
    """The matches' mean square distance from the template mid-gap, once pinned at its edges."""
    left, middle, right = before - 1, before + length // 2, before + length
    template = work.template
    usual_bulge = template[middle] - 0.5 * (template[left] + template[right])
    total = 0.0
    for k in range(count):
        match = work.matches[k]
        excess = match[middle] - 0.5 * (match[left] + match[right]) - usual_bulge
        total += excess * excess
    return total / count
