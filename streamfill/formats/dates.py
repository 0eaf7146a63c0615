"""Dates and times of day as people spell them.

This is the one grammar of dates, for payloads and tables alike. Any spelling is read into ISO 8601,
which `timestamps` places in time, and is spelled back from that. In a column, `Dates` has the other
rows to tell the order of day and month by. A payload's text has none, so `parse_alone` takes less.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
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
_SAMPLE = 512  # of a column's cells
CENTURY_PIVOT = 70  # years in two digits start at 1970, as Unix time does
_NAMES_OF_MONTHS = {"sept", *_MONTH_NUMBERS, *map(str.lower, _MONTHS)}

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
_MERE_NUMBER = re.compile(r"-?[0-9]{1,7}(?:[.,][0-9]+)?")  # too short for a packed date
_FULL_YEAR = re.compile(r"(?:19|20)[0-9][0-9]")
_ISO_BASIC = re.compile(r"[0-9]{8}T[0-9]{6}")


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


class Date(NamedTuple):
    """A date, a time of day or both, as found in a text."""

    found: re.Match[str]
    parts: dict[str, str]  # those that it has, by the letters of strftime
    moment: datetime  # on the wall, in whole seconds

    @property
    def has_date(self) -> bool:
        return "Y" in self.parts

    @property
    def has_time(self) -> bool:
        return "H" in self.parts

    @property
    def depends_on_order(self) -> bool:
        """Whether day and month are two numbers before the year."""
        return "m" in self.parts and self.found.start("m") < self.found.start("Y")

    def iso(self, *, with_time: bool = False) -> str:
        if not (self.has_time or with_time):
            return self.moment.date().isoformat()
        parts = self.parts
        ends_at_minutes = self.has_time and "S" not in parts
        text = self.moment.isoformat(timespec="minutes" if ends_at_minutes else "seconds")
        if "f" in parts:
            text += f".{parts['f']}"
        if "z" in parts:
            text += parts["z"].upper().removeprefix("UTC").removeprefix("GMT") or "Z"
        return text

    def respell(self, iso: str, unpadded: set[str], *, ends_the_day: bool = False) -> str:
        """The time `iso`, spelled as this one is. The parts in `unpadded` get no leading zero.

        With `ends_the_day`, midnight is 24:00 of the day before.
        """
        moment, fraction, old = datetime.fromisoformat(iso), re.search(r"\.(\d+)", iso), self.parts
        hour = (moment.hour % 12 or 12) if "p" in old else moment.hour
        if ends_the_day and moment.time() == time.min:
            moment, hour = moment - timedelta(days=1), 24
        numbers = {"d": moment.day, "m": moment.month, "H": hour}
        new = {n: f"{x}" if n in unpadded else f"{x:02}" for n, x in numbers.items()}
        new["M"], new["S"] = f"{moment.minute:02}", f"{moment.second:02}"
        if fraction and "f" not in old:
            new["S"] += fraction[0]
        new["Y"] = f"{moment.year:04}"[-len(old.get("Y", "")) :]
        new["f"] = (fraction[1] if fraction else "").ljust(len(old.get("f", "")), "0")
        new["p"] = _cased("ap"[moment.hour // 12], old.get("p", ""))
        new["b"] = month_name(moment.month, old.get("b", ""))
        new["a"] = _cased(_DAYS[moment.weekday()], old.get("a", ""))
        text = self.found[0]
        for name in sorted(new.keys() & old.keys(), key=self.found.start, reverse=True):
            start, end = self.found.span(name)
            text = text[:start] + new[name] + text[end:]
        return text


def parse(text: str, *orders: str) -> Date | None:
    """Under the first of these orders of day, month and year that makes a date of it."""
    if not 3 < len(text) < 64 or _MERE_NUMBER.fullmatch(text):
        return None
    for order in orders:
        for pattern in _patterns(order):
            if found := pattern.fullmatch(text):
                parts = {name: part for name, part in found.groupdict().items() if part}
                with suppress(ValueError):
                    return Date(found, parts, _moment(parts))
    return None


def is_moment(text: str) -> bool:
    """Whether this is a date, a time of day or both, under any order of day and month."""
    return parse(text, *ORDERS) is not None


def parse_alone(text: str) -> Date | None:
    """The date that a text is beyond doubt, with nothing around it to judge by."""
    if not (_FULL_YEAR.search(text) and (date := parse_in_full(text))):
        return None
    if not date.depends_on_order:
        return date
    day = date.found.span("d")
    if text[day[1]] == ".":  # points are taken to put the day first
        return date if day < date.found.span("m") else None
    # Not even 05/05, since the day after it could not be spelled.
    return date if int(date.parts["d"]) > len(_MONTHS) else None


@lru_cache(maxsize=256)  # the detectors ask about the same text in turn
def parse_in_full(text: str) -> Date | None:
    """A date, in whichever order, that is spelled too fully to be a version, an id or a code."""
    date = parse(text, "dmy", "mdy")
    if date is None or not _FULL_YEAR.fullmatch(date.parts.get("Y", "")):
        return None
    parts = date.parts
    if "b" in parts and parts["b"].lower() not in _NAMES_OF_MONTHS:
        return None
    if date.has_time:
        has_colon = text[date.found.end("H") :].startswith(":")
        return date if has_colon or _ISO_BASIC.match(text) else None
    if text.isalnum() and text.isascii():  # 20260514, 14MAY2026
        return None
    is_a_version = "m" in parts and "." in text and len(parts["d"] + parts["m"]) < 4  # 2026.5.1
    return None if is_a_version else date


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < CENTURY_PIVOT else 1900)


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
    days = {order: [d.moment.date() for d in _dates(firsts, order)] for order in ORDERS}
    most = max(map(len, days.values()))
    orders = [order for order in ORDERS if len(days[order]) == most]
    if len({tuple(days[order]) for order in orders}) == 1:
        return orders[:1], most
    # Several rows a day, or a long run of dates, are taken to go on from one day to the next.
    if most > 12 or any(len(set(opening)) > 1 for opening in openings):
        orders = [order for order in orders if _runs_on(days[order])] or orders
    running_on = [order for order in orders if _runs_on(days[order])]
    return _customary(orders, running_on, firsts[0]), most


def sure_order(texts: Sequence[str]) -> str | None:
    """The order of a column's dates, if they prove it for the dates to come as well."""
    orders, _ = possible_orders(texts)
    alike = (d.depends_on_order and d.moment.day == d.moment.month for d in _dates(texts, "dmy"))
    is_proven = any(map(parse_alone, texts)) or not all(alike)
    return orders[0] if len(orders) == 1 and is_proven else None


