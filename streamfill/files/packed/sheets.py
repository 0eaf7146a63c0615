"""A workbook's sheet or a Parquet file, spelled as CSV. The libraries come with an extra."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from importlib import import_module
from itertools import chain, islice
from types import ModuleType
from typing import IO, Any

from streamfill.errors import StreamfillError
from streamfill.files.formulas import inert, inert_text

_BATCH_ROWS = 4096


def workbook(
    stream: IO[bytes], label: str, wanted: str | None
) -> tuple[Iterator[bytes], tuple[str, ...]]:
    """The text of the sheet that is wanted, or else of the first with rows, and notes on that."""
    calamine = _library("python_calamine", f"{label} is a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if wanted is not None and wanted not in names:
            raise StreamfillError(f"{label} has no sheet {wanted!r}; it has {', '.join(names)}")
        candidates = map(book.get_sheet_by_name, [wanted] if wanted else names)
        sheet = next((each for each in candidates if each.height), None)
    except calamine.CalamineError as error:
        raise StreamfillError(
            f"{label} is a workbook that cannot be read ({error}): save it as CSV"
        ) from None
    if sheet is None:
        raise StreamfillError(f"{label} is empty; expected rows of readings")
    note = f"only sheet {sheet.name!r} of {len(names)} was read; choose another with --sheet"
    rows = (map(_spelled, cells) for cells in _with_midnights(sheet.iter_rows()))
    return _as_csv(rows), (note,) if len(names) > 1 and wanted is None else ()


def parquet(stream: IO[bytes], label: str) -> Iterator[bytes]:
    table = _library("pyarrow.parquet", f"{label} is a Parquet file").ParquetFile(stream)
    yield from _as_csv([map(inert, table.schema_arrow.names)])
    for batch in table.iter_batches(_BATCH_ROWS):
        yield from _as_csv(zip(*map(_texts, batch.columns), strict=True))


def _with_midnights(rows: Iterator[list[Any]]) -> Iterator[list[Any]]:
    """The library gives a time at midnight as a date alone, even in a column of times."""
    opening = [*islice(rows, _BATCH_ROWS)]
    timed = {at for cells in opening for at, cell in enumerate(cells) if type(cell) is datetime}
    for cells in chain(opening, rows):
        for at in timed:
            if type(cells[at]) is date:
                cells[at] = datetime.combine(cells[at], time())
        yield cells


def _texts(column: Any) -> Sequence[str | None]:
    """Arrow spells numbers and times without loss, which Python's types would not hold."""
    types = import_module("pyarrow").types
    if types.is_floating(column.type) or types.is_timestamp(column.type):
        return column.cast("string").to_pylist()  # type: ignore[no-any-return]
    return [_spelled(value) for value in column.to_pylist()]


def _spelled(value: object) -> str:
    if isinstance(value, str):
        return inert_text(value)
    if isinstance(value, float):  # a workbook has no integers
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime):
        return value.isoformat(" ", "milliseconds" if value.microsecond else "seconds")
    if isinstance(value, timedelta):
        return _spelled(value.total_seconds())
    return "" if value is None else str(value)


def _as_csv(rows: Iterable[Iterable[str | None]]) -> Iterator[bytes]:
    rows = iter(rows)
    while batch := [*islice(rows, _BATCH_ROWS)]:
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(batch)
        yield text.getvalue().encode(errors="replace")


def _library(module: str, why: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise StreamfillError(
            f"{why}, which needs the extra 'files': in the project's folder, "
            "run pip install '.[files]'; or save it as CSV"
        ) from None
