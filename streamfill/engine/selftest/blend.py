"""Blend the candidates by the evidence, and say how wrong the result may be.

The weights are those that would have erred least on the relevant rows. They are fitted, so they
can flatter. But every held-out gap is blended as a real one would be before its truth is looked at.
Those honest residuals decide how far to shrink the blend toward a line, and calibrate its error.
"""

import math

from numpy import arange, float32, sqrt

from streamfill.engine.gap import Gap, expected_error
from streamfill.engine.memory.state import (
    AUTO,
    BLEND_RESIDUAL,
    CANDIDATES,
    RESIDUAL_RATIO,
    Memory,
    is_guarded,
    learns,
)
from streamfill.engine.methods.banded import solve_banded
from streamfill.engine.selftest.evidence import FEWEST_ROWS, OUTLIER_SQUARE, row_count
from streamfill.jit.arrays import Array, Record
from streamfill.jit.compiling import jitted, vectorised
from streamfill.jit.vectors import set_all

_OUTLIER_FACTOR = float32(20.0)  # as OUTLIER_SQUARE, in multiples of a candidate's typical residual
_LEAST_LOADING = 0.01
_LOADING_ROWS = 6.0
_LINE_LOADING = 0.25  # of the others'
_CAUTION = 0.7  # the share of a past overshoot that is corrected
# Least variances. Where both are exact to rounding, a designed kernel is preferred to a fitted
# one, because it stays exact when the spectrum moves within its band.
_FITTED_FLOOR, _DESIGNED_FLOOR = 1e-17, 1e-40
_OUTSIDE_SHARE = 0.045  # of true values that may lie beyond two standard errors
# The quantile is sought from 1e-3 to 100, by halving that range's logarithm eight times.
_LEAST_RESIDUAL_RATIO = float32(1e-3)
_BISECTION_FACTORS = (1e5 ** (0.5 ** arange(1, 9))).astype(float32)
_ZERO, _ONE = float32(0.0), float32(1.0)


@jitted
def blend(memory: Memory, work: Record, gap: Gap, support: float) -> None:
    """Set `work.final` and its `predicted_error`, from evidence worth `support` rows."""
    state, slots = memory.state, len(memory.residuals)
    set_all(work.weights[:slots], 0.0)
    work.weights[slots - 1 if state.method != AUTO and work.available[slots - 1] else 0] = 1.0
    shrinkage = 1.0
    if is_guarded(state) and row_count(state) >= FEWEST_ROWS:
        if state.method == AUTO:
            _estimate_covariance(memory, work, support)
            _least_variance_weights(work, slots)
        shrinkage = _shrinkage(memory, work)
    _mix(work, gap, slots, shrinkage, _usual_residual(memory, work))
    for slot in range(slots):
        state.shares[slot] = shrinkage * work.weights[slot]
    state.shares[0] += 1.0 - shrinkage


@vectorised
def _estimate_covariance(memory: Memory, work: Record, support: float) -> None:
    residuals, slots = memory.residuals, len(memory.residuals)
    weights = work.row_scratch[: row_count(memory.state)]
    relevance = work.relevance[: len(weights)]
    for row in range(len(weights)):
        weights[row] = _ONE
    # Each candidate's residuals are judged by its own, or a precise one would never live down one.
    for slot in range(slots):
        own = residuals[slot]
        per_outlier = _ONE / (_OUTLIER_FACTOR * _typical_size(own, relevance))
        for row in range(len(weights)):
            weights[row] += (own[row] * per_outlier) * (own[row] * per_outlier)
    for row in range(len(weights)):
        weights[row] = relevance[row] / weights[row]
    # Loading the diagonal spreads the weight while evidence is scarce, and most onto the line.
    loading = _LEAST_LOADING + _LOADING_ROWS / support
    for i in range(slots):
        for j in range(i + 1):
            product = _weighted_dot(weights, residuals[i], residuals[j])
            work.covariance[i, j] = product * work.error_scales[i] * work.error_scales[j]
        work.covariance[i, i] *= 1.0 + (loading if i else _LINE_LOADING * loading)
        work.covariance[i, i] += _FITTED_FLOOR if learns(CANDIDATES[i]) else _DESIGNED_FLOOR


@vectorised
def _typical_size(residuals: Array, weights: Array) -> float32:
    """The square of their mean square root, which a few large ones hardly move."""
    root = float32(1e-5)
    for i in range(len(weights)):
        root += weights[i] * sqrt(abs(residuals[i]))
    return root * root


