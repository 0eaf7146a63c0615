"""The engine's one compiled entry point: take in samples, and fill the gaps among them."""

import math
import sys

from streamfill.engine import ring
from streamfill.engine.autoregressive import fit_stored
from streamfill.engine.bandlimited import measure_bands
from streamfill.engine.blend import calibrate, choose_weights, weigh_evidence
from streamfill.engine.gap import Gap, expected_error, frame
from streamfill.engine.history import append
from streamfill.engine.methods import candidate, estimate, learns
from streamfill.engine.selftest import find_trial, plan_trials, record_trial, stage_trial
from streamfill.engine.state import AUTO, BREAK, DOKUCHAEV, FILLED, REAL, Memory
from streamfill.kernels.compiling import Array, Floats, Record, entry_point, jitted
from streamfill.kernels.vectors import set_all

_LARGEST = sys.float_info.max


@entry_point
def advance(
    states: Array,
    ring_samples: Floats,
    history: Floats,
    origins: Array,
    misses: Array,
    traits: Array,
    workspaces: Array,
    caches: Array,
    samples: Floats,
    stderr: Floats,
    horizon: int,
    is_last: bool,
) -> int:
    memory = Memory(states[0], ring_samples, history, origins, misses, traits)
    state, work, cache = memory.state, workspaces[0], caches[0]
    done = 0
    while done < min(horizon, len(samples)):
        end = done
        if math.isfinite(samples[done]):
            while end < min(horizon, len(samples)) and math.isfinite(samples[end]):
                end += 1
            append(memory, samples[done:end], REAL)
            done = end
            continue
        while end < len(samples) and not math.isfinite(samples[end]):
            end += 1
        length = end - done
        if (
            len(stderr) == 0
            or state.unbroken == 0
            or length > state.max_gap
            or (is_last and end == len(samples))
        ):
            if state.unbroken > 0:
                work.hidden[0] = history[state.kept - 1]
                append(memory, work.hidden[:1], BREAK)
        elif not is_last and end + state.lookahead > len(samples):
            break
        else:
            ahead = min(state.lookahead, len(samples) - end)
            before = min(state.unbroken, ring.half_length(state.lookahead))
            ring.write(memory.ring, state.seen, samples[done : end + ahead])
            raw = memory.ring[ring.position(memory.ring, state.seen - before) :][
                : before + length + ahead
            ]
            state.usual_ahead = ahead
            gap = frame(memory, work, raw, state.kept, length, state.unbroken, before)
            is_novel = weigh_evidence(memory, work, gap) < 12.0
            trial_ahead = min(ahead, 1 + state.kept // 4)
            count, latest, spacing = plan_trials(memory, length, trial_ahead, is_novel)
            for trial in range(count - 1, -2, -1):
                if trial >= 0:
                    start = find_trial(memory, latest - trial * spacing, spacing, length)
                    if start == 0:
                        continue
                    gap = stage_trial(memory, work, start, length, trial_ahead)
                else:
                    _refit(memory, work, cache)
                    gap = frame(memory, work, raw, state.kept, length, state.unbroken, before)
                estimate(memory, work, cache, gap)
                if trial >= 0:
                    record_trial(memory, work, gap)
            weigh_evidence(memory, work, gap)
            choose_weights(memory, work)
            _emit(memory, work, gap, samples[done:end], stderr[done:end])
            append(memory, samples[done:end], FILLED)
        done = end
    return done


@jitted
def _refit(memory: Memory, work: Record, cache: Record) -> None:
    state = memory.state
    if state.tested_until - state.fitted_until < min(384.0, 4 + state.fitted_until * 0.15):
        return
    state.fitted_until = state.tested_until
    end = state.kept - (state.seen - state.tested_until)
    step = 0.0
    for i in range(1, state.kept):
        step += abs(0.5 * memory.history[i] - 0.5 * memory.history[i - 1]) * (1.0 / state.kept)
    state.typical_step = min(2.0 * step, _LARGEST)
    if state.method == AUTO or state.method == DOKUCHAEV:
        measure_bands(memory, work, cache)
    if learns(state):
        for i in range(2):
            fit_stored(memory, work, end, i == 1)


@jitted
def _emit(memory: Memory, work: Record, gap: Gap, values: Floats, stderr: Floats) -> None:
    factor, base = calibrate(memory, work)
    slots = len(memory.misses)
    set_all(memory.state.shares, 0.0)
    for slot in range(slots):
        memory.state.shares[candidate(memory.state, slot)] += work.weights[slot]
    for i in range(gap.length):
        value = spread = 0.0
        for slot in range(slots):
            value += work.weights[slot] * work.estimates[slot, i]
        for slot in range(slots):
            spread += abs(work.weights[slot]) * (work.estimates[slot, i] - value) ** 2
        values[i] = min(max(2.0 * (0.5 * gap.level + 0.5 * gap.unit * value), -_LARGEST), _LARGEST)
        stderr[i] = gap.unit * factor * math.sqrt(base * expected_error(gap, i) ** 2 + spread)
