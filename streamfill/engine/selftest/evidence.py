"""The table of the self-test's recent misses, and what each row says about the gap at hand.

A row counts for more the closer its trial was to this gap in length, look-ahead and roughness,
the more alike the candidates behaved, and the fresher it is. So one small table serves every
kind of gap. It is in float32, to halve its memory and double the width of each SIMD step.
"""

import math

from numpy import float32

from streamfill.engine.gap import LARGEST, Gap, expected_error, in_units
from streamfill.engine.memory.state import (
    BLEND_MISS,
    DEPARTURE,
    FRESHNESS,
    LOG_LENGTH,
    LOG_REACH,
    LOG_ROUGHNESS,
    MISS_RATIO,
    REAL,
    Memory,
    row_limit,
)
from streamfill.jit.arrays import Array, Record
from streamfill.jit.compiling import jitted, vectorised

FEWEST_ROWS = 4  # below this there is no blend, standard error or report
_ROWS_PER_TRIAL = 3
_LARGEST_MISS = 1e4
_MEMORY_TRIALS = 64.0
_REPORT_ROWS = 64  # over which the reported errors fade; a young stream's fade faster,
_REPORT_SHARE = 8  # over one part in this of its rows, since its first trials say little of now
OUTLIER_SQUARE = 100.0  # a row with misses beyond this counts less, so none decides alone
_DOUBTED_ROWS = 1.0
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


def error_ratio(line_misses: Array, traits: Array, length: int) -> float:
    """The blend's RMS miss over a straight line's, on the rows of gaps about this long.

    A ratio that rests on few rows is drawn toward 1.
    """
    own, line = traits[BLEND_MISS].astype(float) ** 2, line_misses.astype(float) ** 2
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
def age(memory: Memory, trials: float) -> None:
    """Fade the evidence for the time that this many trials usually take."""
    fade, freshness = float32(math.exp(-trials / _MEMORY_TRIALS)), memory.traits[FRESHNESS]
    for row in range(row_count(memory.state)):
        freshness[row] = freshness[row] * fade + float32(1e-9)  # never zero, nor denormal


@jitted
def record_trial(memory: Memory, work: Record, gap: Gap) -> None:
    """Add rows for a few of the trial's hidden samples, spread over the gap."""
    state = memory.state
    places = min((gap.length + 1) // 2, _ROWS_PER_TRIAL)
    phase = (state.rows_written % 1024 * GOLDEN_RATIO) % 1.0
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
        line_miss = gap.unit * (work.estimates[0, index] - truth)
        state.linear_error = _running_rms(state.linear_error, share, line_miss)


@jitted
def _write_row(memory: Memory, work: Record, gap: Gap, index: int, truth: float) -> None:
    row, traits = memory.state.rows_written % row_limit(memory.state.method), memory.traits
    expected = expected_error(gap, index)
    for slot in range(len(memory.misses)):
        miss = work.estimates[slot, index] - truth
        memory.misses[slot, row] = _bounded(miss / (expected * work.error_scales[slot]))
    traits[LOG_LENGTH, row] = math.log2(gap.length)
    traits[LOG_REACH, row] = math.log2(min(gap.ahead, gap.before))
    traits[LOG_ROUGHNESS, row] = _log_roughness(gap)
    traits[DEPARTURE, row] = work.departure
    traits[FRESHNESS, row] = 1.0
    traits[BLEND_MISS, row] = _bounded((work.blend[index] - truth) / expected)
    traits[MISS_RATIO, row] = _bounded(abs(work.final[index] - truth) / work.predicted_error[index])


@jitted
def _bounded(miss: float) -> float:
    return min(max(miss, -_LARGEST_MISS), _LARGEST_MISS)


@jitted
def _running_rms(rms: float, share: float, miss: float) -> float:
    return min(math.hypot(rms * math.sqrt(1.0 - share), miss * math.sqrt(share)), LARGEST)
