"""The format whose payloads are the rows of a log."""

from collections.abc import Mapping

from streamfill.files.layout import Layout
from streamfill.files.log import Log, Row, Values
from streamfill.formats.base import Edit, Format, Reading
from streamfill.streams.detect import arrays, sentinels


class RowFormat(Format):
    """Holds the log that edits the rows, and a count of the estimates that it kept out of them."""

    name = "row"

    def __init__(self, log: Log, layout: Layout) -> None:
        self._log, self._layout = log, layout
        self.withheld = 0  # estimates that would have replaced a sentinel

    @property
    def width(self) -> int:
        return len(self._log.names)

    def reading_of(self, values: Values) -> Reading:
        if unread := self._layout.unread:
            values = {name: value for name, value in values.items() if name not in unread}
        return Reading(arrays.spread(values, self._layout.settings))

    def decode(self, payload: Row) -> list[Reading]:
        return [self.reading_of(payload.values or {})]

    def patch(self, payload: Row, edits: Mapping[int, Edit]) -> Row:
        kept = self._sentinels(payload.values or {}) & edits[0].values.keys()
        self.withheld += len(kept)
        edit = _without(edits[0], kept)
        return self._edit(payload, edit, rebuilt=False) if edit.mark.stderr else payload

    def rebuild(self, payload: Row, index: int, edit: Edit) -> Row:
        layout, before = self._layout, payload.values or {}
        known: dict[str, str] = {}
        if layout.time and layout.time in edit.values:
            known = layout.following(str(edit.values[layout.time]), before)
        omit = edit.omit.union(layout.unread).difference(known)
        edit = edit._replace(values={**edit.values, **known}, omit=omit)
        return self._edit(payload, edit, rebuilt=True)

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

    def _edit(self, row: Row, edit: Edit, *, rebuilt: bool) -> Row:
        edit = edit._replace(mark=edit.mark._replace(time=None))  # a file has no arrival times
        text, values = self._log.edited(row, edit, rebuilt=rebuilt)
        if rebuilt:
            return Row(text, values, None, row.line, edit.mark)
        return Row(text, values, row.ending, row.line, edit.mark, row.treatment)


def _without(edit: Edit, names: set[str]) -> Edit:
    values = {name: value for name, value in edit.values.items() if name not in names}
    stderr = {name: error for name, error in edit.mark.stderr.items() if name not in names}
    return edit._replace(values=values, mark=edit.mark._replace(stderr=stderr))
