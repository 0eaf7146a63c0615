"""The one protocol that every method follows.

A method reads a gap's window, writes its estimates in the gap's units, and returns the variance
that it expects of them: `NO_OPINION` if it has no model of its own error, and infinity if it
cannot fill this gap. Then the straight line stands in for it.

That variance becomes the method's *error scale*, which fits its past residuals to this gap. So a
model that has stopped fitting the signal loses its weight at once, before the self-test shows it.
"""

import math

from streamfill.engine.gap import NO_OPINION, Gap, expected_error, in_units
from streamfill.engine.memory.state import (
    AR_LOCAL,
    AR_LONG,
    AUTO,
    CANDIDATES,
    DOKUCHAEV,
    LINEAR,
    PCHIP,
    REAL,
    RECURRENCE,
    SEASONAL,
    Memory,
    is_guarded,
    learns,
)
from streamfill.engine.methods.autoregressive import ar_local, ar_long
from streamfill.engine.methods.bandlimited.recovery import dokuchaev
from streamfill.engine.methods.curves import linear, pchip
from streamfill.engine.methods.recurrence import recurrence
from streamfill.engine.methods.seasonal import seasonal
from streamfill.engine.methods.segment import Segment, cut_segment
from streamfill.jit.arrays import Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.jit.vectors import set_all

HEADROOM = 0.5  # of the range of the real samples, by which an estimate may leave it
_CONFIDENCE_MARGIN = 2.0  # a claim to beat a random walk by less than this is not believed
_CHANCE_LEAD = 0.25  # in the natural logarithm of an error scale
_LEAST_DEPARTURE = 0.2  # smaller departures are all alike


@jitted
def method_in(asked: int, slot: int) -> int:
    """The method that has `slot` in a channel that was asked for the method `asked`."""
    return CANDIDATES[slot] if asked == AUTO or slot == 0 else asked


@jitted
def estimate(memory: Memory, work: Record, cache: Record, gap: Gap) -> None:
    """Run the channel's candidates, each into its slot of `work.estimates`."""
    state = memory.state
    segment = Segment(0, 0, 0, 0, False)
    if learns(state.method):
        segment = cut_segment(memory, work, gap)
    low, high = _bounds(memory, work, gap, segment.is_monotone)
    for slot in range(len(memory.residuals)):
        method, out = method_in(state.method, slot), work.estimates[slot][: gap.length]
        variance = NO_OPINION
        if method == LINEAR:
            linear(work.window, gap, out)
        elif gap.is_held and is_guarded(state) and not segment.is_monotone:
            variance = math.inf  # models ring on a step, and nothing says when it came
        else:
            variance = _run_method(memory, work, cache, gap, segment, method, out)
        able = _accept(work, slot, gap.length, variance < math.inf, low, high)
        work.error_scales[slot] = _error_scale(gap, variance) if able else 1.0
        work.has_opinion[slot] = able and variance != NO_OPINION
    if state.method == AUTO:
        _pool_error_scales(work, len(memory.residuals))
    work.departure = _departure(work, gap, len(memory.residuals))


@jitted
def _run_method(
    memory: Memory,
    work: Record,
    cache: Record,
    gap: Gap,
    segment: Segment,
    method: int,
    out: Floats,
) -> float:
    if method == DOKUCHAEV:
        return dokuchaev(memory, work, cache, gap, out)
    if method == AR_LONG:
        return ar_long(memory.state, work, gap, segment, out)
    if method == AR_LOCAL:
        return ar_local(work, segment, out)
    if method == RECURRENCE:
        return recurrence(memory, work, gap, segment, out)
    if method == SEASONAL:
        return seasonal(memory, work, gap, segment, out)
    if method == PCHIP:
        pchip(work.window, gap, out)
    else:
        set_all(out, 0.0)  # hold: the sample before the gap is 0 in its units
    return NO_OPINION


@jitted
def _bounds(memory: Memory, work: Record, gap: Gap, is_monotone: bool) -> tuple[float, float]:
    if is_monotone:
        rise = work.window[gap.before + gap.length]
        return min(rise, 0.0), max(rise, 0.0)
    state, origins = memory.state, memory.origins[gap.start - gap.before :]
    low = high = 0.0
    for i in range(gap.before + gap.length + gap.ahead):
        sample = work.window[i] if i >= gap.before or origins[i] == REAL else 0.0
        low, high = sample if sample < low else low, sample if sample > high else high
    if state.lowest < state.highest:
        low = min(low, in_units(state.lowest, gap.level, gap.unit))
        high = max(high, in_units(state.highest, gap.level, gap.unit))
    return low - HEADROOM * (high - low), high + HEADROOM * (high - low)


@jitted
def _accept(work: Record, slot: int, length: int, able: bool, low: float, high: float) -> bool:
    """Hold a slot's estimates within bounds, or replace them with the line."""
    out = work.estimates[slot]
    for i in range(length):
        able &= math.isfinite(out[i])
    for i in range(length):
        out[i] = min(max(out[i], low), high) if able else work.estimates[0, i]
    work.available[slot] = able
    return able


@jitted
def _error_scale(gap: Gap, variance: float) -> float:
    """The error that a method expects, over that of a straight line on a random walk."""
    if variance == NO_OPINION:
        return 1.0
    ratio = min(math.sqrt(variance) / expected_error(gap, gap.length // 2) + 1e-12, 1e4)
    believed = ratio if ratio > 1.0 else min(_CONFIDENCE_MARGIN * ratio, 1.0)
    return math.sqrt(believed)  # halfway to 1, because a variance from a few samples is noisy


@jitted
def _pool_error_scales(work: Record, slots: int) -> None:
    """Draw scales that are near the least onto it.

    The models' residuals are much alike, so a small, chance lead would take all the weight.
    """
    least = math.inf
    for slot in range(slots):
        if work.has_opinion[slot]:
            least = min(least, work.error_scales[slot])
    for slot in range(slots):
        if work.has_opinion[slot]:
            lag = math.log(work.error_scales[slot] / least)
            belief = lag * lag / (lag * lag + _CHANCE_LEAD * _CHANCE_LEAD)
            work.error_scales[slot] = least * math.exp(belief * lag)


@jitted
def _departure(work: Record, gap: Gap, slots: int) -> float:
    """The candidates' squared distance from the straight line, over a random walk's."""
    total = 0.0
    for slot in range(1, slots):
        for i in range(gap.length):
            distance = work.estimates[slot, i] - work.estimates[0, i]
            total += distance * distance
    expected = expected_error(gap, gap.length // 2)
    return _LEAST_DEPARTURE + min(total / (gap.length * expected * expected), 1e6)
