"""Values that are blank by design, such as an hourly total's among readings of a quarter hour.

Losses fall anywhere, and spare most of a field. Blanks that come back on a schedule, that make up
most of a field, or that go with what another field says, mean that there was nothing to report.
A live stream shows `explain` its recent samples, and a file a block of rows.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamfill.formats import timestamps
from streamfill.streams.detect import names
from streamfill.streams.detect.cells import Cells
from streamfill.streams.detect.masks import Integers, Mask, runs
from streamfill.streams.detect.pauses import CYCLES_NS
from streamfill.streams.timing import grid

_OUTAGE = 16  # readings. A longer run counts as no longer, or a dead sensor would seem designed
MOSTLY = 0.6
_NEARLY_ALWAYS = 0.9
_BY_CHANCE = 0.01  # a pattern that losses would make more often than this explains nothing
_DENSE = 0.24  # from one blank in four on, any cycle counts, and not only the day and the week
_LEAST_RUNS = 3
_RUNS_OF_A_SPELL = 8  # so many show a schedule that holds for only a part of the readings
STEADY = 3  # readings for which a field must have kept its state, for a change to be a switch
# A field that flags a reading as lost does not make it any less so.
_VOUCHES = re.compile(r"valid|qual|flag|err|fault|\b(ok|qc?)\b", re.IGNORECASE)
_FAULT = re.compile(r"bad|invalid|fault|err|fail|miss|lost|time_?out|mm?$|[*/]", re.IGNORECASE)


class Design(NamedTuple):
    """Why a field is blank."""

    why: str  # it follows "the blanks"
    only: Mask | None = None  # the readings that it explains, if not all


def explain(name: str, fields: Mapping[str, Cells], times_ns: Integers | None) -> Design | None:
    """The design behind a field's blanks in one device's readings. None if they are losses."""
    cells = fields[name]
    readings = np.isfinite(cells.numbers).sum()
    if not (readings and cells.blank.any()):
        return None
    starts, ends = runs(cells.blank).T
    spells = [slice(None)]
    if len(starts) >= _RUNS_OF_A_SPELL:
        spells.append(slice(starts[0], ends[-1]))
    if any(_recur(cells.blank[s], None if times_ns is None else times_ns[s]) for s in spells):
        return Design("recur on a schedule")
    blanks = np.minimum(ends - starts, _OUTAGE).sum()
    if len(starts) >= 2 and blanks >= max(6, MOSTLY * (blanks + readings)):
        return Design("are most of it")
    return _tie(name, fields) or _switch(name, fields, starts, ends)


def switches(name: str, cells: Cells) -> Mask:
    """The readings in which a field goes over to another state or sign, and tells of no fault."""
    found = np.zeros(len(cells.blank), np.bool_)
    if _VOUCHES.search(name) or len(found) < 2:
        return found
    states = cells.numbers if names.kind(name) == "state" else np.sign(cells.numbers)
    changes = np.abs(np.diff(states)) > 0
    changes |= (cells.texts[1:] != cells.texts[:-1]) & ~(cells.blank[1:] | cells.blank[:-1])
    places = np.flatnonzero(changes) + 1
    for at in places[np.diff(places, prepend=-STEADY) >= STEADY].tolist():
        text = cells.texts[at]
        found[at] = not text or _is_a_state(text)
    return found


def go_together(runs_with_a_switch: int, runs_in_all: int) -> bool:
    """Losses seldom begin just as another field switches. In doubt, the first run is no loss."""
    return 2 * runs_with_a_switch >= runs_in_all


def _recur(blank: Mask, times_ns: Integers | None) -> bool:
    """Whether at some places in a cycle the field is always blank, and those are most blanks."""
    if len(starts := runs(blank)[:, 0]) < _LEAST_RUNS:
        return False
    slots, daily, share = np.arange(len(blank)), [], blank.mean()
    if times_ns is not None and (period_ns := grid.usual_step(np.diff(times_ns))):
        slots = np.round((times_ns - times_ns[0]) / period_ns).astype(np.int64)
        daily = [round(cycle_ns / period_ns) for cycle_ns in CYCLES_NS.values()]
    others = []
    if share >= _DENSE:
        spacings = np.diff(slots[starts])
        apart, counts = np.unique(spacings, return_counts=True)
        others = [int(apart[counts.argmax()]), *np.cumsum(spacings[:3]).tolist()]
    return any(
        _is_a_cycle(slots % cycle, blank, least=3 if cycle in daily or share > MOSTLY else 4)
        for cycle in {*daily, *others}
        if 2 <= cycle <= len(blank)
    )


def _is_a_cycle(phases: Integers, blank: Mask, least: int) -> bool:
    rows, blanks = np.bincount(phases), np.bincount(phases, blank)
    # Were the blanks to fall by chance, this many in a row at one place would still be rare.
    by_chance = (blanks > 0).sum() * blank.mean() ** blanks
    is_always = (blanks >= least) & (blanks >= _NEARLY_ALWAYS * rows)
    is_never = (rows >= least) & (blanks == 0)
    is_clean = (is_always | (blanks == 0)).all() and is_never.any()
    explained = blanks[is_always & ((by_chance < _BY_CHANCE) | is_clean)].sum()
    return bool(explained >= blank.sum() / 2)


def _tie(name: str, fields: Mapping[str, Cells]) -> Design | None:
    """The readings in which the field is blank for what another says."""
    blank = fields[name].blank
    for other_name, other in fields.items():
        if other_name == name or _VOUCHES.search(other_name):
            continue
        for said, rows in _conditions(other, blank):
            if not 2 <= rows.sum() < len(blank) or blank[rows].mean() < _NEARLY_ALWAYS:
                continue
            spells = len(runs(rows))
            if spells >= 2 and blank[~rows].mean() ** spells < _BY_CHANCE:
                return Design(f"go with {said} in {other_name}", rows)
    return None


def _switch(
    name: str, fields: Mapping[str, Cells], starts: Integers, ends: Integers
) -> Design | None:
    """The runs of blanks that begin as another field switches."""
    for other_name, other in fields.items():
        with_it = switches(other_name, other)[starts]
        if go_together(int(with_it.sum()), len(starts)):
            rows = np.zeros_like(fields[name].blank)
            for start, end in zip(starts[with_it], ends[with_it], strict=True):
                rows[start:end] = True
            return Design(f"begin as {other_name} switches", rows)
    return None


def _is_a_state(text: str) -> bool:
    return not (timestamps.is_date(text) or _FAULT.match(text))


def _conditions(other: Cells, blank: Mask) -> Iterator[tuple[str, Mask]]:
    """A calm has no direction, an export no import, and a heater that is off no setpoint."""
    yield "a 0", other.numbers == 0
    if other.blank.any():
        yield "a reading", ~np.isnan(other.numbers)
    text = Counter(other.texts[blank]).most_common(1)[0][0]
    if text and _is_a_state(text):
        yield repr(text), other.texts == text
