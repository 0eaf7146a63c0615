"""A header that comes again with other names, as after a sensor was added or taken away."""

from bisect import bisect_right, insort
from collections.abc import Sequence
from typing import NamedTuple

from streamfill.files.tables import header
from streamfill.files.tables.dialect import is_value


class Section(NamedTuple):
    """The rows under such a header."""

    width: int
    places: dict[int, int]  # of each of the table's columns that it has, and the place here

    def arranged(self, cells: Sequence[str], width: int) -> list[str]:
        """A row's cells in the table's own order, of which there are `width`."""
        return [cells[self.places[at]] if at in self.places else "" for at in range(width)]


class Sections:
    """Holds the table's own headings, and each header seen since by the number of its line."""

    def __init__(self, headings: Sequence[str]) -> None:
        self._headings = [name.casefold() for name in headings]
        self._seen: set[int] = set()
        self._lines: list[int] = []
        self._found: dict[int, Section | None] = {}

    def __bool__(self) -> bool:
        return bool(self._lines)

    def note(self, line: int, cells: Sequence[str]) -> None:
        """Hear of a row that may be a header, before asking about the rows below it."""
        if line in self._seen or len(cells) < 2 or not self._headings or cells[0][:1].isdigit():
            return
        own, cells = self._headings, [cells[0].lstrip("# "), *cells[1:]][cells[0] == "#" :]
        names = [name.casefold() for name in header.column_names(cells, len(cells))]
        places = {at: names.index(name) for at, name in enumerate(own) if name in names}
        others = (cell for at, cell in enumerate(cells) if at not in places.values())
        if (len(places) < 2 and places.get(0) != 0) or any(map(is_value, others)):
            return
        self._seen.add(line)
        if line - 1 in self._seen and len(places) < 2:  # its units
            return
        if 0 not in places and names[0] not in own:  # the clock has another name
            places[0] = 0
        is_the_same = places == {at: at for at in range(len(own))} and not any(cells[len(own) :])
        if self._lines or not is_the_same:
            insort(self._lines, line)
            self._found[line] = None if is_the_same else Section(len(names), places)

    def at(self, line: int) -> Section | None:
        """None under the table's own header."""
        above = bisect_right(self._lines, line)
        return self._found[self._lines[above - 1]] if above else None
