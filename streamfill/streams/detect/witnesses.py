"""Ask the other fields whether anything was sent in what the timestamps show as a gap.

A number that moves steadily and moved by one step says no: the clock was set forward, or the
device paused. So does a new session, a quantity that came to rest just before the silence, and a
state that changes mainly in silences.
"""

import math
import re
from functools import lru_cache
from itertools import groupby, pairwise
from statistics import fmean
from typing import NamedTuple

from msgspec import Struct

from streamfill.formats import timestamps
from streamfill.formats.timestamps import SECOND
from streamfill.streams.detect import names
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.series import Series
from streamfill.streams.fields.trace import REAL
from streamfill.streams.records import Sample

_STEADY_STEPS = 6
_TOLERANCE = 0.15  # of a step
_SELDOM = 0.25  # of the readings may have a new identity. More often, it names the message
_LEAST_REST = 3  # readings absent. A shorter gap follows a 0 by chance too often
_LAST_WORDS = 3  # readings of 0 that a device may send before it sleeps, or on waking
_LEAST_AWAKE = 6  # readings
_IDENTITY = re.compile(
    r"(.*_)?(transaction|txn|session|batch|boot|reboot|restart|run|trip|job|lot|order|flight)s?"
    r"_?(id|uuid|guid|no|nr|num|number|count|counter|cnt|index)?"
    r"|(.*_)?(id|uuid|guid|id_tag|id_token)"
)
_SHARE_IN_GAPS = 0.25  # of a state's changes. A half at most, where it also changes before each


class Testimony(NamedTuple):
    lost: int  # readings, which have no known time
    why: str


class Silences(Struct, gc=False):
    """Holds how often each state has changed across a gap, as an ignition or a mode does."""

    changes: dict[str, int] = {}

    def extend(self, before: Sample, after: Sample, fields: Fields) -> str | None:
        """Learn from a gap. Gives a state that changes in gaps far more often than by chance."""
        if after.lost < _LEAST_REST:
            return None
        all_changes = {
            name: text.changes for name, text in fields.texts.items() if text.kind == "state"
        }
        for name, series in fields.numbers.items():
            if not series.could_measure:
                all_changes[name] = series.movement.rises + series.movement.falls
        self.changes = {name: n for name, n in self.changes.items() if name in all_changes}
        first, last, found = before.texts | before.numbers, after.texts | after.numbers, None
        for name, total in all_changes.items():
            if first.get(name) != last.get(name):
                in_gaps = self.changes[name] = self.changes.get(name, 0) + 1
                found = name if in_gaps >= max(2, _SHARE_IN_GAPS * total) else found
        return found


def against_a_loss(before: Sample, after: Sample, fields: Fields, period_ns: float) -> str | None:
    """What shows that nothing was lost between two samples, if anything does."""
    for name, series in fields.numbers.items():
        first, last = before.numbers.get(name), after.numbers.get(name)
        if type(first) is not float or type(last) is not float:
            continue
        if first == 0 and after.lost >= _LEAST_REST and _is_silent_at_zero(series):
            return f"it falls silent when {name} is 0"
        if last != first and _has_begun_anew(name, series, first, last, after.lost):
            return f"{name} shows a new start"
    for name, text in after.texts.items():
        if (earlier := before.texts.get(name, text)) == text or name not in fields.texts:
            continue
        known = fields.texts[name]
        if _names_an_identity(name) and known.changes <= _SELDOM * known.seen:
            return f"{name} changed"
        if _are_a_period_apart(earlier, text, period_ns):
            return f"{name} moved on by a single period"
    return None


def against_the_clock(before: Sample, after: Sample, fields: Fields) -> Testimony | None:
    """A number that moves steadily, and has moved by fewer steps than the clock."""
    for name, series in fields.numbers.items():
        first, last = before.numbers.get(name), after.numbers.get(name)
        if type(first) is not float or type(last) is not float or first == last:
            continue
        has_turned = series.movement.rises and series.movement.falls
        if series.hint != "counter" and (series.physical or has_turned):  # a ramp may end anywhere
            continue
        steps = _steps_taken(series, last - first, after.lost)
        if steps == 1:
            return Testimony(0, f"{name} moved on by a single step")
        if steps and _names_an_uptime(name):  # a total may only have been idle for a while
            return Testimony(steps - 1, f"{name} shows that the clock was set forward")
    return None


def _steps_taken(series: Series, change: float, lost: int) -> int | None:
    """How many of its steady steps make this change, if they are clearly at most `lost`."""
    recent = series.trace.values[-2 * _STEADY_STEPS - 1 :]
    moves = sorted(move for a, b in pairwise(recent) if not math.isnan(move := b - a))
    if len(moves) < _STEADY_STEPS or moves[1] * change <= 0 or moves[-2] * change <= 0:
        return None
    step = fmean(moves[1:-1])  # one reading may be off
    digit = 1.01 * 10.0**-series.format.decimals if moves[1] != moves[-2] else 0.0
    slack = max(_TOLERANCE, digit / abs(step))  # in steps
    is_steady = moves[-2] - moves[1] <= 2 * slack * abs(step)
    steps = min(change / step, lost + 1)
    whole = max(1, round(steps))
    is_clear = abs(steps - whole) <= slack < (lost + 1 - whole) / 2
    return whole if is_steady and is_clear else None


def _is_silent_at_zero(series: Series) -> bool:
    """Whether a quantity is 0 only in the few readings beside a silence, as an inverter's power."""
    if not (series.physical and series.kind == "gauge" and series.format.lowest == 0):
        return False
    trace = zip(series.trace.values, series.trace.stderr, strict=True)
    kinds = ("-" if error != REAL else "x" if value else "0" for value, error in trace)
    runs = [(kind, len([*run])) for kind, run in groupby(kinds)]
    if any(kind == "0" and length > _LAST_WORDS for kind, length in runs):
        return False
    has_reported_on = "x0x" in "".join(kind for kind, _ in runs)
    return not has_reported_on and sum(n for kind, n in runs if kind == "x") >= _LEAST_AWAKE


def _has_begun_anew(name: str, series: Series, first: float, last: float, lost: int) -> bool:
    if _names_an_identity(name):
        recent = series.trace.values[-_STEADY_STEPS:]
        return len(recent) == _STEADY_STEPS and len({*recent}) == 1
    return last < first and (_names_an_uptime(name) or _is_a_reset_stopwatch(series, last, lost))


def _is_a_reset_stopwatch(series: Series, value: float, lost: int) -> bool:
    """Whether it has only risen, steadily, and could have reached this value from 0 in the gap."""
    values = series.trace.values
    step = values[-1] - values[-2] if len(values) > 1 else 0.0
    if not (step > 0 and 0 <= value <= (lost + 1) * step) or series.physical or series.dial:
        return False
    has_fallen = any(later < earlier for earlier, later in pairwise(values))
    return not has_fallen and _steps_taken(series, step, lost) == 1


def _are_a_period_apart(first: str, last: str, period_ns: float) -> bool:
    """Whether they are dates, as a gateway's beside a device's own."""
    if not timestamps.is_iso(last):
        return False
    start, end = (timestamps.parse(text, SECOND, "UTC") for text in (first, last))
    if start is None or end is None or end.resolution_ns > period_ns / 2:
        return False
    return abs(end.ns - start.ns - period_ns) <= _TOLERANCE * period_ns


@lru_cache(maxsize=1024)
def _names_an_identity(name: str) -> bool:
    return bool(_IDENTITY.fullmatch(names.words(name)))


@lru_cache(maxsize=1024)
def _names_an_uptime(name: str) -> bool:
    return "uptime" in names.words(name).replace("_", "")
