"""A frame's index as times whose steps are those of its samples, and back."""

from typing import Any

import numpy as np

_NO_TIME = np.datetime64(0, "s")
_LONGEST_NS = 2**62  # from 1970, that a timestamp may be


class Clock:
    """Holds an index, and its `moments`, which are NaT where it has none."""

    def __init__(self, index: Any) -> None:
        import pandas as pd

        if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
            raise TypeError(
                f"the index must hold times, but is a {type(index).__name__}; use "
                "frame.set_index(pandas.to_datetime(frame.pop('time'))), or streamfill.repair"
            )
        self._index, self._zone = index, getattr(index, "tz", None)
        self._is_elapsed = isinstance(index, pd.TimedeltaIndex)
        self._is_periodic = isinstance(index, pd.PeriodIndex)
        # Rows of whole days keep their time of day through summer time. Others keep their step.
        steps = np.abs(np.diff(index.dropna().unique().tz_convert(None))) if self._zone else []
        self._is_daily = len(steps) > 0 and min(steps) >= np.timedelta64(23, "h")
        self._step_ns, self._origin = _numbering(index) if self._is_periodic else (1, 0)
        self.moments = self._moments()
        real = self.moments[~np.isnat(self.moments)]
        if (real.astype("M8[ns]").astype(real.dtype) != real).any():
            raise ValueError(
                "the index must lie between the years 1678 and 2261; use a PeriodIndex"
            )
        units = ("s", "ms", "us", "ns")
        self._unit: Any = next(u for u in units if (real.astype(f"M8[{u}]") == real).all())

    def text(self, place: int) -> str | None:
        """A row's time in ISO 8601."""
        if np.isnat(moment := self.moments[place]):
            return None
        has_a_zone = self._zone or self._is_elapsed or self._is_periodic
        return str(np.datetime_as_string(moment, self._unit, "UTC" if has_a_zone else "naive"))

    def index_of(self, texts: list[str]) -> Any:
        """The index of rows with these times, which are written as `text` writes them."""
        import pandas as pd

        unit = getattr(self._index, "unit", "ns")
        moments = np.array([text.removesuffix("Z") for text in texts], f"M8[{unit}]")
        if self._is_periodic:
            steps = (moments.astype(np.int64) + self._step_ns // 2) // self._step_ns
            return pd.PeriodIndex.from_ordinals(steps + self._origin, freq=self._index.freq)
        if self._is_elapsed:
            return pd.TimedeltaIndex(moments - _NO_TIME)
        index = pd.DatetimeIndex(moments)
        if self._is_daily:
            is_summer = np.ones(len(index), bool)
            return index.tz_localize(self._zone, ambiguous=is_summer, nonexistent="shift_forward")
        return index.tz_localize("UTC").tz_convert(self._zone) if self._zone else index

    def _moments(self) -> Any:
        index = self._index
        if self._is_periodic:
            moments = ((index.asi8 - self._origin) * self._step_ns).astype("M8[ns]")
            return np.where(index.isna(), np.datetime64("NaT", "ns"), moments)
        if self._is_elapsed:
            return _NO_TIME + index.to_numpy()
        if self._zone and not self._is_daily:
            return index.tz_convert(None).to_numpy()
        return index.tz_localize(None).to_numpy()


def _numbering(periods: Any) -> tuple[int, int]:
    """The mean length of a step in their numbers, since months differ, and the number to call 0."""
    import pandas as pd

    span = 240  # steps: whole years of months or quarters, and whole weeks of working days
    first, last = pd.PeriodIndex.from_ordinals([0, span], freq=periods.freq).to_timestamp()
    step_ns = (last - first).value // span
    step_ns -= step_ns % 10**9 if step_ns > 10**9 else 0
    numbers = periods.dropna().asi8
    is_in_range = not len(numbers) or int(np.abs(numbers).max()) * step_ns < _LONGEST_NS
    return step_ns, 0 if is_in_range else int(numbers[len(numbers) // 2])
