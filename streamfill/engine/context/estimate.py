"""Estimate one gap from its context: find or recall a model, guard its guides, and apply it."""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamfill.engine.context import guards, trials
from streamfill.engine.context.fitting import fit
from streamfill.engine.context.model import CYCLES, Model, error_shape, features
from streamfill.engine.context.readings import Name
from streamfill.engine.context.table import (
    PAST_ROWS,
    Site,
    Table,
    lay_out,
    recent_rows,
    trial_rows,
    with_guides,
)
from streamfill.engine.context.track import Search
from streamfill.engine.methods.candidates import HEADROOM
from streamfill.jit.arrays import Array, Floats

# A model is kept for gaps up to each of these lengths. A longer gap gets one of its own.
KEPT_LENGTHS = (1, 4, 16)
_REFIT_SAMPLES = 1024
_LONGEST_REST = 65536  # samples between searches that find nothing
_FAST_SAMPLES_A_DAY = 2880
_LEAST_EXPLAINED, _CHANCE_ROWS = 0.03, 12.0  # by guides that are worth keeping for short gaps
_RECENT_TRIALS = 96
_SCARCITY = 1.5  # widens the error for a past that holds few gaps of the length
_FLOOR_SHARE = 0.02  # of the samples; an extreme held by so many is a bound, as 0 is at night


class _Effort(NamedTuple):
    """How hard to look for guides for short gaps, each of which they make ten times as costly."""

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
    guides: dict[Name, float]  # the share of each in it
    spread: float  # the standard deviation of the series
    line: Floats  # the straight line through the gap
    scarcity: float  # one over the number of such gaps that the past has room for


def estimate(site: Site, *, afresh: bool = False) -> Estimate | None:
    """None if the context has nothing to say that can be tested. `afresh` uses no kept model."""
    is_long = afresh or site.length > KEPT_LENGTHS[-1]
    if not is_long and _is_resting(site):
        return None
    with np.errstate(all="ignore"):
        try:
            found = _long(site) if is_long else _short(site)
        except (np.linalg.LinAlgError, ArithmeticError):  # too large or too small to be squared
            return None
    if found is None or not math.isfinite(found.ratio):
        return None
    return found if np.isfinite([found.values, found.stderr]).all() else None


def _long(site: Site) -> Estimate | None:
    if not (table := _table_of_all(site, PAST_ROWS)):
        return None
    table = table.only(np.flatnonzero(guards.present(table)))
    if (model := fit(table)) is None:
        return None
    picked = _rows_of(table, model.names)
    used = _believed(table.only(picked), model)[0]
    if len(used) < len(picked):  # others may do in their place
        table = table.only(np.setdiff1d(np.arange(len(table.names)), np.delete(picked, used)))
        model = fit(table) or model
    return _apply(table.only(_rows_of(table, model.names)), model, site)


def _is_resting(site: Site) -> bool:
    """The last search for such a gap found nothing, and the next is not due."""
    search = site.track.searches.get(_kept_length(site))
    return search is not None and not search.model and site.channel.seen < search.due


def _kept_length(site: Site) -> int:
    return KEPT_LENGTHS[bisect_left(KEPT_LENGTHS, site.length)]


