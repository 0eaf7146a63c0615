"""The bounded past that learning needs: contiguous, and trimmed in large, rare steps."""

from streamfill.engine.gap import LARGEST
from streamfill.engine.memory import ring
from streamfill.engine.memory.state import BREAK, HISTORY_SAMPLES, REAL, TRIM_SAMPLES, Memory
from streamfill.jit.arrays import Floats
from streamfill.jit.compiling import jitted
from streamfill.jit.vectors import copy


@jitted
def append(memory: Memory, samples: Floats, origin: int) -> None:
    """Add finite samples to the ring and the history."""
    state = memory.state
    ring.write(memory.ring, state.seen, samples)
    state.seen += len(samples)
    done = 0
    while done < len(samples):
        if state.kept == HISTORY_SAMPLES:
            _trim(memory)
        piece = samples[done : done + HISTORY_SAMPLES - state.kept]
        copy(piece, memory.history[state.kept :])
        origins = memory.origins[state.kept :]
        for i in range(len(piece)):
            origins[i] = origin
        state.kept += len(piece)
        done += len(piece)
    state.unbroken = 0 if origin == BREAK else min(state.unbroken + len(samples), state.kept)


@jitted
def _trim(memory: Memory) -> None:
    # Block by block, since an overlapping copy would not be vectorised.
    for first in range(TRIM_SAMPLES, HISTORY_SAMPLES, TRIM_SAMPLES):
        last, target = first + TRIM_SAMPLES, first - TRIM_SAMPLES
        copy(memory.history[first:last], memory.history[target:])
        copy(memory.origins[first:last], memory.origins[target:])
    memory.state.kept -= TRIM_SAMPLES


@jitted
def summarise(memory: Memory) -> None:
    """Note the range of the history's real samples, and its mean absolute step."""
    state, history = memory.state, memory.history
    lowest, highest = LARGEST, -LARGEST
    half_step, share = 0.0, 1.0 / state.kept
    for i in range(1, state.kept):
        if memory.origins[i] == REAL:
            lowest, highest = min(lowest, history[i]), max(highest, history[i])
        half_step += abs(0.5 * history[i] - 0.5 * history[i - 1]) * share
    state.lowest, state.highest = lowest, highest
    state.typical_step = min(2.0 * half_step, LARGEST)


@jitted
def unbroken_before(memory: Memory, index: int, limit: int) -> int:
    """How many samples, up to `limit`, lead to `index` without a break."""
    limit = min(limit, index)
    if index - limit >= memory.state.kept - memory.state.unbroken:
        return limit
    for count in range(limit):
        if memory.origins[index - 1 - count] == BREAK:
            return count
    return limit
