"""The self-test: hide samples that did arrive, so that each method's residual can be measured.

A *holdout* is one gap held out so. It copies the length and the look-ahead of the real gap that
prompts it. It falls on samples that the stored model has not been fitted to, except when a new
kind of gap needs evidence at once.
"""

import math
from typing import NamedTuple

from streamfill.engine.memory import ring
from streamfill.engine.memory.history import unbroken_before
from streamfill.engine.memory.state import BREAK, REAL, Memory, learns
from streamfill.engine.memory.workspace import SEGMENT_PAST
from streamfill.engine.selftest.evidence import age
from streamfill.jit.arrays import Record
from streamfill.jit.compiling import jitted

_LEARNING_SPACING = 48  # samples from one held-out gap to the next, once a stream is warm
_FIXED_SPACING = 512  # a fixed method needs held-out gaps only for its standard error
_YOUTH_HOLDOUTS = 100
_ENOUGH_RELEVANT_ROWS = 14.0
_LEAST_SETTLED = 0.08
_AGEING_PER_HOLDOUT = 0.75
_MOST_HOLDOUTS = 24  # with _MOST_HIDDEN, this bounds the time that one gap can take
_MOST_HIDDEN = 384
_CATCH_UP_HOLDOUTS = 12
_ENOUGH_SIMILAR_ROWS = 12.0  # rows of the gap's kind


class Schedule(NamedTuple):
    holdouts: int
    length: int
    ahead: int
    latest: int  # where in the history the last held-out gap starts
    spacing: int


@jitted
def schedule_holdouts(memory: Memory, length: int, ahead: int, similar_rows: float) -> Schedule:
    """The held-out gaps now due for a gap of this kind, given the evidence's rows of that kind."""
    state = memory.state
    ahead = min(ahead, 1 + state.kept // 4)
    latest, frontier = state.kept - length - ahead, state.seen - length - ahead
    untested = max(0, min(frontier - state.tested_until, latest))
    usual_spacing = _LEARNING_SPACING if learns(state.method) else _FIXED_SPACING
    # Held-out gaps come closer together on a young stream, and while the signal is unlike its past.
    maturity = state.seen / (_YOUTH_HOLDOUTS * usual_spacing)
    settledness = min(1.0, maturity)
    if learns(state.method):
        settledness = min(settledness, _LEAST_SETTLED + state.relevant_rows / _ENOUGH_RELEVANT_ROWS)
    spacing = max(2 + int(settledness * usual_spacing), length // 2)
    most = max(1, min(_MOST_HOLDOUTS, _MOST_HIDDEN // length))
    fewest = _CATCH_UP_HOLDOUTS if similar_rows < _ENOUGH_SIMILAR_ROWS else 0
    holdouts = min(max(untested // spacing, fewest), most)
    if holdouts > 0:
        state.tested_until = max(state.tested_until, frontier)
        # Holdouts age the evidence too, or a young stream's crowded ones would outlast its youth.
        age(memory, max(untested / usual_spacing, _AGEING_PER_HOLDOUT * holdouts))
        spacing = max(spacing, untested // holdouts)
    return Schedule(holdouts, length, ahead, latest, spacing)


@jitted
def find_holdout(memory: Memory, schedule: Schedule, number: int) -> int:
    """Where a holdout starts, counting from the oldest; 0 if its part of the history has no room.

    It needs real neighbours, and a real sample in its middle to be scored on.
    """
    origins, length = memory.origins, schedule.length
    latest = schedule.latest - (schedule.holdouts - 1 - number) * schedule.spacing
    for start in range(latest, max(latest - schedule.spacing, 1), -1):
        is_real = (
            origins[start - 1] == origins[start + length // 2] == origins[start + length] == REAL
        )
        if is_real and unbroken_before(memory, start + length, length) == length:
            return start
    return 0


@jitted
def hide(memory: Memory, work: Record, schedule: Schedule, start: int) -> tuple[int, int]:
    """Put a holdout's window in `work.hidden`. Returns its size, and the unbroken past before it.

    Fills after the held-out gap count as lost, as they once were.
    """
    reach = ring.half_length(memory.state.lookahead)
    past = unbroken_before(memory, start, max(reach, SEGMENT_PAST))
    before = min(past, reach)
    samples, origins = memory.history[start - before :], memory.origins[start - before :]
    size = 0
    while size < before + schedule.length + schedule.ahead and origins[size] != BREAK:
        is_shown = size < before or (size >= before + schedule.length and origins[size] == REAL)
        work.hidden[size] = samples[size] if is_shown else math.nan
        size += 1
    return size, past
