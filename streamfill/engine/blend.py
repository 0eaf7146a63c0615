"""From the self-test's evidence to a blend and its standard error."""

import math

import numpy as np

from streamfill.engine.gap import Gap
from streamfill.engine.selftest import traits_of
from streamfill.engine.solver import solve_banded
from streamfill.engine.state import (
    AUTO,
    EVIDENCE_ROWS,
    FRESHNESS,
    GAP_LENGTH,
    REACH,
    ROUGHNESS,
    Memory,
)
from streamfill.kernels.compiling import Array, Record, jitted, vectorised
from streamfill.kernels.vectors import set_all

f4 = np.float32


@vectorised
def weigh_evidence(memory: Memory, work: Record, gap: Gap) -> float:
    """Set how much each row says about this gap. Returns how many rows are of its kind."""
    length, reach, roughness = traits_of(gap)
    traits = memory.traits
    alike = f4(0.0)
    a, b, c, d = f4(0.5), f4(0.5), f4(0.25), f4(0.0)
    for row in range(min(memory.state.rows_written, EVIDENCE_ROWS)):
        x, y = traits[GAP_LENGTH, row] - f4(length), traits[REACH, row] - f4(reach)
        z = traits[ROUGHNESS, row] - f4(roughness)
        kind = f4(1.0) / (f4(1.0) + a * x * x + b * y * y)
        kind *= kind
        kind *= kind
        alike += kind
        work.relevance[row] = max(
            kind * traits[FRESHNESS, row] / (f4(1.0) + c * z * z + d * z * z * z * z), f4(1e-12)
        )
    return alike


@vectorised
def _weighted_dot(weights: Array, left: Array, right: Array) -> float:
    result = f4(0.0)
    for i in range(len(weights)):
        result += weights[i] * left[i] * right[i]
    return float(result)


@jitted
def choose_weights(memory: Memory, work: Record) -> None:
    slots, rows = len(memory.misses), min(memory.state.rows_written, EVIDENCE_ROWS)
    weights, misses = work.weights[:slots], memory.misses
    set_all(weights, 0.0)
    if memory.state.method != AUTO:
        weights[slots - 1 if work.available[slots - 1] else 0] = 1.0
        return
    weights[0] = 1.0
    if rows < 4:
        return
    rw = work.row_weights[:rows]
    for row in range(rows):
        rw[row] = 0.0
    for slot in range(slots):
        for row in range(rows):
            rw[row] += misses[slot, row] * misses[slot, row]
    mass = square = f4(0.0)
    for row in range(rows):
        mass += work.relevance[row]
        square += work.relevance[row] ** 2
    typical = f4(4.0 * slots)
    for row in range(rows):
        rw[row] = work.relevance[row] / (mass * (f4(1.0) + rw[row] / typical))
    evidence = mass * mass / square
    cov = work.covariance
    for i in range(slots):
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = _weighted_dot(rw, misses[i], misses[j])
    for i in range(slots):
        cov[i, i] = cov[i, i] * (1.0 + 0.01 + (2.0 if i else 1.0) / evidence) + 1e-30
    active = 0
    for i in range(slots):
        if work.available[i]:
            work.unknowns[active] = i
            active += 1
    while True:
        for i in range(active):
            work.band_start[i] = 0
            work.solution[i] = 1.0
            for j in range(i + 1):
                work.band[i, j] = cov[work.unknowns[i], work.unknowns[j]]
        if not solve_banded(work, active):
            return
        worst = 0
        tot = 0.0
        for i in range(active):
            tot += work.solution[i]
            if work.solution[i] < work.solution[worst]:
                worst = i
        if work.solution[worst] >= -0.0 * tot:
            break
        active -= 1
        work.unknowns[worst] = work.unknowns[active]
    weights[0] = 0.0
    for i in range(active):
        weights[work.unknowns[i]] = work.solution[i] / tot


@vectorised
def calibrate(memory: Memory, work: Record) -> tuple[float, float]:
    slots, rows = len(memory.misses), min(memory.state.rows_written, EVIDENCE_ROWS)
    if rows < 4:
        return math.nan, 0.0
    blend, spreads, relevance = work.blend_misses[:rows], work.spreads[:rows], work.relevance[:rows]
    for row in range(rows):
        blend[row] = spreads[row] = 0.0
    for slot in range(slots):
        w, misses = f4(work.weights[slot]), memory.misses[slot]
        for row in range(rows):
            blend[row] += w * misses[row]
    for slot in range(slots):
        w, misses = f4(abs(work.weights[slot])), memory.misses[slot]
        for row in range(rows):
            spreads[row] += w * (misses[row] - blend[row]) * (misses[row] - blend[row])
    mass = square = mean = f4(0.0)
    for row in range(rows):
        mass += relevance[row]
        square += relevance[row] * relevance[row]
        mean += relevance[row] * abs(blend[row])
    base = f4(1.0 * (mean / mass) ** 2 + 1e-30)
    ratios = work.row_weights[:rows]
    for row in range(rows):
        ratios[row] = abs(blend[row]) / np.sqrt(base + spreads[row])
    low, high = 1e-3, 100.0
    for _ in range(9):
        middle = math.sqrt(low * high)
        outside = f4(0.0)
        bound = f4(middle)
        for row in range(rows):
            outside += relevance[row] if ratios[row] > bound else f4(0.0)
        if outside > 0.045 * mass:
            low = middle
        else:
            high = middle
    return 0.5 * high * (1.0 + 2.0 * square / (mass * mass)), float(base)
