"""A date that is spread over several columns of whole numbers, as 2025 08 14 20 10 is."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from streamfill.files.tables.dates import JOINT, Dates
from streamfill.files.tables.header import Rows
from streamfill.streams.detect.names import words

_NAMES = {
    "year": "year|yr|yy(yy)?|y|jahr|an(no|nee|née)?|año|ano|jaar|år",
    "month": "month|mon|mo|mm|mth|m|monat|mois|mese?|mês|maand",
    "day": "day|dy|dd|d|da|tag|jour|d[ií]a|giorno|dag|day_of_month",
    "day of year": "doy|day(_?of_?year)?|jday|jd|julian(_day)?|yday|ddd|dy",
    "hour": "hours?|hr|hh|h|stunde|heure|h?ora|uur|hour_(ending|beginning)|he",
    "minute": "minutes?|min|mi|mn|mm|minuto|minuut",
    "second": "seconds?|sec|ss|sekunde",
    "hhmm": "hh_?mm|hr_?mn|hour_?min(ute)?s?|time|hour|zeit|[pmce]st",
}
_DAYS = (("year", "month", "day"), ("year", "day of year"))
_TIMES = (("hour", "minute", "second"), ("hour", "minute"), ("hour",), ("hhmm",), ())
_SAMPLE = 512


class Parts:
    """Holds what each of the cells says, and how it is padded. Their texts come joined."""

    has_date = True

    def __init__(self, units: Sequence[str], rows: Rows, days: Dates | None) -> None:
        """`rows` have a cell for each unit. `days` spells the unit `date`, if that is one."""
        self._units, self._days = units, days
        cells = dict(zip(units, zip(*rows, strict=True), strict=True))
        self._widths = {unit: _padding(texts) for unit, texts in cells.items()}
        if any(
            width for unit, width in self._widths.items() if unit != "date"
        ):  # those that never show it do likewise
            unproven = (u for u, texts in cells.items() if {*map(len, texts)} == {2})
            self._widths |= dict.fromkeys(unproven, 2)
        self._has_short_years = all(len(text) == 2 for text in cells.get("year", ()))
        hours = {*cells.get("hour", ()), *cells.get("hhmm", ())}
        self._ends_the_day = bool(hours & {"24"} if "hour" in cells else hours & {"2400"})

    def read(self, text: str) -> str | None:
        if (moment := _read(self._units, text.split(JOINT), self._days)) is None:
            return None
        if not {"hour", "hhmm"} & {*self._units}:
            return moment.date().isoformat()
        return moment.isoformat(timespec="seconds" if "second" in self._units else "minutes")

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
        for time in _TIMES if date_at is None else _TIMES[:-1]:
            units = (*day, *time)
            if is_named:
                places = _by_name(units, names, date_at)
            else:
                places = _by_place(units, rows, date_at)
            own = [[cells[at] for at in places] for cells in rows]
            if places and (steps := _steps_s(units, own, days)):
                fitting.append((places, units, steps))
        if found := _best(fitting, is_named=is_named):
            places, units = found
            return places, Parts(units, [[cells[at] for at in places] for cells in rows], days)
    return None


def _best(
    fitting: list[tuple[tuple[int, ...], tuple[str, ...], list[float]]], *, is_named: bool
) -> tuple[tuple[int, ...], tuple[str, ...]] | None:
    """All that is named. Without names, as few columns as make the rows step on evenly."""
    for places, units, steps in fitting if is_named else reversed(fitting):
        usual = max({*steps}, key=steps.count)
        if is_named or (usual > 0 and len(steps) >= 4 and steps.count(usual) > len(steps) / 2):
            return places, units
    return None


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
    """From row to row. None at all unless nearly every row has a date, and those move on."""
    moments = [*filter(None, (_read(units, cells, days) for cells in rows))]
    steps = [(after - before).total_seconds() for before, after in pairwise(moments)]
    return steps if len(moments) >= 0.95 * len(rows) and any(steps) else []


def _read(units: Sequence[str], cells: Sequence[str], days: Dates | None) -> datetime | None:
    try:
        texts = dict(zip(units, cells, strict=True))
        day = datetime.fromisoformat(days.read(texts.pop("date")) or "") if days else None
        return _moment({unit: int(text) for unit, text in texts.items()}, day)
    except (ValueError, OverflowError):
        return None


def _moment(parts: dict[str, int], day: datetime | None) -> datetime:
    """Raises ValueError if a part is out of its range."""
    if day is None:
        year = parts["year"]
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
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
