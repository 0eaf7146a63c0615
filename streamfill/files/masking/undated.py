"""A row whose clock cannot be read may be the very one that seems to be lost beside it."""

import numpy as np

from streamfill.files.masking.track import Track
from streamfill.streams.timing import grid


def check(track: Track) -> None:
    """Leave the gaps that such rows would fill. Among several devices, they could be any one's."""
    if track.device:
        return
    if track.times_ns is not None:
        steps, unit = np.diff(track.times_ns), track.period_ns
    elif track.counts is not None and (is_uncounted := np.isnan(track.counts)).any():
        steps, track = np.diff(track.counts[~is_uncounted]), track.only(~is_uncounted)
        unit = grid.usual_step(steps)
    else:
        return
    absent = np.round(steps / max(unit, 1)) - 1
    for index in np.flatnonzero((absent > 0) & (np.diff(track.at) > absent)).tolist():
        between = range(track.at[index] + 1, track.at[index + 1])
        if sum(_is_undated(track, place) for place in between) >= absent[index]:
            for treatment in track.treatments(np.array([index + 1])):
                treatment.starts_anew = True


def _is_undated(track: Track, place: int) -> bool:
    """It has readings, and does not begin with a word as a total or a remark does."""
    row = track.row_at(place)
    values = row.values or {}
    has_readings = any(type(values.get(name)) in (int, float) for name in track.fields)
    return has_readings and not row.text.lstrip(' "#')[:1].isalpha()
