"""Timestamps to nanoseconds, and nanoseconds back to the spelling of a neighbour's timestamp.

A timestamp is a number, or a date. One that is not spelled as in ISO 8601 is put so by `dates`.
"""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

from msgspec import Struct

from streamfill.formats import dates, numerals

SECOND = 10**9
_DAY_NS = 86400 * SECOND
_LIMIT_NS = 9 * 10**18  # what 64 bits hold
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ONE_SECOND = timedelta(seconds=1)
_DATE_TIME = re.compile(
    r"([0-9]{4})([-/.])([0-9]{2})\2([0-9]{2})"
    r"(?:([Tt _])([0-9]{2}):([0-9]{2})(?::([0-9]{2})(?:([.,])([0-9]{1,9})[0-9]*)?)?"
    r"( ?(?:[Zz]|UTC|([-+])([0-9]{2}):?([0-9]{2})?))?)?"
)
_UNIT_IN_NAME = re.compile(
    r"(?:^|[^a-z])(?:(ms|msec)|(us|µs|usec)|(ns))\W*$|(milli)|(micro)|(nano)"
)
_SHORTEST_DATE = len("2026/5/1")
_EXPECTED_FROM_NS = 3653 * _DAY_NS  # an earlier time is only a period, counted from no timestamp
_LEAST_UNREAD_NS = 3 * _DAY_NS  # a third of the shortest doubt, which is that of 1.11. to 9.11.
EARLIEST_DATE = 1e9  # no smaller number is taken for one, in any unit


class Stamp(Struct, frozen=True, gc=False):
    ns: int
    resolution_ns: int
    naive: bool = False  # it names no zone


def parse(value: object, unit_ns: int, zone: str | None, near_ns: int = 0) -> Stamp | None:
    """`unit_ns` is for numbers too small to be dates.

    `near_ns` is when the timestamp is expected, if known. That settles a repeated hour.
    """
    if type(value) is str:
        if found := _DATE_TIME.fullmatch(value):
            return _from_text(found, zone, near_ns)
        if found := _as_iso(value):
            stamp = _from_text(found, zone, near_ns)
            return None if stamp and _may_follow_unread_dates(stamp, near_ns) else stamp
        value = numerals.parse(value)
    if type(value) is int:
        ns = value * (unit_ns := _unit(value, unit_ns))
        return Stamp(ns, unit_ns) if -_LIMIT_NS < ns < _LIMIT_NS else None
    if type(value) is float and abs(value * (unit_ns := _unit(value, unit_ns))) < _LIMIT_NS:
        return _from_float(value, unit_ns)
    return None


def is_date(value: object) -> bool:
    """Whether the value would be taken for a date in this century whatever its name."""
    if type(value) is str:
        if _DATE_TIME.fullmatch(value) or _as_iso(value):
            return True
        value = numerals.parse(value)
    if not (type(value) is float or type(value) is int) or value < EARLIEST_DATE:
        return False
    stamp = parse(value, SECOND, "UTC")
    return stamp is not None and 10**18 < stamp.ns < 4 * 10**18


def is_iso(text: str) -> bool:
    """Whether it is spelled as in ISO 8601, or nearly so."""
    return bool(_DATE_TIME.fullmatch(text))


@lru_cache(maxsize=256)
def unit_from_name(name: str) -> int:
    """Nanoseconds in the unit that a name such as "uptime_ms" or "Time (us)" gives, or 1 s."""
    found = _UNIT_IN_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower())
    return (10**6, 10**3, 1)[(found.lastindex - 1) % 3] if found and found.lastindex else SECOND


