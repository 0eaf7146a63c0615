"""JSON whose readings are the items of an array inside it, such as an industrial gateway's tags.

What surrounds the array is the envelope. Each reading has its item's fields and the envelope's,
so that an item without a time of its own has the envelope's.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from urllib.parse import quote, unquote

import msgspec

from streamfill.formats import jsontext, timestamps
from streamfill.formats.base import MAX_FIELDS, MAX_READINGS, Edit, Format, Reading, Unreadable
from streamfill.formats.objects import apply, reading_of

PREFIX = "json:"
EVERY_MEMBER = "*"  # each member of the payload is an array, and its name is a device's
_SHADOWED = "^"  # before the name of an envelope's field that an item has too

_TAG = re.compile(r".*(id|name|tag|key|path|address|alias)", re.IGNORECASE)
_VALUE = re.compile(r"v|val|.*value|payload|values|fields", re.IGNORECASE)
_ARRAY = re.compile(
    r"(.*\.)?(data|values|readings|measurements|samples|records|items|metrics|series|points)",
    re.IGNORECASE,
)
_SOURCE = re.compile(
    r"(.*\.)?(node|group|publisher|device|dev|gateway|station|site|asset|machine|plc|host|source)"
    r"_?(id|name)?|name|serial",
    re.IGNORECASE,
)
# A number under any other name is a reading, and then the array is only a detail of it.
_BOOKKEEPING = re.compile(
    r"(.*\.)?(t|ts|v|.*(time|stamp|_at|seq|sequence|count|cnt|id|version|no|nr|num|number|interval"
    r"|status))",
    re.IGNORECASE,
)
_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class ListFormat(Format):
    """Holds where the array is: a dotted path, or EVERY_MEMBER."""

    joins_items = True

    def __init__(self, path: str) -> None:
        self.path, self.name = path, PREFIX + quote(path, safe="*")

    def decode(self, payload: bytes) -> list[Reading]:
        document = jsontext.decode(payload)
        flat = reading_of(document).values
        arrays = self._arrays(flat)
        envelope = {name: value for name, value in flat.items() if name not in arrays}
        if sum(map(len, arrays.values())) > MAX_READINGS:
            raise Unreadable("too_many_fields")
        source = ",".join(f"{n}={v}" for n, v in envelope.items() if _names_a_source(n, v))
        readings = []
        for path, items in arrays.items():
            tag, member = _tag_field(items), path if self.path == EVERY_MEMBER else ""
            texts = jsontext.items(_get(payload, self._levels(path, document)))
            for item, text in zip(items, texts, strict=True):
                reading = _reading(item, envelope, tag, member or source)
                reading.alone = self._with_items(payload, path, document, text)
                reading.group = None if member else source
                readings.append(reading)
        return readings

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes:
        root = jsontext.parse(payload)
        items = self._item_nodes(root)
        for index, edit in edits.items():
            apply(items[index], edit)
        return root.render().encode()

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes:
        reading = self.decode(payload)[index]
        root = jsontext.parse(reading.alone or payload)
        [item] = self._item_nodes(root)
        outer = {name: name.removeprefix(_SHADOWED) for name in reading.envelope}
        root.omit(frozenset(outer[name] for name in edit.omit if name in outer))
        members = root.members()
        for name in edit.values.keys() & outer.keys():
            members[outer[name]].replace(edit.values[name])
        values = {name: value for name, value in edit.values.items() if name not in outer}
        apply(item, edit._replace(values=values, omit=edit.omit.difference(outer)))
        return root.render().encode()

    def join(self, payloads: list[bytes]) -> bytes:
        """One message with the items of all, in the first one's envelope."""
        if len(payloads) == 1:
            return payloads[0]
        root, *others = map(jsontext.parse, payloads)
        arrays = self._array_nodes(root)
        for other in others:
            for path, array in self._array_nodes(other).items():
                if path in arrays:
                    arrays[path].keep(arrays[path].children + array.children)
                else:
                    root.keep([*root.children, arrays.setdefault(path, array)])
        return root.render().encode()

    def _arrays(self, flat: dict[str, Any]) -> dict[str, list[Any]]:
        arrays: dict[str, Any] = (
            flat if self.path == EVERY_MEMBER else {self.path: flat.get(self.path)}
        )
        if not (arrays and all(map(_is_list_of_objects, arrays.values()))):
            raise Unreadable
        return arrays

    def _array_nodes(self, root: jsontext.Node) -> dict[str, jsontext.Node]:
        return {p: node for p, node in root.members().items() if self.path in (p, EVERY_MEMBER)}

    def _item_nodes(self, root: jsontext.Node) -> list[jsontext.Node]:
        return [item for array in self._array_nodes(root).values() for item in array.children]

    def _levels(self, path: str, document: dict[str, Any]) -> list[str]:
        return [path] if path in document else path.split(".")

    def _with_items(
        self, payload: bytes, path: str, document: dict[str, Any], item: bytes
    ) -> bytes:
        if self.path == EVERY_MEMBER:
            return msgspec.json.encode({path: [msgspec.Raw(item)]})
        head, tail = _around(payload, tuple(self._levels(path, document)))
        return head + item + tail


