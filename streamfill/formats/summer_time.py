"""The hours that clocks skip in spring and repeat in autumn, for times that name no zone.

Times here are nanoseconds on the wall: a date and a time of day, counted as if they were UTC.
"""

from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from streamfill.formats import timestamps
from streamfill.formats.timestamps import SECOND

# One for each rule by which many people set their clocks, or did.
_USUAL_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Europe/Moscow"),
    *("America/New_York", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo"),
)
_HOUR_NS = 3600 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTH, _STEP = timedelta(days=28), timedelta(minutes=15)


class Change(NamedTuple):
    """The span of wall time that one change of the clocks skips or repeats."""

    start_ns: int
    end_ns: int
    repeats: bool


def changes(first_ns: int, last_ns: int, zone: str | None) -> list[Change]:
    """Those that touch this span: in the zone, or without one in the host's and the usual ones."""
    first, last = (_EPOCH + timedelta(seconds=ns // SECOND) for ns in (first_ns, last_ns))
    found = (each for year in range(first.year, last.year + 1) for each in _in_year(year, zone))
    return [each for each in found if each.start_ns <= last_ns and each.end_ns >= first_ns]


def is_a_step(before_ns: int, after_ns: int, period_ns: float) -> bool:
    """Whether some zone's clocks may have changed between two times, read in the host's zone."""
    hours = (after_ns - before_ns - period_ns) / _HOUR_NS
    if abs(abs(hours) - 1) * _HOUR_NS > min(period_ns / 2, 60 * SECOND):
        return False
    first, last = sorted(timestamps.on_the_wall(ns, None) for ns in (before_ns, after_ns))
    return any(change.repeats == (hours < 0) for change in changes(first, last, None))


@lru_cache(maxsize=256)
def _in_year(year: int, zone: str | None) -> list[Change]:
    # None is the host's zone.
    zones = [ZoneInfo(zone)] if zone else [None, *map(ZoneInfo, _USUAL_ZONES)]
    found = set()
    for each in zones if year > 1970 else ():
        for month in range(14):
            start = datetime(year, 1, 1, tzinfo=UTC) + (month - 0.5) * _MONTH
            if _offset(start, each) != _offset(start + _MONTH, each):
                found.add(_change_after(start, each))
    return sorted(found)


def _change_after(start: datetime, zone: tzinfo | None) -> Change:
    before, low, high = _offset(start, zone), 0, _MONTH // _STEP
    while high - low > 1:
        middle = (low + high) // 2
        is_before = _offset(start + middle * _STEP, zone) == before
        low, high = (middle, high) if is_before else (low, middle)
    instant = start + high * _STEP
    after = _offset(instant, zone)
    walls = sorted(int((instant + offset).timestamp()) * SECOND for offset in (before, after))
    return Change(walls[0], walls[1], repeats=after < before)


def _offset(instant: datetime, zone: tzinfo | None) -> timedelta:
    return instant.astimezone(zone).utcoffset() or timedelta()
