"""Estimate one gap from its context: find or recall a model, guard its covariates, and apply it."""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamfill.engine.context import guards, holdout
from streamfill.engine.context.fitting import fit
from streamfill.engine.context.model import CYCLES, Model, error_shape, features
from streamfill.engine.context.readings import Name
from streamfill.engine.context.table import (
    PAST_ROWS,
    GapContext,
    Table,
    holdout_rows,
    lay_out,
    recent_rows,
    with_covariates,
)
from streamfill.engine.context.track import Search
from streamfill.engine.methods.candidates import HEADROOM
from streamfill.engine.options import MODEL_MS, SEARCH_MS
from streamfill.jit.arrays import Array, Floats

# A model is kept for gaps up to each of these lengths. A longer gap gets one of its own.
KEPT_LENGTHS = (1, 4, 16)
_REFIT_SAMPLES = 1024
_LONGEST_REST = 65536  # samples between searches that find nothing
_FAST_SAMPLES_A_DAY = 2880
_LEAST_EXPLAINED, _CHANCE_ROWS = 0.03, 12.0  # by covariates that are worth keeping for short gaps
_RECENT_HOLDOUTS, _ERROR_HOLDOUTS = 96, 512
_ABOUT_AS_LONG = 1.1
# An error grows as a power of the gap's length: for a random walk, and for one in the slope.
_WALK_GROWTH, _DRIFT_GROWTH = 0.5, 1.5
_SCARCITY = 1.5  # widens the error for a past that holds few gaps of the length
_FLOOR_SHARE = 0.02  # of the samples; an extreme held by so many is a bound, as 0 is at night


class _Effort(NamedTuple):
    """How hard to look for covariates for short gaps, which they make ten times as costly."""

    first: int  # samples before the first search
    rows: int  # of past that a search reads
    rest: float  # after one that finds nothing, as a multiple of the samples so far
    worth: float  # the squared error that a model must beat, over the channel's own
    enough: float  # the channel's own, over a straight line's, below which there is no search


# A slow series has few gaps an hour, so even a second opinion is worth its cost. A fast one that
# its own past explains well is left to that.
_SLOW, _FAST = _Effort(128, PAST_ROWS, 0.5, 1.5, 0.0), _Effort(256, 1024, 7.0, 0.6, 0.5)


class Estimate(NamedTuple):
    values: Floats
    stderr: Floats
    ratio: float  # the squared error expected of it, over a straight line's
    covariates: dict[Name, float]  # the share of each in it
    spread: float  # the standard deviation of the series
    line: Floats  # the straight line through the gap
    scarcity: float  # one over the number of such gaps that the past has room for


def estimate(context: GapContext, *, afresh: bool = False) -> Estimate | None:
    """None if the context has nothing to say that can be tested. `afresh` uses no kept model."""
    is_long = afresh or context.length > KEPT_LENGTHS[-1]
    if not is_long and _is_resting(context):
        return None
    if is_long and not (afresh or context.affords(SEARCH_MS)):
        return None
    with np.errstate(all="ignore"):
        try:
            found = _long(context) if is_long else _short(context)
        except (np.linalg.LinAlgError, ArithmeticError):  # too large or too small to be squared
            return None
    if found is None or not math.isfinite(found.ratio):
        return None
    return found if np.isfinite([found.values, found.stderr]).all() else None


def _long(context: GapContext) -> Estimate | None:
    if not (table := _table_of_all(context, PAST_ROWS)):
        return None
    table = table.only(np.flatnonzero(guards.present(table)))
    if (model := fit(table)) is None:
        return None
    picked = _rows_of(table, model.names)
    used = _believed(table.only(picked), model)[0]
    if len(used) < len(picked):  # others may do in their place
        table = table.only(np.setdiff1d(np.arange(len(table.names)), np.delete(picked, used)))
        model = fit(table) or model
    return _apply(table.only(_rows_of(table, model.names)), model, context)


def _is_resting(context: GapContext) -> bool:
    """The last search for such a gap found nothing, and the next is not due."""
    search = context.track.searches.get(_kept_length(context))
    return search is not None and not search.model and context.channel.seen < search.due


