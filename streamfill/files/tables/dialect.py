"""Cut delimited text into rows and cells, such that joining them again gives the same text.

The csv module cannot do that: it drops quotes and spaces, and one stray quote swallows the file.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, count, islice, repeat

from streamfill.formats import dates, numerals

BLANKS = "blanks"  # any run of spaces and tabs
STAMPED_BLANKS = "blanks, but not between a date and its time"
_MARKS = ("\t", ";", ",", "|")  # in order of preference
_PADDING = " \t\0\ufeff\xa0\x1a"
_QUOTED = r'"[^"]*(?:""[^"]*)*"'
_STAMP = r"\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?"
_MOST_LINES_IN_A_ROW = 32
_BATCH_LINES = 256
_SAMPLE = 120
_LEAST_NUMBERS = 0.9  # of the rows of a single column; the rest may be notes or faults
_COMMAS_IF_TWO_COLUMNS = 0.95  # of the rows; a single column also has whole numbers

Record = tuple[int, str, str]  # the number of its first line, its text and its line end


class Dialect:
    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        self.is_aligned = delimiter in (BLANKS, STAMPED_BLANKS)
        self.separator = " " if self.is_aligned else delimiter
        self._needs_quotes = re.compile(f'[{re.escape(self.separator)}"\n\r]').search
        if self.is_aligned:
            stamp = f"{_STAMP}|" if delimiter == STAMPED_BLANKS else ""
            self._cell = re.compile(rf"\s*(?:{stamp}{_QUOTED}(?!\S)|\S+)(?:\s+$)?")
        else:
            mark, pad = re.escape(delimiter), "" if delimiter == " " else " *"
            self._cell = re.compile(rf"{mark}({pad}{_QUOTED}{pad}(?={mark}|\Z)|[^{mark}]*)")

    def split(self, text: str) -> list[str]:
        """Cells with their quotes and the spaces around them."""
        if self.is_aligned:
            return self._cell.findall(text) or [text]
        if '"' not in text:
            return text.split(self.delimiter)
        return self._cell.findall(self.delimiter + text)

    def bare_cells(self, text: str) -> list[str]:
        """What the cells say."""
        cells = self.split(text)
        return [*map(bare, cells)] if '"' in text else [cell.strip(_PADDING) for cell in cells]

    def join(self, cells: Iterable[str]) -> str:
        return ("" if self.is_aligned else self.delimiter).join(cells)

    def cell(self, text: str, like: str = " ") -> str:
        """A cell that holds `text`, spaced and quoted as the cell `like` is."""
        core = like.strip(" \t")
        if core == like and not (self.is_aligned or '"' in core or self._needs_quotes(text)):
            return text
        text = text or ("-" if self.is_aligned else "")
        if core.startswith('"') or self._needs_quotes(text):
            is_stamp = self.delimiter == STAMPED_BLANKS and re.fullmatch(_STAMP, text)
            text = text if is_stamp and '"' not in core else '"' + text.replace('"', '""') + '"'
        lead, _, trail = like.partition(core) if core else (like * self.is_aligned, "", "")
        if self.is_aligned and len(lead) > 1:  # keep the right edge where it was
            lead = " " * max(1, len(lead) + len(core) - len(text))
        return lead + text + trail

    def records(self, lines: Iterable[str], width: int | None = None) -> Iterator[Record]:
        """Lines, joined where a quoted cell runs on. A quote that never closes is a letter."""
        return chain.from_iterable(self._batches(iter(lines), width))

    def _batches(self, lines: Iterator[str], width: int | None) -> Iterator[Iterable[Record]]:
        """Each is the lines up to the next open quote, or the one row that starts with that."""
        ahead, number = list[str](), 1
        while ahead := [*ahead, *islice(lines, _BATCH_LINES - len(ahead))]:
            if taken := self._count_closed(ahead):
                rows = ahead[:taken]
            else:
                taken = 1 + self._continuation(ahead[0], ahead[1 : 1 + _MOST_LINES_IN_A_ROW], width)
                rows = ["".join(ahead[:taken])]
            texts = [*map(str.rstrip, rows, repeat("\r\n"))]
            yield zip(count(number), texts, map(str.removeprefix, rows, texts))
            ahead, number = ahead[taken:], number + taken

    def _count_closed(self, lines: list[str]) -> int:
        """How many lines come before the first that leaves a quote open."""
        if '"' not in "".join(lines):
            return len(lines)
        return next((at for at, line in enumerate(lines) if self._is_open(line)), len(lines))

    def _is_open(self, text: str) -> bool:
        return text.count('"') % 2 == 1 and any(
            cell.lstrip().startswith('"') and cell.count('"') % 2
            for cell in self.split(text.rstrip("\r\n"))
        )

    def _continuation(self, line: str, ahead: list[str], width: int | None) -> int:
        """How many more lines belong to the row."""
        for taken, more in enumerate(ahead, 1):
            if width and len(self.split(more)) >= width > 1 and len(self.split(line)) >= width:
                break  # both are whole rows
            line += more
            if line.count('"') % 2 == 0:
                cells = self.split(line.rstrip("\r\n"))
                whole = not any(cell.count('"') % 2 for cell in cells)
                return taken if whole and width in (None, len(cells)) else 0
        return 0


def bare(cell: str) -> str:
    """What a cell says, without its quotes and spaces."""
    text = cell.strip(_PADDING)
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].replace('""', '"').strip(_PADDING)
    return text


@lru_cache(maxsize=4096)
def is_value(text: str) -> bool:
    return numerals.is_number(text) or dates.is_moment(text)


def detect(lines: Sequence[str], delimiter: str | None, decimal: str | None) -> tuple[Dialect, int]:
    """The dialect that makes the most sense of the opening lines, and the cells in a row."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # a line that Excel heeds
        delimiter = delimiter or declared[1]
    if delimiter:
        return Dialect(delimiter), _judge(Dialect(delimiter), lines)[1]
    whole = [text for line in lines if (text := bare(line.strip()))]
    has_tabs = _has_tabs(lines[-_SAMPLE:])
    if not has_tabs and _is_one_column(whole, decimal):
        is_comma_taken = numerals.decimal_mark(whole) != "." and any("," in t for t in whole)
        return Dialect(";" if is_comma_taken else ","), 1
    delimiters = _MARKS if has_tabs or _has_marks(whole[-_SAMPLE:]) else (*_MARKS, BLANKS, " ")
    return _likeliest(delimiters, lines, whole)


