"""A row whose date cannot be read may be the very one that seems to be lost beside it."""

import numpy as np

from streamfill.files.masking.track import Track


def check(track: Track) -> None:
    """Leave the gaps that such rows would fill. Among several devices, they could be any one's."""
    if track.times_ns is None or track.device or not track.period_ns:
        return
    absent = np.round(np.diff(track.times_ns) / track.period_ns) - 1
    for index in np.flatnonzero((absent > 0) & (np.diff(track.at) > absent)).tolist():
        between = range(track.at[index] + 1, track.at[index + 1])
        if sum(_is_undated(track, place) for place in between) >= absent[index]:
            for treatment in track.treatments(np.array([index + 1])):
                treatment.starts_anew = True


def _is_undated(track: Track, place: int) -> bool:
    """It has readings, and begins with a digit as a total or a remark does not."""
    row = track.row_at(place)
    values = row.values or {}
    has_readings = any(type(values.get(name)) in (int, float) for name in track.fields)
    return has_readings and row.text.lstrip(' "')[:1].isdigit()