@vectorised
def _weighted_dot(weights: Array, left: Array, right: Array) -> float:
    total = _ZERO
    for i in range(len(weights)):
        total += weights[i] * left[i] * right[i]
    return float(total)


@jitted
def _least_variance_weights(work: Record, slots: int) -> None:
    """Weights that sum to 1, dropping the most negative until none is."""
    count = 0
    for slot in range(slots):
        work.members[count] = slot
        count += work.available[slot]
    while True:
        for i in range(count):
            work.row_start[i], work.solution[i] = 0, 1.0
            for j in range(i + 1):
                work.matrix[i, j] = work.covariance[work.members[i], work.members[j]]
        if not solve_banded(work, count):
            return
        worst, total = 0, 0.0
        for i in range(count):
            total += work.solution[i]
            worst = i if work.solution[i] < work.solution[worst] else worst
        if not work.solution[worst] < 0.0:
            break
        count -= 1
        for i in range(worst, count):
            work.members[i] = work.members[i + 1]
    work.weights[0] = 0.0
    for i in range(count):
        work.weights[work.members[i]] = work.solution[i] / total


@vectorised
def _shrinkage(memory: Memory, work: Record) -> float:
    """The share of its distance from the line that past blends should have gone, from 0 to 1."""
    blend_residuals, line_residuals = memory.traits[BLEND_RESIDUAL], memory.residuals[0]
    rows = row_count(memory.state)
    overshoot = distance = _ZERO
    for row in range(rows):
        own, line = blend_residuals[row], line_residuals[row]
        weight = work.relevance[row] * OUTLIER_SQUARE / (OUTLIER_SQUARE + own * own + line * line)
        overshoot += weight * (own - line) * own
        distance += weight * (own - line) * (own - line)
    # A tenth of a row's worth of distance spares a blend that has hardly left the line.
    return min(max(1.0 - _CAUTION * float(overshoot / (distance + 0.1 / rows)), 0.0), 1.0)


@vectorised
def _usual_residual(memory: Memory, work: Record) -> float:
    """The mean size of the residuals that today's weights and error_scales would have had."""
    residuals = work.row_scratch[: row_count(memory.state)]
    for row in range(len(residuals)):
        residuals[row] = _ZERO
    for slot in range(len(memory.residuals)):
        factor, own = float32(work.weights[slot] * work.error_scales[slot]), memory.residuals[slot]
        for row in range(len(residuals)):
            residuals[row] += factor * own[row]
    total = _ZERO
    for row in range(len(residuals)):
        total += work.relevance[row] * abs(residuals[row])
    return float(total) if len(residuals) else 1.0


@jitted
def _mix(work: Record, gap: Gap, slots: int, shrinkage: float, usual_residual: float) -> None:
    """The predicted error grows where the candidates disagree."""
    for i in range(gap.length):
        value = spread = 0.0
        for slot in range(slots):
            value += work.weights[slot] * work.estimates[slot, i]
        for slot in range(slots):
            distance = work.estimates[slot, i] - value
            spread += work.weights[slot] * distance * distance
        retreat = work.estimates[0, i] - value
        spread += shrinkage * (1.0 - shrinkage) * retreat * retreat
        usual = (usual_residual + 1e-15) * expected_error(gap, i)
        work.blend[i] = value
        work.final[i] = value + (1.0 - shrinkage) * retreat
        work.predicted_error[i] = math.sqrt(usual * usual + spread)


@vectorised
def stderr_factor(memory: Memory, work: Record, support: float) -> float:
    """What turns a predicted error into a standard error; NaN without evidence.

    Errors are seldom Gaussian, so this is half a quantile of past residual ratios, not their RMS.
    """
    rows, ratios = row_count(memory.state), memory.traits[RESIDUAL_RATIO]
    if rows < FEWEST_ROWS:
        return math.nan
    low = _LEAST_RESIDUAL_RATIO
    for factor in _BISECTION_FACTORS:
        middle = low * factor
        outside = _ZERO
        for row in range(rows):
            outside += work.relevance[row] * float32(ratios[row] > middle)
        low = middle if outside > _OUTSIDE_SHARE else low
    high = float(low * _BISECTION_FACTORS[-1])
    return 0.5 * high * (1.0 + 3.0 / support)  # wider while the quantile rests on few rows
