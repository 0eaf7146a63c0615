"""The arrays that a channel owns. Compiled code cannot allocate, so they are grown here."""

import numpy as np

from streamfill.engine.memory import ring
from streamfill.engine.memory.state import (
    AUTO,
    HISTORY_SAMPLES,
    STATE,
    TRAITS,
    row_limit,
    slot_count,
)
from streamfill.jit.arrays import Array


class Buffers:
    """The owner of what `state.Memory` describes."""

    __slots__ = ("history", "max_gap", "method", "origins", "residuals", "ring", "state", "traits")

    def __init__(self, method: int, lookahead: int, max_gap: int, n: int) -> None:
        self.method, self.max_gap = method, max_gap  # as in the state, which is slower to read
        self.state = new_state(method, lookahead, max_gap, n)
        self.ring = np.zeros(ring.ring_size(lookahead, max_gap))
        self.history: Array = np.zeros(0)
        self.origins: Array = np.zeros(0, np.uint8)
        self.residuals: Array = np.zeros((slot_count(method), 0), np.float32)
        self.traits: Array = np.zeros((TRAITS, 0), np.float32)

    def make_ring(self, max_gap: int) -> None:
        """Make one for gaps up to this length, from the history."""
        state = self.state[0]
        state["max_gap"] = self.max_gap = max_gap
        self.ring = np.zeros(ring.ring_size(int(state["lookahead"]), max_gap))
        recent = self.history[: state["kept"]][-ring.half_length(state["lookahead"]) :]
        ring.write(self.ring, state["seen"] - len(recent), recent)

    def reserve(self, count: int) -> None:
        """Make room for `count` more samples, and for as many rows of evidence."""
        if len(self.history) == HISTORY_SAMPLES:
            return
        # A break takes a place too, and may be found just past the samples asked for.
        needed = int(self.state["kept"].item()) + count + 1
        if needed > len(self.history):
            capacity = min(1 << max(4, (needed - 1).bit_length()), HISTORY_SAMPLES)
            rows = min(capacity, row_limit(self.method))
            self.history = _widen(self.history, capacity)
            self.origins = _widen(self.origins, capacity)
            self.residuals = _widen(self.residuals, rows)
            self.traits = _widen(self.traits, rows)


def new_state(method: int, lookahead: int, max_gap: int, n: int) -> Array:
    """One STATE record, for a channel that has seen nothing."""
    states = np.zeros(1, STATE)
    state = states[0]
    state["method"], state["n"] = method, n
    state["lookahead"] = state["usual_ahead"] = lookahead
    state["max_gap"] = max_gap
    state["band_edge"] = 1.0 - 1.0 / n if n else 1.0
    state["band_floor"] = 1.0
    state["shares"][0 if method == AUTO else slot_count(method) - 1] = 1.0
    return states


def _widen(array: Array, width: int) -> Array:
    wider = np.zeros((*array.shape[:-1], width), array.dtype)
    wider[..., : array.shape[-1]] = array
    return wider
