"""Channels saved by earlier releases, rewritten in today's format. `snapshot` then checks them.

The layouts here are those of the past, and must not follow later changes to `state`.
"""

import numpy as np

from streamfill.engine.memory.buffers import new_state
from streamfill.engine.memory.state import AUTO, STATE

_COUNTS_1 = (
    *("method", "lookahead", "max_gap", "n", "seen", "tested_until", "fitted_until", "idle_since"),
    *("kept", "unbroken", "usual_ahead", "rows_written", "long_order", "best_band"),
)
_STATE_1 = np.dtype(
    [
        *((name, "<i8") for name in _COUNTS_1),
        *((name, "<f8") for name in ("typical_step", "lowest", "highest", "long_mean")),
        ("long_filter", "<f8", 129),
        ("band_error", "<f8", 4),
        ("band_gain", "<f8", 4),
        ("shares", "<f8", 6),
        *((name, "<f8") for name in ("relevant_rows", "error", "linear_error")),
    ]
)
_SLOTS_1, _ROWS_1 = 6, 352
_SAMPLE_BYTES, _RESIDUAL_BYTES = 9, 4  # a sample is stored with its origin


def from_version_1(body: bytes) -> bytes:
    """Version 1 had a ladder of n where there is now a band, and no seasonal candidate."""
    if len(body) < _STATE_1.itemsize:
        return b""
    old, arrays = np.frombuffer(body, _STATE_1, 1)[0], body[_STATE_1.itemsize :]
    state = new_state(AUTO, 1, 0, max(int(old["n"]), 0))
    for name in set(_STATE_1.names or ()) & set(STATE.names or ()) - {"shares"}:
        state[name] = old[name]
    state["shares"][0, :_SLOTS_1] = old["shares"]
    state["fitted_until"] = 0  # so that the next gap finds the band and the cycle
    if old["method"] == AUTO:
        # A candidate that cannot fill a gap has the residuals of the straight line, in slot 0.
        first = _SAMPLE_BYTES * int(old["kept"])
        slot_bytes = _RESIDUAL_BYTES * min(int(old["rows_written"]), _ROWS_1)
        end = first + _SLOTS_1 * slot_bytes
        arrays = arrays[:end] + arrays[first : first + slot_bytes] + arrays[end:]
    return state.tobytes() + arrays
