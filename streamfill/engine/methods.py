"""The one protocol that every method follows.

A method reads a framed gap, writes its estimates in the gap's units, and says whether it could.
Where it could not, or its estimates are wild, the straight line stands in for it.
"""

from streamfill.engine.autoregressive import local_model, stored_model
from streamfill.engine.bandlimited import dokuchaev
from streamfill.engine.curves import linear, pchip
from streamfill.engine.gap import Gap
from streamfill.engine.recurrence import recurrence
from streamfill.engine.scene import Scene, set_scene
from streamfill.engine.state import (
    AR_LOCAL,
    AR_LONG,
    AR_SHORT,
    AUTO,
    CANDIDATES,
    DOKUCHAEV,
    HOLD,
    LINEAR,
    PCHIP,
    RECURRENCE,
    Memory,
)
from streamfill.kernels.compiling import Floats, Record, jitted
from streamfill.kernels.vectors import copy, set_all


@jitted
def candidate(state: Record, slot: int) -> int:
    """The method that a row of the evidence belongs to."""
    return CANDIDATES[slot] if state.method == AUTO or slot == 0 else int(state.method)


@jitted
def learns(state: Record) -> bool:
    return bool(state.method == AUTO or state.method >= AR_SHORT)


@jitted
def estimate(memory: Memory, work: Record, cache: Record, gap: Gap) -> None:
    """Run the channel's candidates, each into its row of `work.estimates`."""
    scene = set_scene(memory, work, gap) if learns(memory.state) else Scene(0, 0, 0, 0)
    for slot in range(len(memory.misses)):
        method, out = candidate(memory.state, slot), work.estimates[slot][: gap.length]
        able = True
        if (int(0.0) >> slot) & 1:
            able = False
        elif method == LINEAR:
            linear(work.window, gap, out)
        elif method == HOLD:
            set_all(out, 0.0)
        elif method == PCHIP:
            pchip(work.window, gap, out)
        elif method == DOKUCHAEV:
            able = dokuchaev(memory, work, cache, gap, out)
        elif method == AR_LOCAL:
            able = local_model(work, scene, out)
        elif method == RECURRENCE:
            able = recurrence(memory, work, gap, scene, out)
        else:
            able = stored_model(memory, work, gap, scene, method == AR_LONG, out)
        work.available[slot] = able and _is_tame(out)
        if not work.available[slot]:
            copy(work.estimates[0][: gap.length], out)


@jitted
def _is_tame(estimates: Floats) -> bool:
    tame = True
    for value in estimates:
        tame &= abs(value) < 100.0
    return tame
