"""A series and its covariates on the same rows: its past, then a gap, then what follows the gap."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct

from streamfill.engine.channel import Channel
from streamfill.engine.context import holdout
from streamfill.engine.context.model import CYCLES, LONGEST_MEAN
from streamfill.engine.context.readings import Name, Neighbours, Readings
from streamfill.engine.context.track import Track
from streamfill.jit.arrays import Array, Floats

PAST_ROWS = 3584
AHEAD_ROWS = 16
_LONGEST_HOLDOUT = 256  # rows; for a longer gap, the past is laid out with wider steps
_HOLDOUT_ROWS = 128  # and then a held-out gap has about this many
_CYCLE_DAYS = 14
_LEAST_ROWS_A_DAY = 4
_SPAN_TOLERANCE = 0.3  # a held-out gap whose duration is further off holds a break
_NEGLIGIBLE_LAG = 0.05  # periods


class GapContext(Struct, frozen=True, gc=False):
    """A gap in a series whose channel has been given all that precedes it."""

    channel: Channel
    track: Track
    length: int
    ahead: Floats  # the samples after it, NaN where lost; the first is real
    end_time: float  # of that first one
    neighbours: Neighbours | None
    uses_cycle: bool
    affords: Callable[[float], bool]  # pays for so many milliseconds of work, if there is room


@dataclass(frozen=True)
class Table:
    """All values are offsets from their own series' last value before the gap."""

    times: Floats
    own: Floats  # NaN where it has no real sample
    level: float  # its value before the gap
    start: int  # the gap's first row
    length: int
    stride: int  # samples from one row of the past to the next
    names: tuple[Name, ...]
    covariates: Floats  # (covariates, rows)
    lags: Array  # rows by which each covariate's readings stop short of the gap's right edge

    @property
    def holdout_length(self) -> int:
        """In rows of the past. It is shorter than the gap if the past has no room for that."""
        return max(1, min(round((self.length + 1) / self.stride) - 1, self.start // 4))

    @property
    def period(self) -> float:
        return float(self.times[self.start] - self.times[self.start - 1])

    @property
    def ahead(self) -> int:
        """The look-ahead, in rows of the past."""
        return math.ceil((len(self.own) - self.start - self.length) / self.stride)

    @property
    def gap(self) -> holdout.Targets:
        return holdout.real(self.start, self.length)

    def held_out(self, rows: int, length: int, most: int) -> holdout.Targets:
        """Gaps held out of the last rows of the past, on real samples with no break between."""
        found = holdout.held_out(max(0, self.start - rows), self.start, length, most)
        span = (length + 1) * self.stride * self.period
        lasts = self.times[found.right] - self.times[found.left]
        is_unbroken = np.abs(lasts / span - 1) < _SPAN_TOLERANCE
        return found.only(is_unbroken & ~np.isnan(found.departures(self.own)))

    def edges(self) -> Floats:
        """The covariates as a gap that ended at each row would have found them."""
        if not self.lags.any():
            return self.covariates
        edges = self.covariates.copy()
        for row in np.flatnonzero(self.lags):
            edges[row, self.lags[row] :] = self.covariates[row, : -self.lags[row]]
        return edges

    def only(self, wanted: Array) -> "Table":
        """With some of the covariates, by index."""
        names = tuple(self.names[index] for index in wanted)
        covariates, lags = self.covariates[wanted], self.lags[wanted]
        return replace(self, names=names, covariates=covariates, lags=lags)


def lay_out(context: GapContext, rows: int) -> Table | None:
    """The series alone, with this many rows of past. None if its times are not known."""
    track, count = context.track, context.length
    if not track.period:
        return None
    left_time = track.times[-1]
    period = (context.end_time - left_time) / (count + 1)
    if not 0.5 < period / track.period < 2:
        return None
    stride = 1 if count <= _LONGEST_HOLDOUT else round(count / _HOLDOUT_ROWS)
    since = left_time - rows * stride * period
    if stride == 1:
        times, past = track.history(context.channel, (), since)
    else:
        times = left_time - np.arange(rows)[::-1] * (stride * period)
        past = track.readings(context.channel, (), since).at(
            times, stride * period, count * period / 4
        )
        first = int(np.isnan(past).argmin())
        times, past = times[first:], past[first:]
    if len(past) < 2 or math.isnan(past[-1]):
        return None
    ahead = context.ahead[:AHEAD_ROWS]
    onward = left_time + period * np.arange(1, count + len(ahead) + 1)
    times = np.concatenate([times, onward])
    own = np.concatenate([past, np.full(count, np.nan), ahead]) - past[-1]
    no_covariates = (), np.empty((0, len(own))), np.empty(0, np.intp)
    return Table(times, own, float(past[-1]), len(past), count, stride, *no_covariates)


def recent_rows(length: int) -> int:
    """The past that a model needs at a gap: its latest held-out gaps, and the means before them."""
    return LONGEST_MEAN + holdout_rows(length)


def holdout_rows(length: int) -> int:
    return 48 + 3 * length


def with_covariates(table: Table, context: GapContext, names: Iterable[Name]) -> Table:
    """Add those of these covariates that have anything to show."""
    wanted = list(names)
    found: dict[Name, tuple[Floats, int]] = {}
    if context.uses_cycle and any(name in CYCLES for name in wanted):
        found = {name: (values, 0) for name, values in _cycles(table, context).items()}
    for name in wanted:
        if context.neighbours and name not in CYCLES:
            readings = context.neighbours.readings(name, table.times[0], table.times[-1])
            if readings and len(readings.times):
                found[name] = _neighbour(table, readings)
    kept = tuple(name for name in wanted if name in found)
    covariates = np.array([found[name][0] for name in kept]).reshape(len(kept), len(table.times))
    covariates -= np.nan_to_num(covariates[:, table.start - 1 : table.start])
    lags = np.array([found[name][1] for name in kept], np.intp)
    return replace(table, names=kept, covariates=covariates, lags=lags)


def _bridge(table: Table) -> float:
    """The longest hole in a covariate that a straight line may cross."""
    return max(min(3, table.length // 3), table.length // 4) * table.period


def _neighbour(table: Table, readings: Readings) -> tuple[Floats, int]:
    """Its values and its lag. If its reading at the right edge is yet to come, the last is held."""
    values = readings.at(table.times, _bridge(table), table.length * table.period / 4)
    right = table.start + table.length
    late = (table.times[right] - readings.times[-1]) / table.period
    lag = max(0, math.ceil(late - _NEGLIGIBLE_LAG))
    if lag > max(1, table.length // 3):
        return values, 0
    first_unknown = table.times.searchsorted(readings.times[-1], side="right")
    values[first_unknown : right + 1] = readings.values[-1]
    return values, lag if table.stride == 1 else 0


def _cycles(table: Table, context: GapContext) -> dict[Name, Floats]:
    """The series' own values whole days earlier, from before any gap of this length began."""
    day, times = context.track.day, table.times
    if day < _LEAST_ROWS_A_DAY * table.period:
        return {}
    days = math.ceil((table.length + 2) * table.period / day) + np.arange(_CYCLE_DAYS)
    means = context.track.means
    oldest = min([context.track.times[0], *((m.end - len(m.offsets)) * m.step for m in means)])
    days = days[times[table.start - 1] - days * day >= oldest]
    if len(days) < 2:  # one day cannot tell a cycle from an event
        return {}
    readings = context.track.readings(context.channel, (), times[0] - days[-1] * day)
    bridge = max(3 * table.period, _bridge(table))
    earlier = _at_once(readings, times - day * days[:, None], bridge) - table.level
    known = ~np.isnan(earlier)
    earlier[~known] = 0.0

    def mean(wanted: Array | slice, fewest: int) -> Floats:
        counts = known[wanted].sum(axis=0)
        result: Floats = np.where(counts >= fewest, earlier[wanted].sum(axis=0) / counts, np.nan)
        return result

    yesterday = np.where(known[0] & known[1:].any(axis=0), earlier[0], np.nan)
    profiles = yesterday, mean(slice(7), 2), mean(slice(None), 3), mean(days % 7 == 0, 1)
    return dict(zip(CYCLES, profiles, strict=True))


def _at_once(readings: Readings, times: Floats, bridge: float) -> Floats:
    """`Readings.at` for times in any order and shape."""
    order = np.argsort(times, axis=None, kind="stable")
    values = np.empty(times.size)
    values[order] = readings.at(times.ravel()[order], bridge, math.inf)
    return values.reshape(times.shape)
