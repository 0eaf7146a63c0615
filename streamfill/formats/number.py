"""A bare number, as ESPHome and Shelly send. It has no room for a mark, so it gets an envelope."""

import json
from collections.abc import Mapping

from streamfill.formats import numerals
from streamfill.formats.base import MARK, Edit, Format, Reading, Unreadable

VALUE = "value"


class NumberFormat(Format):
    name = "number"
    carries_mark = False
    places_clock = True

    def decode(self, payload: bytes) -> list[Reading]:
        if len(payload) > numerals.LONGEST:
            raise Unreadable
        text = _text(payload)
        value = numerals.parse(text)
        if value is not None or (text and text.lower() in numerals.MISSING_WORDS):
            return [Reading({VALUE: value})]
        raise Unreadable

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes:
        return self.rebuild(payload, 0, edits[0]) if edits else payload

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes:
        digits = numerals.spell_like(str(edit.values[VALUE]), _text(payload))
        mark = json.dumps(edit.mark.as_object(), separators=(",", ":"))
        return f'{{"time":"{edit.mark.time}","{VALUE}":{digits},"{MARK}":{mark}}}'.encode()

    def envelop(self, payload: bytes, time: str) -> bytes:
        """A real number in an envelope, with its own digits wherever JSON allows them."""
        digits = _text(payload)
        try:
            json.loads(digits, parse_constant=int)
        except ValueError:
            value = self.decode(payload)[0].values[VALUE]
            digits = json.dumps(value)
        return f'{{"time":"{time}","{VALUE}":{digits}}}'.encode()


def _text(payload: bytes) -> str:
    return payload.strip(b" \t\r\n\0").decode("latin-1")
