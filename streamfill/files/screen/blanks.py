"""Cells that are blank by design, such as an hourly total's among rows of a quarter of an hour.

Losses fall anywhere, and spare most of a column. Blanks that come back on a schedule, that make up
most of a column, or that go with what another column says, mean that there was nothing to report.
"""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from streamfill.files.masks import Integers, Mask, runs
from streamfill.files.screen.track import Cells, Track
from streamfill.formats import timestamps
from streamfill.formats.timestamps import SECOND
from streamfill.settings.model import StreamSettings

_DAY_NS = 86400 * SECOND
_OUTAGE = 16  # rows. A longer run counts as no longer, or a dead sensor would seem to be designed
_MOSTLY = 0.6
_NEARLY_ALWAYS = 0.9
# A column that flags a reading as lost does not make it any less so.
_VOUCHES = re.compile(r"valid|qual|flag|err|\b(ok|qc?)\b", re.IGNORECASE)
_FAULT = re.compile(r"bad|invalid|fault|err|fail|miss|lost|time_?out|mm?$|[*/]", re.IGNORECASE)


class Blanks:
    """Holds the reason for each field of a device whose blanks have been found to be by design."""

    def __init__(self, settings: StreamSettings) -> None:
        self._declared = {name for name, rules in settings.fields.items() if rules.kind}
        self._designed: dict[tuple[tuple[str, ...], str], str] = {}
        self._found: dict[str, tuple[str, int]] = {}  # by field: why, and how many cells

    def check(self, track: Track) -> None:
        for name, cells in track.fields.items():
            has_readings = not np.isnan(cells.numbers).all()
            if name in self._declared or not cells.blank.any():
                continue
            which, found = (track.device, name), cells.blank
            why = self._designed.get(which) or (has_readings and _design(track, cells))
            if why:
                self._designed[which] = why
            elif has_readings and (tie := _tie(track, cells)):
                why, found = f"go with {tie[0]}", found & tie[1]
            else:
                continue
            for treatment in track.treatments(found):
                treatment.absent.append(name)
            self._found[name] = why, self._found.get(name, ("", 0))[1] + int(found.sum())

    def notes(self) -> list[str]:
        return [
            f"the blanks in {name} {why}, so they are taken to be by design and left: {count:,}; "
            f"--field '{name}.kind=gauge' has them filled"
            for name, (why, count) in self._found.items()
        ]


def _design(track: Track, cells: Cells) -> str | None:
    starts, ends = runs(cells.blank).T
    span = np.zeros(len(track), np.bool_)  # a schedule may have started or ended in this block
    span[starts[0] : ends[-1]] = len(starts) >= 8
    if _recur(track, cells.blank) or _recur(track.only(span), cells.blank[span]):
        return "recur on a schedule"
    blanks, readings = np.minimum(ends - starts, _OUTAGE).sum(), np.isfinite(cells.numbers).sum()
    are_most = len(starts) >= 2 and blanks >= max(6, _MOSTLY * (blanks + readings))
    return "are most of it" if are_most else None


def _recur(track: Track, blank: Mask) -> bool:
    """Whether at some places in a cycle the cell is always blank, and those are most blanks."""
    if len(starts := runs(blank)[:, 0]) < 3:
        return False
    slots, period_ns = np.arange(len(track)), track.period_ns
    if track.times_ns is not None and period_ns:
        slots = np.round((track.times_ns - track.times_ns[0]) / period_ns).astype(np.int64)
    daily = [round(days * _DAY_NS / period_ns) for days in (1, 7)] if period_ns else []
    spacings = np.diff(slots[starts])
    apart, counts = np.unique(spacings, return_counts=True)
    commonest = int(apart[counts.argmax()])
    others = [commonest, *np.cumsum(spacings[:3]).tolist()] if blank.mean() >= 0.24 else []
    return any(
        _is_a_cycle(slots % cycle, blank, least=3 if cycle in daily or blank.mean() > 0.6 else 4)
        for cycle in {*daily, *others}
        if 2 <= cycle <= len(track)
    )


def _is_a_cycle(phases: Integers, blank: Mask, least: int) -> bool:
    rows, blanks = np.bincount(phases), np.bincount(phases, blank)
    # Were the blanks to fall by chance, this many in a row at one place would still be rare.
    by_chance = (blanks > 0).sum() * blank.mean() ** blanks
    is_always = (blanks >= least) & (blanks >= _NEARLY_ALWAYS * rows)
    is_never = (rows >= least) & (blanks == 0)
    is_clean = (is_always | (blanks == 0)).all() and is_never.any()
    explained = blanks[is_always & ((by_chance < 0.01) | is_clean)].sum()
    return bool(explained >= blank.sum() / 2)


def _tie(track: Track, cells: Cells) -> tuple[str, Mask] | None:
    """The rows in which the field is blank for what another says, and that in words."""
    for name, other in track.fields.items():
        if other is cells or _VOUCHES.search(name):
            continue
        for said, rows in _conditions(other, cells.blank):
            if not 2 <= rows.sum() < len(track) or cells.blank[rows].mean() < _NEARLY_ALWAYS:
                continue
            spells = len(runs(rows))
            if spells >= 2 and cells.blank[~rows].mean() ** spells < 0.01:  # so it is no chance
                return f"{said} in {name}", rows
    return None


def _conditions(other: Cells, blank: Mask) -> Iterator[tuple[str, Mask]]:
    """A calm has no direction, an export no import, and a heater that is off no setpoint."""
    yield "a 0", other.numbers == 0
    if other.blank.any():
        yield "a reading", ~np.isnan(other.numbers)
    text = Counter(other.texts[blank]).most_common(1)[0][0]
    is_a_state = text and not (timestamps.is_date(text) or _FAULT.match(text))
    if is_a_state:
        yield repr(text), other.texts == text
