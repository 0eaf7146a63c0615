"""The paper's own kernel, corrected, for a pattern of losses that is alone in its window."""

import math

from streamfill.engine.gap import NO_OPINION, Gap, expected_error
from streamfill.engine.memory.state import REAL, Memory
from streamfill.engine.methods.convolution import slide
from streamfill.jit.arrays import Array, Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.kernels.cache import MAX_LAGS, cached_kernel

_SAFE_NOISE_GAIN = 10.0
_EXACT = 1e-6  # of linear's error. A kernel that residuals by more is not in an empty band
_TRIED_N = (2, 4, 8, 15)
_TEST_SAMPLES = 192
_FEWEST_TEST_SAMPLES = 8


@jitted
def slide_papers_kernel(
    memory: Memory, work: Record, cache: Record, gap: Gap, out: Floats
) -> float:
    """Returns the variance expected, or infinity if the kernel does not suit this gap."""
    state, half_length = memory.state, min(gap.before, gap.ahead)
    n = state.n or state.kernel_n
    if n == 0 or not _all_real(memory.origins[gap.start - half_length : gap.start]):
        return math.inf
    span = work.window[gap.before - half_length : gap.before + gap.length + half_length]
    lag_count = _find_lags(span[half_length:], gap.length, half_length, work)
    # Unless it was asked for, it serves only the pattern and the length that it was tested on.
    is_tested = lag_count == 1 and half_length == state.kernel_half_length
    if lag_count == 0 or not (state.n or is_tested):
        return math.inf
    tap, gain = cached_kernel(cache, work.lags[:lag_count], n, half_length)
    if gain > _SAFE_NOISE_GAIN:
        return math.inf
    for i in range(len(span)):
        work.known[i] = 0.0 if math.isnan(span[i]) else span[i]
    slide(cache.pool[tap : tap + 2 * half_length + 1], work.known, out)
    if state.kernel_error == 0.0:
        return NO_OPINION
    return float(gain * state.kernel_error * expected_error(gap, gap.length // 2)) ** 2


@jitted
def _all_real(origins: Array) -> bool:
    others = 0
    for i in range(len(origins)):
        others += origins[i] != REAL
    return others == 0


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
def test_papers_kernel(state: Record, work: Record, cache: Record, samples: Floats) -> None:
    """Slide single-sample kernels over the latest samples, and keep an n that reproduces them."""
    half_length = state.usual_ahead
    count = min(_TEST_SAMPLES, len(samples) - 2 * half_length)
    if count < _FEWEST_TEST_SAMPLES:
        return
    samples = samples[len(samples) - count - 2 * half_length :]
    truth, estimates = samples[half_length:], work.fit_scratch[:count]
    for i in range(count):
        estimates[i] = 0.5 * (samples[half_length + i - 1] + samples[half_length + i + 1])
    linear_error = _distance(estimates, truth)
    least = math.inf if state.n else _EXACT
    work.lags[0] = 0
    for tried in _TRIED_N:
        n = state.n or tried
        tap, gain = cached_kernel(cache, work.lags[:1], n, half_length)
        slide(cache.pool[tap : tap + 2 * half_length + 1], samples, estimates)
        error = _distance(estimates, truth) / linear_error
        if error < least:
            least = error
            state.kernel_n, state.kernel_half_length = n, half_length
            state.kernel_error = error / gain


@jitted
def _distance(estimates: Floats, truth: Floats) -> float:
    total = 1e-40
    for i in range(len(estimates)):
        total += (estimates[i] - truth[i]) * (estimates[i] - truth[i])
    return math.sqrt(total)
