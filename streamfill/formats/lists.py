"""JSON whose readings are the items of an array inside it, such as an industrial gateway's tags.

What surrounds the array is the envelope. Each reading has its item's fields and the envelope's,
so that an item without a time of its own has the envelope's. The array may itself lie in each item
of another, as in `updates[].values`. The rest of that item is then envelope too.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import msgspec

from streamfill.formats import jsontext, timestamps
from streamfill.formats.base import (
    ENVELOPE_BYTES,
    MAX_FIELDS,
    MAX_READINGS,
    Edit,
    Format,
    Reading,
    Unreadable,
)
from streamfill.formats.jsontext import Node
from streamfill.formats.numerals import NUMBER
from streamfill.formats.objects import apply, flatten, reading_of

PREFIX = "json:"
EVERY_MEMBER = "*"  # each member of the payload is an array, and its name is a device's
IN_EACH = "[]."  # in a path, between an array and what lies in each of its items
_SHADOWED = "^"  # before the name of an envelope's field that an item has too
_ITEMS_JUDGED = 4  # for a list inside them; the first may only describe the others
_BULKY_BYTES = 128  # more than any name, number or time takes
_MOST_COPIES = 8  # times the payload's size, that the items' envelopes may take beyond their due

_TAG = re.compile(r".*(id|name|tag|key|path|address|alias)", re.IGNORECASE)
_TAG_SETS = ("tags.", "labels.", "dimensions.")
_VALUE = re.compile(r"v|val|.*values?|payload|fields", re.IGNORECASE)
_ARRAY = re.compile(
    r".*data|(.*\.)?(values|readings|measurements|samples|records|items|metrics|series|points)",
    re.IGNORECASE,
)
_SOURCE = re.compile(
    r"(.*\.)?(node|group|publisher|device|dev|gateway|station|site|asset|machine|plc|host|source)"
    r"_?(id|name)?|name|serial|context|.*\[\]\.(\$source|source\.(label|src)|serial)",
    re.IGNORECASE,
)
# A number under any other name is a reading, and then the array is only a detail of it.
_BOOKKEEPING = re.compile(
    r"(.*\.)?(t|ts|v|.*(time|stamp|_at|seq|sequence|count|cnt|id|version|no|nr|num|number|interval"
    r"|status))|source\..*",
    re.IGNORECASE,
)
_NO_TAG = re.compile(r"valid|(correlation|entry|message|msg|request|trace)_?id", re.IGNORECASE)
_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode

Item = dict[str, Any]


class _Envelope(NamedTuple):
    """What surrounds an array: its fields, and its text before and after the items."""

    values: dict[str, Any]
    head: bytes = b""
    tail: bytes = b""
    prefix: str = ""  # of the fields of the array's items, should those be envelope too
    source: tuple[str, ...] = ()  # what it says of the sender

    def around(self, inner: "_Envelope") -> "_Envelope":
        values = {self.prefix + name: value for name, value in inner.values.items()}
        source = [f"{name}={value}" for name, value in values.items() if _is_source(name, value)]
        return _Envelope(
            self.values | values,
            self.head + inner.head,
            inner.tail + self.tail,
            self.prefix + inner.prefix,
            (*self.source, *source, *inner.source),
        )


class _Array(NamedTuple):
    envelope: _Envelope
    items: list[Item]
    texts: list[bytes]


class ListFormat(Format):
    """Holds where the array is: a dotted path, several with IN_EACH between, or EVERY_MEMBER."""

    joins_items = True

    def __init__(self, path: str) -> None:
        self.path, self.name = path, PREFIX + quote(path, safe="*")
        self._steps = path.split(IN_EACH)  # the first is empty if the payload is an array

    def decode(self, payload: bytes) -> list[Reading]:
        readings: list[Reading] = []
        spare_bytes = _MOST_COPIES * len(payload)
        for envelope, items, texts in _arrays(payload, self._steps, _Envelope({})):
            spare_bytes -= len(items) * (len(envelope.head) + len(envelope.tail) - ENVELOPE_BYTES)
            if spare_bytes < 0 or len(readings) + len(items) > MAX_READINGS:
                raise Unreadable("too_many_fields")
            source = ",".join(envelope.source)
            for reading, text in zip(_readings(items, envelope.values, source), texts, strict=True):
                reading.alone = envelope.head + text + envelope.tail
                reading.group = None if self.path == EVERY_MEMBER else source
                readings.append(reading)
        if not readings:
            raise Unreadable
        return readings

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes:
        items = [root := jsontext.parse(payload)]
        for step in self._steps:
            items = [item for node in items for item in _items_at(node, step)]
        for index, edit in edits.items():
            apply(items[index], edit)
        return root.render().encode()

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes:
        reading = self.decode(payload)[index]
        node = root = jsontext.parse(reading.alone or payload)
        outer, prefix = {name.removeprefix(_SHADOWED): name for name in reading.envelope}, ""
        for step in self._steps:
            own = {n: outer[prefix + n] for n in node.members() if prefix + n in outer}
            node.omit(frozenset(name for name in own if own[name] in edit.omit))
            for name, member in node.members().items():
                if name in own and own[name] in edit.values:
                    member.replace(edit.values[own[name]])
            [node], prefix = _items_at(node, step), prefix + step + IN_EACH
        values = {n: value for n, value in edit.values.items() if n not in reading.envelope}
        apply(node, edit._replace(values=values, omit=edit.omit.difference(reading.envelope)))
        return root.render().encode()

    def join(self, payloads: list[bytes]) -> bytes:
        """One message with the items of all, in the first one's envelope."""
        if len(payloads) == 1:
            return payloads[0]
        return _merged([*map(jsontext.parse, payloads)], self._steps).render().encode()


