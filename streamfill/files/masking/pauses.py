"""Keep from the streams the gaps that are pauses on a schedule."""

from collections import Counter, defaultdict

import numpy as np

from streamfill.files.masking.track import Track
from streamfill.streams.detect import pauses


class Pauses:
    """Holds each device's long gaps, and how many were pauses in each cycle."""

    def __init__(self) -> None:
        self._devices: dict[tuple[str, ...], pauses.Pauses] = defaultdict(pauses.Pauses)
        self._found = Counter(dict.fromkeys(pauses.CYCLES_NS, 0))

    def check(self, track: Track) -> None:
        if (times := track.times_ns) is None:
            return
        is_long = pauses.could_be_a_pause(np.diff(times, prepend=times[0]), track.period_ns)
        if track.counts is not None:  # a counter that skips shows a loss, whenever it comes
            is_long &= ~(np.diff(track.counts, prepend=0) > 1)
        if not len(after := np.flatnonzero(is_long)):
            return
        found = self._devices[track.device].extend(times[after - 1], times[after], track.period_ns)
        for cycle, is_a_pause in found.items():
            for treatment in track.treatments(after[is_a_pause]):
                treatment.starts_anew = True
            self._found[cycle] += int(is_a_pause.sum())

    def notes(self) -> list[str]:
        return [
            f"the rows pause at the same time each {name}, which is taken for no loss: "
            f"{count:,} such gaps"
            for name, count in self._found.items()
            if count
        ]
