"""Open a log, whichever kind it is."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamfill.files.lines import dump, jsonlines, protocol
from streamfill.files.log import Hints, TextLog, opening_lines
from streamfill.files.source import Source, open_source
from streamfill.files.tables.table import Table


@contextmanager
def open_log(name: str, hints: Hints) -> Iterator[TextLog]:
    with open_source(name, hints.encoding, hints.sheet) as source:
        yield log_in(source, hints)


def log_in(source: Source, hints: Hints) -> TextLog:
    lines = source.lines()
    first = opening_lines(lines)
    if not (hints.delimiter or source.is_spelled):
        if jsonlines.looks_like(first):
            return jsonlines.JsonLines(source, first, lines, hints.date_order)
        if protocol.looks_like(first):
            return protocol.LineProtocol(source, first, lines)
        if dump.looks_like(first):
            return dump.Dump(source, first, lines)
    return Table(source, first, lines, hints)