def _kept_length(context: GapContext) -> int:
    return KEPT_LENGTHS[bisect_left(KEPT_LENGTHS, context.length)]


def _short(context: GapContext) -> Estimate | None:
    seen, track, searches = context.channel.seen, context.track, context.track.searches
    effort = _FAST if track.day > _FAST_SAMPLES_A_DAY * track.period else _SLOW
    if seen < effort.first or not (context.neighbours or context.uses_cycle):
        return None
    longest = _kept_length(context)
    is_due = longest not in searches or seen >= searches[longest].due
    if is_due and context.affords(SEARCH_MS):
        model = _worth_keeping(context, effort)
        rest = min(int(effort.rest * seen), _LONGEST_REST)
        searches[longest] = Search(
            model, seen + (min(seen // 3, _REFIT_SAMPLES) if model else rest)
        )
    model = searches[longest].model if longest in searches else None
    if not (model and context.affords(MODEL_MS)):
        return None
    if not (table := lay_out(context, recent_rows(context.length))):
        return None
    table = _with_all(with_covariates(table, context, model.names), model)
    found = _apply(table, model, context)
    return found if found.covariates else None


def _worth_keeping(context: GapContext, effort: _Effort) -> Model | None:
    own_ratio = context.channel.error_ratio(context.length) ** 2
    if own_ratio < effort.enough or not (table := _table_of_all(context, effort.rows)):
        return None
    table = table.only(np.flatnonzero(guards.usually_present(table)))
    if not table.names or (model := fit(table)) is None:
        return None
    left = model.covariate_weights(np.arange(len(model.names)))[1] / model.moments[-1, -1]
    by_chance = _CHANCE_ROWS * (context.length + 1) / table.start
    is_a_match = model.ratio < min(1.0, effort.worth * own_ratio)
    return model if is_a_match and 1 - left > _LEAST_EXPLAINED + by_chance else None


def _table_of_all(context: GapContext, rows: int) -> Table | None:
    if not (table := lay_out(context, rows)):
        return None
    names = list(CYCLES)
    if context.neighbours:
        kept = (search.model for search in context.track.searches.values())
        names += [name for model in kept if model for name in model.names]
        own = context.track.readings(context.channel, (), -math.inf)
        names += context.neighbours.shortlist(own)
    return with_covariates(table, context, dict.fromkeys(names))


def _rows_of(table: Table, names: tuple[Name, ...]) -> Array:
    return np.array([table.names.index(name) for name in names], np.intp)


def _with_all(table: Table, model: Model) -> Table:
    """The table with a row and a lag for each of the model's covariates. A lost one is NaN."""
    covariates = np.full((len(model.names), len(table.times)), np.nan)
    covariates[[model.names.index(name) for name in table.names]] = table.covariates
    return replace(table, names=model.names, covariates=covariates, lags=model.lags)


def _believed(table: Table, model: Model) -> tuple[Array, float]:
    sound = guards.present(table) & guards.behaving(table, model.limits)
    return guards.uncontradicted(table, model, np.flatnonzero(sound))


def _apply(table: Table, model: Model, context: GapContext) -> Estimate:
    """The gap goes through the model with the latest held-out gaps, which test it as it is now."""
    used, surprise = _believed(table, model)
    covariate_weights, unexplained = model.covariate_weights(used)
    length, gap = table.holdout_length, table.gap
    recent = table.held_out(holdout_rows(length), length, _RECENT_HOLDOUTS)
    guess = _guess(table.only(used), model, covariate_weights, recent.then(gap))
    recent_guess, departure = np.split(guess, [len(recent.left)])

    every = np.arange(len(model.names))
    loss = 1.0 if len(used) == len(every) else unexplained / model.covariate_weights(every)[1]
    ratio, error = _tested(model, max(loss, 1.0), recent.departures(table.own), recent_guess)
    stderr = model.spread * error * _beyond_holdouts(table) * error_shape(model.profile, gap.along)
    variance = stderr**2 + _unseen_variance(table, context)
    variance += surprise**2 * gap.along * (1 - gap.along)

    rise, real = table.own[table.start + table.length], table.own[~np.isnan(table.own)]
    line = gap.along * rise
    sizes = np.abs(covariate_weights) * np.sqrt(model.moments.diagonal()[used])
    shares = zip(used, (sizes / sizes.sum()).tolist(), strict=True)
    return Estimate(
        values=table.level + _bounded(line + departure, real, rise),
        stderr=np.sqrt(variance),
        ratio=ratio,
        covariates={table.names[at]: share for at, share in shares},
        spread=float(real.std()),
        line=table.level + line,
        scarcity=table.length / (table.start * table.stride),
    )


def _guess(table: Table, model: Model, covariate_weights: Floats, at: holdout.Targets) -> Floats:
    """The departures from a straight line. No feature counts for more than it ever has."""
    composite, edges = covariate_weights @ table.covariates, covariate_weights @ table.edges()
    inputs = features(table.own, composite, edges, at, table.ahead)
    inputs[1:] = np.clip(inputs[1:], -model.bounds[1:, None], model.bounds[1:, None])
    departures: Floats = model.weights @ inputs
    return departures


def _tested(model: Model, loss: float, truth: Floats, guess: Floats) -> tuple[float, float]:
    """The model's `ratio` and `error` in the light of the latest held-out gaps.

    `loss` is how much more is unexplained for the covariates that were dropped.
    """
    ratio, square = min(model.ratio * loss, max(model.ratio, 1.0)), model.error**2 * loss
    known = ~np.isnan(guess)
    if truth[known].any():
        recent_square = float(np.mean((truth - guess)[known] ** 2))
        ratio = max(ratio, (ratio + recent_square / float(np.mean(truth[known] ** 2))) / 2)
        square = (square + recent_square) / 2
    return ratio, math.sqrt(square)


def _beyond_holdouts(table: Table) -> float:
    """How much larger the error may be than in held-out gaps that were few, or shorter."""
    length = table.holdout_length
    factor = 1 + _SCARCITY * length / table.start if table.length > KEPT_LENGTHS[-1] else 1.0
    longer = (table.length + 1) / ((length + 1) * table.stride)
    if longer < _ABOUT_AS_LONG:
        return factor
    errors = [_line_error(table, rows) for rows in (length, length // 4 + 1)]
    growth = math.log(errors[0] / errors[1], 4) if min(errors) > 0 else 1.0
    return float(factor * longer ** min(max(growth, _WALK_GROWTH), _DRIFT_GROWTH))


def _line_error(table: Table, length: int) -> float:
    departures = table.held_out(PAST_ROWS, length, _ERROR_HOLDOUTS).departures(table.own)
    return math.sqrt(departures @ departures / max(len(departures), 1))


def _unseen_variance(table: Table, context: GapContext) -> float:
    """That of the samples around the means which stood in for them in the held-out gaps."""
    if table.stride == 1:
        return 0.0
    times, values = context.track.history(context.channel, (), -math.inf)
    coarsest = table.length * table.period / 4
    steps = [means.step for means in context.track.means if means.step <= coarsest]
    if not steps or times[0] <= table.times[0]:
        return 0.0
    length = min(math.ceil(max(steps) / table.period), len(values) // 4)
    departures = holdout.held_out(0, len(values), length, _ERROR_HOLDOUTS).departures(values)
    departures = departures[~np.isnan(departures)]
    as_means = float(np.mean(table.times[: table.start] < times[0]))
    return as_means * float(departures @ departures) / max(len(departures), 1)


def _bounded(values: Floats, real: Floats, rise: float) -> Floats:
    """Within reach of what the series has been, and never turning back if it never has."""
    steps = np.diff(real)
    if (steps >= 0).all():
        return np.maximum.accumulate(np.clip(values, 0.0, rise))
    if (steps <= 0).all():
        return np.minimum.accumulate(np.clip(values, rise, 0.0))
    lowest, highest = real.min(), real.max()
    room = HEADROOM * (highest - lowest)
    low = lowest - room * ((real == lowest).mean() < _FLOOR_SHARE)
    high = highest + room * ((real == highest).mean() < _FLOOR_SHARE)
    bounded: Floats = np.clip(values, low, high)
    return bounded