def doubt(where: str, texts: Iterable[str]) -> str:
    """What to tell the user of dates that leave their order open."""
    example = next(filter(is_moment, texts)).replace(JOINT, " ")
    return (
        f"in {where}, {example} may have the day or the month first; "
        "pass --date-order dmy or --date-order mdy"
    )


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


class Dates:
    """How one column spells its dates."""

    def __init__(self, texts: Sequence[str], order: str) -> None:
        self.order = order
        dates = _dates(texts[:: 1 + len(texts) // _SAMPLE], order)
        midnights = _dates([text for text in texts if "24:00" in text][:_SAMPLE], order)
        self._ends_the_day = any(date.parts.get("H") == "24" for date in midnights)
        self._fullest = fullest = max(dates, key=lambda date: len(date.found[0]), default=None)
        self.has_date = bool(fullest and fullest.has_date)
        self.has_time = bool(fullest and fullest.has_time)
        self._unpadded = unpadded(dates)
        self._latest: datetime | None = None

    def read(self, text: str) -> str | None:
        """The text in ISO 8601."""
        if (len(text) > 10 or not self.has_time) and _ISO.fullmatch(text) and text[11:13] != "24":
            return text
        date = parse(text, self.order)
        if date is None or date.has_date != self.has_date:
            return None
        if not date.has_date:
            date = Date(date.found, date.parts | {"z": "Z"}, self._near_latest(date.moment))
        return date.iso(with_time=self.has_time)

    def follow(self, iso: str) -> None:
        """Note the newest row's time, so that times of day run on through midnight."""
        self._latest = datetime.fromisoformat(iso[:16])

    def spell(self, iso: str, like: str) -> str:
        is_alike = len(iso) == len(like) >= 16 and iso[10] == like[10]
        if is_alike and not self._ends_the_day and _ISO.fullmatch(like):
            return iso  # it was read as it stood, and so has been spelled after it
        old = parse(like, self.order)
        # Spreadsheets leave out the time at midnight, and Python a fraction that is zero.
        if not old or (self.has_time and not old.has_time) or ("." in iso and "f" not in old.parts):
            old = self._fullest
        return old.respell(iso, self._unpadded, ends_the_day=self._ends_the_day) if old else iso

    def _near_latest(self, moment: datetime) -> datetime:
        behind = (self._latest or moment) - moment
        return moment + timedelta(days=round(behind / timedelta(days=1)))


def unpadded(dates: list[Date]) -> set[str]:
    """The parts written without a leading zero. One that never shows it does as the rest do."""
    seen = {part for date in dates for part in date.parts.items()}
    bare = {name for name, text in seen if name in "dmH" and len(text) == 1}
    padded = {name for name, text in seen if text[0] == "0" and len(text) == 2}
    return bare | (set("dmH") - padded if bare - {"H"} else set())


def _moment(parts: dict[str, str]) -> datetime:
    day = _FIRST_DAY
    if year := parts.get("Y"):
        month = int(parts["m"]) if "m" in parts else month_number(parts["b"])
        day = date(int(year) if len(year) == 4 else full_year(int(year)), month, int(parts["d"]))
    hour, minute, second = int(parts.get("H", 0)), int(parts.get("M", 0)), int(parts.get("S", 0))
    if half := parts.get("p"):
        hour = hour % 12 + 12 * (half in "pP")
    if (hour, minute, second) == (24, 0, 0) and day < date.max:  # meters end the day so
        day, hour = day + timedelta(days=1), 0
    return datetime(day.year, day.month, day.day, hour, minute, min(second, 59))


def _dates(texts: Iterable[str], order: str) -> list[Date]:
    return [date for text in texts if (date := parse(text, order))]


def _runs_on(days: list[date]) -> bool:
    steps = [abs((after - before).days) for before, after in pairwise(days)]
    return sum(step <= 7 for step in steps) > len(steps) / 2


def _cased(name: str, like: str) -> str:
    name = name[:3] if len(like) <= 3 else name
    return name.upper() if like.isupper() else name.lower() if like.islower() else name
