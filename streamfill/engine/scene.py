"""A gap's wider surroundings, for the methods that learn.

Recent fills are treated as unknown again. That lets later samples improve them, and in a
self-test it stops them from leaking the hidden samples that they were made from.
"""

import math
from typing import NamedTuple

from streamfill.engine.gap import Gap, to_units
from streamfill.engine.solver import interpolate
from streamfill.engine.state import REAL, SCENE_AHEAD, Memory
from streamfill.kernels.compiling import Floats, Record, jitted
from streamfill.kernels.vectors import copy


class Scene(NamedTuple):
    """The extent of `work.scene`, which holds first guesses where `work.is_real` is 0."""

    first: int  # of the gap
    length: int
    size: int
    unknowns: int  # listed in `work.unknowns`


@jitted
def set_scene(memory: Memory, work: Record, gap: Gap) -> Scene:
    first = min(gap.past, int(256.0))
    size = first + gap.length + min(gap.ahead, SCENE_AHEAD)
    while math.isnan(work.window[gap.before - first + size - 1]):
        size -= 1
    samples, origins = work.scene, memory.origins[gap.start - first :]
    to_units(memory.history[gap.start - first : gap.start], gap.level, gap.unit, samples)
    copy(work.window[gap.before :][: size - first], samples[first:])
    for i in range(first):
        work.is_real[i] = origins[i] == REAL
    for i in range(first, size):
        work.is_real[i] = not math.isnan(samples[i])
    count = 0
    last_real = -1
    for i in range(max(0, first - int(32.0)), size):
        if work.is_real[i]:
            if last_real >= first - 1:
                _join(samples[last_real : i + 1])
            last_real = i
        else:
            work.unknowns[count] = i
            count += 1
    return Scene(first, gap.length, size, count)


@jitted
def _join(run: Floats) -> None:
    for i in range(1, len(run) - 1):
        run[i] = run[0] + (run[-1] - run[0]) * i / (len(run) - 1)


@jitted
def redraft(taps: Floats, mean: float, scene: Scene, work: Record, out: Floats) -> bool:
    """Estimate the unknowns of `work.draft` with an error filter, and copy the gap to `out`."""
    order = len(taps) - 1
    if not 0 < order <= scene.first:
        return False
    skipped = 0
    while work.unknowns[skipped] < order:
        skipped += 1
    unknowns = work.unknowns[skipped : scene.unknowns]
    solved = interpolate(taps, mean, work.draft[: scene.size], unknowns, work)
    copy(work.draft[scene.first : scene.first + scene.length], out)
    return solved
