"""How a series follows its covariates within a gap.

The covariates are summed into one *composite*. The estimate is the straight line, plus the
composite's departure from its own line, plus a return of what the composite does not explain
toward its recent means. That last part keeps a noisy edge from being carried through the gap.
"""

import numpy as np
from msgspec import Struct

from streamfill.engine.context.holdout import Targets
from streamfill.engine.context.readings import Name
from streamfill.jit.arrays import Array, Floats

CYCLES: tuple[Name, ...] = (("yesterday",), ("last week",), ("last two weeks",), ("same weekday",))
LONGEST_MEAN = 256
_REST_WIDTHS = np.array([[2], [4], [16], [64], [LONGEST_MEAN]])  # rows in each mean
_COMPOSITE_WIDTHS = np.array([[4], [64]])
_TERMS = len(_REST_WIDTHS) + len(_COMPOSITE_WIDTHS) + 3
FEATURES = 2 + 3 * _TERMS
RIDGE = 0.02


class Model(Struct):
    """Fitted for gaps of one length. Errors are in the series' units."""

    names: tuple[Name, ...]
    lags: Array
    moments: Floats  # mean products of the departures: the covariates', and last the series' own
    limits: Floats  # (3, covariates): the widest departure, largest step and longest stillness seen
    weights: Floats  # of the features
    bounds: Floats  # the largest that each feature has been
    ratio: float  # its squared error over a straight line's, on held-out gaps it was not fitted to
    error: float  # its RMS error there
    spread: float  # half the bound that held 95% of those errors, over `error`
    profile: float  # of the variance: the share of it that vanishes toward the edges
    rise_error: float  # the RMS of what the covariates left unexplained of a gap's rise

    def __post_init__(self) -> None:
        count = len(self.names)
        shapes = [self.lags.shape, self.moments.shape, self.limits.shape, self.weights.shape]
        if shapes != [(count,), (count + 1, count + 1), (3, count), (FEATURES,)]:
            raise ValueError("a model's arrays do not fit its covariates")

    def covariate_weights(self, used: Array) -> tuple[Floats, float]:
        """For some of the covariates, by index, and the squared error that they leave."""
        among, with_own = self.moments[used][:, used], self.moments[used, -1]
        weights = np.linalg.solve(among + RIDGE * np.diag(among.diagonal()), with_own)
        left = self.moments[-1, -1] - 2 * weights @ with_own + weights @ among @ weights
        return weights, float(left)


def error_shape(profile: float, along: Floats) -> Floats:
    """The error along a gap, over its RMS."""
    shape: Floats = np.sqrt(1 - profile + profile * 6 * along * (1 - along))
    return shape


def features(own: Floats, composite: Floats, edges: Floats, at: Targets, ahead: int) -> Floats:
    """(FEATURES, targets). `edges` is the composite at a right edge; `ahead` rows follow that."""
    rest = own - composite
    rest_left, rest_right = rest[at.left], own[at.right] - edges[at.right]
    rest_sums, composite_sums = _Sums(rest), _Sums(composite)
    terms = np.vstack([
        rest_sums.mean(at.left + 1 - _REST_WIDTHS, at.left + 1) - rest_left,
        rest_right - rest_left,
        rest_sums.mean(at.right, at.right + ahead) - rest[at.right],
        composite_sums.mean(at.left + 1 - _COMPOSITE_WIDTHS, at.left + 1) - composite[at.left],
        edges[at.right] - composite[at.left],
    ])  # fmt: skip
    terms[np.isnan(terms)] = 0.0
    inside = composite[at.inside]
    smoothing = (composite[at.inside - 1] + composite[at.inside + 1]) / 2 - inside
    smoothing[np.isnan(smoothing) | (at.right - at.left <= 3)] = 0.0
    along = at.along
    shaped = (terms * shape for shape in (1 - along, along, 4 * along * (1 - along)))
    return np.vstack([at.departures(composite, edges), smoothing, *shaped])


class _Sums:
    """Running sums of a series' known values, for its mean over any rows."""

    def __init__(self, series: Floats) -> None:
        known = ~np.isnan(series)
        self._totals, self._counts = np.zeros((2, len(series) + 1))
        np.cumsum(np.where(known, series, 0.0), out=self._totals[1:])
        np.cumsum(known, out=self._counts[1:])

    def mean(self, first: Array, end: Array) -> Floats:
        total = self._totals.take(end, mode="clip") - self._totals.take(first, mode="clip")
        count = self._counts.take(end, mode="clip") - self._counts.take(first, mode="clip")
        result: Floats = total / count
        return result
