"""Repair a pandas DataFrame or Series as a file is repaired.

The frame is spelled as a table and goes the way of any other, so both get the same rows and the
same estimates. Real values are then taken from the frame itself, never read back from the text.
"""

import io
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from streamfill.errors import StreamfillError
from streamfill.files import summary
from streamfill.files.layout import infer_layout
from streamfill.files.log import Hints, Row, Run
from streamfill.files.reader import log_in
from streamfill.files.repair import FileRepair
from streamfill.files.source import Source
from streamfill.files.tables import header
from streamfill.settings.load import load
from streamfill.settings.model import STREAM_OPTIONS, StreamSettings

_CLOCK = "_time"
_FIRST_LINE = 2  # below the header
_HINTS = Hints(delimiter=",", decimal=".", date_order="ymd", header_line=1)


@dataclass(frozen=True, eq=False)
class FrameResult:
    """Three frames or series, as the input was one, on the completed index."""

    values: Any
    """Real values as they were, estimates where filled, and NaN where a cell was left open."""
    filled: Any
    """True at the estimates."""
    stderr: Any
    """0 for real values; NaN in open cells, and for estimates that have no evidence yet."""
    summary: str
    """What `streamfill repair` would say of it: the period, the losses, and the notes."""


def repair_frame(frame: Any, **stream_settings: Any) -> FrameResult:
    """Rebuild the lost rows of a DataFrame or Series with a time index, and fill its NaN.

    The settings are those of a `[[stream]]` table, as in `period="10s"`, `max_gap=6`,
    `key="room"` or `fields={"wind": {"kind": "angle"}}`. The input is not changed.
    """
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("repair_frame needs pandas: pip install pandas") from None
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise TypeError(f"expected a pandas DataFrame or Series, not {type(frame).__name__}")
    table = frame.to_frame() if isinstance(frame, pd.Series) else frame
    clock = _Clock(table.index)
    try:
        parts, said = _repaired(table, clock, _settings(stream_settings))
    except StreamfillError as error:
        raise ValueError(str(error)) from None
    if isinstance(frame, pd.Series):
        parts = [part.iloc[:, 0].rename(frame.name) for part in parts]
    if said[-1].startswith(summary.WARNING):
        warnings.warn(said[-1].removeprefix(summary.WARNING), stacklevel=2)
    return FrameResult(parts[0], parts[1], parts[2], "\n".join(said))


class _Clock:
    """Holds an index, and spells it as dates whose steps are those of the samples."""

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

    def texts(self) -> Any:
        index = self._index
        if self._is_periodic:  # months are not of one length, but their numbers step evenly
            return np.where(index.isna(), "", index.asi8.astype(str))
        if self._is_elapsed:
            moments = np.datetime64(0, "s") + index.to_numpy()
        elif self._zone and not self._is_daily:
            moments = index.tz_convert(None).to_numpy()
        else:
            moments = index.tz_localize(None).to_numpy()
        real = moments[~np.isnat(moments)]
        units = ("s", "ms", "us", "ns")
        unit = next(unit for unit in units if (real.astype(f"M8[{unit}]") == real).all())
        zone = "UTC" if self._zone or self._is_elapsed else "naive"
        return np.where(np.isnat(moments), "", np.datetime_as_string(moments, unit, zone))  # type: ignore[call-overload]

    def index_of(self, times: list[Any]) -> Any:
        """The index of rows with these times, which are spelled as `texts` spells them."""
        import pandas as pd

        if self._is_periodic:
            return pd.PeriodIndex.from_ordinals([int(t) for t in times], freq=self._index.freq)
        moments = np.array([time.removesuffix("Z") for time in times], f"M8[{self._index.unit}]")
        if self._is_elapsed:
            return pd.TimedeltaIndex(moments - np.datetime64(0, "s"))
        index = pd.DatetimeIndex(moments)
        if self._is_daily:
            is_summer = np.ones(len(index), bool)
            return index.tz_localize(self._zone, ambiguous=is_summer, nonexistent="shift_forward")
        return index.tz_localize("UTC").tz_convert(self._zone) if self._zone else index


def _settings(given: Mapping[str, Any]) -> StreamSettings:
    if unknown := given.keys() - {*STREAM_OPTIONS, "fields"}:
        known = ", ".join([*STREAM_OPTIONS, "fields"])
        raise TypeError(f"unknown setting {min(unknown)!r}; expected one of {known}")
    if given.get("time") is not None:
        raise TypeError("the index is the time; leave out `time`, and use frame.set_index")
    flags = {name: _as_flag(value) for name, value in given.items()}
    flags["field"] = [
        f"{name}.{setting}={_as_flag(value)}"
        for name, rules in (flags.pop("fields", None) or {}).items()
        for setting, value in rules.items()
    ]
    return load(None, flags | {"time": _CLOCK}, need_topic=False).fallback


def _as_flag(value: Any) -> Any:
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return value.item() if isinstance(value, np.generic) else value


