"""Columns that follow from the clock: an interval's end, a local time, the hour of the day.

They are no readings. A rebuilt row gets their exact values, and nothing estimates or scores them.
"""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise, product
from typing import Any, NamedTuple, Protocol

from streamfill.files.log import Values
from streamfill.files.survey import pace
from streamfill.formats import timestamps
from streamfill.formats.timestamps import SECOND
from streamfill.streams.detect import names

_DAY_NS = 86400 * SECOND
_ROWS = 256
_NAMES_A_TIME = re.compile(
    r"(?!.*(run|up_?time|operat|total|on_))(.*_)?(time(stamp)?|date|epoch|unix|elapsed|julian|m?jd"
    r"|doy|ts|t|seconds|minutes|hours|days|zeit)(_.*)?"
)


def _hhmm(at: datetime) -> int:
    return 100 * at.hour + at.minute


# By the names that it goes under, each way to number a part of the calendar.
_CALENDAR: dict[str, tuple[Callable[[datetime], object], ...]] = {
    "year|yr|yy(yy)?|jahr": (lambda at: at.year,),
    "month|mo|mon|mm|mnth|monat": (lambda at: at.month,),
    "day|dd|dy|tag|day_of_month": (lambda at: at.day,),
    "hour|hr|hh|h|stunde|hour_of_day": (lambda at: at.hour, lambda at: at.hour + 1),
    "minute|min|mi|mn|mm": (lambda at: at.minute,),
    "second|sec|ss": (lambda at: at.second,),
    "doy|day_?of_?year|jday|yday": (lambda at: at.timetuple().tm_yday,),
    "week_?day|day_?of_?week|dow|wday": (
        datetime.weekday,
        datetime.isoweekday,
        lambda at: at.isoweekday() % 7,
    ),
    ".*(day|date|datum|month|dow).*": (
        lambda at: f"{at:%a}",
        lambda at: f"{at:%A}",
        lambda at: f"{at:%b}",
        lambda at: f"{at:%B}",
    ),
    r".*(day|date|datum).*|\d+": (lambda at: at.date().isoformat(),),
    r".*(time|hh_?mm).*|\d+": (_hhmm,),
}
_ZONES = [timedelta(hours=hours) for hours in sorted(range(-12, 15), key=abs)]


class Instant(NamedTuple):
    """A row's time."""

    ns: int
    written: object  # the value that it was read from

    @property
    def on_the_wall(self) -> datetime:
        if isinstance(self.written, str) and re.match(r"\d{4}-\d\d-\d\d", self.written):
            return datetime.fromisoformat(self.written[:19].replace("_", " ").rstrip("Zz"))
        return datetime.fromtimestamp(self.ns // SECOND, UTC)


class Follower(Protocol):
    def at(self, lost: Instant, before: Instant, value_before: Any) -> str | None:
        """Its value in a lost row, from that in a row before it."""


class _Stamp(NamedTuple):
    """Another timestamp, which advances as far as the clock does."""

    unit_ns: int

    def at(self, lost: Instant, before: Instant, value_before: Any) -> str | None:
        if (stamp := timestamps.parse(value_before, self.unit_ns, "UTC")) is None:
            return None
        ns = stamp.ns + lost.ns - before.ns
        return timestamps.spell(ns, value_before, self.unit_ns, "UTC", stamp.resolution_ns)


class _Elapsed(NamedTuple):
    """The time as a number, in a unit of its own."""

    per_ns: float
    decimals: int

    def at(self, lost: Instant, before: Instant, value_before: Any) -> str | None:
        if type(value_before) not in (int, float):
            return None
        return f"{value_before + self.per_ns * (lost.ns - before.ns):.{self.decimals}f}"


class _Calendar(NamedTuple):
    part: Callable[[datetime], object]
    zone: timedelta  # by which it is ahead of the clock

    def at(self, lost: Instant, before: Instant, value_before: Any) -> str | None:
        return str(self.part(lost.on_the_wall + self.zone))


def find(
    rows: list[Values], instants: list[Instant], candidates: Iterable[str]
) -> dict[str, Follower]:
    """`instants` are the times of the rows."""
    found = {}
    for name in candidates:
        pairs = zip(instants[:_ROWS], (values.get(name) for values in rows), strict=False)
        said = [(instant, value) for instant, value in pairs if value is not None]
        if len(said) < max(3, min(len(rows), _ROWS) / 2):
            continue
        if follower := _calendar(name, said) or _stamp(name, said) or _elapsed(name, said):
            found[name] = follower
    return found


def _calendar(name: str, said: list[tuple[Instant, Any]]) -> Follower | None:
    plain, has_varied = names.words(name), len({str(value) for _, value in said}) > 1
    parts = [
        part for words, ways in _CALENDAR.items() if re.fullmatch(words, plain) for part in ways
    ]
    if all(type(value) is int and value < 100 for _, value in said):  # any count to 59 would do
        parts = [part for part in parts if part is not _hhmm]
    if not parts or not timestamps.is_date(said[0][0].written):
        return None
    try:
        walls = [(instant.on_the_wall, value) for instant, value in said]
    except (ValueError, OverflowError, OSError):  # some of the clock's times are no dates
        return None
    for zone, part in product(_ZONES if has_varied else _ZONES[:1], parts):
        if all(part(wall + zone) == value for wall, value in walls):
            return _Calendar(part, zone)
    return None


def _stamp(name: str, said: list[tuple[Instant, Any]]) -> Follower | None:
    is_named = bool(_NAMES_A_TIME.fullmatch(names.words(name)))
    if not all(timestamps.is_date(v) and (is_named or type(v) is str) for _, v in said):
        return None
    unit_ns = timestamps.unit_from_name(name)
    stamps = [(instant.ns, timestamps.parse(value, unit_ns, "UTC")) for instant, value in said]
    offsets = [stamp.ns - ns for ns, stamp in stamps if stamp]
    slack_ns = pace.usual_step([abs(b[0] - a[0]) for a, b in pairwise(stamps)]) / 100
    # A time of day alone starts again each day. It is read as if on the first of the century.
    turn_ns = _DAY_NS if str(said[0][1]).startswith("2000-01-01T") else 2**70
    drifts = [(b - a + turn_ns // 2) % turn_ns - turn_ns // 2 for a, b in pairwise(offsets)]
    keeps_up = sum(abs(drift) < slack_ns for drift in drifts) >= 0.9 * (len(said) - 1)
    return _Stamp(unit_ns) if keeps_up and len({value for _, value in said}) > 1 else None


def _elapsed(name: str, said: list[tuple[Instant, Any]]) -> Follower | None:
    are_numbers = all(type(value) in (int, float) and abs(value) < 2**53 for _, value in said)
    if not (are_numbers and _NAMES_A_TIME.fullmatch(names.words(name))) or names.is_physical(name):
        return None
    (start, first), (end, last) = said[0], said[-1]
    decimals = max(-int(Decimal(repr(value)).as_tuple().exponent) for _, value in said)
    digit = 10.0 ** -max(decimals, 0)
    if end.ns == start.ns or abs(last - first) < digit * (len(said) - 1):
        return None
    per_ns = (last - first) / (end.ns - start.ns)
    misses = (abs(first + per_ns * (instant.ns - start.ns) - value) for instant, value in said)
    return _Elapsed(per_ns, max(decimals, 0)) if max(misses) <= digit else None
