"""Find the stretches of the history that look most like a gap's surroundings, at any level.

Every place is compared at a few probes. The best place of each block of the history is then
compared in full, which also keeps the matches from crowding around one event.
"""

import math

import numpy as np

from streamfill.engine.gap import Gap, to_units
from streamfill.engine.memory.history import unbroken_before
from streamfill.engine.memory.state import Memory
from streamfill.engine.memory.workspace import MATCHES, PROBES, SHORTLIST
from streamfill.jit.arrays import Array, Floats, Record
from streamfill.jit.compiling import jitted, vectorised
from streamfill.jit.vectors import dot

_SMALLEST_BLOCK = 4
_INDEX_BITS = 0xFF  # room for a place within a block
_TIE = 1e-9  # squared distances below this are rounding, and count as equal


@jitted
def find_matches(memory: Memory, work: Record, gap: Gap, query: Floats) -> int:
    """Put the nearest stretches, best first, in `work.matches`, and return how many.

    `work.context` weighs the samples of `query`, and sums to 1. Each match has its weighted mean
    removed.
    """
    span = len(query)
    places = gap.start - span + 1
    _place_probes(work.context[:span], work.probes)
    _scan(memory.history, query, work.probes, 1.0 / gap.unit, work.distances[:places])
    block = max(_SMALLEST_BLOCK, places // SHORTLIST + 1)
    listed = 0
    for first in range(0, places, block):
        start = first + _least(work.distances[first : min(first + block, places)])
        work.shortlist_starts[listed] = start
        work.shortlist_distances[listed] = _distance(
            memory.history[start:], query, work.context, 1.0 / gap.unit
        )
        listed += 1
    return _keep_nearest(memory, work, gap, listed, span)


@jitted
def _place_probes(weights: Floats, probes: Array) -> None:
    """Spread the probes over the context as its weight is spread."""
    placed = 0
    mass = 0.0
    for i in range(len(weights)):
        mass += weights[i]
        while placed < PROBES and mass * PROBES > placed + 0.5:
            probes[placed] = i
            placed += 1


@vectorised
def _scan(history: Floats, query: Floats, probes: Array, factor: float, out: Array) -> None:
    """At each place, how much the history's difference from the query varies over the probes."""
    # As tuples these stay in registers. Unsigned indices spare the test for a negative one.
    # Either a load or a branch in the loop would keep it from being vectorised.
    at = (probes[0], probes[1], probes[2], probes[3], probes[4], probes[5], probes[6], probes[7])
    wanted = (
        query[at[0]],
        query[at[1]],
        query[at[2]],
        query[at[3]],
        query[at[4]],
        query[at[5]],
        query[at[6]],
        query[at[7]],
    )
    for place in range(len(out)):
        anchor = history[np.uint64(place + at[0])]
        total = squares = 0.0
        for k in range(1, PROBES):
            difference = (history[np.uint64(place + at[k])] - anchor) * factor
            difference -= wanted[k] - wanted[0]
            total += difference
            squares += difference * difference
        out[place] = abs(squares - total * total * (1.0 / PROBES)) + _TIE


@vectorised
def _least(distances: Array) -> int:
    """The index of the least, to 15 bits of precision.

    Positive floats order as their bits do. With the index in the low bits, the search is an
    integer minimum, which vectorises.
    """
    bits = distances.view(np.int32)
    least = np.int32(0x7FFFFFFF)
    for i in range(len(bits)):
        rank = np.int32(bits[i] & 0x7FFFFFFF & ~_INDEX_BITS | i)
        least = rank if rank < least else least
    return int(least & _INDEX_BITS)


@vectorised
def _distance(stretch: Floats, query: Floats, weights: Floats, factor: float) -> float:
    """The weighted variance of their difference."""
    mean = square = 0.0
    for i in range(len(query)):
        difference = (stretch[i] - stretch[0]) * factor - query[i]
        mean += weights[i] * difference
        square += weights[i] * difference * difference
    return abs(square - mean * mean) if square < math.inf else math.inf


@jitted
def _keep_nearest(memory: Memory, work: Record, gap: Gap, listed: int, span: int) -> int:
    count = 0
    while count < MATCHES:
        best, distance = 0, math.inf
        for i in range(listed):
            if work.shortlist_distances[i] < distance:
                best, distance = i, work.shortlist_distances[i]
        if distance == math.inf:
            break
        work.shortlist_distances[best] = math.inf
        start = work.shortlist_starts[best]
        if unbroken_before(memory, start + span, span) == span:
            match = work.matches[count][:span]
            to_units(memory.history[start : start + span], memory.history[start], gap.unit, match)
            mean = dot(match, work.context)
            for i in range(span):
                match[i] -= mean
            work.match_distances[count] = distance + _TIE * gap.roughness * gap.roughness
            count += 1
    return count
