"""A series' real readings with their times, and their values at other times."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from streamfill.engine.context.means import Means
from streamfill.jit.arrays import Floats

Name = tuple[str, ...]  # of a series; those that sort near one another are likely to be related

_USUAL_INTERVAL = 1.5  # periods between two readings when none was lost
_ROUNDING = 0.02  # periods within which two times are the same


class Readings(NamedTuple):
    """Never an estimate, so that one estimate cannot rest on another."""

    times: Floats  # rising
    values: Floats
    period: float
    means: Sequence[Means] = ()  # finest first

    def followed_by(self, times: Floats, values: Floats, until: float) -> "Readings":
        """With later readings, and without any that are past `until`."""
        later = np.isfinite(values) & (times > (self.times[-1] if len(self.times) else -np.inf))
        times = np.maximum.accumulate(np.concatenate([self.times, times[later]]))
        values = np.concatenate([self.values, values[later]])
        count = times.searchsorted(until + _ROUNDING * self.period)
        return self._replace(times=times[:count], values=values[:count])

    def at(self, times: Floats, bridge: float, coarsest: float) -> Floats:
        """The values at rising times, by straight lines between readings; NaN where unknown.

        A hole is crossed if it is no longer than `bridge`. Before the readings begin, means over
        steps of up to `coarsest` stand in for them.
        """
        known, values = self.times, self.values
        if not len(known):
            return np.full(len(times), np.nan)
        is_hole = np.diff(known) > bridge + _USUAL_INTERVAL * self.period
        for means in self.means:
            if times[0] >= known[0] or means.step > coarsest:
                break
            older, older_values = means.between(times[0], known[0])
            known, values = np.concatenate([older, known]), np.concatenate([older_values, values])
            intervals = np.diff(known[: len(older) + 1])
            is_hole = np.concatenate([intervals > bridge + _USUAL_INTERVAL * means.step, is_hole])
        result = np.interp(times, known, values)
        slack, holes = _ROUNDING * self.period, np.flatnonzero(is_hole)
        firsts = times.searchsorted(known[holes] + slack).tolist()
        ends = times.searchsorted(known[holes + 1] - slack).tolist()
        for first, end in zip(firsts, ends, strict=True):
            result[first:end] = np.nan
        result[: times.searchsorted(known[0] - slack)] = np.nan
        result[times.searchsorted(known[-1] + slack) :] = np.nan
        return result


class Neighbours(Protocol):
    """The other series, as the one with a gap may see them."""

    def shortlist(self, own: Readings) -> list[Name]:
        """Those worth trying."""

    def readings(self, name: Name, since: float, until: float) -> Readings | None:
        """None if it is gone, or may not be used."""
