"""A date that is spread over several columns of numbers, as 2025 08 14 20 10 is.

The last of them may be an hour or a day of the year with decimals, as in 2025 226 13.5.
"""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from streamfill.files.tables.header import Rows
from streamfill.formats import dates
from streamfill.formats.dates import JOINT, Dates
from streamfill.streams.detect.names import words

_NAMES = {
    "year": "year|yr|yy(yy)?|y|jahr|an(no|nee|née)?|año|ano|jaar|år",
    "month": "month|mon|mo|mm|mth|m|monat|mois|mese?|mês|maand",
    "day": "day|dy|dd|d|da|tag|jour|d[ií]a|giorno|dag|day_of_month",
    "day of year": "do_?y|day(_?of_?year)?|jday|jd|julian(_day)?|yday|ddd|dy",
    "hour": "hours?|hr|hh|h|stunde|heure|h?ora|uur|hour_(ending|beginning)|he"
    "|dec(imal)?_?(hour|hr|time)|(hour|hr)_dec(imal)?|time",
    "minute": "minutes?|min|mi|mn|mm|minuto|minuut",
    "second": "seconds?|sec|ss|sekunde",
    "clock": "time(_of_day)?|hh_?mm(_?ss)?|hour|zeit|uhrzeit|heure|h?ora",
    "hhmm": "hh_?mm|hr_?mn|hour_?min(ute)?s?|time|hour|zeit|[pmce]st",
}
_DAYS = (("year", "month", "day"), ("year", "day of year"), ("year", "month"))
_TIMES = (("hour", "minute", "second"), ("hour", "minute"), ("hour",), ("hhmm",), ("clock",), ())
_ZEROS = re.compile(r"[.,]0*$")  # as in 2025.0
_DECIMAL = re.compile(r"([0-9]+)([.,])([0-9]+)")
_MINUTES_IN = {"hour": 60, "day of year": 1440}
_SAMPLE = 512
_LEAST_DATED = 0.95  # of the rows; the rest may be cut short
_EVEN = 0.8  # below this share of equal steps, evenness cannot say which columns belong
_AS_EVEN = 0.05  # what lost rows may cost a finer clock in evenness


class _Decimals(NamedTuple):
    """How a part that has a fraction is written."""

    mark: str
    least: int  # digits after it
    most: int

    @classmethod
    def of(cls, texts: Sequence[str]) -> "_Decimals | None":
        found = [*filter(None, map(_DECIMAL.fullmatch, texts))]
        if not any(int(each[3]) for each in found):
            return None
        digits = [len(each[3]) for each in found]
        return cls(found[0][2], min(digits) if len(found) == len(texts) else 0, max(digits))

    def spell(self, number: float) -> str:
        whole, fraction = f"{number:.{self.most}f}".split(".")
        fraction = fraction.rstrip("0").ljust(self.least, "0")
        return whole + self.mark + fraction if fraction else whole


