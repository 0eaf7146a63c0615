"""Pick covariates one at a time, each for what it adds to those before it."""

import numpy as np

from streamfill.engine.context.model import RIDGE
from streamfill.jit.arrays import Array, Floats

MOST_COVARIATES = 6
_BLOCKS = 8  # of the past, which must agree that a covariate helps
_DOUBT = 0.5  # standard errors across them, taken off a covariate's worth
_LEAST_GAIN = 0.002  # of the squared error that is left
_LEAST_COMPLETE = 0.3  # the share of held-out gaps that must have all the covariates picked


def select(departures: Floats, own: Floats, chance: float) -> list[int]:
    """The indices of those picked. `departures` is (covariates, targets), NaN where missing.

    An unrelated covariate would explain about the share `chance` of the series, and more once
    covariates that are often missing have left fewer held-out gaps.
    """
    known = ~np.isnan(departures)
    moments = _block_moments(np.vstack([np.where(known, departures, 0.0), own]))
    ridge = RIDGE * moments.sum(axis=0).diagonal()[:-1]
    free, complete = ridge > 0, np.ones(len(own), np.bool_)
    picked: list[int] = []
    while len(picked) < MOST_COVARIATES and free.any():
        total = moments.sum(axis=0)
        power = total.diagonal()[:-1] + ridge
        gains = np.where(free, _sure_products(moments, total[:-1, -1] / power) ** 2 / power, 0.0)
        best = int(gains.argmax())
        if not gains[best] > (_LEAST_GAIN + chance / complete.mean()) * total[-1, -1]:
            break
        free[best] = False
        if (complete & known[best]).mean() >= _LEAST_COMPLETE:
            picked.append(best)
            complete &= known[best]
            moments = _without(moments, best, total[best] / power[best])
    return picked


def _block_moments(series: Floats) -> Floats:
    size = series.shape[1] // _BLOCKS
    blocks = series[:, -size * _BLOCKS :].reshape(len(series), _BLOCKS, size).transpose(1, 0, 2)
    moments: Floats = blocks @ blocks.transpose(0, 2, 1)
    return moments


def _sure_products(moments: Floats, slopes: Floats) -> Floats:
    """The size of each covariate's product with the series, less what the blocks disagree by."""
    products = moments[:, :-1, -1]
    scatter = products - slopes * moments.diagonal(axis1=1, axis2=2)[:, :-1]
    doubt = _DOUBT * np.sqrt((scatter**2).sum(axis=0))
    sure: Floats = np.maximum(np.abs(products.sum(axis=0)) - doubt, 0.0)
    return sure


def _without(moments: Floats, covariate: int, slopes: Array) -> Floats:
    """The moments once each series has had its slope times this covariate taken off."""
    moments = moments - slopes[:, None] * moments[:, covariate, None, :]
    result: Floats = moments - moments[:, :, covariate, None] * slopes
    return result
