"""The work that one gap prompts: held-out gaps, a refit if one is due, and then the gap itself."""

from streamfill.engine.gap import LARGEST, describe_gap, from_units
from streamfill.engine.memory import ring
from streamfill.engine.memory.history import summarise
from streamfill.engine.memory.state import AR_LONG, AUTO, DOKUCHAEV, SEASONAL, Memory, learns
from streamfill.engine.methods.autoregressive import fit_long
from streamfill.engine.methods.bandlimited.recovery import fit_band
from streamfill.engine.methods.candidates import estimate
from streamfill.engine.methods.seasonal import find_cycle
from streamfill.engine.selftest.blend import blend, stderr_factor
from streamfill.engine.selftest.evidence import match_conditions, match_kind, record_holdout
from streamfill.engine.selftest.holdout import find_holdout, hide, schedule_holdouts
from streamfill.jit.arrays import Floats, Record
from streamfill.jit.compiling import jitted

_LEARNING_REFIT_SAMPLES = 1280
_FIXED_REFIT_SAMPLES = 16384
_YOUNG_REFITS = 6  # a young stream is refitted whenever it has grown by one part in this


@jitted
def test_and_fill(
    memory: Memory, work: Record, cache: Record, values: Floats, stderr: Floats
) -> None:
    """Estimate the gap that is open in the ring. With empty `values`, only run the self-test.

    Held-out gaps and the real gap go through the same calls, so that the evidence is about exactly
    what is delivered.
    """
    state, length = memory.state, max(len(values), 1)
    reach = ring.half_length(state.lookahead)
    usual_reach = min(state.usual_ahead, state.kept)
    similar_rows = match_kind(memory, work, length, usual_reach)
    schedule = schedule_holdouts(memory, length, state.usual_ahead, similar_rows)
    for number in range(schedule.holdouts + 1):
        is_holdout = number < schedule.holdouts
        if is_holdout:
            start = find_holdout(memory, schedule, number)
            if start == 0:
                continue
            size, past = hide(memory, work, schedule, start)
            raw = work.hidden[:size]
        else:
            _refit_if_due(memory, work, cache)
            if len(values) == 0:
                return
            start, past = state.kept, state.unbroken
            raw = memory.ring[ring.position(memory.ring, state.seen - min(past, reach)) :]
            raw = raw[: min(past, reach) + length + state.usual_ahead]
        gap = describe_gap(state, work, raw, start, length, past, min(past, reach))
        estimate(memory, work, cache, gap)
        if schedule.holdouts > 0 or min(gap.ahead, gap.before) != usual_reach:
            match_kind(memory, work, length, min(gap.ahead, gap.before))
        relevant_rows, support = match_conditions(memory, work, gap)
        blend(memory, work, gap, support)
        if is_holdout:
            record_holdout(memory, work, gap)
            continue
        state.relevant_rows = relevant_rows
        factor = stderr_factor(memory, work, support)
        for i in range(length):
            values[i] = from_units(work.final[i], gap.level, gap.unit)
            error = gap.unit * (factor * work.predicted_error[i])
            stderr[i] = LARGEST if error > LARGEST else error


@jitted
def _refit_if_due(memory: Memory, work: Record, cache: Record) -> None:
    """Fit only as far as the held-out gaps have come, so that the next ones are out of sample."""
    state = memory.state
    interval = min(_FIXED_REFIT_SAMPLES, 4 + state.fitted_until)
    if learns(state.method):
        interval = min(_LEARNING_REFIT_SAMPLES, 4 + state.fitted_until // _YOUNG_REFITS)
    if state.tested_until - state.fitted_until < interval:
        return
    state.fitted_until = state.tested_until
    summarise(memory)
    if state.method == AUTO or state.method == DOKUCHAEV:
        fit_band(memory, work, cache)
    if state.method == AUTO or state.method == SEASONAL:
        find_cycle(memory, work)
    if state.method == AUTO or state.method == AR_LONG:
        fit_long(memory, work, max(0, state.kept - (state.seen - state.tested_until)))