class Parts:
    """Holds what each of the cells says, and how it is padded. Their texts come joined."""

    has_date = True

    def __init__(self, units: Sequence[str], rows: Rows, days: Dates | None) -> None:
        """`rows` have a cell for each unit. `days` spells the unit `date`, if that is one."""
        self._units, self._days = units, days
        cells = dict(zip(units, zip(*rows, strict=True), strict=True))
        self._decimals = _Decimals.of(cells[units[-1]]) if units[-1] in _MINUTES_IN else None
        self._tails = {unit: "".join(_ZEROS.findall(texts[0])) for unit, texts in cells.items()}
        cells = {unit: tuple(_ZEROS.sub("", t) for t in texts) for unit, texts in cells.items()}
        self._widths = {unit: _padding(texts) for unit, texts in cells.items()}
        is_padded = any(w for unit, w in self._widths.items() if unit not in ("date", "clock"))
        if is_padded:  # then so are those that never show it, being 10 or more
            unproven = (u for u, texts in cells.items() if {*map(len, texts)} == {2})
            self._widths |= dict.fromkeys(unproven, 2)
        self._has_short_years = all(len(text) == 2 for text in cells.get("year", ()))
        self._has_seconds = "second" in cells or cells.get("clock", [""])[0].count(":") == 2
        self._months = cells["month"][0] if "month" in cells else "1"  # a number, or a name
        hours = {*cells.get("hour", ()), *cells.get("hhmm", ())}
        self._ends_the_day = bool(hours & {"24"} if "hour" in cells else hours & {"2400"})

    def read(self, text: str) -> str | None:
        if (moment := _read(self._units, text.split(JOINT), self._days)) is None:
            return None
        if not ({"hour", "hhmm", "clock"} & {*self._units} or self._decimals):
            return moment.date().isoformat()
        return moment.isoformat(timespec="seconds" if self._has_seconds else "minutes")

    def spell(self, iso: str, like: str) -> str:
        day = moment = datetime.fromisoformat(iso)
        hour = moment.hour
        if self._ends_the_day and (hour, moment.minute, moment.second) == (0, 0, 0):
            day, hour = moment - timedelta(days=1), 24
        numbers = {
            "year": day.year % 100 if self._has_short_years else day.year,
            "month": day.month,
            "day": day.day,
            "day of year": day.timetuple().tm_yday,
            "hour": hour,
            "minute": moment.minute,
            "second": moment.second,
            "hhmm": 100 * hour + moment.minute,
        }
        texts = {unit: f"{x:0{self._widths.get(unit, 0)}}" for unit, x in numbers.items()}
        texts = {unit: text + self._tails.get(unit, "") for unit, text in texts.items()}
        if self._decimals:
            last = self._units[-1]
            fraction = (60 * moment.hour + moment.minute) / _MINUTES_IN[last] % 1
            texts[last] = self._decimals.spell(numbers[last] + fraction)
        texts["clock"] = f"{moment:%H:%M:%S}"[: 8 if self._has_seconds else 5]
        if self._months.isalpha():
            texts["month"] = dates.month_name(day.month, self._months)
        if self._days:
            texts["date"] = self._days.spell(day.date().isoformat(), like.partition(JOINT)[0])
        return JOINT.join(texts[unit] for unit in self._units)


def find(
    names: Sequence[str], rows: Rows, date_at: int | None, days: Dates | None
) -> tuple[tuple[int, ...], Parts] | None:
    """The places of the columns that together make a clock, and its spelling.

    `date_at` is the place of a column of dates without a time, if there is one, spelled by `days`.
    """
    rows = rows[:_SAMPLE]
    is_named = not all(name.isdigit() for name in names)
    for day in _DAYS if date_at is None else [("date",)]:
        fitting = []
        for time in [()] if day[-1] == "month" else _TIMES:
            units = (*day, *time)
            places = (
                _by_name(units, names, date_at) if is_named else _by_place(units, rows, date_at)
            )
            own = [[cells[at] for at in places] for cells in rows]
            if places and (steps := _steps_s(units, own, days)):
                fitting.append(_Candidate(places, units, steps))
        found = _most_named(fitting) if is_named else _fewest(fitting)
        if found and len(found.units) > 1:
            own = [[cells[at] for at in found.places] for cells in rows]
            return found.places, Parts(found.units, own, days)
    return None


class _Candidate(NamedTuple):
    places: tuple[int, ...]
    units: tuple[str, ...]
    steps_s: list[float]

    @property
    def evenness(self) -> float:
        """The share of its steps that are the commonest one that is not zero."""
        return max(Counter(filter(None, self.steps_s)).values()) / len(self.steps_s)


def _most_named(fitting: list[_Candidate]) -> _Candidate | None:
    """All that is named, but for `hours` of sunshine or a `min` that spoil an even step."""
    best = max((each.evenness for each in fitting), default=0)
    for each in fitting:
        if each.units[-1] == "month" and 0 in each.steps_s:  # then a finer part was not found
            continue
        if best < _EVEN or each.evenness > best - _AS_EVEN or each.units[-1] == "second":
            return each
    return None


