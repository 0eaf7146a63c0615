"""Rows between the samples: a logger's events, and extra reports. They lack nothing."""

import numpy as np

from streamfill.files.masking.track import Track
from streamfill.streams.detect.masks import Integers, Mask
from streamfill.streams.timing import grid

_MOSTLY = 0.7  # of the steps keep to a grid, or else there is none


class Events:
    """Holds how many were found."""

    def __init__(self) -> None:
        self._count = self._first_line = 0

    def check(self, track: Track) -> Track:
        """Gives the track without them."""
        found = _found(track)
        if not found.any():
            return track
        is_counted = found & (False if track.counts is None else ~np.isnan(track.counts))
        for treatment in track.treatments(found & ~is_counted):
            treatment.is_sample = False
        for name, cells in track.fields.items():  # a stream must see each count, or it is lost
            for treatment in track.treatments(is_counted & cells.blank):
                treatment.absent.append(name)
        self._count += int(found.sum())
        self._first_line = self._first_line or track.row(int(found.argmax())).line
        return track.only(~found)

    def notes(self) -> list[str]:
        note = (
            "rows between the samples, taken for events and left as they are: "
            f"{self._count:,}, first on line {self._first_line}"
        )
        return [note] if self._count else []


def _found(track: Track) -> Mask:
    said = [~np.isnan(cells.numbers) for cells in track.fields.values()]
    usual = [has_number for has_number in said if has_number.mean() > 0.5]
    if not usual:
        return np.zeros(len(track), np.bool_)
    is_whole, is_empty = np.all(usual, axis=0), ~np.any(usual, axis=0)
    times = track.times_ns
    if times is not None and grid.punctual_share(steps := np.diff(times[is_whole])) >= _MOSTLY:
        period = grid.usual_step(steps)
        found: Mask = ~is_whole & _off_the_grid(times, is_whole, period)
        return found if track.counts is not None else found | _extra(times, period)
    # Without a grid, it is an event if it says something where samples say nothing, and no more.
    remarks = [~c.blank for c in track.fields.values() if c.blank[is_whole].all()]
    return is_empty & np.any(remarks, axis=0)  # type: ignore[no-any-return]


def _off_the_grid(times: Integers, is_whole: Mask, period: int) -> Mask:
    """The rows that are not a whole number of periods from the samples beside them."""
    if is_whole.all():
        return ~is_whole
    samples = np.sort(times[is_whole])
    jitter = np.percentile(grid.misses(np.diff(samples), period), 70)
    slack = min(0.3, 0.02 + 4 * float(jitter))
    after = np.searchsorted(samples, times)
    beside = samples[np.clip([after - 1, after], 0, len(samples) - 1)]
    distances = np.abs(times - beside)
    has_room = (distances > (1 - slack) * period).all(axis=0)
    return ~(has_room & (grid.misses(distances, period) <= slack).any(axis=0))  # type: ignore[no-any-return]


def _extra(times: Integers, period: int) -> Mask:
    """Lone rows off an exact grid, whose place on it a neighbour has taken."""
    extra = np.zeros(len(times), np.bool_)
    since, until = np.diff(times)[:-1], np.diff(times)[1:]
    is_enclosed = (since > 0) & (until > 0) & ((since + until) % period == 0)
    is_exact = np.mean(np.diff(times) % period == 0) >= _MOSTLY
    extra[1:-1] = is_exact & is_enclosed & (np.minimum(since, until) < period / 2)
    return extra