def _repaired(table: Any, clock: _Clock, settings: StreamSettings) -> tuple[list[Any], list[str]]:
    """The values, which of them are estimates, and their errors; and the summary."""
    names = header.column_names([_CLOCK, *map(_one_line, table.columns)], table.shape[1] + 1)
    if table.empty or table.index.isna().all():
        rows = [Row("", None, "", _FIRST_LINE + at) for at in range(len(table))]
        return _assembled(table, clock, names[1:], rows), ["the frame has no samples"]
    with ExitStack() as stack:
        source = Source("the frame", io.BytesIO(_as_csv(table, clock, names)), "utf-8", None, stack)
        log = log_in(source, _HINTS)
        repair = FileRepair(log, infer_layout(log, settings))
        parts = _assembled(table, clock, names[1:], repair.rows_and_runs())
        return parts, summary.describe(repair)


def _as_csv(table: Any, clock: _Clock, names: list[str]) -> bytes:
    import pandas as pd

    columns = {_CLOCK: clock.texts()}
    for at, name in enumerate(names[1:]):
        column = table.iloc[:, at]
        is_text = column.dtype.kind not in "iufbM"
        columns[name] = (column.map(_one_line, na_action="ignore") if is_text else column).array
    text: str = pd.DataFrame(columns).to_csv(index=False, lineterminator="\n")
    return text.encode(errors="replace")


def _one_line(value: object) -> str:
    return " ".join(str(value).split())


def _assembled(table: Any, clock: _Clock, names: list[str], rows: Iterable[Row | Run]) -> list[Any]:
    import pandas as pd

    sources: list[int] = []  # each row's place in the input; for a rebuilt one, -1
    marked: dict[int, Row] = {}
    for row in rows:
        if isinstance(row, Run):
            sources += range(row.number - 1, row.number - 1 + len(row.texts))
            continue
        if row.mark:
            marked[len(sources)] = row
        sources.append(-1 if row.is_rebuilt else row.line - _FIRST_LINE)
    taken = np.array(sources, np.int64)
    times = [(row.values or {})[_CLOCK] for row in marked.values() if row.is_rebuilt]
    order = np.where(taken < 0, len(table) + np.cumsum(taken < 0) - 1, taken)
    index = table.index.append(clock.index_of(times))[order].rename(table.index.name)
    if index.equals(table.index):
        index = table.index
    elif index.freq is None:
        index = type(index)(index, freq="infer")
    columns = [_column(table.iloc[:, at], name, taken, marked) for at, name in enumerate(names)]
    parts = [
        pd.DataFrame(dict(enumerate(c[n] for c in columns)), range(len(taken))) for n in range(3)
    ]
    return [part.set_axis(index).set_axis(table.columns, axis=1) for part in parts]


def _column(column: Any, name: str, taken: Any, marked: Mapping[int, Row]) -> tuple[Any, Any, Any]:
    import pandas as pd

    written = {at: row for at, row in marked.items() if _is_written(row, name)}
    errors = {at: row.mark.stderr[name] for at, row in written.items() if _estimates(row, name)}  # type: ignore[union-attr]
    values = pd.Series(pd.api.extensions.take(column.array, taken, allow_fill=True))
    if column.dtype.kind in "iu" and isinstance(column.dtype, np.dtype):
        values = pd.Series(column.convert_dtypes().array.take(taken, allow_fill=True))
    if written:
        new = [(row.values or {})[name] for row in written.values()]
        values = _with(values, [*written], new, column.dtype)
    if values.dtype != column.dtype and isinstance(column.dtype, np.dtype):
        if not values.isna().any():
            values = values.astype(column.dtype)
        elif column.dtype.kind in "iu" and column.abs().max() < 2**53:
            values = values.astype(float)  # as reindexing gives
    filled, stderr = np.zeros(len(taken), bool), np.where(values.isna(), np.nan, 0.0)
    filled[[*errors]], stderr[[*errors]] = True, np.array([*errors.values()], float)
    return values, filled, stderr


def _estimates(row: Row, name: str) -> bool:
    return row.mark is not None and name in row.mark.stderr


def _is_written(row: Row, name: str) -> bool:
    has_a_value = (row.values or {}).get(name) is not None
    return has_a_value and (row.is_rebuilt or _estimates(row, name))


def _with(values: Any, places: list[int], new: list[Any], dtype: Any) -> Any:
    """The column with new values, which were read from text, in the column's own type."""
    import pandas as pd

    if dtype.kind == "M":
        new = pd.to_datetime(new, format="ISO8601", utc=getattr(dtype, "tz", None) is not None)
    elif dtype.kind not in "iuf":  # a text or a state is a copy of one that the column has
        own = {_one_line(value): value for value in values.dropna().tolist()}
        new = [own.get(str(value), value) for value in new]
    try:
        values.iloc[places] = pd.array(new, values.dtype)
    except (TypeError, ValueError, OverflowError):  # an estimate that the type cannot hold
        values = values.astype(float if dtype.kind in "iu" else object)
        values.iloc[places] = new
    return values