def _fewest(fitting: list[_Candidate]) -> _Candidate | None:
    """Without names, as few columns as make the rows step on evenly."""
    even = (each for each in reversed(fitting) if each.evenness > 0.5 and len(each.steps_s) >= 4)
    finer = (each for each in even if each.units[-1] != "month")
    return min(finer, key=lambda each: (len(each.units), -each.evenness), default=None)


def _by_name(units: Sequence[str], names: Sequence[str], date_at: int | None) -> tuple[int, ...]:
    """Each unit takes the first column left that is so named: of MM and mm, the month is first."""
    places: list[int] = []
    for unit in units:
        if unit == "date" and date_at is not None:
            places.append(date_at)
            continue
        named = (at for at, name in enumerate(names) if re.fullmatch(_NAMES[unit], words(name)))
        if (at := next((at for at in named if at not in (*places, date_at)), None)) is None:
            return ()
        places.append(at)
    return tuple(places)


def _by_place(units: Sequence[str], rows: Rows, date_at: int | None) -> tuple[int, ...]:
    """Neighbouring columns, from one of years on. A station's number may come before it."""
    width = len(rows[0]) if rows else 0
    years = (at for at in range(min(3, width)) if re.fullmatch(r"(19|20)\d\d", rows[0][at]))
    first = next(years, None) if date_at is None else date_at
    if first is None or first + len(units) >= width:
        return ()
    return tuple(range(first, first + len(units)))


def _steps_s(units: Sequence[str], rows: Rows, days: Dates | None) -> list[float]:
    """From row to row. Empty unless nearly every row has a date, and those move on."""
    moments = [*filter(None, (_read(units, cells, days) for cells in rows))]
    steps = [(after - before).total_seconds() for before, after in pairwise(moments)]
    return steps if len(moments) >= _LEAST_DATED * len(rows) and any(steps) else []


def _read(units: Sequence[str], cells: Sequence[str], days: Dates | None) -> datetime | None:
    try:
        texts = dict(zip(units, cells, strict=True))
        day = datetime.fromisoformat(days.read(texts.pop("date")) or "") if days else None
        if "clock" in texts:
            if ":" not in texts["clock"]:
                return None
            texts |= zip(_TIMES[0], texts.pop("clock").split(":"), strict=False)
        if texts.get("month", "").isalpha():
            texts["month"] = str(dates.month_number(texts["month"]))
        minutes = 0
        if units[-1] in _MINUTES_IN and (decimal := _DECIMAL.fullmatch(cells[-1])):
            texts[units[-1]] = decimal[1]
            minutes = round(float(f".{decimal[3]}") * _MINUTES_IN[units[-1]])
        parts = {unit: int(_ZEROS.sub("", text)) for unit, text in texts.items()}
        return _moment(parts, day) + timedelta(minutes=minutes)
    except (ValueError, OverflowError, KeyError):
        return None


def _moment(parts: dict[str, int], day: datetime | None) -> datetime:
    """Raises ValueError if a part is out of its range."""
    if day is None:
        year = dates.full_year(parts["year"])
        day = datetime(year, parts.get("month", 1), parts.get("day", 1))
    later_days = parts.get("day of year", 1) - 1
    hour, minute = divmod(parts.get("hhmm", 0), 100)
    hour, minute = parts.get("hour", hour), parts.get("minute", minute)
    second = parts.get("second", 0)
    in_range = 0 <= later_days < 366 and 0 <= hour <= 24 and 0 <= minute < 60 and 0 <= second <= 60
    if not (in_range and 1700 < day.year < 2200):
        raise ValueError("no date")
    return day + timedelta(later_days, second, minutes=minute, hours=hour)


def _padding(texts: Sequence[str]) -> int:
    return max((len(text) for text in texts if len(text) > 1 and text[0] == "0"), default=0)
