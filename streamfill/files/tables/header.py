"""Find the row of names among the titles, export details and units above a table."""

import re
import unicodedata
from collections.abc import Sequence

from streamfill.files.source import legible
from streamfill.files.tables.dialect import is_value
from streamfill.files.tables.numerals import is_missing
from streamfill.formats.reading import MARK, MAX_NAME
from streamfill.streams.detect import names

Rows = Sequence[Sequence[str]]  # bare cells

_UNIT = re.compile(
    r"[(\[].*[)\]]|[°%‰].{0,3}|\w{1,3}/\w{1,3}|deg ?[CF]?|[kMmµuh]?(V|A|W|Wh|Pa|Hz|bar|s|g|m)"
    r"|ppm|lux|rpm|[Uu]nits?|[Vv]olts|[Aa]mps|[Ww]atts|RN|[ymdhsYMDHS/:. -]{5,}"
)
_SAMPLE = 100


def find(rows: Rows, width: int) -> int | None:
    """The index of the header, if there is one."""
    full = [cells for cells in rows if len(cells) == width][-_SAMPLE:]
    typed = [at for at in range(width) if holds_values([cells[at] for cells in full])]
    start = next((at for at, cells in enumerate(rows) if _is_data(cells, typed, width)), len(rows))
    candidates = [at for at in range(start) if _may_be_header(rows[at], typed, width)]
    return max(candidates, key=lambda at: (*_merit(rows[at], width), at), default=None)


def holds_values(texts: Sequence[str]) -> bool:
    said = [text for text in texts if not is_missing(text)]
    values = sum(map(is_value, said))
    return values > 0 and values >= len(said) / 2


def column_names(headings: Sequence[str], width: int) -> list[str]:
    """A different name for each column. One without a heading is named by its number."""
    taken: list[str] = []
    for at in range(width):
        heading = headings[at] if at < len(headings) else ""
        plain = " ".join(unicodedata.normalize("NFC", legible(heading)).split())
        name = base = plain[: MAX_NAME - 8] or str(at + 1)
        copy = 1
        while name in taken or name == MARK:
            name = f"{base} ({(copy := copy + 1)})"
        taken.append(name)
    return taken


def names_time(name: str) -> bool:
    return any(re.fullmatch(p, names.words(name)) for p in (*names.TIME, names.MAYBE_TIME))


def _is_data(cells: Sequence[str], typed: list[int], width: int) -> bool:
    said = [cells[at] for at in typed if at < len(cells) and not is_missing(cells[at])]
    return len(cells) >= width and bool(said) and all(map(is_value, said))


def _may_be_header(cells: Sequence[str], typed: list[int], width: int) -> bool:
    if len(cells) < min(width, max(2, width - 1)) or all(map(is_missing, cells)):
        return False
    if width > 2 and sum(map(bool, cells)) < 2:  # a title, which a spreadsheet has padded
        return False
    # Names may be numbers, as depths and wavelengths are, but the first one is not.
    return not any(is_value(cells[at]) for at in typed[:1] if at < len(cells))


def _merit(cells: Sequence[str], width: int) -> tuple[bool, int, bool]:
    words = {cell for cell in cells[:width] if not (is_missing(cell) or _UNIT.fullmatch(cell))}
    fits = len(cells) <= width + 1 and not cells[0].endswith(":")
    return fits, len(words), any(map(names_time, cells))
