"""The hour that a wall clock skips in spring is no loss, and that which it repeats no repeat."""

import numpy as np

from streamfill.files.layout import Layout
from streamfill.files.masking.track import Track
from streamfill.formats import summer_time, timestamps
from streamfill.formats.summer_time import Change
from streamfill.formats.timestamps import SECOND
from streamfill.streams.detect.masks import Integers, Mask

_HOUR_NS = 3600 * SECOND
_LEAST_CHANGE_NS = _HOUR_NS // 2  # as on Lord Howe Island
_LONGEST_PAUSE_NS = 24 * _HOUR_NS  # over a longer gap, one hour more or less hardly shows
_CONTEXT = 8  # rows of the block before


class ClockChanges:
    """Holds the last times of each device, and the lines at which the clocks changed."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._latest: dict[tuple[str, ...], Integers] = {}
        self._skipped: list[int] = []
        self._repeated: list[int] = []

    def check(self, track: Track) -> None:
        if track.times_ns is None or not self._layout.is_on_the_wall:
            return
        before = self._latest.get(track.device, track.times_ns[:0])
        times = np.concatenate([before, self._on_the_wall(track)])
        self._latest[track.device] = times[-_CONTEXT:]
        steps = np.diff(times, prepend=times[0] - 1)
        if ((steps > 0) & (steps <= _LEAST_CHANGE_NS)).all():
            return
        for change in summer_time.changes(int(times.min()), int(times.max()), None):
            if change.repeats:
                self._keep_both(track, times, change)
            elif self._layout.zone is None:  # in a zone that is known, the hour is no gap at all
                self._leave_skipped(track, times, change)

    def notes(self) -> list[str]:
        notes = []
        if self._skipped:
            notes.append(
                f"before line {min(self._skipped)} the hour is absent that summer time skips, so "
                "nothing was rebuilt there; if the clock knows no summer time, pass --timezone UTC"
            )
        if self._repeated:
            notes.append(
                f"from line {min(self._repeated)} times come twice in the hour when summer time "
                "ends; all those rows were kept"
            )
        return notes

    def _on_the_wall(self, track: Track) -> Integers:
        assert track.times_ns is not None
        times = track.times_ns
        if self._layout.zone in (None, "UTC"):
            return times
        # The zone's offset changes seldom, so it is looked up only where the steps are unusual.
        unusual = np.flatnonzero(np.diff(times, prepend=times[0] - 1) != track.period_ns)
        starts = np.union1d(unusual, self._near_changes(times))
        offsets = [self._wall_ns(track, index) - times[index] for index in starts]
        return times + np.repeat(np.array(offsets, np.int64), np.diff(starts, append=len(times)))

    def _near_changes(self, times: Integers) -> Integers:
        changes = summer_time.changes(int(times.min()), int(times.max()), self._layout.zone)
        near = [np.abs(times - change.start_ns) < _LONGEST_PAUSE_NS for change in changes]
        return np.flatnonzero(np.any([*near, np.arange(len(times)) == 0], axis=0))

    def _wall_ns(self, track: Track, index: int) -> int:
        stamp = timestamps.parse((track.row(index).values or {})[self._layout.time or ""], 1, "UTC")
        return stamp.ns if stamp else 0

    def _leave_skipped(self, track: Track, times: Integers, change: Change) -> None:
        period, steps = track.period_ns, np.diff(times, prepend=times[0])
        spans_it = (times - steps <= change.start_ns) & (times >= change.end_ns)
        skipped_ns = change.end_ns - change.start_ns
        is_gap = (steps >= skipped_ns + period / 2) & (steps < _LONGEST_PAUSE_NS)
        found = _own(track, spans_it & is_gap & (period <= _HOUR_NS))
        if track.counts is not None:  # a counter may show that the rows of the hour were sent
            counted_ns = np.diff(track.counts, prepend=np.nan) * period
            found &= ~(counted_ns > steps[-len(track) :] - skipped_ns / 2)
        for treatment in track.treatments(found):
            treatment.starts_anew = True
        if found.any():
            self._skipped.append(track.row(int(found.argmax())).line)

    def _keep_both(self, track: Track, times: Integers, change: Change) -> None:
        """The second rows may follow the first hour's, or each stand beside its twin."""
        within = (times >= change.start_ns) & (times <= change.end_ns)
        latest = np.maximum.accumulate(np.concatenate([[0], (times * within)[:-1]]))
        again = within & (times <= latest)
        for treatment in track.treatments(own := _own(track, again)):
            treatment.may_be_a_repeat = False
        if own.any():
            self._repeated.append(track.row(int(own.argmax())).line)
        steps = np.diff(times, prepend=times[0] - 1)
        # Two rows that were merely swapped step back by little.
        turns_back = again & (steps < 0) & (-steps >= min(_HOUR_NS / 2, _HOUR_NS - track.period_ns))
        if not turns_back.any():
            self._pass_twins(track, again & (steps == 0))
        elif not self._is_in_the_zone(change):
            for treatment in track.treatments(_own(track, turns_back)):
                treatment.starts_anew = True

    def _pass_twins(self, track: Track, twins: Mask) -> None:
        """The first hour serves as samples. Where it ends, the second has yet to pass."""
        for treatment in track.treatments(_own(track, twins)):
            treatment.is_sample = False
        after = np.concatenate([[False], twins[:-1]]) & ~twins
        for treatment in track.treatments(_own(track, after)):
            treatment.starts_anew = True

    def _is_in_the_zone(self, change: Change) -> bool:
        """Then the streams themselves tell the two hours apart."""
        zone = self._layout.zone
        return bool(zone and summer_time.changes(change.start_ns, change.end_ns, zone))


def _own(track: Track, chosen: Mask) -> Mask:
    """Without the rows of the block before."""
    return chosen[len(chosen) - len(track) :]
