"""Fields that follow from the clock: an interval's end, a local time, the hour of the day.

They are no readings, so a rebuilt message gets their exact values. `rule_for` finds how a field
follows from the values that it had at known times. A live stream gives it the two sides of a gap,
and a file its opening rows.
"""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from streamfill.formats import timestamps
from streamfill.formats.timestamps import SECOND
from streamfill.streams.detect import names

_DAY = timedelta(days=1)
_DAY_NS = 86400 * SECOND
_EPOCH = date(1970, 1, 1)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_TIME_OF_DAY = "2000-01-01T"  # a table's time without a date is read as if on this day
_DRIFT = 0.25  # of a step of the clock: the jitter that a second timestamp may have
_NEARLY_ALWAYS = 0.9  # a local time misses a step when summer time begins
_ZONES = [timedelta(hours=hours) for hours in sorted(range(-12, 15), key=abs)]

Part = Callable[[datetime], object]


def _hhmm(at: datetime) -> int:
    return 100 * at.hour + at.minute


# By the names that it goes under, each way to write a part of the calendar.
_CALENDAR: dict[str, tuple[Part, ...]] = {
    names.YEAR: (lambda at: at.year,),
    names.MONTH: (lambda at: at.month,),
    names.DAY: (lambda at: at.day,),
    names.HOUR: (lambda at: at.hour, lambda at: at.hour + 1),
    names.MINUTE: (lambda at: at.minute,),
    names.SECOND: (lambda at: at.second,),
    names.DAY_OF_YEAR: (lambda at: at.timetuple().tm_yday,),
    names.WEEKDAY: (datetime.weekday, datetime.isoweekday, lambda at: at.isoweekday() % 7),
    ".*(day|date|datum|month|dow).*": (
        lambda at: f"{at:%a}",
        lambda at: f"{at:%A}",
        lambda at: f"{at:%b}",
        lambda at: f"{at:%B}",
    ),
    r".*(day|date|datum).*|\d+": (lambda at: at.date().isoformat(),),
    r".*(time|hh_?mm).*|\d+": (_hhmm,),
}


