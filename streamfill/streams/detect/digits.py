"""A clock that is written as the digits of a date or a time of day: 202605111050, or 105000.

Read as a number it seems to skip at the end of each minute, hour or month.
"""

from datetime import UTC, datetime, timedelta

from msgspec import Struct

from streamfill.formats.timestamps import SECOND, Stamp
from streamfill.streams.detect.roles import as_count

# Each form is a stretch of the whole one. A clock without seconds carries as "hhmmss" does.
_WHOLE, _DEFAULTS = "CCYYMMDDhhmmssfff", "20000101000000000"
_TIME_OF_DAY = "hhmmss"
_DATES = (_WHOLE, "CCYYMMDDhhmmss", "CCYYMMDDhhmm", "CCYYMMDDhh", "CCYYMMDD")
_DOUBTFUL = ("YYMMDDhhmmss", "YYMMDDhhmm", _TIME_OF_DAY)  # other clocks can look so for a while
_RESOLUTIONS_MS = {"D": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "f": 1}
_JITTER = 0.25  # of a step
_MISFITS = 4  # readings that are no such time, before a clock is taken for a number


def read(value: object, form: str) -> Stamp | None:
    """None unless the value is a time in this form."""
    if (number := as_count(value)) is None or number < 0:
        return None
    text, start = f"{number:06}", _WHOLE.index(form)
    if len(text) != len(form):
        return None
    text = _DEFAULTS[:start] + text + _DEFAULTS[start + len(form) :]
    century, year, month, day, hour, minute, second = (
        int(text[at : at + 2]) for at in range(0, 14, 2)
    )
    if century != 20 or hour > 24 or minute > 59 or second > 59:  # some end the day with hour 24
        return None
    try:
        midnight = datetime(2000 + year, month, day, tzinfo=UTC)
    except ValueError:
        return None
    moment = midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    time_ms = 1000 * int(moment.timestamp()) + int(text[14:])
    return Stamp(time_ms * 10**6, _RESOLUTIONS_MS[form[-1]] * 10**6)


def spell(time_ns: int, form: str) -> str:
    seconds, within_ns = divmod(time_ns, SECOND)
    whole = f"{datetime.fromtimestamp(seconds, UTC):%Y%m%d%H%M%S}{within_ns // 10**6:03}"
    return str(int(whole[_WHOLE.index(form) :][: len(form)]))


class Digits(Struct, gc=False):
    """Holds the evidence on whether a stream's timestamps are written so.

    A date with its century is believed at once, and any other form once it carries without a pause.
    """

    form: str = ""  # once it is believed
    last: list[int] = []  # the two newest timestamps, until then
    misfits: int = 0

    @property
    def is_ruled_out(self) -> bool:
        return self.misfits >= _MISFITS

    def extend(self, value: object) -> None:
        forms = (self.form,) if self.form else (*_DATES, *_DOUBTFUL)
        form, number = next((f for f in forms if read(value, f)), ""), as_count(value) or 0
        if not form:
            self.misfits += 1
            self.form = "" if self.is_ruled_out else self.form
        elif self.form or form in _DATES or self._carries(number, form):
            self.form, self.misfits = form, 0
        else:
            self.last = [*self.last[-1:], number]

    def _carries(self, number: int, form: str) -> bool:
        """Whether the number has skipped, while as a time it took its usual step, or two."""
        numbers = [*self.last, number]
        times_ns = [stamp.ns for each in numbers if (stamp := read(each, form))]
        if self.misfits > 1 or len(times_ns) < 3 or not times_ns[0] < times_ns[1] < times_ns[2]:
            return False
        as_a_time, as_a_number = ((c - b) / (b - a) for a, b, c in (times_ns, numbers))
        has_skipped = abs(as_a_number / as_a_time - 1) > _JITTER
        return has_skipped and min(abs(as_a_time - 1), abs(as_a_time - 2)) <= _JITTER