@lru_cache(maxsize=256)
def at(path: str) -> ListFormat:
    return ListFormat(path)


def named(name: str) -> ListFormat:
    return at(unquote(name.removeprefix(PREFIX)))


# Finding the array


def find(readings: list[Reading], *, is_an_array: bool) -> ListFormat | None:
    """The format of JSON that plainly reads so, if its true readings are inside an array."""
    values = readings[0].values
    if is_an_array:
        path = _path(values)
        is_in_all = path and all(_path(reading.values) == path for reading in readings)
        return at(f"{IN_EACH}{path}") if is_in_all else None
    if values and all(is_list_of_objects(v) and _is_of_a_device(n, v) for n, v in values.items()):
        return at(EVERY_MEMBER)
    return at(path) if (path := _path(values)) else None


def is_list_of_objects(value: object) -> bool:
    return type(value) is list and bool(value) and all(type(item) is dict for item in value)


def _path(values: dict[str, Any]) -> str | None:
    arrays = {name: value for name, value in values.items() if is_list_of_objects(value)}
    numbers = (name for name, value in values.items() if type(value) in (int, float))
    if len(arrays) != 1 or not all(map(_BOOKKEEPING.fullmatch, numbers)):
        return None
    [(path, items)] = arrays.items()
    for item in items[:_ITEMS_JUDGED]:
        flatten(item, "", own := dict[str, Any](), 1)
        if deeper := _path(own):
            return path + IN_EACH + deeper
    has_values = any(_VALUE.fullmatch(name) for item in items for name in item)
    return path if has_values or _ARRAY.fullmatch(path) else None


def _is_of_a_device(name: str, items: list[Item]) -> bool:
    """Its items have a time, no tag of their own, and no list of readings."""
    timed = all(any(map(timestamps.is_date, item.values())) for item in items)
    if not timed or _ARRAY.fullmatch(name) or tag_field(items):
        return False
    return IN_EACH not in (_path({name: items}) or "")


# Reading


def _arrays(text: bytes, steps: list[str], outer: _Envelope) -> Iterator[_Array]:
    """Those at the end of these steps, from a value that lies in this envelope."""
    for inner, items, texts in _arrays_at(text, steps[0]):
        envelope = outer.around(inner)
        if len(items) > MAX_READINGS or len(envelope.values) > MAX_FIELDS:
            raise Unreadable("too_many_fields")
        if len(steps) == 1:
            yield _Array(envelope, items, texts)
            continue
        tag = _named_tag(items)
        is_new = tag and not _SOURCE.fullmatch(envelope.prefix + tag)
        for item, own_text in zip(items, texts, strict=True):
            said = [f"{tag}={item[tag]}"] if tag and is_new else []
            if reading_of(item).values.get(steps[1], []) != []:
                own = envelope._replace(source=(*envelope.source, *said))
                yield from _arrays(own_text, steps[1:], own)


def _arrays_at(text: bytes, step: str) -> Iterator[_Array]:
    document = jsontext.decode(text)
    flat: dict[str, Any] = reading_of(document).values if step else {step: document}
    for path in flat if step == EVERY_MEMBER else [step]:
        if not is_list_of_objects(flat.get(path)):
            raise Unreadable
    if step == EVERY_MEMBER:
        if flat.keys() != document.keys():
            raise Unreadable
        for name, array in jsontext.decode(text, _members).items():
            envelope = _Envelope({}, b"{%s:[" % msgspec.json.encode(name), b"]}", source=(name,))
            yield _Array(envelope, flat[name], jsontext.items(bytes(array)))
        return
    levels = [] if not step else [step] if step in document else step.split(".")
    head, array_text, tail = _split(text, levels)
    values = {name: value for name, value in flat.items() if name != step}
    if len(head) + len(tail) > ENVELOPE_BYTES:
        values = {n: v for n, v in values.items() if len(repr(v)) <= _BULKY_BYTES}
        root = jsontext.parse(head + tail)
        root.omit(frozenset(flat).difference(values, [step]))
        head, _, tail = _split(root.render().encode(), levels)
    envelope = _Envelope(values, head, tail, step + IN_EACH)
    yield _Array(envelope, flat[step], jsontext.items(array_text))


