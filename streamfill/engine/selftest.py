"""The self-test: hide samples that did arrive, fill them, and record how each method missed.

Trials copy the length and the look-ahead of the real gap that prompts them. They are run on
samples that the stored models have not been fitted to yet.
"""

import math

from streamfill.engine import ring
from streamfill.engine.gap import Gap, expected_error, frame
from streamfill.engine.history import unbroken_before
from streamfill.engine.methods import learns
from streamfill.engine.state import (
    BREAK,
    EVIDENCE_ROWS,
    FRESHNESS,
    GAP_LENGTH,
    REACH,
    REAL,
    ROUGHNESS,
    SCENE_PAST,
    Memory,
)
from streamfill.kernels.compiling import Record, jitted


@jitted
def plan_trials(memory: Memory, length: int, ahead: int, is_novel: bool) -> tuple[int, int, int]:
    """How many trials are due, where in the history the last one starts, and their spacing."""
    state = memory.state
    latest = state.kept - length - ahead
    untested = min(state.seen - length - ahead - state.tested_until, latest)
    spacing = int(12.0) if learns(state) else 96
    spacing = max(min(spacing, 2 + int(state.seen / 100.0)), int(length * 0.5))
    most = max(1, min(int(24.0), 512 // length))
    count = min(max(untested, 0) // spacing, most)
    if is_novel:
        count = max(count, min(int(12.0), most))
    if count == 0:
        return 0, latest, spacing
    state.tested_until = max(state.tested_until, state.seen - length - ahead)
    fade = math.exp(-max(untested, 0) / 3000.0)
    freshness = memory.traits[FRESHNESS]
    for row in range(min(state.rows_written, EVIDENCE_ROWS)):
        freshness[row] = max(freshness[row] * fade, 1e-6)
    return count, latest, max(spacing, untested // count)


@jitted
def find_trial(memory: Memory, latest: int, spacing: int, length: int) -> int:
    """The last start within `spacing` of `latest` that has real neighbours, or 0."""
    origins = memory.origins
    for start in range(latest, max(latest - spacing, 1), -1):
        if (
            origins[start - 1] == REAL
            and origins[start + length] == REAL
            and origins[start + length // 2] == REAL
        ):
            if unbroken_before(memory, start + length, length) == length:
                return start
    return 0


@jitted
def stage_trial(memory: Memory, work: Record, start: int, length: int, ahead: int) -> Gap:
    """Frame history[start:][:length] as a gap. Fills after it count as lost, as they once were."""
    reach = ring.half_length(memory.state.lookahead)
    past = unbroken_before(memory, start, max(reach, SCENE_PAST))
    before = min(past, reach)
    samples, origins = memory.history[start - before :], memory.origins[start - before :]
    size = 0
    while size < before + length + ahead and origins[size] != BREAK:
        seen = size < before or (size >= before + length and origins[size] == REAL)
        work.hidden[size] = samples[size] if seen else math.nan
        size += 1
    return frame(memory, work, work.hidden[:size], start, length, past, before)


@jitted
def record_trial(memory: Memory, work: Record, gap: Gap) -> None:
    """Add to the evidence the misses at a few places, spread over the gap."""
    state = memory.state
    places = min((gap.length + 1) // 2, int(3.0))
    phase = (state.rows_written * 0.6180339887) % 1.0
    for place in range(places):
        index = int((place + phase) * gap.length / places)
        if memory.origins[gap.start + index] != REAL:
            index = gap.length // 2
        if state.rows_written >= state.seen:  # the table grows only with the history
            return
        row = state.rows_written % EVIDENCE_ROWS
        truth = 2.0 * (0.5 * memory.history[gap.start + index] - 0.5 * gap.level) / gap.unit
        expected = expected_error(gap, index)
        for slot in range(len(memory.misses)):
            miss = (work.estimates[slot, index] - truth) / expected
            memory.misses[slot, row] = min(max(miss, -1e4), 1e4)
        length, reach, roughness = traits_of(gap)
        memory.traits[GAP_LENGTH, row] = length
        memory.traits[REACH, row] = reach
        memory.traits[ROUGHNESS, row] = roughness
        memory.traits[FRESHNESS, row] = 1.0
        state.rows_written += 1


@jitted
def traits_of(gap: Gap) -> tuple[float, float, float]:
    roughness = math.log2(gap.roughness) + math.log2(gap.unit)
    return math.log2(gap.length), math.log2(min(gap.ahead, gap.before)), roughness
