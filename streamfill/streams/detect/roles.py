"""Which fields of a reading are its counter, its timestamp and its device's name."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec import Struct

from streamfill.formats import timestamps
from streamfill.formats.reading import MAX_NAME, Unreadable
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import names
from streamfill.streams.detect.vendors import VENDORS, Vendor

NONE = "none"
_GENERIC = Vendor("", ())


class Layout(NamedTuple):
    """Candidates, from the names alone, the best first."""

    vendor: Vendor
    sequence: tuple[str, ...]
    maybe_sequence: tuple[str, ...]
    time: tuple[str, ...]
    maybe_time: tuple[str, ...]
    key: tuple[str, ...]
    dropped: frozenset[str] = frozenset()  # never estimated, and absent from a rebuilt message
    measures: tuple[str, ...] = ()  # readings, although their names could be a device's


@lru_cache(maxsize=512)
def of(fields: tuple[str, ...], format: str) -> Layout:
    if any(len(name) > MAX_NAME for name in fields):
        raise Unreadable("too_many_fields")
    if format in ("influx", "senml", "number"):  # these say where time and key are
        return Layout(_GENERIC, _named(fields, names.SEQUENCE), (), ("_time",), (), ())
    signed = (v for v in VENDORS if all(_matching(fields, sign) for sign in v.signs))
    vendor = next(signed, _GENERIC)
    outer = [f for f in fields if all(re.fullmatch(names.ENVELOPES, p) for p in names.parents(f))]
    layout = Layout(
        vendor,
        sequence=(vendor.sequence,) if vendor.sequence else _named(fields, names.SEQUENCE),
        maybe_sequence=() if vendor.sequence else _named(outer, [names.MAYBE_SEQUENCE]),
        time=_named(outer, names.TIME),
        maybe_time=_named(fields, [*names.TIME, names.MAYBE_TIME]),
        key=_named(outer, [names.KEY]) if vendor.key is None else _matching(fields, vendor.key),
        dropped=frozenset(fields) - set(_matching(fields, vendor.carried)),
    )
    if vendor.key or set(fields) - {*layout.sequence, *layout.time, *layout.key}:
        return layout
    measures = tuple(name for name in layout.key if names.may_measure(name))
    return layout._replace(key=tuple(n for n in layout.key if n not in measures), measures=measures)


def _matching(fields: Iterable[str], pattern: str) -> tuple[str, ...]:
    return tuple(name for name in fields if re.fullmatch(pattern, name, re.DOTALL))


def _named(fields: Iterable[str], patterns: Iterable[str]) -> tuple[str, ...]:
    ordered = [(name, names.words(name)) for name in sorted(fields, key=lambda n: n.count("."))]
    return tuple(name for p in patterns for name, words in ordered if re.fullmatch(p, words))


def as_count(value: object) -> int | None:
    digits = type(value) is str and len(value) < 19 and value.isascii() and value.isdigit()
    if digits or (type(value) is float and value.is_integer()):
        value = int(value)  # type: ignore[call-overload]
    return value if type(value) is int and -(2**61) < value < 2**61 else None


class Trial(Struct, gc=False):
    """Evidence on whether a field such as `count` numbers the messages, or is a reading."""

    last: int
    steps: int = 0
    singles: int = 0
    stalls: int = 0
    passed: bool = False

    def observe(self, value: int, *, repeat: bool) -> None:
        if repeat:
            return
        self.steps += 1
        self.singles += value == self.last + 1
        self.stalls += value <= self.last
        self.last = value
        least = 0.3 if self.passed else 0.6
        counts = self.singles >= max(3, least * self.steps)
        self.passed = counts and self.stalls <= self.steps * (0.25 if self.passed else 0.1)


class Clocks(Struct):
    """Finds the counter and the timestamp in each reading of one stream."""

    trials: dict[str, Trial] = {}
    last_digest: int = 0

    def sequence(
        self, values: Mapping[str, Any], layout: Layout, settings: StreamSettings, digest: int
    ) -> tuple[str | None, int | None]:
        for name in (settings.sequence,) if settings.sequence else layout.sequence:
            absent = 0 if layout.vendor.omits_zero and name == layout.vendor.sequence else None
            if name != NONE and (count := as_count(values.get(name, absent))) is not None:
                return name, count
        if settings.sequence or not layout.maybe_sequence:
            return None, None
        repeat, self.last_digest = digest == self.last_digest, digest
        for name in layout.maybe_sequence:
            if name in settings.fields or (count := as_count(values[name])) is None:
                continue
            if name in self.trials:
                self.trials[name].observe(count, repeat=repeat)
            elif len(self.trials) < 8:
                self.trials[name] = Trial(count)
            if name in self.trials and self.trials[name].passed and _has_more(values, layout, name):
                return name, count
        return None, None


def find_time(
    values: Mapping[str, Any], layout: Layout, settings: StreamSettings, near_ns: int
) -> tuple[str | None, timestamps.Stamp | None]:
    for name in (settings.time,) if settings.time else layout.time:
        if name != NONE and (stamp := _stamp(values, name, settings, near_ns)):
            return name, stamp
    for name in () if settings.time else layout.maybe_time:
        if name not in settings.fields and timestamps.is_date(values[name]):
            return name, _stamp(values, name, settings, near_ns)
    return None, None


def _stamp(
    values: Mapping[str, Any], name: str, settings: StreamSettings, near_ns: int
) -> timestamps.Stamp | None:
    unit_ns = timestamps.unit_from_name(name)
    return timestamps.parse(values.get(name), unit_ns, settings.timezone, near_ns)


def _has_more(values: Mapping[str, Any], layout: Layout, counter: str) -> bool:
    """A number that is all a message has to say is its reading, however well it counts."""
    return any(n != counter and n not in layout.maybe_time and n not in layout.key for n in values)
