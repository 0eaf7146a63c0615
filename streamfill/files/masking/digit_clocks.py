"""Give the checks the true times of a clock that is written in digits, as the streams read it."""

from dataclasses import replace

import numpy as np

from streamfill.files.layout import Layout
from streamfill.files.masking.track import Track
from streamfill.streams.detect import digits


class DigitClocks:
    """Holds the evidence on how the log's times are written."""

    def __init__(self, layout: Layout) -> None:
        self._time, self._digits = layout.time, digits.Digits()

    def check(self, track: Track) -> Track:
        values = []
        for index in range(len(track)):
            if self._time is None or self._digits.is_ruled_out:
                return track
            values.append((track.row(index).values or {}).get(self._time))
            self._digits.extend(values[-1])
        if not self._digits.form:
            return track
        stamps = [digits.read(value, self._digits.form) for value in values]
        if not any(stamps):
            return track
        dated = track.only(np.array([stamp is not None for stamp in stamps]))
        return replace(dated, times_ns=np.array([stamp.ns for stamp in stamps if stamp]))