@lru_cache(maxsize=256)
def at(path: str) -> ListFormat:
    return ListFormat(path)


def named(name: str) -> ListFormat:
    return at(unquote(name.removeprefix(PREFIX)))


def find(values: dict[str, Any]) -> ListFormat | None:
    """The format of a JSON object with these fields, if its readings are inside an array."""
    arrays = {name: value for name, value in values.items() if _is_list_of_objects(value)}
    if not arrays:
        return None
    if len(arrays) == len(values) and all(_is_of_a_device(*each) for each in arrays.items()):
        return at(EVERY_MEMBER)
    numbers = (name for name, value in values.items() if type(value) in (int, float))
    if len(arrays) > 1 or not all(map(_BOOKKEEPING.fullmatch, numbers)):
        return None
    [(path, items)] = arrays.items()
    has_values = any(_VALUE.fullmatch(name) for item in items for name in item)
    return at(path) if has_values or _ARRAY.fullmatch(path) else None


def _is_list_of_objects(value: object) -> bool:
    return type(value) is list and bool(value) and all(type(item) is dict for item in value)


def _is_of_a_device(name: str, items: list[dict[str, Any]]) -> bool:
    """Its items have a time, and no tag of their own."""
    timed = all(any(map(timestamps.is_date, item.values())) for item in items)
    return timed and not _ARRAY.fullmatch(name) and _tag_field(items) is None


def _names_a_source(name: str, value: object) -> bool:
    return type(value) in (str, int) and bool(_SOURCE.fullmatch(name))


def _tag_field(items: list[dict[str, Any]]) -> str | None:
    """The field that says what each item is of: by its name, or else by differing among them."""
    common = [name for name, value in items[0].items() if type(value) in (str, int)]
    common = [name for name in common if all(name in item for item in items)]
    named = (name for name in common if _TAG.fullmatch(name) and name.lower() != "valid")
    return next(named, None) or next((name for name in common if _tells_apart(name, items)), None)


def _tells_apart(name: str, items: list[dict[str, Any]]) -> bool:
    first = items[0][name]
    if type(first) is not str or timestamps.is_date(first) or _VALUE.fullmatch(name):
        return False
    return 1 < len({str(item[name]) for item in items}) == len(items)


def _reading(item: dict[str, Any], envelope: dict[str, Any], tag: str | None, of: str) -> Reading:
    reading = reading_of(item)
    outer = {_SHADOWED * (name in reading.values) + name: v for name, v in envelope.items()}
    reading.values = reading.values | outer
    if len(reading.values) > MAX_FIELDS:
        raise Unreadable("too_many_fields")
    reading.key = ",".join(filter(None, [of, tag and f"{tag}={item[tag]}"]))
    reading.envelope, reading.tag = tuple(outer), tag
    return reading


def _get(payload: bytes, levels: list[str]) -> bytes:
    for level in levels:
        if level not in (members := jsontext.decode(payload, _members)):
            raise Unreadable  # a name with a dot in it lies on the way
        payload = bytes(members[level])
    return payload


@lru_cache(maxsize=1)  # every item of a message asks for the same
def _around(payload: bytes, levels: tuple[str, ...]) -> tuple[bytes, bytes]:
    """The envelope's text before and after the items of the array."""
    if not levels:
        return b"[", b"]"
    members = jsontext.decode(payload, _members)
    head, tail = _around(bytes(members[levels[0]]), levels[1:])
    members[levels[0]] = msgspec.Raw(b"\0")  # no JSON text has this byte
    before, after = msgspec.json.encode(members).split(b"\0")
    return before + head, tail + after
