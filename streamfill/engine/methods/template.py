"""Fill a gap from a template: a stretch made from the history, to lie over the gap and its context.

What the template leaves unexplained is carried across the gap by a small autoregressive model.
"""

from streamfill.engine.methods.segment import Segment
from streamfill.engine.methods.solver import interpolate
from streamfill.jit.arrays import Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.kernels.burg import fit_error_filter

_CONTEXT_WIDTH = 4.0  # samples from a short gap at which a sample counts a quarter
_REMAINDER_ORDER = 4


@jitted
def cut_context(work: Record, segment: Segment, reach: int) -> tuple[int, int]:
    """The samples before the gap and in all, for a context of `reach` beyond the gap's length.

    Their weights go in `work.context`, and sum to 1. Real samples count, the nearest most.
    """
    length = segment.length
    before = min(segment.start, length + reach)
    span = before + min(segment.size - segment.start, 2 * length + reach)
    is_real, weights = work.is_real[segment.start - before :], work.context
    width = _CONTEXT_WIDTH + 0.5 * length
    mass = 0.0
    for i in range(span):
        distance = width + max(before - 1 - i, i - before - length, 0)
        weights[i] = is_real[i] / (distance * distance)
        mass += weights[i]
    for i in range(span):
        weights[i] /= mass
    return before, span


@jitted
def apply_template(work: Record, segment: Segment, before: int, span: int, out: Floats) -> float:
    """Fill the gap from `work.template`, and return the variance expected in its middle."""
    context, is_real = (
        work.segment[segment.start - before :],
        work.is_real[segment.start - before :],
    )
    order = min(_REMAINDER_ORDER, before)
    remainder, taps = work.centred[:span], work.local_filter[: order + 1]
    samples, weights = work.fit_samples[:span], work.fit_weights[:span]
    unknown_count = 0
    for i in range(span):
        samples[i], weights[i] = context[i] - work.template[i], is_real[i]
        if i >= order and not is_real[i]:
            work.remainder_unknowns[unknown_count] = i
            unknown_count += 1
    mean = fit_error_filter(samples, weights, work.breaks[:0], taps, work.fit_scratch)
    for i in range(span):
        remainder[i] = context[i] - work.template[i] - mean
    unknowns = work.remainder_unknowns[:unknown_count]
    variance = interpolate(work, taps, remainder, unknowns, before, len(out))
    for i in range(len(out)):
        out[i] = work.template[before + i] + mean + remainder[before + i]
    return variance
