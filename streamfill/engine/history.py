"""The bounded past that learning needs: contiguous, and trimmed in large, rare steps."""

from streamfill.engine import ring
from streamfill.engine.state import BREAK, HISTORY_SAMPLES, Memory
from streamfill.kernels.compiling import Floats, jitted
from streamfill.kernels.vectors import copy

_TRIM_SAMPLES = 256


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
    for first in range(_TRIM_SAMPLES, HISTORY_SAMPLES, _TRIM_SAMPLES):
        last, target = first + _TRIM_SAMPLES, first - _TRIM_SAMPLES
        copy(memory.history[first:last], memory.history[target:])
        copy(memory.origins[first:last], memory.origins[target:])
    memory.state.kept -= _TRIM_SAMPLES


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
