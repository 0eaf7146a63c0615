"""Find the band under which a stretch of real samples is likeliest.

Lost samples are solved for anew under each band that is tried, so an empty band shows even where
a fifth of the samples are missing and every fill so far has been poor. A coarse scan of edges
finds the valley, and a search along one parameter at a time finds its bottom.
"""

import math
from typing import NamedTuple

from streamfill.engine.methods.bandlimited.joint import deviance, solve_jointly
from streamfill.jit.arrays import Array, Floats, Record
from streamfill.jit.compiling import jitted
from streamfill.kernels.regularised import EDGE_RANGE, FLOOR_RANGE, TILT_RANGE, Band, useful_order

_EDGE, _FLOOR, _TILT = range(3)
_SCANNED_EDGES = (0.06, 0.12, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95)
_SCANNED_FLOOR, _SCANNED_TILT = 0.01, 0.5
_SIGNIFICANT = 2.0  # a smaller fall in the deviance is chance
_CLEAR = 10.0  # and a larger one is worth a search
_STRIDES = (1.0, 0.4, 0.16, 0.06)
_MOST_ROUNDS = 12
_MOST_STEPS = 8
_ACCELERATION = 1.5


class Search(NamedTuple):
    """What a band is fitted to, and within what limits."""

    samples: Floats
    unknowns: Array  # indices of the samples that are not real, which each try overwrites
    longest_order: int
    is_edge_fixed: bool


@jitted
def is_outdated(work: Record, search: Search, band: Band) -> bool:
    """Whether a band next to this one is clearly likelier. It costs a fifth of a search."""
    to_beat = _deviance_of(work, search, band) - _CLEAR
    for parameter in range(_FLOOR if search.is_edge_fixed else _EDGE, _TILT + 1):
        for step in (-1.0, 1.0):
            other = _moved(band, parameter, step)
            if other != band and _deviance_of(work, search, other) < to_beat:
                return True
    # Where nothing is empty, no small move shows that the top of the spectrum has emptied.
    widest = Band(_SCANNED_EDGES[-1], _SCANNED_FLOOR, band.tilt)
    return band.floor > _SCANNED_FLOOR and _deviance_of(work, search, widest) < to_beat


@jitted
def likeliest_band(work: Record, search: Search, start: Band) -> Band:
    best, least = start, _deviance_of(work, search, start)
    if not search.is_edge_fixed:
        for edge in _SCANNED_EDGES:
            band = Band(edge, _SCANNED_FLOOR, _SCANNED_TILT)
            tried = _deviance_of(work, search, band)
            if tried < least - _SIGNIFICANT:
                best, least = band, tried
    fineness = 0
    for _ in range(_MOST_ROUNDS):
        before = least
        for parameter in range(_FLOOR if search.is_edge_fixed else _EDGE, _TILT + 1):
            best, least = _descend(work, search, best, least, parameter, _STRIDES[fineness])
        fineness += least == before
        if fineness == len(_STRIDES):
            break
    return best


@jitted
def _descend(
    work: Record, search: Search, best: Band, least: float, parameter: int, step: float
) -> tuple[Band, float]:
    """Move one parameter in whichever direction pays, by growing steps, for as long as it does."""
    for attempt in range(_MOST_STEPS):
        band = _moved(best, parameter, step)
        tried = least if band == best else _deviance_of(work, search, band)
        if tried < least - _SIGNIFICANT:
            best, least = band, tried
            step *= _ACCELERATION
        elif attempt == 0:
            step = -step
        else:
            break
    return best, least


@jitted
def _moved(band: Band, parameter: int, step: float) -> Band:
    """A step of 1 is a decade of the floor. The edge moves least near the spectrum's ends."""
    edge, floor, tilt = band
    if parameter == _EDGE:
        edge = _within(edge + 0.1 * step * math.sqrt(edge * (1.05 - edge)), EDGE_RANGE)
    elif parameter == _FLOOR:
        floor = _within(floor * 10.0**-step, FLOOR_RANGE)
    else:
        tilt = _within(1.0 - (1.0 - tilt) * 3.0**-step, TILT_RANGE)
    return Band(edge, floor, tilt)


@jitted
def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])


@jitted
def _deviance_of(work: Record, search: Search, band: Band) -> float:
    order = useful_order(band, search.longest_order)
    if not solve_jointly(work, band, order, search.samples, search.unknowns):
        return math.inf
    return deviance(work, len(search.samples), len(search.unknowns))
