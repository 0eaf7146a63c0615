"""SenML in JSON (RFC 8428). A reading is one record of each name under a base name.

Its records need not share a time: a device that reads its sensors one after another gives each an
offset. The reading has the time of its first record, and a rebuilt one keeps the offsets.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import msgspec

from streamfill.formats import jsontext
from streamfill.formats.base import (
    ENVELOPE_BYTES,
    MARK,
    MAX_FIELDS,
    MAX_READINGS,
    Edit,
    Format,
    Mark,
    Reading,
    Unreadable,
)
from streamfill.formats.objects import flatten

TIME = "_time"  # no SenML name starts with an underscore
RELATIVE_BELOW_S = 2**28
_VERSION = 10  # a pack of a later one must not be used
_BASES = ("bver", "bn", "bt", "bu", "bv", "bs")
_BASE_OF = {"v": "bv", "s": "bs", "vs": "", "vb": "", "vd": ""}


@dataclass(slots=True)
class _Group:
    """Where a reading's values are in its pack."""

    base_name: str
    time_s: float
    places: dict[str, tuple[int, str]] = field(default_factory=dict)  # record index and label


class _Value(NamedTuple):
    """One value of a resolved record."""

    base_name: str
    name: str
    time_s: float
    at: int  # its record's index
    label: str


class _Pack:
    """Holds a pack's records, the base fields in force at each, and its readings."""

    def __init__(self, payload: bytes) -> None:
        self.records = records = jsontext.decode(payload)
        if type(records) is not list or not all(type(record) is dict for record in records):
            raise Unreadable
        if len(records) > MAX_READINGS:
            raise Unreadable("too_many_fields")
        self.bases: list[dict[str, Any]] = []
        for record in records:
            _check(record)
            own = {label: record[label] for label in _BASES if label in record}
            if own and len(repr(own)) > ENVELOPE_BYTES:
                raise Unreadable("too_many_fields")
            self.bases.append((self.bases[-1] if self.bases else {}) | own)
        self.groups = _grouped([*self._values()])
        if not self.groups:
            raise Unreadable
        if any(map(_must_be_left_alone, records)):
            raise Unreadable("senml_extension")

    def _values(self) -> Iterator[_Value]:
        for at, (record, base) in enumerate(zip(self.records, self.bases, strict=True)):
            labels = [label for label in _BASE_OF if label in record]
            if not labels and "n" in record and "bv" in base:
                labels = ["v"]  # its value is the base value
            for label in labels:
                name = record.get("n") or base.get("bn", "")
                if not name or name == TIME:
                    raise Unreadable
                name += ".sum" * (label == "s" and "v" in record)
                time_s = _add(record.get("t", 0), base.get("bt", 0))
                yield _Value(base.get("bn", ""), name, time_s, at, label)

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
        value, base = self.records[index].get(label, 0), self.bases[index].get(_BASE_OF[label])
        return _add(value, base) if base and value is not None else value


class SenmlFormat(Format):
    name = "senml"
    places_clock = True
    fits_a_row = False

    def may_be(self, payload: bytes) -> bool:
        return jsontext.first_byte(payload) == b"["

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
        if TIME in edit.values:
            shift = Decimal(str(edit.values[TIME])) - Decimal(repr(group.time_s))
            for node, base in zip(root.children, pack.bases, strict=True):
                _shift_time(node, base.get("bt", 0), shift)
        for node in root.children:
            if not any(child.name in _BASE_OF for child in node.children):
                node.keep([child for child in node.children if child.name in _BASES])
        root.keep([node for node in root.children if node.children])
        return root.render().encode()

    def join(self, payloads: list[bytes]) -> bytes:
        return jsontext.concatenated(payloads)


def _grouped(values: list[_Value]) -> list[_Group]:
    """By turn where every name of a device has as many records, and otherwise by time."""
    counts = Counter((value.base_name, value.name) for value in values)
    sizes = Counter(base_name for base_name, _ in {(b, n) for (b, _), n in counts.items()})
    groups: dict[tuple[str, float], _Group] = {}
    turns: Counter[tuple[str, str]] = Counter()
    for base_name, name, time_s, at, label in values:
        turns[base_name, name] += 1
        when = turns[base_name, name] if sizes[base_name] == 1 else time_s
        group = groups.setdefault((base_name, when), _Group(base_name, time_s))
        if name in group.places:
            raise Unreadable
        group.places[name] = at, label
    return list(groups.values())


def _must_be_left_alone(record: dict[str, Any]) -> bool:
    """A label that ends in an underscore must be understood, and so must the version."""
    newer = type(version := record.get("bver")) is int and version > _VERSION
    return newer or any(label.endswith("_") for label in record)


def _check(record: dict[str, Any]) -> None:
    flatten(record, "", {}, 1)  # refuses what is nested too deep
    for label, value in record.items():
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
            if label not in pack.records[index]:
                root.children[index].add(label, 0)
            root.children[index].members()[label].replace(digits)
        if name in edit.mark.stderr:
            marks.setdefault(index, {})[name] = edit.mark.stderr[name]
    for index, stderr in marks.items():
        root.children[index].add(MARK, Mark(stderr, edit.mark.method, edit.mark.time).as_object())


def _shift_time(node: jsontext.Node, base_time: float, shift: Decimal) -> None:
    """Move a record in time: by its base time where that is the date, and otherwise by its own."""
    label = "bt" if base_time >= RELATIVE_BELOW_S else "t"
    if member := node.members().get(label):
        member.replace(f"{Decimal(member.text) + shift:f}")
