"""Timestamps to nanoseconds, and nanoseconds back to the spelling of a neighbour's timestamp."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from streamfill.formats.reading import NUMBER

SECOND = 10**9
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


class Stamp(NamedTuple):
    ns: int
    resolution_ns: int
    naive: bool = False  # it names no zone


def parse(value: object, unit_ns: int, zone: str | None, near_ns: int = 0) -> Stamp | None:
    """`unit_ns` is for numbers too small to be dates; `near_ns` settles a repeated hour."""
    if type(value) is str:
        if found := _DATE_TIME.fullmatch(value):
            return _from_text(found, zone, near_ns)
        value = _number(value)
    if type(value) is int:
        unit_ns = _unit(value, unit_ns)
        return Stamp(value * unit_ns, unit_ns) if abs(value * unit_ns) < _LIMIT_NS else None
    if type(value) is float and abs(value * (unit_ns := _unit(value, unit_ns))) < _LIMIT_NS:
        exact = Decimal(repr(value))
        decimals = 0 if value.is_integer() else -int(exact.as_tuple().exponent)
        return Stamp(int(exact * unit_ns), max(1, unit_ns // 10**decimals))
    return None


def is_date(value: object) -> bool:
    """Whether the value would be taken for a date in this century whatever its name."""
    if type(value) is str and _DATE_TIME.fullmatch(value):
        return True
    stamp = parse(value, SECOND, "UTC")
    return stamp is not None and 10**18 < stamp.ns < 4 * 10**18


@lru_cache(maxsize=256)
def unit_from_name(name: str) -> int:
    """Nanoseconds in the unit that a name such as "uptime_ms" or "Time (us)" gives, or 1 s."""
    found = _UNIT_IN_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower())
    return (10**6, 10**3, 1)[(found.lastindex - 1) % 3] if found and found.lastindex else SECOND


def spell(ns: int, like: object, unit_ns: int, zone: str | None, resolution_ns: int) -> str:
    """`ns` in the unit, zone and spelling of the timestamp `like`."""
    if isinstance(like, str) and (found := _DATE_TIME.fullmatch(like)):
        return _to_text(ns, found, zone, resolution_ns)
    number = _number(like) if isinstance(like, str) else like
    unit_ns = _unit(number, unit_ns) if isinstance(number, int | float) else unit_ns
    decimals = len(str(max(1, unit_ns // resolution_ns))) - 1
    return f"{Decimal(ns) / unit_ns:.{decimals}f}"


def rfc3339(seconds: float) -> str:
    moment = _moment(round(seconds * 1e3) * 10**6, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def is_summer_time_step(before_ns: int, after_ns: int, period_ns: float, zone: str | None) -> bool:
    """Whether clocks in some other zone may have gone forward or back an hour between these."""
    hours = (after_ns - before_ns - period_ns) / (3600 * SECOND)
    if abs(abs(hours) - 1) * 3600 * SECOND > min(period_ns / 2, 60 * SECOND):
        return False
    after = _moment(after_ns, _zone(zone))
    return after.weekday() == 6 and after.hour <= 4 and after.month in (3, 4, 9, 10, 11)


def _number(text: str) -> int | float | None:
    if len(text) > 32 or not NUMBER.fullmatch(text):
        return None
    return int(text) if text.isdigit() else float(text)


def _unit(value: float, small_unit_ns: int) -> int:
    size = abs(value)
    by_size = SECOND if size < 9e9 else 10**6 if size < 9e12 else 10**3 if size < 9e15 else 1
    return min(by_size, small_unit_ns)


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


def _offset(found: re.Match[str]) -> timedelta:
    size = timedelta(hours=int(found[13] or 0), minutes=int(found[14] or 0))
    return -size if found[12] == "-" else size


def _resolution(found: re.Match[str]) -> int:
    if found[10]:
        return int(10 ** (9 - len(found[10])))
    return SECOND * (1 if found[8] else 60 if found[6] else 86400)


def _from_text(found: re.Match[str], zone: str | None, near_ns: int) -> Stamp | None:
    year, month, day, hour, minute, second = (int(found[i] or 0) for i in (1, 3, 4, 6, 7, 8))
    naive = bool(found[6]) and not found[11]  # a date alone counts whole days, so it is in UTC
    fraction = int((found[10] or "").ljust(9, "0"))
    try:
        moment = datetime(year, month, day, hour, minute, min(second, 59), 0, UTC)
        moments = [moment - _offset(found)]
        if naive:
            moments = [moment.replace(tzinfo=_zone(zone), fold=fold) for fold in (0, 1)]
        options = [(each - _EPOCH) // _ONE_SECOND * SECOND + fraction for each in moments]
    except (ValueError, OverflowError):
        return None
    ns = min(options, key=lambda option: abs(option - near_ns))
    return Stamp(ns, _resolution(found), naive) if abs(ns) < _LIMIT_NS else None


def _to_text(ns: int, like: re.Match[str], zone: str | None, resolution_ns: int) -> str:
    # Python and Go leave out a fraction that is zero, so its neighbours' may be finer.
    step = min(resolution_ns, _resolution(like)) if like[8] else _resolution(like)
    ns = (ns + step // 2) // step * step
    naive = like[6] and not like[11]
    moment = _moment(ns, _zone(zone)) if naive else _moment(ns, UTC) + _offset(like)
    text = f"{moment.year:04}{like[2]}{moment.month:02}{like[2]}{moment.day:02}"
    if like[6]:
        text += f"{like[5]}{moment.hour:02}:{moment.minute:02}"
    if like[8]:
        text += f":{moment.second:02}"
    if like[10] or ns % SECOND:
        text += (like[9] or ".") + f"{ns % SECOND:09}"[: 10 - len(str(step))]
    return text + (like[11] or "")
