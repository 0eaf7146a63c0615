"""Open a log, whichever kind it is."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamfill.files import jsonlines
from streamfill.files.log import Hints, Log, opening_lines
from streamfill.files.source import open_source
from streamfill.files.tables.table import Table


@contextmanager
def open_log(name: str, hints: Hints) -> Iterator[Log]:
    with open_source(name, hints.encoding) as source:
        lines = source.lines()
        first = opening_lines(lines)
        if jsonlines.looks_like(first) and not hints.delimiter:
            yield jsonlines.JsonLines(source, first, lines)
        else:
            yield Table(source, first, lines, hints)
