"""Fill a gap of any length: the channel's own fill, mixed with the estimate from its context."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamfill.engine.channel import Fill
from streamfill.engine.context.estimate import KEPT_LENGTHS, Estimate, estimate
from streamfill.engine.context.model import CYCLES
from streamfill.engine.context.readings import Name
from streamfill.engine.context.table import GapContext
from streamfill.engine.options import DAILY, LONGEST_RUN, NEIGHBOURS
from streamfill.jit.arrays import Floats

_CORRELATION = 0.7  # of the two fills' errors, since both share what nothing can know
_WELL_TESTED = 64  # up to this length, the channel's self-test needs no second opinion
_RESTRAINT, _USUAL_EXCESS, _LEAST_VOUCHED = 12.0, 1.0, 0.05
_GOOD_RATIO, _GOOD_SHARE = 0.7, 0.2
_LEAST_RATIO = 1e-12  # an exact model is still divided by


class Blend(Struct, frozen=True, gc=False):
    fill: Fill
    covariates: dict[Name, float]  # the share of each in it
    ratio: float | None = None  # its expected error over a straight line's, if they have a share
    gain: float = 1.0  # and over that of the channel's own fill


def fill(context: GapContext, method: str) -> Blend:
    """Estimate the gap and add it to the channel. The last anchor is the sample before it."""
    length, regression = context.length, None
    if method in ("auto", NEIGHBOURS, DAILY) or length > KEPT_LENGTHS[-1]:
        regression = estimate(_as_asked(context, method))
    own = _own_fill(context, method)
    if regression is None:
        return Blend(own, {})
    own_ratio = context.channel.error_ratio(length) ** 2 if length <= LONGEST_RUN else 1.0
    if length > KEPT_LENGTHS[-1]:
        # The channel has had few held-out gaps as long as this, and the regression has had many.
        expected = regression.stderr * math.sqrt(own_ratio / max(regression.ratio, _LEAST_RATIO))
        own = own._replace(stderr=np.fmax(own.stderr, expected))
        if not regression.covariates and length <= _WELL_TESTED:
            return Blend(own, {})
        if method == "auto":
            own = own._replace(values=_restrained(own.values, own_ratio, regression))
        restrained = _restrained(regression.values, regression.ratio, regression)
        regression = regression._replace(values=restrained)
    share = _share(regression, own_ratio, method)
    if share == 0:
        return Blend(own, {})
    values = (1 - share) * own.values + share * regression.values
    stderr = np.where(np.isnan(own.stderr), regression.stderr, own.stderr)
    stderr = (1 - share) * stderr + share * regression.stderr
    covariates = {name: share * part for name, part in regression.covariates.items()}
    named = _largest_part(regression) if share > 0.5 else own.method
    ratio = math.sqrt((1 - share) * own_ratio + share * regression.ratio) if covariates else None
    gain = ratio / math.sqrt(own_ratio) if ratio and own_ratio else 1.0
    return Blend(Fill(values, stderr, named), covariates, ratio, gain)


def straight_line(recent: Floats, length: int, after: float) -> Fill:
    """From the last of the recent samples. Its error is that of lines drawn among those."""
    along = np.arange(1, length + 1) / (length + 1)
    half = max(1, min((length + 2) // 2, len(recent) // 4))  # of the span of those lines
    with np.errstate(all="ignore"):
        residuals = recent[half:-half] - (recent[: -2 * half] + recent[2 * half :]) / 2
        residuals = residuals[np.isfinite(residuals)]
        error = math.sqrt(residuals @ residuals / len(residuals)) if len(residuals) else math.nan
    stderr = np.full(length, error * max(1.0, (length + 1) / (2 * half)))
    return Fill((1 - along) * recent[-1] + along * after, stderr, "linear")


def would_fill_well(context: GapContext) -> float | None:
    """For a gap that is left open: the error expected over a straight line's, if it is good."""
    if (regression := estimate(context, afresh=True)) is None:
        return None
    ratio, error = math.sqrt(regression.ratio), float(regression.stderr.mean())
    return min(ratio, 1.0) if is_good(ratio, error, regression.spread) else None


def is_good(ratio: float, error: float, spread: float) -> bool:
    """Whether a fill's error is well below a straight line's, or small beside the series' own."""
    return ratio <= _GOOD_RATIO or error <= _GOOD_SHARE * spread


def _as_asked(context: GapContext, method: str) -> GapContext:
    if method == "auto":
        return context
    return replace(
        context,
        neighbours=context.neighbours if method == NEIGHBOURS else None,
        uses_cycle=context.uses_cycle and method == DAILY,
    )


def _own_fill(context: GapContext, method: str) -> Fill:
    channel, count = context.channel, context.length
    if count <= LONGEST_RUN:
        return channel.fill_any(count, context.ahead)
    # As estimates, so many would crowd the real samples out of the history.
    before = channel.real_samples(channel.seen - 1)[0]
    channel.extend(np.array([math.nan]))
    if channel.method == "hold":
        return Fill(np.full(count, before), np.full(count, math.nan), "hold")
    along = np.arange(1, count + 1) / (count + 1)
    return Fill((1 - along) * before + along * context.ahead[0], np.full(count, math.nan), "linear")


def _restrained(values: Floats, ratio: float, regression: Estimate) -> Floats:
    """Draw a long fill toward the line if it strays further than its self-test can vouch for."""
    departure = values - regression.line
    line_error = float(regression.stderr.max()) / math.sqrt(max(regression.ratio, _LEAST_RATIO))
    if not (line_error > 0 and np.isfinite(departure).all()):
        return values
    vouched = max(1 - ratio, _LEAST_VOUCHED)  # of the line's squared error
    with np.errstate(all="ignore"):
        excess = max(0.0, float(np.mean((departure / line_error) ** 2)) / vouched - _USUAL_EXCESS)
    doubt = _RESTRAINT * min(ratio, 1.0) ** 2 * regression.scarcity * excess
    return regression.line + departure / (1 + doubt) if doubt > 0 else values


def _share(regression: Estimate, own_ratio: float, method: str) -> float:
    """That of the regression, for the least squared error of the mixture."""
    if method != "auto":
        return float(method in (NEIGHBOURS, DAILY) and bool(regression.covariates))
    common = _CORRELATION * math.sqrt(own_ratio * regression.ratio)
    apart = own_ratio + regression.ratio - 2 * common
    return min(max((own_ratio - common) / apart, 0.0), 1.0) if apart > 0 else 0.0


def _largest_part(regression: Estimate) -> str:
    if not regression.covariates:
        return "linear"
    of_cycles = sum(share for name, share in regression.covariates.items() if name in CYCLES)
    return DAILY if of_cycles > 0.5 else NEIGHBOURS