class Instant(NamedTuple):
    """A reading's time."""

    ns: int
    written: object  # the value that it was read from

    @property
    def on_the_wall(self) -> datetime:
        if isinstance(self.written, str) and _DATE.match(self.written):
            return datetime.fromisoformat(self.written[:19].replace("_", " ").rstrip("Zz"))
        return datetime.fromtimestamp(self.ns // SECOND, UTC)


class Point(NamedTuple):
    """What a field said at one time."""

    instant: Instant
    value: Any


class Timestamp(NamedTuple):
    """Another timestamp, which moves by `advance_ns` while the clock moves by `elapsed_ns`."""

    advance_ns: int
    elapsed_ns: int
    unit_ns: int
    resolution_ns: int
    zone: str | None

    def at(self, lost: Instant, before: Point) -> str | None:
        if (stamp := timestamps.parse(before.value, self.unit_ns, self.zone)) is None:
            return None
        ns = stamp.ns + (lost.ns - before.instant.ns) * self.advance_ns // self.elapsed_ns
        resolution_ns = min(self.resolution_ns, stamp.resolution_ns)
        return timestamps.spell(ns, before.value, self.unit_ns, self.zone, resolution_ns)


class Elapsed(NamedTuple):
    """The time as a number, in a unit of its own."""

    per_ns: float
    decimals: int

    def at(self, lost: Instant, before: Point) -> str | None:
        if type(before.value) not in (int, float):
            return None
        return f"{before.value + self.per_ns * (lost.ns - before.instant.ns):.{self.decimals}f}"


class Calendar(NamedTuple):
    """A part of the date or of the time of day."""

    part: Part
    zones: list[timedelta]  # by which it may be ahead of the clock

    def at(self, lost: Instant, before: Point) -> str | None:
        value, *others = {self.part(lost.on_the_wall + zone) for zone in self.zones}
        return None if others else str(value)


Rule = Timestamp | Elapsed | Calendar  # `at` gives a lost value, from one before it


def could_follow(name: str, value: object) -> bool:
    """A quick test, which nearly every reading fails."""
    return type(value) is str or names.may_be_a_time(name) or bool(_calendar_parts(name))


def rule_for(name: str, points: Sequence[Point], zone: str | None) -> Rule | None:
    """How a field follows the clock, by two points or more. None if it does not."""
    if not could_follow(name, points[0].value):
        return None
    return _calendar(name, points) or _timestamp(name, points, zone) or _elapsed(name, points)


def are_months_apart(first_ns: int, last_ns: int, steps: int) -> bool:
    """Whether two times are on the same day of their months in some zone, or at their ends."""
    days = (last_ns - first_ns) / _DAY_NS / steps
    if not any(27 * months < days < 32 * months for months in (1, 2, 3, 4, 6, 12)):
        return False
    for shift_ns in range(0, 2 * _DAY_NS, _DAY_NS // 2):
        first, last = (_EPOCH + (ns + shift_ns) // _DAY_NS * _DAY for ns in (first_ns, last_ns))
        if first.day == last.day:
            return True
    return False


def on_the_same_day_ns(time_ns: int, like_ns: int) -> int:
    """As `on_the_same_day`, for a timestamp that is a number."""
    time, like = (timestamps.rfc3339(ns // SECOND) for ns in (time_ns, like_ns))
    day = date.fromisoformat(on_the_same_day(time, like)[:10])
    return (day - _EPOCH).days * _DAY_NS + like_ns % _DAY_NS


def on_the_same_day(time: str, like: object) -> str:
    """Months differ in length. A reading lost among monthly ones is on its neighbour's day."""
    if not (isinstance(like, str) and _DATE.match(like) and _DATE.match(time)):
        return time
    near, old = date.fromisoformat(time[:10]), date.fromisoformat(like[:10])
    ends_a_month = (old + _DAY).day == 1
    for offset in (0, -1, 1, -2, 2, -3, 3):
        day = near + offset * _DAY
        if (day + _DAY).day == 1 if ends_a_month else day.day == old.day:
            return day.isoformat() + like[10:]
    return time


@lru_cache(maxsize=1024)
def _calendar_parts(name: str) -> tuple[Part, ...]:
    fitting = (ways for words, ways in _CALENDAR.items() if re.fullmatch(words, names.words(name)))
    return tuple(part for ways in fitting for part in ways)


def _calendar(name: str, points: Sequence[Point]) -> Rule | None:
    parts = _calendar_parts(name)
    if all(type(value) in (int, float) and value < 100 for _, value in points):
        parts = tuple(part for part in parts if part is not _hhmm)  # any count to 59 would do
    if not parts or not timestamps.is_date(points[0].instant.written):
        return None
    try:
        walls = [(instant.on_the_wall, value) for instant, value in points]
    except (ValueError, OverflowError, OSError):  # some of the clock's times are no dates
        return None
    zones = _ZONES if _has_varied(points) else _ZONES[:1]
    for part in parts:
        fitting = [z for z in zones if all(part(wall + z) == value for wall, value in walls)]
        if fitting:  # two points leave too much to chance for the nearest zone to be preferred
            return Calendar(part, fitting[:1] if len(points) > 2 else fitting)
    return None


def _timestamp(name: str, points: Sequence[Point], zone: str | None) -> Rule | None:
    """A large total looks like a date, so a number counts as one only under a fitting name."""
    is_named, unit_ns = names.may_be_a_time(name), timestamps.unit_from_name(name)
    stamps = []
    for instant, value in points:
        is_a_date = timestamps.is_date(value) and (is_named or type(value) is str)
        if not is_a_date or (stamp := timestamps.parse(value, unit_ns, zone)) is None:
            return None
        stamps.append((instant.ns, stamp))
    starts_again_daily = str(points[0].value).startswith(_TIME_OF_DAY)
    kept_up = advance_ns = elapsed_ns = 0
    for (start_ns, first), (end_ns, last) in pairwise(stamps):
        step_ns = end_ns - start_ns
        drift_ns = last.ns - first.ns - step_ns
        if starts_again_daily:
            drift_ns = (drift_ns + _DAY_NS // 2) % _DAY_NS - _DAY_NS // 2
        if abs(drift_ns) <= _DRIFT * abs(step_ns):
            kept_up += 1
            advance_ns += step_ns + drift_ns
            elapsed_ns += step_ns
    if not (elapsed_ns and _has_varied(points)) or kept_up < _NEARLY_ALWAYS * (len(points) - 1):
        return None
    resolution_ns = min(stamp.resolution_ns for _, stamp in stamps)
    return Timestamp(advance_ns, elapsed_ns, unit_ns, resolution_ns, zone)


def _elapsed(name: str, points: Sequence[Point]) -> Rule | None:
    """Any two numbers lie on a line, so it takes three."""
    if len(points) < 3 or not names.may_be_elapsed(name):
        return None
    if not all(type(value) in (int, float) and abs(value) < 2**53 for _, value in points):
        return None
    (start, first), (end, last) = points[0], points[-1]
    decimals = max(0, *(-int(Decimal(repr(value)).as_tuple().exponent) for _, value in points))
    digit = 10.0**-decimals
    if end.ns == start.ns or abs(last - first) < digit * (len(points) - 1):
        return None
    per_ns = (last - first) / (end.ns - start.ns)
    misses = (abs(first + per_ns * (instant.ns - start.ns) - value) for instant, value in points)
    return Elapsed(per_ns, decimals) if max(misses) <= digit else None


def _has_varied(points: Sequence[Point]) -> bool:
    return any(value != points[0].value for _, value in points)
