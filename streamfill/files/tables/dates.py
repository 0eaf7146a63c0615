"""Dates and times of day as people spell them: read into ISO text, and spelled back from it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import cache
from itertools import groupby, islice, pairwise
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
JOINT = "\x1f"  # stands between the cells of a date and a time that have a column each

_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTH_NUMBERS = {name[:3].lower(): number for number, name in enumerate(_MONTHS, 1)}
_FIRST_DAY = date(2000, 1, 1)  # of a log that has only times of day
_MOST_DATES = 64

_D, _M, _Y = r"(?P<d>\d\d?)", r"(?P<m>\d\d?)", r"(?P<Y>\d{4}|\d\d)"
_NAME = rf"(?P<b>(?:{'|'.join(_MONTH_NUMBERS)})[a-z]{{0,6}})\.?"
_WEEKDAY = rf"(?:(?P<a>(?:{'|'.join(day[:3] for day in _DAYS)})[a-z]{{0,6}}),? )?"
_ZONE = r"(?: ?(?P<z>Z|(?:UTC|GMT)?[-+]\d\d:?(?:\d\d)?|UTC|GMT))?(?: (?-i:[A-Z]{2,4}T))?"
_SECONDS = r"(?P<S>[0-5]\d|60)(?:[.,:](?P<f>\d{1,9}))?"
_HALF = r"(?:[ \u202f]?(?P<p>[ap])(?:\.?m\.?)?)?"
_CLOCK = rf"(?P<H>\d\d?):(?P<M>[0-5]\d)(?::{_SECONDS})?{_HALF}{_ZONE}"
_LOOSE_CLOCK = rf"(?P<H>\d\d?)[:.-](?P<M>[0-5]\d)(?:[:.-]{_SECONDS})?{_HALF}{_ZONE}"
_THEN = rf"(?:(?:[T_:{JOINT}-]|,? +| - | at ){_LOOSE_CLOCK})?"
_BY_ORDER = {"dmy": (_D, _M, _Y), "mdy": (_M, _D, _Y), "ymd": (_Y, _M, _D)}
_PACKED = r"(?P<Y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)"
_PACKED_MINUTES = rf":?(?P<M>[0-5]\d)(?::?{_SECONDS})?{_ZONE}"
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[-+]\d\d:?\d\d)?)?", re.ASCII
)


@cache
def _patterns(order: str) -> tuple[re.Pattern[str], ...]:
    spellings = (
        rf"(?P<Y>\d{{4}})[-/.年] ?{_M}[-/.月] ?{_D}[日.]?{_THEN}",
        _WEEKDAY + "[-/.] ?".join(_BY_ORDER[order]) + _THEN,
        rf"{_WEEKDAY}{_D}\.?[-/ ]?{_NAME}[-/ ]?{_Y}{_THEN}",
        rf"(?P<Y>\d{{4}})[-/ ]{_NAME}[-/ ]{_D}{_THEN}",
        rf"{_WEEKDAY}{_NAME}[-/ ]+{_D},?[-/ ]{_Y}{_THEN}",
        rf"{_WEEKDAY}{_NAME} +{_D} {_CLOCK} (?P<Y>\d{{4}})",
        rf"{_PACKED}(?:[T_ {JOINT}-]?(?P<H>\d\d)(?:{_PACKED_MINUTES})?)?",
        _CLOCK,
    )
    return tuple(re.compile(spelling, re.ASCII | re.IGNORECASE) for spelling in spellings)


def is_moment(text: str) -> bool:
    """Whether this is a date, a time of day or both, under any order of day and month."""
    return any(_parse(text, order) for order in ORDERS)


def parts(text: str) -> tuple[bool, bool]:
    """Whether it has a date, and whether it has a time of day."""
    found = next(filter(None, (_parse(text, order) for order in ORDERS)), None)
    groups = found[0].groupdict() if found else {}
    return bool(groups.get("Y")), bool(groups.get("H"))


def month_number(name: str) -> int:
    """Raises KeyError."""
    return _MONTH_NUMBERS[name[:3].lower()]


def month_name(number: int, like: str) -> str:
    return _cased(_MONTHS[number - 1], like)


def is_dotted_time(text: str) -> bool:
    """Whether it reads as 18.00.00 does, which is a time of day only beside a date."""
    return bool(re.fullmatch(r"([01]?\d|2[0-4])([.-])[0-5]\d\2[0-5]\d", text))


def possible_orders(texts: Iterable[str]) -> tuple[list[str], int]:
    """The orders that a column's dates leave open, and on how many dates that was judged."""
    openings = _openings_of_days(texts)
    firsts = [opening[0] for opening in openings if is_moment(opening[0])]
    days = {order: [*_days(firsts, order)] for order in ORDERS}
    most = max(map(len, days.values()))
    orders = [order for order in ORDERS if len(days[order]) == most]
    if len({tuple(days[order]) for order in orders}) == 1:
        return orders[:1], most
    # Several rows a day, or a long run of dates, are taken to go on from one day to the next.
    if most > 12 or any(len(set(opening)) > 1 for opening in openings):
        orders = [order for order in orders if _runs_on(days[order])] or orders
    running_on = [order for order in orders if _runs_on(days[order])]
    return _customary(orders, running_on, firsts[0]), most


