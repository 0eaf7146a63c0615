"""`repair_frame`, and the frames that it gives back."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from streamfill.errors import StreamfillError
from streamfill.files import summary
from streamfill.files.frames.clock import Clock
from streamfill.files.frames.log import FIRST_LINE, TIME, FrameLog, one_line
from streamfill.files.layout import infer_layout
from streamfill.files.log import Row, Run
from streamfill.files.repair import FileRepair
from streamfill.settings.load import from_keywords
from streamfill.settings.model import StreamSettings

_REBUILT = -1  # in place of a row's place in the input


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
        kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
        cure = "; use its to_pandas()" if hasattr(frame, "to_pandas") else ""
        raise TypeError(f"expected a pandas DataFrame or Series, not {kind}{cure}")
    if stream_settings.get("time") is not None:
        raise TypeError("the index is the time; leave out `time`, and use frame.set_index")
    given = stream_settings | {"time": TIME}
    table = frame.to_frame() if isinstance(frame, pd.Series) else frame
    clock, settings = Clock(table.index), from_keywords(given, variables=os.environ).fallback
    try:
        parts, said = _repaired(table, clock, settings)
    except StreamfillError as error:
        raise ValueError(str(error)) from None
    if isinstance(frame, pd.Series):
        parts = [part.iloc[:, 0].rename(frame.name) for part in parts]
    if said[-1].startswith(summary.WARNING):
        warnings.warn(said[-1].removeprefix(summary.WARNING), stacklevel=2)
    return FrameResult(parts[0], parts[1], parts[2], "\n".join(said))


def _repaired(table: Any, clock: Clock, settings: StreamSettings) -> tuple[list[Any], list[str]]:
    """The values, which of them are estimates, and their errors; and the summary."""
    log, order = FrameLog(table, clock), np.arange(len(table))
    if table.empty or table.index.isna().all():
        return _assembled(table, clock, log.names[1:], order, {}), ["the frame has no samples"]
    layout = infer_layout(log, settings)
    repair, order = FileRepair(log, layout), order[::-1] if layout.newest_first else order
    rows = repair.repaired(log.blocks(order, layout, repair.masker.block_rows))
    taken, marked = _origins(rows, order)
    if layout.newest_first:
        taken, marked = taken[::-1], {len(taken) - 1 - at: marked[at] for at in reversed(marked)}
    return _assembled(table, clock, log.names[1:], taken, marked), summary.describe(repair)


def _origins(rows: Iterable[Row | Run], order: Any) -> tuple[Any, dict[int, Row]]:
    """Each row's place in the input, and the rows that hold estimates, by their new places."""
    places: list[int] = []
    marked: dict[int, Row] = {}
    for row in rows:
        if isinstance(row, Run):
            places += order[row.number - 1 : row.number - 1 + len(row.texts)].tolist()
            continue
        if row.mark:
            marked[len(places)] = row
        places.append(_REBUILT if row.is_rebuilt else row.line - FIRST_LINE)
    return np.array(places, np.int64), marked


def _assembled(
    table: Any, clock: Clock, names: list[str], taken: Any, marked: Mapping[int, Row]
) -> list[Any]:
    import pandas as pd

    times = [(row.values or {})[TIME] for row in marked.values() if row.is_rebuilt]
    is_rebuilt = taken == _REBUILT
    order = np.where(is_rebuilt, len(table) + np.cumsum(is_rebuilt) - 1, taken)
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
    """Its values, which of them are estimates, and their errors."""
    import pandas as pd

    new, errors = {}, {}
    for at, row in marked.items():
        value = (row.values or {}).get(name)
        is_an_estimate = row.mark is not None and name in row.mark.stderr
        if value is not None and (row.is_rebuilt or is_an_estimate):
            new[at] = value
            if row.mark and is_an_estimate:
                errors[at] = row.mark.stderr[name]
    if isinstance(column.dtype, pd.SparseDtype):  # which takes no new values
        values, filled, stderr = _column(column.sparse.to_dense(), name, taken, marked)
        return values.astype(pd.SparseDtype(values.dtype, column.dtype.fill_value)), filled, stderr
    has_no_blank = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"
    source = column.convert_dtypes() if has_no_blank else column
    array = pd.api.extensions.take(source.array, taken, allow_fill=True)
    values = pd.Series(array, dtype=object if column.dtype == object else None)
    if new:
        values = _with(values, [*new], [*new.values()])
    if values.dtype != column.dtype and isinstance(column.dtype, np.dtype):
        if not values.isna().any():
            values = values.astype(column.dtype)
        elif has_no_blank and column.abs().max() < 2**53:
            values = values.astype(float)  # as reindexing gives
    filled, stderr = np.zeros(len(taken), bool), np.where(values.isna(), np.nan, 0.0)
    filled[[*errors]], stderr[[*errors]] = True, np.array([*errors.values()], float)
    return values, filled, stderr


def _with(values: Any, places: list[int], new: list[Any]) -> Any:
    """The column with new numbers or texts, in the column's own type."""
    import pandas as pd

    dtype = values.dtype
    if dtype.kind == "M":
        zone = getattr(dtype, "tz", None)
        moments = pd.to_datetime(new, format="ISO8601", utc=zone is not None)
        new = moments.tz_convert(zone) if zone else moments
    elif dtype.kind in "iu":
        limits = np.iinfo(f"{dtype.kind}{dtype.itemsize}")
        new = [min(max(round(value), limits.min), limits.max) for value in new]
    elif dtype.type is Decimal:  # Arrow's, which has so many places
        new = [round(Decimal(str(value)), dtype.pyarrow_dtype.scale) for value in new]
    elif dtype.kind != "f":  # a text or a state is a copy of one that the column has
        own = {one_line(value): value for value in values.dropna().tolist()}
        new = [own.get(str(value), value) for value in new]
    if isinstance(dtype, pd.CategoricalDtype):
        values = values.cat.add_categories(pd.Index(new).unique().difference(dtype.categories))
    try:
        values.iloc[places] = pd.array(new, values.dtype)
    except (TypeError, ValueError):  # an estimate that the type cannot hold
        values = values.astype(object)
        values.iloc[places] = new
    return values
