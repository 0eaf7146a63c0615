"""Fill a gap with what happened the last times that the signal looked the same."""

import math

import numpy as np

from streamfill.engine.gap import Gap, to_units
from streamfill.engine.history import unbroken_before
from streamfill.engine.scene import Scene
from streamfill.engine.solver import solve_banded
from streamfill.engine.state import Memory
from streamfill.kernels.compiling import Array, Floats, Record, jitted, vectorised
from streamfill.kernels.vectors import add_scaled, dot, set_all, total

_PROBES = 8


@jitted
def recurrence(memory: Memory, work: Record, gap: Gap, scene: Scene, out: Floats) -> bool:
    context = int(16.0 + 1.0 * gap.length)
    before = min(scene.first, context, 128)
    first = scene.first - before
    span = before + min(scene.size - scene.first, gap.length + context)
    places = gap.start - span + 1
    if places < 16:
        return False
    query, weights = work.scene[first : first + span], work.context[:span]
    width = 4.0 + 0.5 * gap.length
    for i in range(span):
        distance = max(before - 1 - i, i - before - gap.length, 0)
        weights[i] = work.is_real[first + i] / (1.0 + distance / width) ** 2
    mass = total(weights)
    for i in range(span):
        weights[i] /= mass
    _place_probes(weights, work.probes)
    _scan(memory.history, query, work.probes, 1.0 / gap.unit, work.distances[:places])
    found = _shortlist(memory, work, gap, places, span, query)
    count = 0
    wanted = int(12.0)
    best = 0.0
    while count < wanted:
        k = 0
        for i in range(found):
            if work.match_distances[i] < work.match_distances[k]:
                k = i
        distance, start = work.match_distances[k], work.match_starts[k]
        if not distance < math.inf:
            break
        work.match_distances[k] = math.inf
        if unbroken_before(memory, start + span, span) == span:
            match = work.matches[count][:span]
            to_units(memory.history[start : start + span], memory.history[start], gap.unit, match)
            offset = dot(match, weights)
            for i in range(span):
                match[i] -= offset
            work.known[count] = distance + 1e-9 * gap.roughness**2
            count += 1
    if count == 0:
        return False
    # prior weights, then a ridge regression on the context
    shape = work.fit_samples[:span]
    set_all(shape, 0.0)
    mass = 0.0
    best = work.known[0]
    for k in range(count):
        work.known[k] = (best / work.known[k]) ** 1.0
        mass += work.known[k]
    for k in range(count):
        add_scaled(shape, work.known[k] / mass, work.matches[k])
    if 1.0 > 0:
        weighted = work.fit_scratch[:span]
        for k in range(count):
            for i in range(span):
                weighted[i] = weights[i] * work.matches[k, i]
            work.band_start[k] = 0
            for j in range(k + 1):
                work.band[k, j] = dot(weighted, work.matches[j])
            work.band[k, k] += 1.0 * best / work.known[k]
            work.solution[k] = dot(weighted, query) - dot(weighted, shape)
        if not solve_banded(work, count):
            return False
        for k in range(count):
            add_scaled(shape, work.solution[k], work.matches[k])
    offset = dot(query, weights)
    set_all(work.draft[: scene.size], 0.0)
    for i in range(span):
        work.draft[i] = (query[i] - shape[i] - offset) * work.is_real[first + i]
    # residual
    n = 0
    order = min(int(4.0), before)
    for i in range(order, span):
        if not work.is_real[first + i]:
            work.breaks[n] = i
            n += 1
    taps = work.local_filter[: order + 1]
    if 0.0 > 0:
        set_all(taps, 0.0)
        taps[0] = 1.0
        taps[1] = -0.0
    else:
        for i in range(span):
            work.draft[i] = query[i] - shape[i] - offset
            work.fit_scratch[i] = work.draft[i]
            work.fit_weights[i] = work.is_real[first + i]
        fit_error_filter(
            work.fit_scratch[:span], work.fit_weights[:span], work.breaks[:0], taps, work.residual
        )
    if not interpolate(taps, 0.0, work.draft[:span], work.breaks[:n], work):
        return False
    for i in range(gap.length):
        out[i] = shape[before + i] + offset + work.draft[before + i]
    return True


from streamfill.engine.solver import interpolate
from streamfill.kernels.burg import fit_error_filter


@jitted
def _place_probes(weights: Floats, probes: Array) -> None:
    """Spread the probes over the context as its weight is spread."""
    placed = 0
    mass = 0.0
    for i in range(len(weights)):
        mass += weights[i]
        while placed < _PROBES and mass * _PROBES > placed + 0.5:
            probes[placed] = i
            placed += 1


@vectorised
def _scan(history: Floats, query: Floats, probes: Array, factor: float, out: Array) -> None:
    """At each place in the history, the variance of its difference from the query's probes."""
    anchor = history[probes[0] :]
    a, b, c, d = (
        history[probes[1] :],
        history[probes[2] :],
        history[probes[3] :],
        history[probes[4] :],
    )
    e, f, g = history[probes[5] :], history[probes[6] :], history[probes[7] :]
    q = query[probes[0]]
    qa, qb, qc, qd = (
        query[probes[1]] - q,
        query[probes[2]] - q,
        query[probes[3]] - q,
        query[probes[4]] - q,
    )
    qe, qf, qg = query[probes[5]] - q, query[probes[6]] - q, query[probes[7]] - q
    for i in range(len(out)):
        x = anchor[i]
        da, db, dc, dd = (
            (a[i] - x) * factor - qa,
            (b[i] - x) * factor - qb,
            (c[i] - x) * factor - qc,
            (d[i] - x) * factor - qd,
        )
        de, df, dg = (e[i] - x) * factor - qe, (f[i] - x) * factor - qf, (g[i] - x) * factor - qg
        s = da + db + dc + dd + de + df + dg
        out[i] = (
            abs(da * da + db * db + dc * dc + dd * dd + de * de + df * df + dg * dg - s * s * 0.125)
            + 1e-9
        )


@jitted
def _shortlist(
    memory: Memory, work: Record, gap: Gap, places: int, span: int, query: Floats
) -> int:
    block = max(4, places // int(64.0) + 1)
    ranks = work.distances.view(np.int32)
    found = 0
    for first in range(0, places, block):
        start = first + _least(ranks[first : min(first + block, places)])
        work.match_starts[found] = start
        work.match_distances[found] = _distance(
            memory.history[start:], query, work.context, 1.0 / gap.unit
        )
        found += 1
    return found


@vectorised
def _least(ranks: Array) -> int:
    least = np.int32(0x7FFFFFFF)
    for i in range(len(ranks)):
        least = min(least, np.int32(ranks[i] & 0x7FFFFF00 | i))
    return int(least & 0xFF)


@vectorised
def _distance(stretch: Floats, query: Floats, weights: Floats, factor: float) -> float:
    mean = square = 0.0
    for i in range(len(query)):
        difference = (stretch[i] - stretch[0]) * factor - query[i]
        mean += weights[i] * difference
        square += weights[i] * difference * difference
    return abs(square - mean * mean) if square < math.inf else math.inf
