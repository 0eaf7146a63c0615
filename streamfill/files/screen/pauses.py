"""Gaps that come at the same time each day or each week, as nights and weekends do."""

from collections import Counter

import numpy as np

from streamfill.files.masks import Mask
from streamfill.files.screen.track import Track
from streamfill.formats.timestamps import SECOND

_DAY_NS = 86400 * SECOND
_CYCLES_NS = {"day": _DAY_NS, "week": 7 * _DAY_NS}
_LEAST_TIMES = 3
_LEAST_SHARE = 0.6  # a pause must come in this share of the days or weeks that have rows


class Pauses:
    """Holds the pauses known of each device, as the slots of a cycle that they leave empty."""

    def __init__(self) -> None:
        self._known: dict[tuple[tuple[str, ...], str], set[int]] = {}
        self._found: Counter[str] = Counter()

    def check(self, track: Track) -> None:
        times, period = track.times_ns, track.period_ns
        if times is None or not 60 * SECOND <= period <= _DAY_NS:
            return
        is_long = np.diff(times, prepend=times[0]) > 2.5 * period
        if track.counts is not None:  # a counter that skips shows a loss, whenever it comes
            is_long &= ~(np.diff(track.counts, prepend=0) > 1)
        for name, cycle_ns in _CYCLES_NS.items():
            found = self._recurring(track, is_long, name, cycle_ns)
            for treatment in track.treatments(found):
                treatment.starts_anew = True
            self._found[name] += int(found.sum())
            is_long &= ~found

    def notes(self) -> list[str]:
        return [
            f"the rows pause at the same time each {name}, which is taken for no loss: "
            f"{count:,} such gaps"
            for name, count in self._found.items()
            if count
        ]

    def _recurring(self, track: Track, is_long: Mask, name: str, cycle_ns: int) -> Mask:
        """The rows that end a gap whose middle never has a row, in any cycle."""
        assert track.times_ns is not None
        times, period = track.times_ns, track.period_ns
        ends = np.flatnonzero(is_long)
        ends = ends[times[ends] - times[ends - 1] < cycle_ns]
        slots = (times - times[0] % period + period // 2) % cycle_ns // period
        per_cycle = -(-cycle_ns // period)
        lengths = np.round((times[ends] - times[ends - 1]) / period).astype(np.int64)
        middles = (slots[ends - 1] + lengths // 2) % per_cycle
        known = self._known.setdefault((track.device, name), set())
        cycles = (times.max() - times.min()) / cycle_ns
        is_empty = np.bincount(slots, minlength=per_cycle)[middles] <= 0.1 * cycles
        enough = max(_LEAST_TIMES, _LEAST_SHARE * cycles)
        if cycles >= _LEAST_TIMES - 1 and is_empty.sum() >= enough:
            usual, counts = np.unique(middles[is_empty], return_counts=True)
            if counts.max() >= _LEAST_TIMES:
                known.update(usual.tolist())
        found = np.zeros(len(track), np.bool_)
        found[ends[is_empty & np.isin(middles, [*known])]] = True
        return found
