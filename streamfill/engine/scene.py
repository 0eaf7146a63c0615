"""A gap's wider surroundings, for the methods that learn.

Recent fills are treated as unknown again. That lets later samples improve them, and in a
self-test it stops them from leaking the hidden samples that they were made from.

`work.scene` starts with straight lines through its unknowns. A model that expects a smaller error
than those before it puts its estimates there instead, so that the next starts from the best yet.
"""

import math
from typing import NamedTuple

from streamfill.engine.gap import Gap, to_units
from streamfill.engine.solver import interpolate
from streamfill.engine.state import REAL, SCENE_AHEAD, SCENE_PAST, Memory
from streamfill.kernels.compiling import Floats, Record, jitted

_REOPENED_SAMPLES = 16
_MONOTONE_SAMPLES = 64  # this many real samples without a turn suggest a counter,
_MONOTONE_MOVES = 12  # if they move this often: a switch is monotone too


class Scene(NamedTuple):
    """The extent of `work.scene`, which is in the gap's units."""

    start: int  # of the gap
    length: int
    size: int
    unknown_count: int  # listed in `work.unknowns`
    is_monotone: bool


@jitted
def set_scene(memory: Memory, work: Record, gap: Gap) -> Scene:
    start = min(gap.past, SCENE_PAST)
    onward = work.window[gap.before :]
    size = start + gap.length + min(gap.ahead, SCENE_AHEAD)
    while math.isnan(onward[size - start - 1]):
        size -= 1
    to_units(memory.history[gap.start - start : gap.start], gap.level, gap.unit, work.scene)
    origins = memory.origins[gap.start - start :]
    for i in range(start):
        work.is_real[i] = origins[i] == REAL
    for i in range(size - start):
        work.scene[start + i] = onward[i]
        work.is_real[start + i] = not math.isnan(onward[i])
    work.scene_variance = math.inf
    count = _list_unknowns(work, start, size)
    return Scene(start, gap.length, size, count, _is_monotone(work, size))


@jitted
def _list_unknowns(work: Record, start: int, size: int) -> int:
    """List them, and give those from the gap on a first guess."""
    count = last_real = 0
    for i in range(max(0, start - _REOPENED_SAMPLES), size):
        if not work.is_real[i]:
            work.unknowns[count] = i
            count += 1
            continue
        if i > start:
            rise = work.scene[i] - work.scene[last_real]
            for lost in range(last_real + 1, i):
                work.scene[lost] = work.scene[last_real] + rise * (lost - last_real) / (
                    i - last_real
                )
        last_real = i
    return count


@jitted
def _is_monotone(work: Record, size: int) -> bool:
    rises = falls = count = 0
    later = work.scene[size - 1]
    for i in range(size - 1, -1, -1):
        if work.is_real[i]:
            rises += work.scene[i] < later
            falls += work.scene[i] > later
            if rises and falls:
                return False
            later = work.scene[i]
            count += 1
    return count >= _MONOTONE_SAMPLES and rises + falls >= _MONOTONE_MOVES


@jitted
def apply_model(work: Record, scene: Scene, taps: Floats, mean: float, out: Floats) -> float:
    """Fill the gap with an error filter for a signal around `mean`; see `interpolate`."""
    order = len(taps) - 1
    if not 0 < order <= scene.start:
        return math.inf
    skipped = 0
    while work.unknowns[skipped] < order:
        skipped += 1
    unknowns, draft = work.unknowns[skipped : scene.unknown_count], work.draft[: scene.size]
    for i in range(scene.size):
        draft[i] = work.scene[i] - mean
    variance = interpolate(work, taps, draft, unknowns, scene.start, scene.length)
    for i in range(scene.length):
        out[i] = draft[scene.start + i] + mean
    if variance < work.scene_variance:
        work.scene_variance = variance
        for i in unknowns:
            work.scene[i] = draft[i] + mean
    return variance
