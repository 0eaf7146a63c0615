"""Fit a model on gaps held out in the past, and test it on those that it was not fitted to."""

import math
from itertools import pairwise

import numpy as np

from streamfill.engine.context import guards
from streamfill.engine.context.holdout import Targets
from streamfill.engine.context.model import FEATURES, RIDGE, Model, error_shape, features
from streamfill.engine.context.selection import select
from streamfill.engine.context.table import PAST_ROWS, Table
from streamfill.jit.arrays import Floats

_MOST_TARGETS = 3584
_FEWEST_TARGETS = 48
_FOLDS = 4
_COMPOSITE_RIDGE, _FEATURE_RIDGE = 0.002, 0.05
_CHANCE = 0.5  # the share that an unrelated covariate explains of a single held-out gap
_CAUTION = 0.5  # standard errors taken off the shrinkage factor that the test gives
_COVERED = 0.955
_STEEPEST_PROFILE = 0.95


def fit(table: Table) -> Model | None:
    """With the best of the table's covariates, which may be none. None if the past is too short."""
    length = table.holdout_length
    targets = table.held_out(PAST_ROWS, length, _MOST_TARGETS)
    truth = targets.departures(table.own)
    if len(truth) < _FEWEST_TARGETS or not 0 < truth @ truth < math.inf:
        return None
    gaps = len(np.unique(targets.left // (length + 1)))  # that do not overlap
    robust = _robust_weights(truth, max(3, len(truth) * max(2 * length, 32) // table.start))
    departures = targets.departures(table.covariates, table.edges())
    picked = np.array(select(departures * robust, truth * robust, _CHANCE / gaps), np.intp)
    table, departures = table.only(picked), departures[picked]
    limits = guards.limits(table, departures)
    complete = np.isnan(departures).sum(axis=0) == 0
    targets, truth, robust = targets.only(complete), truth[complete], robust[complete]
    return _fit_picked(table, targets, truth, robust, departures[:, complete], limits)


def _fit_picked(
    table: Table,
    targets: Targets,
    truth: Floats,
    robust: Floats,
    departures: Floats,
    limits: Floats,
) -> Model:
    ridges = np.full(len(departures), RIDGE)
    covariate_weights, unseen = _cross_validate(departures, truth, robust, ridges)
    composite, edges = covariate_weights @ table.covariates, covariate_weights @ table.edges()
    inputs = features(table.own, composite, edges, targets, table.ahead)
    inputs[0] = unseen
    ridges = np.full(FEATURES, _FEATURE_RIDGE)
    ridges[0] = _COMPOSITE_RIDGE
    weights, guess = _cross_validate(inputs, truth, robust, ridges)
    shrinkage = _shrinkage(guess * robust, truth * robust)
    residuals = truth - shrinkage * guess
    error = math.sqrt(np.mean(residuals**2))
    profile = _variance_profile(residuals * robust, targets.along)
    bound = np.quantile(np.abs(residuals) / error_shape(profile, targets.along), _COVERED)
    rises = (table.own - edges)[targets.right] - (table.own - composite)[targets.left]
    weighted = np.vstack([departures, truth]) * robust
    return Model(
        table.names,
        table.lags,
        moments=weighted @ weighted.T / len(truth),
        limits=limits,
        weights=shrinkage * weights,
        bounds=np.abs(inputs).max(axis=1),
        ratio=float(np.sum((residuals * robust) ** 2) / np.sum((truth * robust) ** 2)),
        error=error,
        spread=float(bound / (2 * error)) if error else 1.0,
        profile=profile,
        rise_error=math.sqrt(np.mean(rises**2)),
    )


def _robust_weights(truth: Floats, width: int) -> Floats:
    """A weight for each held-out gap, lower in wild stretches so that no one event decides."""
    squares = truth**2
    sums = np.concatenate([[0.0], np.cumsum(squares)])
    middles = np.arange(len(truth))
    first, end = np.maximum(middles - width // 2, 0), np.minimum(middles + width // 2, len(truth))
    nearby = (sums[end] - sums[first]) / (end - first)
    usual = np.median(nearby) + 1e-3 * squares.mean()
    robust: Floats = 1 / np.sqrt(1 + nearby / usual)
    return robust


def _cross_validate(
    inputs: Floats, truth: Floats, robust: Floats, ridges: Floats
) -> tuple[Floats, Floats]:
    """Ridge regression's weights, and its guess at each held-out gap from the other folds alone."""
    weighted, target = inputs * robust, truth * robust
    cuts = np.linspace(0, len(truth), _FOLDS + 1).astype(int)
    folds = [slice(first, end) for first, end in pairwise(cuts)]
    squares = np.array([weighted[:, fold] @ weighted[:, fold].T for fold in folds])
    products = np.array([weighted[:, fold] @ target[fold] for fold in folds])
    power = squares.sum(axis=0).diagonal()
    all_squares = squares.sum(axis=0) + np.diag(np.where(power > 0, ridges * power, 1.0))
    all_products = products.sum(axis=0)
    others = np.linalg.solve(all_squares - squares, (all_products - products)[..., None])[..., 0]
    guesses = [weights @ inputs[:, fold] for weights, fold in zip(others, folds, strict=True)]
    return np.linalg.solve(all_squares, all_products), np.concatenate(guesses)


def _shrinkage(guess: Floats, truth: Floats) -> float:
    """The share of its distance from the line that the guess should have gone, from 0 to 1."""
    if not (power := guess @ guess) > 0:
        return 0.0
    slope = guess @ truth / power
    scatter = [part.sum() for part in np.array_split(guess * (truth - slope * guess), 2 * _FOLDS)]
    return float(np.clip(slope - _CAUTION * np.linalg.norm(scatter) / power, 0.0, 1.0))


def _variance_profile(residuals: Floats, along: Floats) -> float:
    arch = 6 * along * (1 - along)
    arch -= arch.mean()
    if arch @ arch < 1e-3 * len(arch) or not residuals.any():
        return 0.0
    slope = arch @ residuals**2 / (arch @ arch)
    return float(np.clip(slope / np.mean(residuals**2), 0.0, _STEEPEST_PROFILE))
