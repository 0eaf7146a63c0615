"""The paper's method on a stream: choose n, fetch the pattern's kernel, and slide it."""

import math

from streamfill.engine.gap import NO_OPINION, SMALLEST_UNIT, Gap, expected_error, to_units
from streamfill.engine.memory.state import AUTO, BANDS, REAL, Memory
from streamfill.engine.methods.convolution import slide
from streamfill.jit.arrays import Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.kernels.cache import MAX_LAGS, cached_kernel

_LADDER = (2, 4, 8, 15)
_SAFE_NOISE_GAIN = 10.0
_MAX_NOISE_GAIN = 1e5
_TEST_SAMPLES = 192
_WORTHWHILE_ERROR = 1e-5  # of linear's: above it the learned kernels do as well, for less


@jitted
def band_n(state: Record, band: int) -> int:
    """The paper's n on a rung of the ladder. An n that was asked for is the top rung."""
    if state.n == 0:
        return _LADDER[band]
    return int(state.n if band == BANDS - 1 else min(state.n, _LADDER[band]))


@jitted
def dokuchaev(state: Record, work: Record, cache: Record, gap: Gap, out: Floats) -> float:
    """Fill the gap with the corrected kernel, lowering n until it amplifies noise bearably.

    Earlier fills count as seen. Returns the variance expected, or infinity if no n will do.
    """
    if not _is_worth_trying(state):
        return math.inf
    half_length = min(gap.before, gap.ahead)
    span = work.window[gap.before - half_length : gap.before + gap.length + half_length]
    lag_count = _find_lags(span[half_length:], gap.length, half_length, work)
    if lag_count == 0:
        return math.inf
    for i in range(len(span)):
        work.known[i] = 0.0 if math.isnan(span[i]) else span[i]
    for band in range(state.best_band if state.n == 0 else BANDS - 1, -1, -1):
        if state.n == 0 and band < state.best_band and state.band_error[band] > 1.0:
            break  # the signal reaches into this band, and into every wider one
        tap, gain = cached_kernel(cache, work.lags[:lag_count], band_n(state, band), half_length)
        if gain <= _bearable_gain(state, band):
            slide(cache.pool[tap : tap + 2 * half_length + 1], work.known, out)
            if state.band_error[band] == 0.0:
                return NO_OPINION
            error = state.band_error[band] * gain / state.band_gain[band]
            return float(error * expected_error(gap, gap.length // 2)) ** 2
    return math.inf


@jitted
def _is_worth_trying(state: Record) -> bool:
    return bool(state.method != AUTO or 0.0 < state.band_error[state.best_band] < _WORTHWHILE_ERROR)


@jitted
def _find_lags(onward: Floats, length: int, half_length: int, work: Record) -> int:
    """List the distances from the gap's samples to lost ones. Returns 0 if there are too many.

    The paper's S also has the differences among later losses, which no tap of this gap meets.
    """
    count = 0
    last_lost = -length
    for i in range(length + half_length):
        if math.isnan(onward[i]):
            last_lost = i
        lag = i - (length - 1)
        if lag >= 0 and last_lost >= lag:
            if count == MAX_LAGS:
                return 0
            work.lags[count] = lag
            count += 1
    return count


@jitted
def _bearable_gain(state: Record, band: int) -> float:
    """More where the band was measured to be empty: as much as keeps the error under linear's."""
    if state.band_error[band] == 0.0:
        return _SAFE_NOISE_GAIN
    measured = 0.5 * state.band_gain[band] / state.band_error[band]
    return float(min(max(_SAFE_NOISE_GAIN, measured), _MAX_NOISE_GAIN))


@jitted
def measure_bands(memory: Memory, work: Record, cache: Record) -> None:
    """Slide each single-sample kernel over the latest samples, and compare it with them."""
    state = memory.state
    half_length = min(state.usual_ahead, state.unbroken // 3)
    count = min(_TEST_SAMPLES, state.unbroken - 2 * half_length)
    if half_length == 0 or count < 8:
        return
    first = state.kept - count - 2 * half_length
    samples, estimates = work.fit_samples, work.fit_scratch[:count]
    unit = max(state.typical_step, SMALLEST_UNIT)
    to_units(memory.history[first : state.kept], memory.history[first], unit, samples)
    truth, scored = samples[half_length:], work.fit_weights[:count]
    for i in range(count):
        scored[i] = memory.origins[first + half_length + i] == REAL
        estimates[i] = 0.5 * (samples[half_length + i - 1] + samples[half_length + i + 1])
    linear_error = _error(estimates, truth, scored)
    work.lags[0] = 0
    best = 0
    for band in range(BANDS):
        tap, gain = cached_kernel(cache, work.lags[:1], band_n(state, band), half_length)
        slide(cache.pool[tap : tap + 2 * half_length + 1], samples, estimates)
        state.band_error[band] = _error(estimates, truth, scored) / linear_error
        state.band_gain[band] = gain
        if state.band_error[band] < state.band_error[best]:
            best = band
    state.best_band = best


@jitted
def _error(estimates: Floats, truth: Floats, scored: Floats) -> float:
    total = 1e-40
    for i in range(len(estimates)):
        total += scored[i] * (estimates[i] - truth[i]) * (estimates[i] - truth[i])
    return math.sqrt(total)
