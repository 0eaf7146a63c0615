"""Ask the other fields whether anything was sent in what the timestamps show as a gap.

A number that advances steadily and moved by one step says no: the clock was set forward, or the
device paused. So does a new session, and a quantity that came to rest just before the silence.
"""

import re
from functools import lru_cache
from itertools import groupby, pairwise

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
)


def against_a_loss(before: Sample, after: Sample, fields: Fields, period_ns: float) -> str | None:
    """What shows that nothing was lost between two samples, if anything does."""
    for name, series in fields.numbers.items():
        first, last = before.numbers.get(name), after.numbers.get(name)
        if type(first) is not float or type(last) is not float:
            continue
        if last > first and _is_one_step(series, last - first):
            return f"{name} moved on by a single step"
        if first == 0 and after.lost >= _LEAST_REST and _is_silent_at_zero(series):
            return f"it falls silent when {name} is 0"
        if last != first and _has_begun_anew(name, series, has_fallen=last < first):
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


def _is_one_step(series: Series, change: float) -> bool:
    """Whether a number that only rises has risen by just this with each recent reading."""
    is_a_total = series.hint == "counter" or (series.movement.only_rises and not series.physical)
    if not is_a_total:
        return False
    recent = series.trace.values[-2 * _STEADY_STEPS - 1 :]
    steps = [later - earlier for earlier, later in pairwise(recent)]
    alike = sum(abs(step - change) <= _TOLERANCE * change for step in steps)
    others = sum(abs(step - change) > _TOLERANCE * change for step in steps)  # NaN is neither
    return alike >= _STEADY_STEPS and others <= 1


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


def _has_begun_anew(name: str, series: Series, *, has_fallen: bool) -> bool:
    if not _names_an_identity(name):
        return has_fallen and _names_an_uptime(name)
    recent = series.trace.values[-_STEADY_STEPS:]
    return len(recent) == _STEADY_STEPS and len({*recent}) == 1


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
