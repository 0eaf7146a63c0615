"""A frame as a log: its rows on demand, and its columns as they are."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamfill.files.columnar import numbers
from streamfill.files.columnar.block import Block, ColumnBlock
from streamfill.files.columnar.cells import Arrays
from streamfill.files.frames.clock import Clock
from streamfill.files.layout import Layout
from streamfill.files.log import Row, Values
from streamfill.files.tables import header
from streamfill.formats import numerals, timestamps
from streamfill.formats.base import MAX_FIELDS, Edit
from streamfill.streams.detect.cells import Cells

TIME = "_time"
FIRST_LINE = 2  # a row's `line` is that which it would have in a table, below the header
_OPENING_ROWS = 1024
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")  # as pandas infers them


class Column(NamedTuple):
    values: Any  # an array of integers, of floats, or of texts
    is_missing: Any

    def at(self, place: int) -> Any:
        return None if self.is_missing[place] else self.values.item(place)

    def digests(self, places: Any) -> Any:
        import pandas as pd

        hashed = pd.util.hash_array(self.values[places]).view(np.int64)
        return np.where(self.is_missing[places], -1, hashed)

    def read(self, places: Any) -> numbers.Read:
        values, is_missing = self.values[places], self.is_missing[places]
        never = np.zeros(len(places), np.bool_)
        if values.dtype == object:
            return numbers.Read(Cells.of(np.where(is_missing, None, values)), never, never)
        cells = Cells.of_numbers(np.where(is_missing, np.nan, values))
        if values.dtype.kind == "f":
            return numbers.Read(cells, never, never)
        return numbers.Read(cells, ~is_missing, np.abs(cells.numbers) >= numbers.EXACT_BELOW)


class FrameLog:
    """Holds the frame's clock, and each column as numbers or as texts."""

    label = "the frame"
    time: str | None = TIME
    key: tuple[str, ...] = ()

    def __init__(self, frame: Any, clock: Clock) -> None:
        if frame.shape[1] >= MAX_FIELDS:
            raise ValueError(f"the frame has {frame.shape[1]} columns; repair fewer at a time")
        self.names = header.column_names([TIME, *map(one_line, frame.columns)], frame.shape[1] + 1)
        self._clock, self._size = clock, len(frame)
        self._columns = {name: _column(frame.iloc[:, at]) for at, name in enumerate(self.names[1:])}
        self.opening = [*map(self._row, range(min(self._size, _OPENING_ROWS)))]

    def rows(self) -> Iterator[Row]:
        return map(self._row, range(self._size))

    def edited(self, row: Row, edit: Edit, *, rebuilt: bool) -> tuple[str, Values | None]:
        values = (row.values or {}) | dict.fromkeys(edit.omit)
        for name, text in edit.values.items():
            is_text = name == TIME or self._columns[name].values.dtype == object
            values[name] = text if is_text else numerals.parse(str(text))
        return "", values

    def field(self, name: str) -> str | None:
        alike = (own for own in self.names if own.casefold() == name.strip().casefold())
        return name if name in self.names else next(alike, None)

    def notes(self) -> list[str]:
        return []

    def blocks(self, order: Any, layout: Layout, size: int) -> Iterator[Block]:
        """The rows at these places, by columns."""
        for start in range(0, len(order), size):
            places = order[start : start + size]
            arrays, digests = self._arrays(places, layout)
            make_row = lambda at, places=places: self._row(int(places[at]))  # noqa: E731
            yield ColumnBlock(
                self.names, layout, [""] * len(places), digests, arrays, make_row
            ).sound()

    def _row(self, place: int) -> Row:
        values = {name: column.at(place) for name, column in self._columns.items()}
        return Row("", {TIME: self._clock.text(place), **values}, "", FIRST_LINE + place)

    def _arrays(self, places: Any, layout: Layout) -> tuple[Arrays, list[int]]:
        """The columns of some rows, and a digest of each row."""
        moments = self._clock.moments[places]
        is_usual, times_ns = ~np.isnat(moments), moments.astype("M8[ns]").astype(np.int64)
        example = int(is_usual.argmax())
        stamp = timestamps.parse(self._clock.text(places[example]), 1, layout.settings.timezone)
        times_ns += stamp.ns - times_ns[example] if stamp else 0  # by the zone's offset
        columns = {name: column.read(places) for name, column in self._columns.items()}
        spellings = {name: column.digests(places) for name, column in self._columns.items()}
        is_usual &= stamp is not None
        resolutions_ns = np.full(len(places), stamp.resolution_ns if stamp else 0)
        arrays = Arrays(is_usual, times_ns, resolutions_ns, columns, spellings)
        return arrays, (arrays.spellings_of(tuple(spellings)) ^ times_ns).tolist()


def one_line(value: object) -> str:
    return " ".join(str(value).split())


def _column(series: Any) -> Column:
    import pandas as pd

    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    if series.dtype.kind == "O":  # as a category or a decimal is
        series = series.astype(object)
    if series.dtype == object and pd.api.types.infer_dtype(series) in _NUMERIC:
        series = pd.to_numeric(series, dtype_backend="numpy_nullable")
    if series.dtype.kind in "iu":
        return Column(
            series.to_numpy(f"{series.dtype.kind}8", na_value=0), series.isna().to_numpy()
        )
    if series.dtype.kind == "f":
        values = series.to_numpy(f"f{series.dtype.itemsize}", na_value=np.nan)
        # By way of its digits, so that a float32 of 0.1 has one decimal and not seventeen.
        values = values if values.dtype == np.float64 else values.astype(str).astype(np.float64)
        return Column(values, ~np.isfinite(values))
    texts = np.array([one_line(value) for value in series.tolist()], object)
    return Column(texts, series.isna().to_numpy() | (texts == ""))
