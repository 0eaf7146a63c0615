"""Write repaired rows, in the input's own form or in the other one."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO

import msgspec

from streamfill.errors import StreamfillError
from streamfill.files.dump_repair import DumpRepair
from streamfill.files.formulas import inert, inert_text
from streamfill.files.lines.base import LineLog
from streamfill.files.lines.jsonlines import JsonLines
from streamfill.files.log import Row, Run
from streamfill.files.repair import FileRepair
from streamfill.files.source import Encoding, legible
from streamfill.files.tables import marks
from streamfill.files.tables.dialect import Dialect
from streamfill.files.tables.marks import FILLED, STDERR, Errors, Marks
from streamfill.files.tables.table import Table

CSV, JSONL = "csv", "jsonl"
_BATCH_CHARACTERS = 2**16

Line = tuple[str, str | None]  # a text, and its own line end if it has one


def write(repair: FileRepair | DumpRepair, sink: BinaryIO, to: str | None, *, stderr: bool) -> None:
    """With `stderr`, a table also gets a column of standard errors."""
    log = repair.log
    assert isinstance(log, Table | LineLog)
    encoding, newline = log.source.encoding, log.newline
    lines: Iterable[Line]
    if to == JSONL and not isinstance(log, JsonLines):
        if isinstance(log, Table) and log.doubt:
            raise StreamfillError(log.doubt)
        encoding, newline = Encoding(), "\n"
        said = (row for row in repair.rows() if row.values or not row.is_blank)
        lines = ((log.as_json(row), None) for row in said)
    elif isinstance(log, Table) and isinstance(repair, FileRepair):
        lines = _MarkedTable(log, stderr=stderr).lines(repair.rows_and_runs())
    elif isinstance(log, LineLog) and to == CSV:
        encoding, newline, lines = Encoding(), "\n", _tabulated(log, repair.rows(), stderr=stderr)
    else:
        lines = ((row.text, row.ending) for row in repair.rows())
    sink.write(encoding.mark)
    for batch in _batched(_ended(lines, newline)):
        sink.write(_encoded(batch, encoding))


class _MarkedTable:
    """Adds the columns of marks that a table lacks, and adds to those that it has."""

    def __init__(self, table: Table, *, stderr: bool) -> None:
        self._table, self._dialect, own = table, table.dialect, table.marks
        self._added = [STDERR] if stderr and own.stderr_at is None else []
        if own.filled_at is None:
            self._added.append(FILLED)
        decimals = [column.numerals.decimal for column in table.columns if column.numerals]
        self._decimal = max(".,", key=decimals.count)
        self._unmarked = self._tail([""] * len(self._added))

    def lines(self, rows: Iterable[Row | Run]) -> Iterator[Line]:
        table = self._table
        yield from ((text, ending) for _, text, ending in table.above)
        if table.header:
            _, text, ending = table.header
            text = self._padded(text, table.width - table.unnamed)
            yield text + self._tail([*map(table.marks.heading, self._added)]), ending
        yield from ((self._marked(Row(text, None)), ending) for _, text, ending in table.below)
        for row in rows:
            if isinstance(row, Run):
                yield (self._unmarked + table.newline).join(row.texts) + self._unmarked, None
            else:
                yield self._marked(row), row.ending

    def _marked(self, row: Row) -> str:
        table, text = self._table, row.text
        if row.mark:
            errors = {**table.marks.read(text), **row.mark.stderr}
            said = _mark_texts(errors, self._decimal)
            cells = table.padded(self._dialect.split(text))
            for name, at in ((FILLED, table.marks.filled_at), (STDERR, table.marks.stderr_at)):
                if at is not None:
                    cells[at] = self._dialect.cell(said[name], cells[at])
            return self._dialect.join(cells) + self._tail([said[name] for name in self._added])
        width = len(self._dialect.split(text))
        if width == table.width and (text or row.values):
            return text + self._unmarked
        if row.values is None or width > table.width:
            return text
        if self._dialect.is_aligned and len(row.values) < len(table.columns):
            return text  # padded, it would seem to have each of its cells in the right column
        return self._padded(text, table.width) + self._unmarked

    def _padded(self, text: str, width: int) -> str:
        if self._dialect.is_aligned and text.startswith("#"):
            return text
        return text + self._tail([""] * (width - len(self._dialect.split(text))))

    def _tail(self, texts: list[str]) -> str:
        return self._dialect.join(["", *map(self._dialect.cell, texts)]) if texts else ""


def _tabulated(log: LineLog, rows: Iterable[Row], *, stderr: bool) -> Iterator[Line]:
    dialect, names = Dialect(","), log.names
    added = [STDERR, FILLED] if stderr else [FILLED]
    known = set(names)
    headings = chain(map(inert, names), map(Marks(dialect, names).heading, added))
    yield dialect.join(map(dialect.cell, headings)), None
    for row in rows:
        if row.values is None:
            if row.text.strip():
                yield dialect.cell(inert(legible(row.text))), None
            continue
        if new := row.values.keys() - known:
            raise StreamfillError(
                f"line {row.line} has a field {min(new)!r} that the opening rows lack, so the "
                "table has no column for it; use --to jsonl"
            )
        said = _mark_texts(log.errors(row.text), ".")
        texts = [_cell_text(row.values.get(name)) for name in names] + [said[n] for n in added]
        yield dialect.join(map(dialect.cell, texts)), None


def _mark_texts(errors: Errors, decimal: str) -> dict[str, str]:
    return {FILLED: marks.filled_text(errors), STDERR: marks.stderr_text(errors, decimal)}


def _cell_text(value: object) -> str:
    if value is None or isinstance(value, str):
        return inert_text(value or "")
    return msgspec.json.encode(value).decode()


def _ended(lines: Iterable[Line], newline: str) -> Iterator[str]:
    """The input's last line may have no end. It gets one only if another line follows."""
    owed = ""
    for text, ending in lines:
        yield owed + text + (newline if ending is None else ending)
        owed = newline if ending == "" else ""


def _batched(texts: Iterable[str]) -> Iterator[str]:
    batch, size = [], 0
    for text in texts:
        batch.append(text)
        if (size := size + len(text)) >= _BATCH_CHARACTERS:
            yield "".join(batch)
            batch, size = [], 0
    yield "".join(batch)


def _encoded(text: str, encoding: Encoding) -> bytes:
    try:
        return text.encode(encoding.codec, encoding.errors)
    except UnicodeEncodeError:  # a name in a mark may have letters that the code page lacks
        return b"".join(_encoded_letter(letter, encoding) for letter in text)


def _encoded_letter(letter: str, encoding: Encoding) -> bytes:
    is_stray_byte = "\udc80" <= letter <= "\udcff"
    return letter.encode(encoding.codec, encoding.errors if is_stray_byte else "replace")
