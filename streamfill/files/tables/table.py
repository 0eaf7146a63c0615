"""A log of delimited text."""

from collections.abc import Container, Iterable, Iterator
from itertools import chain, islice, pairwise, takewhile

import msgspec

from streamfill.errors import StreamfillError
from streamfill.files.log import UNPARSED, Hints, Row, TextLog, Values, usual_newline
from streamfill.files.source import Source, legible
from streamfill.files.tables import columns, dialect, header
from streamfill.files.tables.columns import ODD, Column
from streamfill.files.tables.dialect import Record, bare
from streamfill.files.tables.marks import FILLED, STDERR, Marks
from streamfill.files.tables.sections import Section, Sections
from streamfill.formats import dates
from streamfill.formats.base import MARK, MAX_FIELDS, Edit
from streamfill.formats.numerals import is_missing, is_number


class Table(TextLog):
    key: tuple[str, ...] = ()

    def __init__(self, source: Source, first: list[str], rest: Iterator[str], hints: Hints) -> None:
        self.source, self.newline = source, usual_newline(first)
        delimiter = "," if source.is_spelled else hints.delimiter
        self.dialect, self.width = dialect.detect(first, delimiter, hints.decimal)
        self._records = self.dialect.records(chain(first, rest), self.width)
        records = [*islice(self._records, len(first) + 1)]
        self._is_whole = len(records) <= len(first)
        self.above: list[Record] = []  # titles and export details
        self.header: Record | None = None
        self.below: list[Record] = []  # units, and the like
        self.unnamed = 0  # leading columns that the header skips, as R's row names
        self.doubt: str | None = None  # why the dates, though in order, may be the wrong ones
        records = self._infer(records, hints)
        self.opening = [self.row(record) for record in records]

    def rows(self) -> Iterator[Row]:
        return chain(self.opening, map(self.row, self._records))

    @property
    def has_only_times_of_day(self) -> bool:
        """Then a row's date follows from those of the rows before it."""
        return self._dateless is not None

    def take_opening(self) -> list[Row]:
        """The opening rows, which it then forgets: they take many times the room of their texts."""
        opening, self.opening = self.opening, []
        return opening

    def records(self) -> Iterator[Record]:
        """Those after the opening rows, for whoever reads them in place of `rows`."""
        return self._records

    def row(self, record: Record) -> Row:
        line, text, ending = record
        section = self._section(line, text) if self._sections else None
        values = self._read_in(section, text) if section else self.read(text)
        if values is None:
            self._sections.note(line, self._cells(record))
        else:
            if len(values) < len(self.columns) and not section:
                self._count_odd(values, record)
            if self._dateless and (time := values.get(self.time or "")):
                self._dateless.follow(time)
        return Row(text, values, ending, line)

    def in_other_sections(self, records: list[Record], unusual: Iterable[int]) -> list[int]:
        """The places of those under another header. Only the `unusual` ones could be such."""
        for at in unusual:
            self._sections.note(records[at][0], self._cells(records[at]))
        lines = (line for line, _, _ in records) if self._sections else ()
        return [at for at, line in enumerate(lines) if self._sections.at(line)]

    def edited(self, row: Row, edit: Edit, *, rebuilt: bool) -> tuple[str, Values | None]:
        if not (self._sections and (section := self._section(row.line, row.text))):
            return super().edited(row, edit, rebuilt=rebuilt)
        old = self._arranged(section, row.text)
        before, after = map(self.dialect.bare_cells, (old, self.edit(old, edit, rebuilt=rebuilt)))
        cells = self.dialect.split(row.text)
        texts = dict.fromkeys(range(len(cells)), "") if rebuilt else {}
        for at, place in section.places.items():
            if rebuilt or after[at] != before[at]:
                texts[place] = after[at]
        for place, new in texts.items():
            cells[place] = self.dialect.cell(new, cells[place])
        return (text := self.dialect.join(cells)), self._read_in(section, text)

    def read(self, text: str) -> Values | None:
        cells = self.dialect.split(text)
        doubted: Container[int] = ()
        if len(cells) != self.width or not text:
            if not (text.strip() or self._blank_is_cell):
                return None
            doubted, cells = self._doubted(cells), self.padded(cells)
        values = {c.name: ODD if c.at in doubted else c.read(cells) for c in self.columns}
        if ODD not in values.values():
            return values
        values = {name: value for name, value in values.items() if value is not ODD}
        return values if any(values.get(name) is not None for name in self._typed) else None

    def edit(self, text: str, edit: Edit, *, rebuilt: bool) -> str:
        # Spare cells would push the mark out of its column. No reading goes with them: a real row
        # is edited only if they are empty.
        cells = self.padded(self.dialect.split(text))[: self.width]
        texts: dict[int, str] = {}
        if rebuilt:
            others = [column for column in self.columns if column.name not in edit.values]
            kept = set(self.read(text) or ()) - edit.omit if others else set()
            texts = {at: "" for c in others if c.name not in kept for at in c.places}
            texts |= dict.fromkeys(self.marks.places, "")
        for name, value in edit.values.items():
            texts |= self._by_name[name].spell(str(value), cells)
        for at, new in texts.items():
            cells[at] = self.dialect.cell(new, cells[at])
        return self.dialect.join(cells)

    def padded(self, cells: list[str]) -> list[str]:
        return cells + [self.dialect.cell("")] * (self.width - len(cells))

    def estimated(self, row: Row) -> list[str]:
        return [*self.marks.read(row.text)]

    def as_json(self, row: Row) -> str:
        if row.values is None:
            return msgspec.json.encode({UNPARSED: legible(row.text)}).decode()
        section = self._section(row.line, row.text)
        text = self._arranged(section, row.text) if section else row.text
        cells, document = self.padded(self.dialect.split(text)), Values()
        for column in self.columns:
            is_time_of_day = column.dates and not column.dates.has_date
            as_written = is_time_of_day or column.name not in row.values
            text = legible(column.text(cells)).replace(dates.JOINT, " ") if as_written else ""
            document[column.name] = text or row.values.get(column.name)
        if self._has_too_many(cells) or (section and len(section.places) < section.width):
            document[UNPARSED] = legible(row.text)
        if mark := self.marks.merged(row):
            document[MARK] = mark.as_object()
        return msgspec.json.encode(document).decode()

    def field(self, name: str) -> str | None:
        for column in self.columns:
            own = [self.headings[at] for at in column.places]
            if name == column.name or name in (*own, ",".join(own)):
                return column.name
        return next((n for n in self.names if n.casefold() == name.strip().casefold()), None)

    def notes(self) -> list[str]:
        notes = [*filter(None, [self.doubt]), *self.source.notes]
        for column in self.columns:
            if column.odd_cells:
                line, text = column.first_odd
                notes.append(
                    f"cells of {column.name} left as they are, being cut short, out of line or no "
                    f"{'date' if column.dates else 'number'}: {column.odd_cells:,}, "
                    f"first {legible(text)[:40]!r} on line {line}"
                )
        return notes

    def _has_too_many(self, cells: list[str]) -> bool:
        return any(map(bare, cells[self.width :]))

    def _doubted(self, cells: list[str]) -> Container[int]:
        """The places in a row of the wrong length that may not hold what their columns do.

        Its clock is believed, so that no second row is rebuilt for its time.
        """
        lacks_numbers = any(c.numerals and c.is_typed for c in self.columns if c.at >= len(cells))
        # Among aligned cells, an empty one leaves no trace, and those after it move up.
        has_moved = self._has_too_many(cells) or (self.dialect.is_aligned and lacks_numbers)
        if has_moved or self._is_a_remark(cells):
            return {column.at for column in self.columns if column.name != self.time}
        is_cut_off = len(cells) < self.width and not self._often_short and bare(cells[-1])
        return [len(cells) - 1] if is_cut_off else ()

    def _is_a_remark(self, cells: list[str]) -> bool:
        """Whether a row has words where the others have numbers, before its last cell."""
        numeric = (c for c in self.columns if c.numerals and c.at < len(cells) - 1)
        return any(column.read(cells) is ODD for column in numeric)

    def _section(self, line: int, text: str) -> Section | None:
        """That of a row, if it is under another header and does not belie it."""
        if not (section := self._sections.at(line)):
            return None
        cells = self.dialect.bare_cells(text)
        spare = {*range(section.width, len(cells))}.difference(self.marks.places)
        is_too_long = len(cells) == self.width and not all(is_missing(cells[at]) for at in spare)
        return None if is_too_long else section

    def _arranged(self, section: Section, text: str) -> str:
        cells = self.dialect.split(text)
        cells = section.arranged(cells + [""] * section.width, self.width)
        if self.dialect.is_aligned:
            cells = [f" {cell.strip() or '-'}" for cell in cells]
        return self.dialect.join(cells)

    def _read_in(self, section: Section, text: str) -> Values | None:
        """A column that the section lacks is absent, and so never filled."""
        if (values := self.read(self._arranged(section, text))) is None:
            return None
        own = [c.name for c in self.columns if section.places.keys() >= set(c.places)]
        # An earlier repair's marks have no place here, and a row of another length may have moved.
        if self.marks.places or len(self.dialect.split(text)) != section.width:
            own = [name for name in own if name == self.time]
        return {name: values[name] for name in own if name in values} or None

    def _count_odd(self, values: Values, record: Record) -> None:
        cells = self.padded(self.dialect.split(record[1]))
        for column in self.columns:
            if column.name not in values:
                column.count_odd(record[0], cells)

    def _cells(self, record: Record) -> list[str]:
        return self.dialect.bare_cells(record[1])

    def _is_caption(self, record: Record) -> bool:
        said = [cell for cell in self._cells(record) if cell]
        lost = all(cell != "-" and is_missing(cell) for cell in said)
        return not (lost or any(map(dialect.is_value, said)))

    def _infer(self, records: list[Record], hints: Hints) -> list[Record]:
        """Judge the table by its opening records, and return those below the header."""
        shared: dict[str, str] = {}  # one copy of each text, for a wide table has many cells
        rows = [[*map(shared.setdefault, cells, cells)] for cells in map(self._cells, records)]
        start = self._take_header(records, rows, hints.header_line)
        records, rows = records[start:], rows[start:]
        own = [*self.headings]
        while own and own[-1].endswith((FILLED, STDERR)):  # a repair adds them to the first only
            own.pop()
        self._sections = Sections(own if self.header else ())
        for at, ((line, _, _), cells) in enumerate(zip(records, rows, strict=True)):
            if not is_number(cells[-1]):
                self._sections.note(line, cells)
            if self._sections and (section := self._sections.at(line)):
                rows[at] = section.arranged(cells + [""] * section.width, self.width)
        self._infer_body(records, rows, hints)
        return records

    def _take_header(self, records: list[Record], rows: list[list[str]], line: int | None) -> int:
        """Set aside the header and all around it, and return how many records that was."""
        rows = [
            self.dialect.bare_cells(text.lstrip("#")) if text.startswith("#") else cells
            for (_, text, _), cells in zip(records, rows, strict=True)
        ]
        if line is None:
            at = header.find(rows, self.width)
        else:
            at = next((at for at, record in enumerate(records) if record[0] == line), None)
            if line and at is None:
                raise StreamfillError(f"no opening row starts on line {line}; check --header-line")
        headings, start = [], 0
        if at is None and line is None:
            start = header.preamble(rows, self.width)
            self.above = records[:start]
        if at is not None:
            self.above, self.header, headings = records[:at], records[at], rows[at]
            self.below = [*takewhile(self._is_caption, records[at + 1 : at + 4])]
            start = at + 1 + len(self.below)
            first = records[start][1] if start < len(records) else ""
            if len(headings) == self.width - 1 and first.startswith('"'):
                self.unnamed = int(bool(rows[start][-1]))
            self.width = max(self.width, len(headings))
        if self.width > MAX_FIELDS:
            raise StreamfillError(
                f"{self.source.label} has {self.width} columns; split it into files of at most "
                f"{MAX_FIELDS}, or check --delimiter"
            )
        self.headings = header.column_names([""] * self.unnamed + headings, self.width)
        return start

    def _infer_body(self, records: list[Record], rows: list[list[str]], hints: Hints) -> None:
        # From the end, since a number is quicker to tell than a date.
        rows = [cells for cells in rows if any(map(dialect.is_value, reversed(cells)))]
        if not rows:
            self._refuse_mere_text(records)
        self._infer_rows(records, rows)
        whole = [cells for cells in rows if len(cells) == self.width and self.dialect.is_aligned]
        rows = whole if len(whole) > len(rows) / 2 else rows  # in the rest, cells may have moved
        for cells in rows:
            cells += [""] * (self.width - len(cells))
        self._infer_columns(rows, hints)
        self._infer_dates(rows, hints)
        self.names = [column.name for column in self.columns]
        self._by_name = dict(zip(self.names, self.columns, strict=True))
        self._typed = [c.name for c in self.columns if c.is_typed and (c.numerals or c.dates)]

    def _refuse_mere_text(self, records: list[Record]) -> None:
        """A table without a number or a date passes only if it is a header and no rows."""
        if any(any(self._cells(record)) for record in records + self.above + self.below[1:]):
            raise StreamfillError(
                f"{self.source.label} has no numbers or dates in its opening rows; expected CSV "
                "or JSON Lines, or pass --delimiter"
            )

    def _infer_rows(self, records: list[Record], rows: list[list[str]]) -> None:
        self._often_short = sum(len(cells) < self.width for cells in rows) > 2 + len(rows) / 50
        # A file with an empty line after every row has had its line ends converted twice.
        doubled = len(records) > 8 and not any(a[1] and b[1] for a, b in pairwise(records))
        self._blank_is_cell = self.width == 1 and not doubled

    def _infer_columns(self, rows: list[list[str]], hints: Hints) -> None:
        self.marks = Marks.of(self.dialect, self.headings, rows)
        found = columns.infer(self.headings, rows, hints.decimal, self.dialect.delimiter)
        self.columns = [column for column in found if column.at not in self.marks.places]

    def _infer_dates(self, rows: list[list[str]], hints: Hints) -> None:
        for column in (column for column in self.columns if isinstance(column.dates, dates.Dates)):
            texts = [column.text(cells) for cells in rows]
            order = hints.date_order or self._date_order(column, texts)
            column.dates = dates.Dates(texts, order)
        self.columns = columns.with_parts_joined(self.columns, self.headings, rows)
        clock = max((column for column in self.columns if column.dates), key=_fitness, default=None)
        self.time = clock.name if clock else None
        own = clock.dates if clock else None
        self._dateless = own if isinstance(own, dates.Dates) and not own.has_date else None

    def _date_order(self, column: Column, texts: list[str]) -> str:
        orders, count = dates.possible_orders(texts)
        seen_all = self._is_whole
        if len(orders) > 1 and not seen_all and self.source.can_reopen:
            again = map(self._cells, self.dialect.records(self.source.lines_again(), self.width))
            later = (column.text(cells) for cells in again if len(cells) == self.width)
            (orders, count), seen_all = dates.possible_orders(later), True
        if len(orders) > 1:
            self.doubt = dates.doubt(f"column {column.name}", texts)
            if count > 1 or not seen_all:  # within one day, the order changes no interval
                raise StreamfillError(self.doubt)
        return orders[0]


def _fitness(column: Column) -> tuple[bool, bool, bool]:
    """How well a column of dates would serve as the clock."""
    has_date = bool(column.dates and column.dates.has_date)
    return bool(column.joined), has_date, header.names_time(column.name)