def _openings_of_days(texts: Iterable[str]) -> list[list[str]]:
    """The first few cells of each run of cells with one date."""
    texts = (text for text in texts if text[:1].isalnum())
    dated = groupby(texts, lambda text: re.findall(r"\d+", text)[:3])
    return [[*islice(group, 64)] for _, group in islice(dated, _MOST_DATES)]


def _customary(orders: list[str], running_on: list[str], example: str) -> list[str]:
    """Those of the orders that anyone would use for dates spelled like this one."""
    if "dmy" in orders and re.match(r"\d+\.", example):  # nobody writes the month first so
        return ["dmy"]
    if running_on == ["ymd"]:
        return running_on
    return [order for order in orders if order != "ymd"] or orders


class Found(NamedTuple):
    """A date that was read, and where in its text each part is that is spelled in digits."""

    moment: datetime
    spans: dict[str, tuple[int, int]]  # by the letters of strftime
    has_halves: bool  # AM or PM


class Dates:
    """How one column spells its dates."""

    def __init__(self, texts: Sequence[str], order: str) -> None:
        self._order = order
        matches = [found[0] for text in texts if (found := _parse(text, order))]
        self._example = max(matches, key=lambda found: len(found[0]), default=None)
        groups = self._example.groupdict() if self._example else {}
        self.has_date, self.has_time = bool(groups.get("Y")), bool(groups.get("H"))
        self._unpadded = _unpadded(matches)
        self._latest: datetime | None = None

    def read(self, text: str) -> str | None:
        if (len(text) > 10 or not self.has_time) and _ISO.fullmatch(text):
            return text
        if not (found := _parse(text, self._order)):
            return None
        groups, moment = found[0].groupdict(), found[1]
        if bool(groups.get("Y")) != self.has_date:
            return None
        if not (self.has_time or groups.get("H")):
            return moment.date().isoformat()
        zone = re.sub("^(UTC|GMT)", "", groups["z"].upper()) or "Z" if groups["z"] else ""
        if not self.has_date:
            moment, zone = self._near_latest(moment), "Z"
        clock = moment.isoformat(timespec="minutes" if groups["H"] and not groups["S"] else "auto")
        return clock + (f".{groups['f']}" if groups["f"] else "") + zone

    def parts_of(self, text: str) -> Found | None:
        """None also for a time of day alone."""
        if not (parsed := _parse(text, self._order)):
            return None
        groups = parsed[0].groupdict()
        spans = {name: parsed[0].span(name) for name in "YmdHMSf" if groups.get(name)}
        return Found(parsed[1], spans, bool(groups.get("p"))) if "Y" in spans else None

    def follow(self, iso: str) -> None:
        """Note the newest row's time, so that times of day run on through midnight."""
        self._latest = datetime.fromisoformat(iso[:16])

    def spell(self, iso: str, like: str) -> str:
        if len(iso) == len(like) >= 16 and iso[10] == like[10] and _ISO.fullmatch(like):
            return iso  # it was read as it stood, and so has been spelled after it
        parsed = _parse(like, self._order)
        found = parsed[0] if parsed else None
        # Spreadsheets leave out the time at midnight, and Python a fraction that is zero.
        if not found or (self.has_time and not found["H"]) or ("." in iso and not found["f"]):
            found = self._example
        if found is None:
            return iso
        new, text = self._groups(iso, found.groupdict()), found[0]
        for name in sorted(new, key=found.start, reverse=True):
            text = text[: found.start(name)] + new[name] + text[found.end(name) :]
        return text

    def _near_latest(self, moment: datetime) -> datetime:
        behind = (self._latest or moment) - moment
        return moment + timedelta(days=round(behind / timedelta(days=1)))

    def _groups(self, iso: str, old: dict[str, str | None]) -> dict[str, str]:
        moment, fraction = datetime.fromisoformat(iso), re.search(r"\.(\d+)", iso)
        hour = (moment.hour % 12 or 12) if old.get("p") else moment.hour
        numbers = {"d": moment.day, "m": moment.month, "H": hour}
        new = {n: f"{x}" if n in self._unpadded else f"{x:02}" for n, x in numbers.items()}
        new["M"], new["S"] = f"{moment.minute:02}", f"{moment.second:02}"
        new["Y"] = f"{moment.year:04}"[-len(old.get("Y") or "") :]
        new["f"] = (fraction[1] if fraction else "").ljust(len(old.get("f") or ""), "0")
        new["p"] = _cased("ap"[moment.hour // 12], old.get("p") or "")
        new["b"] = _cased(_MONTHS[moment.month - 1], old.get("b") or "")
        new["a"] = _cased(_DAYS[moment.weekday()], old.get("a") or "")
        return {name: text for name, text in new.items() if old.get(name)}


def _parse(text: str, order: str) -> tuple[re.Match[str], datetime] | None:
    for pattern in _patterns(order) if 3 < len(text) < 64 else ():
        if found := pattern.fullmatch(text):
            with suppress(ValueError):
                return found, _moment(found.groupdict())
    return None


def _moment(groups: dict[str, str]) -> datetime:
    day = _FIRST_DAY
    if year := groups.get("Y"):
        century = 0 if len(year) == 4 else 2000 if year < "70" else 1900
        month = int(groups.get("m") or _MONTH_NUMBERS[groups["b"][:3].lower()])
        day = date(century + int(year), month, int(groups["d"]))
    hour, minute, second = (int(groups[name] or 0) for name in "HMS")
    if half := groups.get("p"):
        hour = hour % 12 + 12 * (half in "pP")
    if (hour, minute, second) == (24, 0, 0) and day < date.max:  # meters end the day so
        day, hour = day + timedelta(days=1), 0
    return datetime(day.year, day.month, day.day, hour, minute, min(second, 59))


def _days(texts: list[str], order: str) -> Iterator[date]:
    return (found[1].date() for text in texts if (found := _parse(text, order)))


def _runs_on(days: list[date]) -> bool:
    steps = [abs((after - before).days) for before, after in pairwise(days)]
    return sum(step <= 7 for step in steps) > len(steps) / 2


def _unpadded(matches: list[re.Match[str]]) -> set[str]:
    """The parts written without a leading zero. One that never shows it does as the rest do."""
    seen = {(name, text) for found in matches for name, text in found.groupdict().items() if text}
    bare = {name for name, text in seen if name in "dmH" and len(text) == 1}
    padded = {name for name, text in seen if text[0] == "0" and len(text) == 2}
    return bare | (set("dmH") - padded if bare - {"H"} else set())


def _cased(name: str, like: str) -> str:
    name = name[:3] if len(like) <= 3 else name
    return name.upper() if like.isupper() else name.lower() if like.islower() else name
