"""The table of the self-test's recent residuals, and what each row says about the gap at hand.

A row counts for more the closer its gap was to this one in length, look-ahead and roughness,
the more alike the candidates behaved, and the fresher it is. So one small table serves every
kind of gap. It is in float32, to halve its memory and double the width of each SIMD step.
"""

import math

from numpy import float32

from streamfill.engine.gap import LARGEST, Gap, expected_error, in_units
from streamfill.engine.memory.state import (
    BLEND_RESIDUAL,
    DEPARTURE,
    FRESHNESS,
    LOG_LENGTH,
    LOG_REACH,
    LOG_ROUGHNESS,
    REAL,
    RESIDUAL_RATIO,
    Memory,
    row_limit,
)
from streamfill.jit.arrays import Array, Record
from streamfill.jit.compiling import jitted, vectorised

FEWEST_ROWS = 4  # below this there is no blend, standard error or report
_ROWS_PER_HOLDOUT = 3
_LARGEST_RESIDUAL = 1e4
_MEMORY_HOLDOUTS = 64.0
_REPORT_ROWS = 64  # over which the reported errors fade; a young stream's fade faster,
_REPORT_SHARE = 8  # over one part in this of its rows, since its first ones say little of now
OUTLIER_SQUARE = float32(100)  # a row with residuals beyond this counts less, so none decides alone
_DOUBTED_ROWS = 1.0
_PHASES = 1024  # keeps the product with the golden ratio exact to many digits
GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly over the unit interval
# How fast relevance falls with the difference in each trait.
_LENGTH_WEIGHT = float32(0.1)
_REACH_WEIGHT = float32(0.5)
_ROUGHNESS_WEIGHT = float32(0.6)
_DEPARTURE_WEIGHT = float32(0.3)
_ONE = float32(1.0)


@jitted
def row_count(state: Record) -> int:
    return int(min(state.rows_written, row_limit(state.method)))


def error_ratio(line_residuals: Array, traits: Array, length: int) -> float:
    """The blend's RMS residual over a straight line's, on the rows of gaps about this long.

    A ratio that rests on few rows is drawn toward 1.
    """
    own, line = traits[BLEND_RESIDUAL].astype(float) ** 2, line_residuals.astype(float) ** 2
    longer = traits[LOG_LENGTH] - math.log2(length)
    relevance = traits[FRESHNESS] / (1 + _LENGTH_WEIGHT * longer * longer) ** 4
    weights = relevance / (OUTLIER_SQUARE + own + line)
    if not (line_square := weights @ line) > 0:
        return 1.0
    support = relevance.sum()
    return float((weights @ own / line_square) ** (0.5 * support / (support + _DOUBTED_ROWS)))


@vectorised
def match_kind(memory: Memory, work: Record, length: int, reach: int) -> float:
    """Set each row's relevance by length and look-ahead alone, and return the sum."""
    lengths, reaches = memory.traits[LOG_LENGTH], memory.traits[LOG_REACH]
    log_length, log_reach = float32(math.log2(length)), float32(math.log2(reach))
    total = float32(0.0)
    for row in range(row_count(memory.state)):
        longer, further = lengths[row] - log_length, reaches[row] - log_reach
        similarity = _ONE / (
            _ONE + _LENGTH_WEIGHT * longer * longer + _REACH_WEIGHT * further * further
        )
        similarity *= similarity
        work.relevance[row] = similarity * similarity
        total += similarity * similarity
    return float(total)


@vectorised
def match_conditions(memory: Memory, work: Record, gap: Gap) -> tuple[float, float]:
    """Refine the relevance from `match_kind` and scale it to sum to 1.

    Returns the sum before scaling, and the number of equally relevant rows that would say as much.
    """
    traits, relevance = memory.traits, work.relevance[: row_count(memory.state)]
    roughnesses, departures, freshness = traits[LOG_ROUGHNESS], traits[DEPARTURE], traits[FRESHNESS]
    roughness, departure = float32(_log_roughness(gap)), float32(work.departure)
    mass = squares = float32(0.0)
    for row in range(len(relevance)):
        rougher, bolder = roughnesses[row] - roughness, departures[row] - departure
        distance = _ONE + _ROUGHNESS_WEIGHT * rougher * rougher
        distance *= _ONE + _DEPARTURE_WEIGHT * bolder * bolder / (departures[row] * departure)
        relevance[row] = relevance[row] * freshness[row] / distance + float32(1e-15)
        mass += relevance[row]
    for row in range(len(relevance)):
        relevance[row] *= _ONE / mass
        squares += relevance[row] * relevance[row]
    return float(mass), (1.0 / float(squares) if squares > 0.0 else 0.0)


@jitted
def _log_roughness(gap: Gap) -> float:
    return math.log2(gap.roughness) + math.log2(gap.unit)


@vectorised
def age(memory: Memory, holdouts: float) -> None:
    """Fade the evidence for the time that this many held-out gaps usually take."""
    fade, freshness = float32(math.exp(-holdouts / _MEMORY_HOLDOUTS)), memory.traits[FRESHNESS]
    for row in range(row_count(memory.state)):
        freshness[row] = freshness[row] * fade + float32(1e-9)  # never zero, nor denormal


@jitted
def record_holdout(memory: Memory, work: Record, gap: Gap) -> None:
    """Add rows for a few of the held-out gap's hidden samples, spread over the gap."""
    state = memory.state
    places = min((gap.length + 1) // 2, _ROWS_PER_HOLDOUT)
    phase = (state.rows_written % _PHASES * GOLDEN_RATIO) % 1.0
    # The table has room for no more rows than there have been samples.
    for place in range(min(places, state.seen - state.rows_written)):
        index = int((place + phase) * gap.length / places)
        if memory.origins[gap.start + index] != REAL:
            index = gap.length // 2
        truth = in_units(memory.history[gap.start + index], gap.level, gap.unit)
        _write_row(memory, work, gap, index, truth)
        state.rows_written += 1
        share = 1.0 / min(1 + (state.rows_written - 1) / _REPORT_SHARE, _REPORT_ROWS)
        state.error = _running_rms(state.error, share, gap.unit * (work.final[index] - truth))
        line_residual = gap.unit * (work.estimates[0, index] - truth)
        state.linear_error = _running_rms(state.linear_error, share, line_residual)


@jitted
def _write_row(memory: Memory, work: Record, gap: Gap, index: int, truth: float) -> None:
    row, traits = memory.state.rows_written % row_limit(memory.state.method), memory.traits
    expected = expected_error(gap, index)
    for slot in range(len(memory.residuals)):
        residual = work.estimates[slot, index] - truth
        memory.residuals[slot, row] = _bounded(residual / (expected * work.error_scales[slot]))
    traits[LOG_LENGTH, row] = math.log2(gap.length)
    traits[LOG_REACH, row] = math.log2(min(gap.ahead, gap.before))
    traits[LOG_ROUGHNESS, row] = _log_roughness(gap)
    traits[DEPARTURE, row] = work.departure
    traits[FRESHNESS, row] = 1.0
    traits[BLEND_RESIDUAL, row] = _bounded((work.blend[index] - truth) / expected)
    final_residual = abs(work.final[index] - truth)
    traits[RESIDUAL_RATIO, row] = _bounded(final_residual / work.predicted_error[index])


@jitted
def _bounded(residual: float) -> float:
    return min(max(residual, -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL)


@jitted
def _running_rms(rms: float, share: float, residual: float) -> float:
    return min(math.hypot(rms * math.sqrt(1.0 - share), residual * math.sqrt(share)), LARGEST)