def _likeliest(
    delimiters: Sequence[str], lines: Sequence[str], texts: list[str]
) -> tuple[Dialect, int]:
    """`texts` are the lines that are not blank, made bare."""
    judged = [(*_judge(dialect, lines), dialect) for dialect in map(Dialect, delimiters)]
    _, width, dialect = max(judged, key=lambda entry: (entry[1] > 1, entry[0]))
    if width == 1:
        return Dialect(","), 1
    if dialect.is_aligned and _judge(stamped := Dialect(STAMPED_BLANKS), lines)[1] < width:
        headings = (dialect.split(text.lstrip("# ")) for text in texts[:_SAMPLE])
        if any(len(cells) == width - 1 and not is_value(bare(cells[0])) for cells in headings):
            return stamped, width - 1
    return dialect, width


def _has_marks(texts: list[str]) -> bool:
    """Whether most rows hold a delimiter that is no decimal comma, so that spaces are none."""
    rows = (re.sub(_QUOTED, "", text).split() for text in texts)
    marked = sum(any(re.search("[;,|]", w) and not is_value(w) for w in row) for row in rows)
    return marked > len(texts) / 2


def _has_tabs(lines: Sequence[str]) -> bool:
    """Whether tabs alone stand between the readings, so that two in a row enclose an empty cell."""
    rows = [[*map(bare, line.rstrip("\r\n").split("\t"))] for line in lines if line[0] != "#"]
    rows = [cells for cells in rows if any(is_value(word) for c in cells for word in c.split())]
    tabbed = [cells for cells in rows if len(cells) > 1 and not any(map(_is_several, cells))]
    return len(tabbed) > len(rows) / 2


def _is_several(cell: str) -> bool:
    return " " in cell and not is_value(cell) and all(map(is_value, cell.split()))


def _is_one_column(texts: list[str], decimal: str | None) -> bool:
    """Whether rows such as 21,5 are one number. Without a header they are taken for two."""
    body = [text for text in texts[1:][-_SAMPLE:] if not numerals.is_missing(text)]
    numbers = sum(numerals.is_number(text) and " " not in text for text in body)
    if not body or numbers < _LEAST_NUMBERS * len(body):
        return False
    above = next((t for t in reversed(texts[:_SAMPLE]) if re.search(r"[^\W\d_eE]", t)), None)
    if above is not None and not numerals.is_missing(above):
        return "," not in above or not any("," in text for text in body)
    commas = sum("," in text for text in body)
    return decimal == "," or commas < _COMMAS_IF_TWO_COLUMNS * len(body)


def _judge(dialect: Dialect, lines: Sequence[str]) -> tuple[float, int]:
    """The share of the text that falls into cells that make sense, and the usual width."""
    texts = [text for _, text, _ in dialect.records(lines) if text.strip()]
    texts = texts[:: 1 + len(texts) // (4 * _SAMPLE) | 1]  # by an odd step, in case rows alternate
    rows = [dialect.split(text) for text in texts]
    widths = Counter(len(cells) for cells in rows if any(is_value(bare(c)) for c in cells[:8]))
    widths = widths or Counter(map(len, rows))
    width = max(widths, key=lambda each: (widths[each], each), default=1)
    step = 1 + len(rows) // _SAMPLE
    nonsense = 0.0
    for text, cells in zip(texts[::step], rows[::step], strict=True):
        said = [bare(cell) for cell in cells]
        words = sum(len(s) for s in said if not (numerals.is_missing(s) or is_value(s)))
        nonsense += words + (len(text) / 4 if len(cells) != width else 0)
    return 1 - nonsense / max(1, sum(map(len, texts[::step]))), width
