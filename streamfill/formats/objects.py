"""JSON: an object is one reading, and an array of objects is several."""

from collections.abc import Callable, Container, Mapping
from typing import Any

from streamfill.formats import jsontext
from streamfill.formats.base import (
    MARK,
    MAX_DEPTH,
    MAX_FIELDS,
    MAX_READINGS,
    Edit,
    Format,
    Reading,
    Unreadable,
)


class JsonFormat(Format):
    name = "json"

    def may_be(self, payload: bytes) -> bool:
        return jsontext.first_byte(payload) in (b"{", b"[")

    def decode(self, payload: bytes) -> list[Reading]:
        document = jsontext.decode(payload)
        if type(document) is dict:
            return [reading_of(document)]
        if type(document) is not list or not document:
            raise Unreadable
        if len(document) > MAX_READINGS:
            raise Unreadable("too_many_fields")
        readings = [reading_of(item) for item in document]
        if len(readings) > 1:
            for reading, item in zip(readings, jsontext.items(payload), strict=True):
                reading.alone = b"[%s]" % item
        return readings

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes:
        root = jsontext.parse(payload)
        for index, edit in edits.items():
            apply(root if root.is_object else root.children[index], edit)
        return root.render().encode()

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes:
        root = jsontext.parse(payload)
        if not root.is_object:
            root.keep([root.children[index]])
        apply(root if root.is_object else root.children[0], edit)
        return root.render().encode()

    def join(self, payloads: list[bytes]) -> bytes:
        return jsontext.concatenated(payloads)

    def flat_decoder(self, payload: bytes, reading: Reading) -> Callable[[bytes], Any] | None:
        is_flat = jsontext.decode(payload) == reading.values
        return jsontext.decode_strictly if is_flat else None


def reading_of(document: object) -> Reading:
    if type(document) is not dict:
        raise Unreadable
    if MARK in document:
        raise Unreadable("already_marked")
    values: dict[str, Any] = document
    for value in document.values():
        if type(value) is dict or type(value) is list:
            flatten(document, "", values := {}, 1)
            break
    if len(values) > MAX_FIELDS:
        raise Unreadable("too_many_fields")
    return Reading(values)


def flatten(document: dict[str, Any], prefix: str, values: dict[str, Any], depth: int) -> None:
    if depth > MAX_DEPTH:
        raise Unreadable("too_deep")
    for name, value in document.items():
        kind = type(value)
        if kind is dict:
            flatten(value, f"{prefix}{name}.", values, depth + 1)
        elif prefix + name in values:  # {"a.b": 1, "a": {"b": 2}}: an edit could hit the wrong one
            raise Unreadable
        else:
            if kind is list:
                _check_depth(value, depth + 1)
            values[prefix + name] = value


def _check_depth(container: list[Any] | dict[str, Any], depth: int) -> None:
    if depth > MAX_DEPTH:
        raise Unreadable("too_deep")
    items = container.values() if isinstance(container, dict) else container
    if not {dict, list}.isdisjoint(map(type, items)):
        for item in items:
            if isinstance(item, dict | list):
                _check_depth(item, depth + 1)


def apply(node: jsontext.Node, edit: Edit) -> None:
    _change(node, edit)
    node.add(MARK, edit.mark.as_object())


def _change(node: jsontext.Node, edit: Edit) -> None:
    members, values, omit = node.members(), dict(edit.values), set(edit.omit)
    if not members.keys() >= values.keys() | omit:
        for name, array in members.items():
            if array.text[0] == "[":
                within = _within(edit, f"{name}.", members)
                if within.values:
                    _change_items(array, within)
                    for inner in within.values:
                        del values[f"{name}.{inner}"]
                elif within.omit:
                    omit.add(name)
    if omit:
        node.omit(frozenset(omit))
    for name, value in values.items():
        if name in members:
            members[name].replace(value, quoted=edit.quoted.get(name))
        else:
            _insert(node, name, value)


def _change_items(array: jsontext.Node, edit: Edit) -> None:
    """The edit's names start with an item's index. A number that is omitted becomes null."""
    array.split()
    for level in {name.partition(".")[0] for name in (*edit.values, *edit.omit)}:
        item = array.children[int(level.partition("(")[0])]
        if item.is_object:
            _change(item, _within(edit, f"{level}."))
        else:
            item.replace(edit.values.get(level, "null"), quoted=False)
    array.keep([item for item in array.children if item.children or not item.is_object])


def _within(edit: Edit, prefix: str, but: Container[str] = ()) -> Edit:
    """The part of an edit that is under a prefix, without it."""
    named = (*edit.values, *edit.omit)
    own = {n: n.removeprefix(prefix) for n in named if n.startswith(prefix) and n not in but}
    values = {own[name]: value for name, value in edit.values.items() if name in own}
    return Edit(values, edit.mark, frozenset(own[name] for name in edit.omit if name in own))


def _insert(node: jsontext.Node, name: str, value: str | list[str]) -> None:
    """Add a member that the neighbour lacks, such as a counter that is left out when it is 0."""
    for child in node.children:
        if child.is_object and name.startswith(f"{child.name}."):
            return _insert(child, name.removeprefix(f"{child.name}."), value)
    parent, dot, _ = name.partition(".")
    node.add(parent, None)
    if not dot:
        return node.children[-1].replace(value)
    node.children[-1].text, node.children[-1].close = "{", "}"
    return _insert(node, name, value)
