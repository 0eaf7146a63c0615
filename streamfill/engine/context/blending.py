"""Fill a gap of any length: the channel's own fill, mixed with the estimate from its context."""

import math
from typing import NamedTuple

import numpy as np

from streamfill.engine.channel import Fill
from streamfill.engine.context.estimate import KEPT_LENGTHS, Estimate, estimate
from streamfill.engine.context.model import CYCLES
from streamfill.engine.context.readings import Name
from streamfill.engine.context.table import Site
from streamfill.engine.options import DAILY, LONGEST_RUN, NEIGHBOURS
from streamfill.jit.arrays import Floats

_CORRELATION = 0.7  # of the two fills' errors, since both share what nothing can know
_WELL_TESTED = 64  # up to this length, the channel has trials enough to need no second opinion
_RESTRAINT, _USUAL_EXCESS, _LEAST_VOUCHED = 12.0, 1.0, 0.05
_GOOD_RATIO, _GOOD_SHARE = 0.7, 0.2


class Blend(NamedTuple):
    fill: Fill
    guides: dict[Name, float]  # the share of each in it
    ratio: float | None = None  # its expected error over a straight line's, if guides have a share
    gain: float = 1.0  # and over that of the channel's own fill


def fill(site: Site, method: str) -> Blend:
    """Estimate the gap and add it to the channel. The last anchor is the sample before it."""
    context = None
    if method in ("auto", NEIGHBOURS, DAILY) or site.length > KEPT_LENGTHS[-1]:
        context = estimate(_as_asked(site, method))
    own = _own_fill(site, method)
    if context is None:
        return Blend(own, {})
    own_ratio = site.channel.error_ratio(site.length) ** 2 if site.length <= LONGEST_RUN else 1.0
    if site.length > KEPT_LENGTHS[-1]:
        # The channel has had few trials as long as this, and the context has had many.
        expected = context.stderr * math.sqrt(own_ratio / max(context.ratio, 1e-12))
        own = own._replace(stderr=np.fmax(own.stderr, expected))
        if not context.guides and site.length <= _WELL_TESTED:
            return Blend(own, {})
        if method == "auto":
            own = own._replace(values=_restrained(own.values, own_ratio, context))
        context = context._replace(values=_restrained(context.values, context.ratio, context))
    share = _share(context, own_ratio, method)
    if share == 0:
        return Blend(own, {})
    values = (1 - share) * own.values + share * context.values
    stderr = np.where(np.isnan(own.stderr), context.stderr, own.stderr)
    stderr = (1 - share) * stderr + share * context.stderr
    guides = {name: share * part for name, part in context.guides.items()}
    named = _largest_part(context) if share > 0.5 else own.method
    ratio = math.sqrt((1 - share) * own_ratio + share * context.ratio) if guides else None
    gain = ratio / math.sqrt(own_ratio) if ratio and own_ratio else 1.0
    return Blend(Fill(values, stderr, named), guides, ratio, gain)


def would_fill_well(site: Site) -> float | None:
    """For a gap that is left open: the error expected over a straight line's, if it is good."""
    if (context := estimate(site, afresh=True)) is None:
        return None
    ratio = math.sqrt(context.ratio)
    return min(ratio, 1.0) if is_good(ratio, float(context.stderr.mean()), context.spread) else None


def is_good(ratio: float, error: float, spread: float) -> bool:
    """Whether a fill's error is well below a straight line's, or small beside the series' own."""
    return ratio <= _GOOD_RATIO or error <= _GOOD_SHARE * spread


def _as_asked(site: Site, method: str) -> Site:
    if method == "auto":
        return site
    return site._replace(
        neighbours=site.neighbours if method == NEIGHBOURS else None,
        uses_cycle=site.uses_cycle and method == DAILY,
    )


def _own_fill(site: Site, method: str) -> Fill:
    channel, count = site.channel, site.length
    if count <= LONGEST_RUN:
        return channel.fill_any(count, site.ahead)
    # As estimates, so many would crowd the real samples out of the history.
    before = channel.real_samples(channel.seen - 1)[0]
    channel.extend(np.array([math.nan]))
    if channel.method == "hold":
        return Fill(np.full(count, before), np.full(count, math.nan), "hold")
    along = np.arange(1, count + 1) / (count + 1)
    return Fill((1 - along) * before + along * site.ahead[0], np.full(count, math.nan), "linear")


def _restrained(values: Floats, ratio: float, context: Estimate) -> Floats:
    """Draw a long fill toward the line if it strays further than its self-test can vouch for."""
    departure = values - context.line
    line_error = float(context.stderr.max()) / math.sqrt(max(context.ratio, 1e-12))
    if not (line_error > 0 and np.isfinite(departure).all()):
        return values
    vouched = max(1 - ratio, _LEAST_VOUCHED)  # of the line's squared error
    with np.errstate(all="ignore"):
        excess = max(0.0, float(np.mean((departure / line_error) ** 2)) / vouched - _USUAL_EXCESS)
    doubt = _RESTRAINT * min(ratio, 1.0) ** 2 * context.scarcity * excess
    return context.line + departure / (1 + doubt) if doubt > 0 else values


def _share(context: Estimate, own_ratio: float, method: str) -> float:
    """That of the context, for the least squared error of the mixture."""
    if method != "auto":
        return float(method in (NEIGHBOURS, DAILY) and bool(context.guides))
    common = _CORRELATION * math.sqrt(own_ratio * context.ratio)
    apart = own_ratio + context.ratio - 2 * common
    return min(max((own_ratio - common) / apart, 0.0), 1.0) if apart > 0 else 0.0


def _largest_part(context: Estimate) -> str:
    if not context.guides:
        return "linear"
    of_cycles = sum(share for name, share in context.guides.items() if name in CYCLES)
    return DAILY if of_cycles > 0.5 else NEIGHBOURS