def _split(text: bytes, levels: list[str]) -> tuple[bytes, bytes, bytes]:
    """The text before the items of the array at these levels, the array's, and that after."""
    if not levels:
        return b"[", text, b"]"
    members = jsontext.decode(text, _members)
    if levels[0] not in members:
        raise Unreadable  # a name with a dot in it lies on the way
    head, array, tail = _split(bytes(members[levels[0]]), levels[1:])
    members[levels[0]] = msgspec.Raw(b"\0")  # no JSON text has this byte
    before, after = msgspec.json.encode(members).split(b"\0")
    return before + head, array, tail + after


def _readings(items: list[Item], envelope: dict[str, Any], source: str) -> list[Reading]:
    readings, tag = [*map(reading_of, items)], tag_field(items)
    for reading, key in zip(readings, _keys(readings, tag), strict=True):
        outer = {_SHADOWED * (name in reading.values) + name: v for name, v in envelope.items()}
        reading.values = reading.values | outer
        if len(reading.values) > MAX_FIELDS:
            raise Unreadable("too_many_fields")
        reading.key = ",".join(filter(None, [source, key]))
        reading.envelope, reading.tag = tuple(outer), tag
    return readings


def _is_source(name: str, value: object) -> bool:
    return type(value) in (str, int) and bool(_SOURCE.fullmatch(name))


# What each item is of


def tag_field(items: list[Item]) -> str | None:
    """The field that says what each item is of: by its name, or else by differing among them."""
    if tag := _named_tag(items):
        return tag
    labels = [name for name in _common(items) if _is_a_label(name, items[0][name])]
    kinds = {name: len({str(item[name]) for item in items}) for name in labels}
    best = max(labels, key=kinds.__getitem__, default=None)
    if best is None or kinds[best] == 1:
        return None
    are_all_unlike = len({_labels(item) for item in items}) == len(items)
    return best if kinds[best] == len(items) or are_all_unlike else None


def _named_tag(items: list[Item]) -> str | None:
    return next((n for n in _common(items) if _TAG.fullmatch(n) and not _NO_TAG.fullmatch(n)), None)


def _common(items: list[Item]) -> list[str]:
    names = [name for name, value in items[0].items() if type(value) in (str, int)]
    return [name for name in names if all(name in item for item in items)]


def _keys(readings: list[Reading], tag: str | None) -> list[str]:
    """Each one's tag and set of tags. Where those recur at one time, all its labels."""
    if tag is None:
        return [""] * len(readings)
    keys = []
    for reading in readings:
        names = [tag, *sorted(name for name in reading.values if name.startswith(_TAG_SETS))]
        keys.append(",".join(f"{name}={reading.values.get(name)}" for name in names))
    if len(set(keys)) == len(keys):
        return keys
    times = [str([*filter(timestamps.is_date, each.values.values())]) for each in readings]
    if len({*zip(keys, times, strict=True)}) == len(keys):
        return keys
    return [",".join([k, *_labels(r.values, tag)]) for k, r in zip(keys, readings, strict=True)]


def _labels(item: Item, but: str = "") -> tuple[str, ...]:
    return tuple(f"{n}={value}" for n, value in item.items() if n != but and _is_a_label(n, value))


def _is_a_label(name: str, value: object) -> bool:
    if type(value) is not str or _VALUE.fullmatch(name):
        return False
    return not (NUMBER.fullmatch(value) and "." in value) and not timestamps.is_date(value)


# Editing


def _arrays_in(node: Node, step: str) -> dict[str, Node]:
    if not step:
        return {step: node}
    return {path: array for path, array in node.members().items() if step in (path, EVERY_MEMBER)}


def _items_at(node: Node, step: str) -> list[Node]:
    return [item for array in _arrays_in(node, step).values() for item in array.children]


def _merged(nodes: list[Node], steps: list[str]) -> Node:
    """The first, with the items of all. Outer items that say the same become one."""
    first, (step, *deeper) = nodes[0], steps
    arrays, gathered = _arrays_in(first, step), defaultdict[str, list[Node]](list)
    for node in nodes:
        for path, array in _arrays_in(node, step).items():
            gathered[path] += array.children
            if path not in arrays:
                first.children.append(arrays.setdefault(path, array))
    for path, items in gathered.items():
        alike = defaultdict(list)
        for item in items if deeper else ():
            said = (each.render() for name, each in item.members().items() if name != deeper[0])
            alike[tuple(said)].append(item)
        arrays[path].keep([_merged(same, deeper) for same in alike.values()] or items)
    return first
