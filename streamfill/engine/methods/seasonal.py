"""Fill a gap with what the signal usually does at this point of its cycle, such as the day's.

`recurrence` picks a few stretches by their looks, which noise misleads. This averages dozens,
picked by the clock alone. The length of the cycle is found from the history's autocorrelation.
"""

import math

from numpy import float32

from streamfill.engine.gap import SMALLEST_UNIT, Gap, in_units, to_units
from streamfill.engine.memory.history import unbroken_before
from streamfill.engine.memory.state import Memory
from streamfill.engine.methods.segment import Segment
from streamfill.engine.methods.template import apply_template, cut_context
from streamfill.jit.arrays import Array, Floats, Record
from streamfill.jit.compiling import jitted, vectorised
from streamfill.jit.vectors import copy, dot, set_all

_CONTEXT_SAMPLES = 64
_MOST_CYCLES = 48
_FADE = 0.97  # of a cycle's weight, against that of the next
_NEARNESS_POWER = 0.7
_GAIN_RIDGE = 0.5  # times the profile's squared distance from the context
_SHORTEST_CYCLE = 12
_CYCLES_TO_FIND = 3
_CHANGE_SAMPLES = 4
_SIGNIFICANT = 4.5  # standard deviations of what chance would give
_SINGLES_A_LINE = 16  # of the cache


@jitted
def seasonal(memory: Memory, work: Record, gap: Gap, segment: Segment, out: Floats) -> float:
    """Returns the variance expected in the middle of the gap, or infinity without two cycles."""
    if memory.state.cycle == 0:
        return math.inf
    before, span = cut_context(work, segment, _CONTEXT_SAMPLES)
    context, weights = work.centred[:span], work.context[:span]
    samples = work.segment[segment.start - before :]
    level = dot(weights, samples)
    for i in range(span):
        context[i] = samples[i] - level
    if _average_cycles(memory, work, gap, before, context) < 2:
        return math.inf
    _fit_gain(work.template[:span], context, weights)
    return apply_template(work, segment, before, span, out)


@vectorised
def _average_cycles(memory: Memory, work: Record, gap: Gap, before: int, context: Floats) -> int:
    """Make `work.template` of earlier cycles, most of recent and like ones. Returns how many.

    A break hides how much time has passed, so no cycle before it is used.
    """
    cycle, span = memory.state.cycle, len(context)
    past = unbroken_before(memory, gap.start, before + _MOST_CYCLES * cycle + span)
    profile, stretch, weights = work.template[:span], work.fit_samples[:span], work.context
    set_all(profile, 0.0)
    mass, freshness, count = 0.0, 1.0, 0
    for start in range(gap.start - before - cycle, gap.start - past - 1, -cycle):
        if start + span > gap.start:
            continue
        to_units(memory.history[start : start + span], gap.level, gap.unit, stretch)
        level, distance = dot(stretch, weights), 1e-9 * gap.roughness * gap.roughness
        for i in range(span):
            stretch[i] -= level
            distance += weights[i] * (stretch[i] - context[i]) * (stretch[i] - context[i])
        weight = freshness / distance**_NEARNESS_POWER
        mass += weight
        for i in range(span):
            profile[i] += weight / mass * (stretch[i] - profile[i])
        freshness *= _FADE
        count += 1
    return count


@vectorised
def _fit_gain(profile: Floats, context: Floats, weights: Floats) -> None:
    """Scale the profile to this cycle, as for a dull day. A poor fit is scaled less."""
    energy = overlap = distance = 0.0
    for i in range(len(profile)):
        energy += weights[i] * profile[i] * profile[i]
        overlap += weights[i] * profile[i] * context[i]
        distance += weights[i] * (profile[i] - context[i]) * (profile[i] - context[i])
    ridge = _GAIN_RIDGE * distance + 1e-30
    gain = max((overlap + ridge) / (energy + ridge), 0.0)
    for i in range(len(profile)):
        profile[i] *= gain


@jitted
def find_cycle(memory: Memory, work: Record) -> None:
    """Store the cycle at whose multiples the history's changes agree best, or 0 if none does."""
    state = memory.state
    size = state.unbroken - _CHANGE_SAMPLES
    if size < _CYCLES_TO_FIND * max(state.cycle, _SHORTEST_CYCLE):
        return  # too soon after a break to overrule what was found before it
    changes, products = work.distances[:size], work.fit_scratch[: 3 * size // 4]
    samples = memory.history[state.kept - state.unbroken : state.kept]
    _compressed_changes(samples, max(state.typical_step, SMALLEST_UNIT), changes)
    _autocorrelate(changes, work.shifted[:size], products)
    variance = products[0] / size + 1e-30
    best, state.cycle = _SIGNIFICANT, 0
    for cycle in range(_SHORTEST_CYCLE, size // _CYCLES_TO_FIND + 1):
        total = pairs = 0.0
        for lag in range(cycle, min(len(products), _MOST_CYCLES * cycle), cycle):
            total += products[lag]
            pairs += size - lag
        significance = total / (variance * math.sqrt(pairs * _CHANGE_SAMPLES))
        if significance > best:
            best, state.cycle = significance, cycle


@jitted
def _compressed_changes(samples: Floats, unit: float, out: Array) -> None:
    """Changes lose the trend, and their square roots keep a spike from outweighing the rest."""
    mean = 0.0
    for i in range(len(out)):
        change = in_units(samples[i + _CHANGE_SAMPLES], samples[i], unit)
        out[i] = change / math.sqrt(1.0 + abs(change))
        mean += out[i] / len(out)
    for i in range(len(out)):
        out[i] -= mean


@jitted
def _autocorrelate(values: Array, shifted: Array, products: Floats) -> None:
    """Lags are taken a cache line apart, from a shifted copy, so that every load is aligned."""
    for shift in range(_SINGLES_A_LINE):
        size = len(values) - shift
        copy(values[shift:], shifted)
        for lag in range(shift, len(products), _SINGLES_A_LINE):
            products[lag] = _dot_single(shifted[lag - shift : size], values)


@vectorised
def _dot_single(left: Array, right: Array) -> float:
    """As `dot`, but summed in float32, which is twice as wide."""
    total = float32(0.0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return float(total)
