"""Fill a gap with what happened the last times that the signal looked the same.

The matches are combined into a template that fits the samples around the gap.
"""

import math

from streamfill.engine.gap import Gap
from streamfill.engine.memory.state import Memory
from streamfill.engine.methods.banded import solve_banded
from streamfill.engine.methods.matching import find_matches
from streamfill.engine.methods.segment import Segment
from streamfill.engine.methods.template import apply_template, cut_context
from streamfill.jit.arrays import Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.jit.vectors import add_scaled, copy, dot, set_all

_CONTEXT_SAMPLES = 40  # on each side, beyond the gap's own length
_FEWEST_PLACES = 16
_RIDGE = 0.5  # times a match's squared distance
_DISAGREEMENT_SHARE = 0.015


@jitted
def recurrence(memory: Memory, work: Record, gap: Gap, segment: Segment, out: Floats) -> float:
    """Returns the variance expected in the middle of the gap, or infinity without a match."""
    before, span = cut_context(work, segment, _CONTEXT_SAMPLES)
    if gap.start - span < _FEWEST_PLACES:
        return math.inf
    query = work.segment[segment.start - before :][:span]
    count = find_matches(memory, work, gap, query)
    if count == 0 or not _fit_template(work, query, count):
        return math.inf
    variance = apply_template(work, segment, before, span, out)
    # Matches can agree around a gap and not inside it, as with a step whose time is unknown.
    variance += _DISAGREEMENT_SHARE * _disagreement(work, count, before, gap.length)
    if variance < work.segment_variance:
        work.segment_variance = variance
        copy(out, work.segment[segment.start :])
    return variance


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