def spell(ns: int, like: object, unit_ns: int, zone: str | None, resolution_ns: int) -> str:
    """`ns` in the unit, zone and spelling of the timestamp `like`."""
    if isinstance(like, str) and (found := _DATE_TIME.fullmatch(like)):
        return _to_text(ns, found, zone, resolution_ns)
    if isinstance(like, str) and (date := dates.parse_alone(like)):
        iso = spell(ns, date.iso(), unit_ns, zone, resolution_ns)
        return date.respell(iso, dates.unpadded([date]))
    number = numerals.parse(like) if isinstance(like, str) else like
    unit_ns = _unit(number, unit_ns) if isinstance(number, int | float) else unit_ns
    if ns % unit_ns == 0 and resolution_ns >= unit_ns:
        return str(ns // unit_ns)
    decimals = len(str(max(1, unit_ns // resolution_ns))) - 1
    return f"{Decimal(ns) / unit_ns:.{decimals}f}"


def rfc3339(seconds: float) -> str:
    moment = _moment(round(seconds * 1e3) * 10**6, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def on_the_wall(ns: int, zone: str | None) -> int:
    """What the zone's clocks show at this time, counted as if that were UTC."""
    return ns + (_moment(ns, _zone(zone)).utcoffset() or timedelta()) // _ONE_SECOND * SECOND


def _as_iso(text: str) -> re.Match[str] | None:
    if len(text) < _SHORTEST_DATE or text.isdigit() or not (date := dates.parse_alone(text)):
        return None
    return _DATE_TIME.fullmatch(date.iso())


def _may_follow_unread_dates(stamp: Stamp, expected_ns: int) -> bool:
    """A spelling may be in doubt for days on end, as from 01/06 to 12/06, or all through Mai.

    The readings of those days have no timestamp. If the next one had, they would seem lost.
    """
    return expected_ns > _EXPECTED_FROM_NS and stamp.ns - expected_ns > _LEAST_UNREAD_NS


def _unit(value: float, small_unit_ns: int) -> int:
    size = abs(value)
    by_size = SECOND if size < 9e9 else 10**6 if size < 9e12 else 10**3 if size < 9e15 else 1
    return by_size if by_size < small_unit_ns else small_unit_ns


@cache
def _zone(name: str | None) -> tzinfo:
    if name is not None:
        return ZoneInfo(name)
    from tzlocal import get_localzone

    try:
        return get_localzone()
    except (LookupError, ValueError, OSError):  # TZ holds a rule rather than a name
        return datetime.now().astimezone().tzinfo or UTC


def _moment(ns: int, zone: tzinfo) -> datetime:
    return (_EPOCH + timedelta(microseconds=ns // 1000)).astimezone(zone)


def _offset(sign: str | None, hours: str | None, minutes: str | None) -> timedelta:
    size = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return -size if sign == "-" else size


def _resolution(found: re.Match[str]) -> int:
    if found[10]:
        return int(10 ** (9 - len(found[10])))
    return SECOND * (1 if found[8] else 60 if found[6] else 86400)


def _from_float(value: float, unit_ns: int) -> Stamp:
    """By its shortest digits, which are what the device wrote."""
    digits = repr(value)
    whole, _, fraction = (f"{Decimal(digits):f}" if "e" in digits else digits).partition(".")
    scale = 10 ** len(fraction := fraction.rstrip("0"))
    size_ns = abs(int(whole + fraction)) * unit_ns // scale
    return Stamp(-size_ns if value < 0 else size_ns, unit_ns // scale or 1)


def _from_text(found: re.Match[str], zone: str | None, near_ns: int) -> Stamp | None:
    if (minute := _minute(zone, found.group(1, 3, 4, 6, 7, 11, 12, 13, 14))) is None:
        return None
    first_ns, second_ns, naive = minute
    seconds, fraction = found.group(8, 10)
    within_ns = min(int(seconds or 0), 59) * SECOND + int((fraction or "").ljust(9, "0"))
    ns = first_ns + within_ns
    if second_ns != first_ns and abs(second_ns + within_ns - near_ns) < abs(ns - near_ns):
        ns = second_ns + within_ns
    return Stamp(ns, _resolution(found), naive) if abs(ns) < _LIMIT_NS else None


@lru_cache(maxsize=256)  # all streams are in about the same minute
def _minute(zone: str | None, parts: tuple[str, ...]) -> tuple[int, int, bool] | None:
    """Its start, its second start if its hour is repeated, and whether it names no zone."""
    year, month, day, hour, minute = (int(part or 0) for part in parts[:5])
    naive = bool(parts[3]) and not parts[5]  # a date alone counts whole days, so it is in UTC
    try:
        ends_the_day = (hour, minute) == (24, 0)
        moment = datetime(year, month, day, 0 if ends_the_day else hour, minute, 0, 0, UTC)
        moment += timedelta(days=ends_the_day)
        moments = [moment - _offset(*parts[6:])] * 2
        if naive:
            moments = [moment.replace(tzinfo=_zone(zone), fold=fold) for fold in (0, 1)]
        first_ns, second_ns = ((each - _EPOCH) // _ONE_SECOND * SECOND for each in moments)
    except (ValueError, OverflowError):
        return None
    return first_ns, second_ns, naive


def _to_text(ns: int, like: re.Match[str], zone: str | None, resolution_ns: int) -> str:
    # Python and Go leave out a fraction that is zero, so its neighbours' may be finer.
    step = min(resolution_ns, _resolution(like)) if like[8] else _resolution(like)
    ns = (ns + step // 2) // step * step
    naive = like[6] and not like[11]
    moment = (
        _moment(ns, _zone(zone)) if naive else _moment(ns, UTC) + _offset(*like.group(12, 13, 14))
    )
    text = f"{moment.year:04}{like[2]}{moment.month:02}{like[2]}{moment.day:02}"
    if like[6]:
        text += f"{like[5]}{moment.hour:02}:{moment.minute:02}"
    if like[8]:
        text += f":{moment.second:02}"
    if like[10] or ns % SECOND:
        text += (like[9] or ".") + f"{ns % SECOND:09}"[: 10 - len(str(step))]
    return text + (like[11] or "")
