"""A dump of MQTT messages: a topic, a space and a payload, as mosquitto_sub -v prints them."""

import re

from streamfill.files.lines import jsonlines, protocol
from streamfill.files.lines.base import LineLog
from streamfill.files.log import Values
from streamfill.files.tables.dialect import is_value
from streamfill.formats import numerals
from streamfill.formats.base import Edit, Mark

TOPIC = "_topic"
# A topic may hold spaces, which only the start of JSON can show.
_MESSAGE = re.compile(r"([^\s={\[][^={\[]*?) ([{\[].*)|(\S+) (.*)", re.DOTALL)


def split(text: str) -> tuple[str, str] | None:
    """The topic and the payload."""
    found = _MESSAGE.fullmatch(text)
    return (found[1] or found[3], found[2] or found[4]) if found else None


def looks_like(lines: list[str]) -> bool:
    said = [line.rstrip("\r\n") for line in lines[:256] if line.strip()]
    messages = [message for message in map(split, said) if message and _is_a_message(*message)]
    return len(messages) > len(said) / 2


class Dump(LineLog):
    key: tuple[str, ...] = (TOPIC,)

    def read(self, text: str) -> Values | None:
        topic, payload = split(text) or ("", "")
        if (number := numerals.parse(payload)) is not None:
            return {TOPIC: topic, "value": number}
        if reading := None if payload.startswith("{") else protocol.reading_in(payload):
            return {TOPIC: topic, protocol.SERIES: reading.key, **reading.values}
        values = jsonlines.values_in(payload)
        return None if values is None else {TOPIC: topic, **values}

    def edit(self, text: str, edit: Edit, *, rebuilt: bool) -> str:
        topic, payload = split(text) or ("", "")
        if numerals.parse(payload) is not None:
            return text  # it has no room for a mark
        form = jsonlines if payload.startswith("{") else protocol
        return f"{topic} {form.edited(payload, self._covering(text, edit, rebuilt=rebuilt))}"

    def mark(self, text: str) -> Mark | None:
        _, payload = split(text) or ("", "")
        return jsonlines.mark_in(payload) if payload.startswith("{") else protocol.mark_in(payload)


def _is_a_message(topic: str, payload: str) -> bool:
    if is_value(topic.split()[0]) or re.search(r"[,;\t|#\"]", topic):
        return False
    is_json = re.match(r'\[?\s*\{\s*"', payload)
    has_levels = "/" in topic and re.search(r"[^\W\d]{2}", topic)
    is_one_payload = " " not in payload or protocol.reading_in(payload)
    return bool(is_json or (has_levels and is_one_payload))
