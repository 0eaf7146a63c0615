"""A clock that steps ahead or back, and later steps by as much the other way, has lost no rows."""

import numpy as np

from streamfill.files.masking.track import Track

_LEAST_PERIODS = 2.5  # a smaller step back is that of rows which were swapped
_LEAST_ROWS = 3  # the streams themselves see through a shorter excursion
_MOST = 64  # steps back in a block. With more, its rows are simply out of order


def check(track: Track) -> None:
    """Have the rows start anew at either end."""
    if track.times_ns is None or track.counts is not None or not (period := track.period_ns):
        return
    errors = (np.diff(track.times_ns) - period) / period
    backs = np.flatnonzero(errors < -_LEAST_PERIODS)
    for back in backs.tolist() if len(backs) <= _MOST else ():
        undoing = np.flatnonzero(np.abs(errors + errors[back]) < 0.5)
        if not len(undoing):
            continue
        forth = undoing[np.abs(undoing - back).argmin()]
        if abs(forth - back) >= _LEAST_ROWS:
            for treatment in track.treatments(np.array([back, forth]) + 1):
                treatment.starts_anew = True
