"""A clock that is written as the digits of a date or a time of day: 202605111050, or 105000.

Read as a number it seems to skip at the end of each minute, hour or month.
"""

from datetime import UTC, datetime, timedelta

from msgspec import Struct

from streamfill.formats.timestamps import SECOND, Stamp
from streamfill.streams.detect.roles import as_count

_TIME_OF_DAY = 6  # digits, at most. A clock without seconds carries as one without hours does
_RESOLUTIONS_S = {_TIME_OF_DAY: 1, 8: 86400, 10: 3600, 12: 60, 14: 1}  # by the number of digits
_YEARS = range(2000, 2100)
_JITTER = 0.25  # of a step
_MISFITS = 4  # readings in a row that are no such time, before a clock is taken for a number again


def read(value: object, width: int) -> Stamp | None:
    """None unless the value is such a time, of so many digits."""
    if (number := as_count(value)) is None or number < 0 or _width(number) != width:
        return None
    text = f"19700101{number:06}" if width == _TIME_OF_DAY else str(number).ljust(14, "0")
    month, day, hour, minute, second = (int(text[at : at + 2]) for at in range(4, 14, 2))
    if hour > 24 or minute > 59 or second > 59:  # some loggers end the day with hour 24
        return None
    if width != _TIME_OF_DAY and int(text[:4]) not in _YEARS:
        return None
    try:
        midnight = datetime(int(text[:4]), month, day, tzinfo=UTC)
    except ValueError:
        return None
    moment = midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    return Stamp(int(moment.timestamp()) * SECOND, _RESOLUTIONS_S[width] * SECOND)


def spell(time_ns: int, width: int) -> str:
    text = f"{datetime.fromtimestamp(round(time_ns / SECOND), UTC):%Y%m%d%H%M%S}"
    return str(int(text[-width:])) if width == _TIME_OF_DAY else text[:width]


def _width(number: int) -> int | None:
    width = max(len(str(number)), _TIME_OF_DAY)
    return width if width in _RESOLUTIONS_S else None


class Digits(Struct, gc=False):
    """Holds the evidence on whether a stream's timestamps are written so.

    A date is believed at once. A time of day could be an uptime, until it carries without a pause.
    """

    width: int = 0  # once it is believed
    last: list[int] = []  # the two newest timestamps, until then
    misfits: int = 0

    @property
    def is_ruled_out(self) -> bool:
        return self.misfits >= _MISFITS

    def extend(self, value: object) -> None:
        number = as_count(value) or 0
        width = self.width or _width(number)
        if width is None or read(value, width) is None:
            self.misfits += 1 if self.width or not self.last else _MISFITS
            self.width = 0 if self.is_ruled_out else self.width
        elif self.width or width != _TIME_OF_DAY or self._carries(number):
            self.width, self.misfits = width, 0
        else:
            self.last = [*self.last[-1:], number]

    def _carries(self, number: int) -> bool:
        """Whether the number has skipped, while as a time it took its usual step, or two."""
        if len(self.last) < 2:
            return False
        first, second, third = numbers = *self.last, number
        times_s = [n // 10000 * 3600 + n // 100 % 100 * 60 + n % 100 for n in numbers]
        before_s, step_s = times_s[1] - times_s[0], times_s[2] - times_s[1]
        if min(before_s, step_s) <= 0:
            return False
        ratio = step_s / before_s
        has_skipped = abs((third - second) / (second - first) / ratio - 1) > _JITTER
        return has_skipped and min(abs(ratio - 1), abs(ratio - 2)) <= _JITTER
