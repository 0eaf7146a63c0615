"""Fill a gap from the stored band, and keep that band up to date."""

import math

from streamfill.engine.gap import SMALLEST_UNIT, Gap, expected_error, to_units
from streamfill.engine.memory import ring
from streamfill.engine.memory.state import DOKUCHAEV, REAL, Memory
from streamfill.engine.methods.banded import inverse_diagonal
from streamfill.engine.methods.bandlimited.isolated import slide_papers_kernel, test_papers_kernel
from streamfill.engine.methods.bandlimited.joint import solve_jointly
from streamfill.engine.methods.bandlimited.search import Search, is_outdated, likeliest_band
from streamfill.engine.methods.solver import nearby_variance
from streamfill.jit.arrays import Array, Floats, Record
from streamfill.jit.compiling import jitted, vectorised
from streamfill.jit.vectors import copy, dot
from streamfill.kernels.regularised import MAX_ORDER, Band, useful_order

_SHORTEST_REACH = 16  # samples on each side of a gap, enough to tell how well the band fits
_TOLERATED_EXCESS = 3.0  # of a window's innovation over what the band predicts
_MOST_SOLVES = 4
_LINE_MARGIN = 1.4  # by which the variance must beat a straight line's to count as its equal
_BOLDNESS = 3.0  # a far departure from the line needs a clearer lead: a spike nearby can cause one
_FIT_SAMPLES = 512
_FEWEST_FIT_SAMPLES = 16
_YOUNG_STRETCHES = 3  # until a stream is this many times as long as a fit, every fit searches
_EMPTY_FLOOR = 1e-10  # above it, the paper's kernel is not worth testing


@jitted
def dokuchaev(memory: Memory, work: Record, cache: Record, gap: Gap, out: Floats) -> float:
    """Returns the variance expected in the middle of the gap, or infinity without a solution."""
    variance = slide_papers_kernel(memory, work, cache, gap, out)
    if variance < math.inf:
        return variance
    variance = _solve_window(memory, work, gap, out)
    if variance < math.inf and memory.state.method == DOKUCHAEV:  # `auto` has its blend for this
        return _shrink_to_line(work.estimates[0], gap, variance, out)
    return variance


@jitted
def _solve_window(memory: Memory, work: Record, gap: Gap, out: Floats) -> float:
    band = _stored_band(memory.state)
    order = useful_order(band, gap.before + gap.ahead)
    reach = max(order, _SHORTEST_REACH)
    before = min(gap.before, reach)
    samples = work.known[: before + gap.length + min(gap.ahead, reach)]
    copy(work.window[gap.before - before :][: len(samples)], samples)
    step_variance = _mean_square_step(samples)
    count = _list_lost(memory.origins[gap.start - before : gap.start], samples, work.lost)
    unknowns, residual = work.lost[:count], work.residual[: len(samples)]
    for _ in range(_MOST_SOLVES):
        if not solve_jointly(work, band, order, samples, unknowns):
            return math.inf
        # A step or a burst of noise has put more in the band than was thought: raise the floor.
        innovation = dot(residual, residual) / (len(samples) - 1 - count)
        excess = innovation / (work.regularised.innovation * step_variance)
        if excess < _TOLERATED_EXCESS or band.floor >= 1.0:
            break
        band = Band(band.edge, min(band.floor * excess, 1.0), band.tilt)
    copy(samples[before : before + gap.length], out)
    middle = 0
    while unknowns[middle] < before + gap.length // 2:
        middle += 1
    innovation = nearby_variance(residual, 1, unknowns, before, gap.length)
    return innovation * inverse_diagonal(work, count, middle)


@vectorised
def _mean_square_step(samples: Floats) -> float:
    """Over the steps that touch no NaN."""
    later = samples[1:]
    total, count = 1e-200, 0
    for i in range(len(later)):
        step = later[i] - samples[i]
        square = step * step
        total += square if square > 0.0 else 0.0
        count += square >= 0.0
    return total / max(count, 1)


@jitted
def _stored_band(state: Record) -> Band:
    return Band(state.band_edge, state.band_floor, state.band_tilt)


@jitted
def _list_lost(origins: Array, samples: Floats, lost: Array) -> int:
    """List the earlier fills, as far as `origins` goes, then the NaN. Returns how many."""
    count = 0
    for i in range(len(origins)):
        lost[count] = i
        count += origins[i] != REAL
    for i in range(len(origins), len(samples)):
        lost[count] = i
        count += math.isnan(samples[i])
    return count


@jitted
def _shrink_to_line(line: Floats, gap: Gap, variance: float, out: Floats) -> float:
    """Go only as far from a straight line as the variance that is expected here justifies."""
    middle = gap.length // 2
    line_variance = expected_error(gap, middle) ** 2
    departure = (out[middle] - line[middle]) ** 2 / line_variance
    odds_against = (_LINE_MARGIN * variance / line_variance) ** 2 * (1.0 + _BOLDNESS * departure)
    share = 1.0 / (1.0 + odds_against)
    for i in range(gap.length):
        out[i] += (1.0 - share) * (line[i] - out[i])
    return float(share * variance + (1.0 - share) * line_variance)


@jitted
def fit_band(memory: Memory, work: Record, cache: Record) -> None:
    """Fit the stored band to the latest samples, and see whether the paper's kernel suits them."""
    state = memory.state
    reach = ring.half_length(state.lookahead)
    size = min(state.unbroken, max(_FIT_SAMPLES, 4 * min(reach, MAX_ORDER), 2 * reach + 64))
    first, samples = state.kept - size, work.fit_samples[:size]
    unit = max(state.typical_step, SMALLEST_UNIT)
    to_units(memory.history[first : state.kept], memory.history[state.kept - 1], unit, samples)
    count = _list_lost(memory.origins[first : state.kept], samples, work.lost)
    if size - count < _FEWEST_FIT_SAMPLES:
        return
    unknowns, longest = work.lost[:count], min(reach + state.usual_ahead, size // 2)
    band = _stored_band(state)
    search = Search(samples, unknowns, longest, state.n != 0)
    is_young = state.fitted_until < _YOUNG_STRETCHES * size
    if is_young or is_outdated(work, search, band):
        band = likeliest_band(work, search, band)
        state.band_edge, state.band_floor, state.band_tilt = band
    state.kernel_n = 0
    if state.n != 0 or band.floor < _EMPTY_FLOOR:
        solve_jointly(work, band, useful_order(band, longest), samples, unknowns)
        test_papers_kernel(state, work, cache, samples)