def _short(site: Site) -> Estimate | None:
    seen, track, searches = site.channel.seen, site.track, site.track.searches
    effort = _FAST if track.day > _FAST_SAMPLES_A_DAY * track.period else _SLOW
    if seen < effort.first or not (site.neighbours or site.uses_cycle):
        return None
    longest = _kept_length(site)
    if longest not in searches or seen >= searches[longest].due:
        model = _worth_keeping(site, effort)
        rest = min(int(effort.rest * seen), _LONGEST_REST)
        searches[longest] = Search(
            model, seen + (min(seen // 3, _REFIT_SAMPLES) if model else rest)
        )
    model = searches[longest].model
    if not model or not (table := lay_out(site, recent_rows(site.length))):
        return None
    table = _with_all(with_guides(table, site, model.names), model)
    found = _apply(table, model, site)
    return found if found.guides else None


def _worth_keeping(site: Site, effort: _Effort) -> Model | None:
    own_ratio = site.channel.error_ratio(site.length) ** 2
    if own_ratio < effort.enough or not (table := _table_of_all(site, effort.rows)):
        return None
    table = table.only(np.flatnonzero(guards.usually_present(table)))
    if not table.names or (model := fit(table)) is None:
        return None
    left = model.guide_weights(np.arange(len(model.names)))[1] / model.moments[-1, -1]
    by_chance = _CHANCE_ROWS * (site.length + 1) / table.start
    is_a_match = model.ratio < min(1.0, effort.worth * own_ratio)
    return model if is_a_match and 1 - left > _LEAST_EXPLAINED + by_chance else None


def _table_of_all(site: Site, rows: int) -> Table | None:
    if not (table := lay_out(site, rows)):
        return None
    names = list(CYCLES)
    if site.neighbours:
        kept = (search.model for search in site.track.searches.values())
        names += [name for model in kept if model for name in model.names]
        names += site.neighbours.shortlist(site.track.readings(site.channel, (), -math.inf))
    return with_guides(table, site, dict.fromkeys(names))


def _rows_of(table: Table, names: tuple[Name, ...]) -> Array:
    return np.array([table.names.index(name) for name in names], np.intp)


def _with_all(table: Table, model: Model) -> Table:
    """With a row for each of the model's guides, empty for one that is gone, and with its lags."""
    guides = np.full((len(model.names), len(table.times)), np.nan)
    guides[[model.names.index(name) for name in table.names]] = table.guides
    return replace(table, names=model.names, guides=guides, lags=model.lags)


def _believed(table: Table, model: Model) -> tuple[Array, float]:
    sound = guards.present(table) & guards.behaving(table, model.limits)
    return guards.uncontradicted(table, model, np.flatnonzero(sound))


def _apply(table: Table, model: Model, site: Site) -> Estimate:
    """The gap and the latest trials go through the model together, so it is tested as it is."""
    used, surprise = _believed(table, model)
    guide_weights, unexplained = model.guide_weights(used)
    length, gap = table.trial_length, table.gap
    recent = table.staged(trial_rows(length), length, _RECENT_TRIALS)
    guess = _guess(table.only(used), model, guide_weights, recent.then(gap))
    recent_guess, departure = np.split(guess, [len(recent.left)])

    every = np.arange(len(model.names))
    loss = 1.0 if len(used) == len(every) else unexplained / model.guide_weights(every)[1]
    ratio, error = _tested(model, max(loss, 1.0), recent.departures(table.own), recent_guess)
    stderr = model.spread * error * _beyond_trials(table) * error_shape(model.bow, gap.along)
    variance = stderr**2 + _unseen_variance(table, site) + surprise**2 * gap.along * (1 - gap.along)

    rise, real = table.own[table.start + table.length], table.own[~np.isnan(table.own)]
    line = gap.along * rise
    sizes = np.abs(guide_weights) * np.sqrt(model.moments.diagonal()[used])
    shares = zip(used, (sizes / sizes.sum()).tolist(), strict=True)
    return Estimate(
        values=table.level + _bounded(line + departure, real, rise),
        stderr=np.sqrt(variance),
        ratio=ratio,
        guides={table.names[at]: share for at, share in shares},
        spread=float(real.std()),
        line=table.level + line,
        scarcity=table.length / (table.start * table.stride),
    )


def _guess(table: Table, model: Model, guide_weights: Floats, at: trials.Trials) -> Floats:
    """The departures from a straight line. No feature counts for more than it ever has."""
    composite, edges = guide_weights @ table.guides, guide_weights @ table.edges()
    inputs = features(table.own, composite, edges, at, table.ahead)
    inputs[1:] = np.clip(inputs[1:], -model.bounds[1:, None], model.bounds[1:, None])
    departures: Floats = model.weights @ inputs
    return departures


def _tested(model: Model, loss: float, truth: Floats, guess: Floats) -> tuple[float, float]:
    """The model's `ratio` and `error` in the light of the latest trials.

    `loss` is how much more is unexplained for the guides that were dropped.
    """
    ratio, square = min(model.ratio * loss, max(model.ratio, 1.0)), model.error**2 * loss
    known = ~np.isnan(guess)
    if truth[known].any():
        recent_square = float(np.mean((truth - guess)[known] ** 2))
        ratio = max(ratio, (ratio + recent_square / float(np.mean(truth[known] ** 2))) / 2)
        square = (square + recent_square) / 2
    return ratio, math.sqrt(square)


def _beyond_trials(table: Table) -> float:
    """How much larger the error may be than in trials that were few, or shorter than the gap."""
    length = table.trial_length
    factor = 1 + _SCARCITY * length / table.start if table.length > KEPT_LENGTHS[-1] else 1.0
    longer = (table.length + 1) / ((length + 1) * table.stride)
    if longer < 1.1:
        return factor
    errors = [_line_error(table, rows) for rows in (length, length // 4 + 1)]
    growth = math.log(errors[0] / errors[1], 4) if min(errors) > 0 else 1.0
    return float(factor * longer ** min(max(growth, 0.5), 1.5))


def _line_error(table: Table, length: int) -> float:
    departures = table.staged(PAST_ROWS, length, 512).departures(table.own)
    return math.sqrt(departures @ departures / max(len(departures), 1))


def _unseen_variance(table: Table, site: Site) -> float:
    """That of the samples around the means which stood in for them in the trials."""
    if table.stride == 1:
        return 0.0
    times, values = site.track.history(site.channel, (), -math.inf)
    coarsest = table.length * table.period / 4
    steps = [means.step for means in site.track.means if means.step <= coarsest]
    if not steps or times[0] <= table.times[0]:
        return 0.0
    length = min(math.ceil(max(steps) / table.period), len(values) // 4)
    departures = trials.staged(0, len(values), length, 512).departures(values)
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
