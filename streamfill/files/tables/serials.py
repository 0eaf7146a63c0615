"""Dates as a spreadsheet keeps them: days since the end of 1899."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from streamfill.files.tables.header import names_time
from streamfill.formats.numerals import COMMA, POINT

_DAY_ZERO = datetime(1899, 12, 30)
_DAY_S = 86400
_SERIAL = re.compile(r"[3-6][0-9]{4}(?:[.,]([0-9]+))?")  # from 1982 to 2091
_USUAL_PERIODS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
_LEAST_SERIALS = 0.9  # of the cells; the rest may be blank
_ROUNDING = 0.005  # of a period, for days that are written with few decimals


def are_serials(name: str, texts: Sequence[str]) -> bool:
    """Seconds of the day look the same, so the name or the period has to tell them apart."""
    days = [float(text.replace(COMMA, POINT)) for text in texts if _SERIAL.fullmatch(text)]
    if not days or len(days) < _LEAST_SERIALS * len(texts):
        return False
    if re.match(r"dat(e|um)\b|date_?time", name, re.IGNORECASE):
        return True
    step_s = min((abs(b - a) * _DAY_S for a, b in pairwise(days) if a != b), default=0)
    is_usual = any(abs(step_s / period_s - 1) < _ROUNDING for period_s in _USUAL_PERIODS_S)
    return is_usual and names_time(name)


class Serials:
    has_date = True

    def __init__(self, texts: Sequence[str]) -> None:
        fractions = [found[1] or "" for text in texts if (found := _SERIAL.fullmatch(text))]
        self._decimals = max(map(len, fractions))
        self._decimal = COMMA if any(COMMA in text for text in texts) else POINT

    def read(self, text: str) -> str | None:
        if not _SERIAL.fullmatch(text):
            return None
        # To the millisecond at most, since the digits beyond that are rounding.
        seconds = round(float(text.replace(COMMA, POINT)) * _DAY_S, 3 * (self._decimals > 8))
        moment = _DAY_ZERO + timedelta(seconds=seconds)
        return moment.isoformat() if self._decimals else moment.date().isoformat()

    def spell(self, iso: str, like: str) -> str:
        days = (datetime.fromisoformat(iso) - _DAY_ZERO) / timedelta(days=1)
        return f"{days:.{self._decimals}f}".replace(POINT, self._decimal)
