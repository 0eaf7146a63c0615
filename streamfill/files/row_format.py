"""Rows as payloads, so that the relay and the streams can take them for messages."""

from collections.abc import Mapping
from functools import lru_cache

from streamfill.files.log import Log, Row, Values
from streamfill.files.survey import Layout
from streamfill.formats.reading import Edit, Reading, Unreadable
from streamfill.streams.detect import sentinels


class RowFormat:
    """Holds the row last offered. An edited one is put aside, and its payload is its ticket."""

    name = "row"

    def __init__(self, log: Log, layout: Layout) -> None:
        self._log, self._layout = log, layout
        self._read = lru_cache(maxsize=1)(log.read)  # the row before a gap is asked for repeatedly
        self._offered, self._row = b"", Row("", None)
        self._tickets = 0
        self.edited: dict[bytes, Row] = {}
        self.withheld = 0  # estimates that would have replaced a sentinel

    def offer(self, row: Row) -> bytes:
        self._row, self._offered = row, payload_of(row.text)
        if row.treatment and not row.treatment.may_be_a_repeat:
            self._offered += b"%d" % row.line
        return self._offered

    def decode(self, payload: bytes) -> list[Reading]:
        values = self._row.reading if payload is self._offered else self._read(_text(payload))
        if values is None:
            raise Unreadable
        if unread := self._layout.unread:
            values = {name: value for name, value in values.items() if name not in unread}
        return [Reading(values)]

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes:
        text, edit = _text(payload), edits[0]
        kept = self._sentinels(self._read(text) or {}) & edit.values.keys()
        self.withheld += len(kept)
        edit = _without(edit, kept)
        return self._edit(text, edit, rebuilt=False) if edit.mark.stderr else payload

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes:
        text, layout = _text(payload), self._layout
        known: dict[str, str] = {}
        if layout.time and layout.time in edit.values:
            before = self._read(text) or {}
            time = layout.in_the_calendar(str(edit.values[layout.time]), before)
            known = {layout.time: time, **layout.following(time, before)}
        omit = edit.omit.union(layout.unread).difference(known)
        edit = edit._replace(values={**edit.values, **known}, omit=omit)
        return self._edit(text, edit, rebuilt=True)

    def _sentinels(self, values: Values) -> set[str]:
        """The fields that only seem to hold one. Unless the user says so, it is not replaced."""
        found = set()
        for name, value in values.items():
            rules = self._layout.settings.fields.get(name)
            if type(value) is str:
                is_kept = value in sentinels.WORDS
            else:
                is_usual = type(value) in (int, float) and sentinels.is_usual(value)
                is_kept = is_usual and not (rules and rules.excludes(value))
            if is_kept:
                found.add(name)
        return found

    def _edit(self, text: str, edit: Edit, *, rebuilt: bool) -> bytes:
        edit = edit._replace(mark=edit.mark._replace(time=None))  # a file has no arrival times
        text = self._log.edit(text, edit, rebuilt=rebuilt)
        self._tickets += 1
        ticket = b"\xff%d" % self._tickets  # no text encodes so
        self.edited[ticket] = Row(text, self._log.read(text), mark=edit.mark)
        return ticket


def payload_of(text: str) -> bytes:
    return text.encode(errors="surrogatepass") + b"\n"


def _text(payload: bytes) -> str:
    return payload.rpartition(b"\n")[0].decode(errors="surrogatepass")


def _without(edit: Edit, names: set[str]) -> Edit:
    values = {name: value for name, value in edit.values.items() if name not in names}
    stderr = {name: error for name, error in edit.mark.stderr.items() if name not in names}
    return edit._replace(values=values, mark=edit.mark._replace(stderr=stderr))
