"""SenML in JSON (RFC 8428). The records that share a base name and a time are one reading."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import msgspec

from streamfill.formats import jsontext
from streamfill.formats.objects import flatten
from streamfill.formats.reading import (
    MARK,
    MAX_FIELDS,
    MAX_READINGS,
    Edit,
    Mark,
    Reading,
    Unreadable,
)

TIME = "_time"  # no SenML name starts with an underscore
RELATIVE_BELOW_S = 2**28
_BASES = ("bver", "bn", "bt", "bu", "bv", "bs")
_BASE_OF = {"v": "bv", "s": "bs", "vs": "", "vb": "", "vd": ""}


@dataclass(slots=True)
class _Group:
    """Where a reading's values are in its pack."""

    base_name: str
    time_s: float
    places: dict[str, tuple[int, str]] = field(default_factory=dict)  # record index and label


class _Pack:
    def __init__(self, payload: bytes) -> None:
        self.records = records = jsontext.decode(payload)
        if type(records) is not list or not all(type(record) is dict for record in records):
            raise Unreadable
        if len(records) > MAX_READINGS:
            raise Unreadable("too_many_fields")
        self.bases: list[dict[str, Any]] = []  # those in force at each record
        groups: dict[tuple[str, float], _Group] = {}
        for index, record in enumerate(records):
            _check(record)
            base = (self.bases[-1] if index else {}) | {k: record[k] for k in _BASES if k in record}
            self.bases.append(base)
            where = base.get("bn", ""), base.get("bt", 0) + record.get("t", 0)
            for label in (label for label in _BASE_OF if label in record):
                group = groups.setdefault(where, _Group(*where))
                name = record.get("n") or base.get("bn", "")
                if label == "s" and "v" in record:
                    name += ".sum"
                if not name or name == TIME or name in group.places:
                    raise Unreadable
                group.places[name] = index, label
        self.groups = list(groups.values())
        if not groups:
            raise Unreadable

    def alone(self, group: _Group) -> bytes:
        """A pack of the group's records, the first with all the base fields in force."""
        indices = sorted({index for index, _ in group.places.values()})
        records, in_force = [], dict[str, Any]()
        for index in indices:
            changed = {k: v for k, v in self.bases[index].items() if in_force.get(k) != v}
            records.append(changed | self.records[index])
            in_force = self.bases[index]
        return msgspec.json.encode(records)

    def value(self, index: int, label: str) -> Any:
        value, base = self.records[index][label], self.bases[index].get(_BASE_OF[label])
        return _add(value, base) if base and value is not None else value


class SenmlFormat:
    name = "senml"

    def decode(self, payload: bytes) -> list[Reading]:
        pack = _Pack(payload)
        if any(MARK in record for record in pack.records):
            raise Unreadable("already_marked")
        readings = []
        for group in pack.groups:
            values = {name: pack.value(*place) for name, place in group.places.items()}
            if len(values) > MAX_FIELDS:
                raise Unreadable("too_many_fields")
            # A relative time counts from "roughly now", which only the arrival can tell.
            if group.time_s >= RELATIVE_BELOW_S:
                values[TIME] = group.time_s
            alone = pack.alone(group) if len(pack.groups) > 1 else None
            readings.append(Reading(values, group.base_name, alone))
        return readings

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes:
        pack, root = _Pack(payload), jsontext.parse(payload)
        for index, edit in edits.items():
            _apply(pack, root, pack.groups[index], edit)
        return root.render().encode()

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes:
        payload = self.decode(payload)[index].alone or payload
        pack, root = _Pack(payload), jsontext.parse(payload)
        [group] = pack.groups
        _apply(pack, root, group, edit)
        for name, (at, label) in group.places.items():
            if name in edit.omit:
                root.children[at].omit(frozenset({label}))
        for node in root.children:
            _set_time(node, edit.values.get(TIME))
            if not any(child.name in _BASE_OF for child in node.children):
                node.keep([child for child in node.children if child.name in _BASES])
        root.keep([node for node in root.children if node.children])
        return root.render().encode()


def _check(record: dict[str, Any]) -> None:
    flatten(record, "", {}, 1)  # refuses what is nested too deep
    for label, value in record.items():
        if label.endswith("_"):  # must be understood, or the pack refused
            raise Unreadable
        if label in ("n", "bn") and type(value) is not str:
            raise Unreadable
        numeric = label in ("t", "bt", "bv", "bs") or (label in ("v", "s") and value is not None)
        if numeric and not (type(value) in (int, float) and abs(value) < 1e300):
            raise Unreadable


def _add(value: float, base: float) -> float:
    """In decimal, so that 0.1 + 20.1 gains no digits."""
    if type(value) is type(base) is int:
        return value + base
    return float(Decimal(repr(value)) + Decimal(repr(base)))


def _apply(pack: _Pack, root: jsontext.Node, group: _Group, edit: Edit) -> None:
    marks: dict[int, dict[str, float | None]] = {}
    for name, (index, label) in group.places.items():
        if name in edit.values:
            digits = str(edit.values[name])
            if base := pack.bases[index].get(_BASE_OF[label]):
                digits = str(Decimal(digits) - Decimal(repr(base)))
            dict(root.children[index].members())[label].replace(digits)
        if name in edit.mark.stderr:
            marks.setdefault(index, {})[name] = edit.mark.stderr[name]
    for index, stderr in marks.items():
        root.children[index].add(MARK, Mark(stderr, edit.mark.method, edit.mark.time).as_object())


def _set_time(node: jsontext.Node, time: str | list[str] | None) -> None:
    """Give a record of a rebuilt reading its time: in the base time where the pack has one."""
    if time is None:
        return
    members = dict(node.members())
    if "bt" in members:
        members["bt"].replace(time)
    if "t" in members and float(members["t"].text) >= RELATIVE_BELOW_S and "bt" not in members:
        members["t"].replace(time)
    else:
        node.omit(frozenset({"t"}))
