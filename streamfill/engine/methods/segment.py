"""The segment: a gap with the samples around it that a model is fitted to or applied over.

Recent fills are treated as unknown again. That lets later samples improve them, and in a
self-test it stops them from leaking the hidden samples that they were made from.

`work.segment` starts with straight lines through its unknowns. A model that expects a smaller error
than those before it puts its estimates there instead, so that the next starts from the best yet.
"""

import math
from typing import NamedTuple

from streamfill.engine.gap import Gap, to_units
from streamfill.engine.memory.state import REAL, Memory
from streamfill.engine.memory.workspace import SEGMENT_AHEAD, SEGMENT_PAST
from streamfill.engine.methods.solver import interpolate
from streamfill.jit.arrays import Floats, Record
from streamfill.jit.compiling import jitted

_REOPENED_SAMPLES = 16
_MONOTONE_SAMPLES = 64  # this many real samples without a turn suggest a counter,
_MONOTONE_MOVES = 12  # if they move this often: a switch is monotone too


class Segment(NamedTuple):
    """The extent of `work.segment`, which is in the gap's units."""

    start: int  # of the gap
    length: int
    size: int
    unknown_count: int  # listed in `work.unknowns`
    is_monotone: bool


@jitted
def cut_segment(memory: Memory, work: Record, gap: Gap) -> Segment:
    start = min(gap.past, SEGMENT_PAST)
    onward = work.window[gap.before :]
    size = start + gap.length + min(gap.ahead, SEGMENT_AHEAD)
    while math.isnan(onward[size - start - 1]):
        size -= 1
    to_units(memory.history[gap.start - start : gap.start], gap.level, gap.unit, work.segment)
    origins = memory.origins[gap.start - start :]
    for i in range(start):
        work.is_real[i] = origins[i] == REAL
    for i in range(size - start):
        work.segment[start + i] = onward[i]
        work.is_real[start + i] = not math.isnan(onward[i])
    work.segment_variance = math.inf
    count = _list_unknowns(work, start, size)
    return Segment(start, gap.length, size, count, _is_monotone(work, size))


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
            rise = work.segment[i] - work.segment[last_real]
            for lost in range(last_real + 1, i):
                work.segment[lost] = work.segment[last_real] + rise * (lost - last_real) / (
                    i - last_real
                )
        last_real = i
    return count


@jitted
def _is_monotone(work: Record, size: int) -> bool:
    rises = falls = count = 0
    later = work.segment[size - 1]
    for i in range(size - 1, -1, -1):
        if work.is_real[i]:
            rises += work.segment[i] < later
            falls += work.segment[i] > later
            if rises and falls:
                return False
            later = work.segment[i]
            count += 1
    return count >= _MONOTONE_SAMPLES and rises + falls >= _MONOTONE_MOVES


@jitted
def apply_model(work: Record, segment: Segment, taps: Floats, mean: float, out: Floats) -> float:
    """Fill the gap with an error filter for a signal around `mean`; see `interpolate`."""
    order = len(taps) - 1
    if not 0 < order <= segment.start:
        return math.inf
    skipped = 0
    while work.unknowns[skipped] < order:
        skipped += 1
    unknowns, centred = work.unknowns[skipped : segment.unknown_count], work.centred[: segment.size]
    for i in range(segment.size):
        centred[i] = work.segment[i] - mean
    variance = interpolate(work, taps, centred, unknowns, segment.start, segment.length)
    for i in range(segment.length):
        out[i] = centred[segment.start + i] + mean
    if variance < work.segment_variance:
        work.segment_variance = variance
        for i in unknowns:
            work.segment[i] = centred[i] + mean
    return variance
