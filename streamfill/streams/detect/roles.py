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


class Roles(NamedTuple):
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
def of(fields: tuple[str, ...], format: str) -> Roles:
    if any(len(name) > MAX_NAME for name in fields):
        raise Unreadable("too_many_fields")
    if format in ("influx", "senml", "number"):  # these say where time and key are
        return Roles(_GENERIC, _named(fields, names.SEQUENCE), (), ("_time",), (), ())
    vendor = _vendor(fields)
    outer = [name for name in fields if _is_outer(name)]
    roles = Roles(
        vendor,
        sequence=(vendor.sequence,) if vendor.sequence else _named(fields, names.SEQUENCE),
        maybe_sequence=() if vendor.sequence else _named(outer, [names.MAYBE_SEQUENCE]),
        time=_named(outer, names.TIME),
        maybe_time=_named(fields, [*names.TIME, names.MAYBE_TIME]),
        key=_named(outer, [names.KEY]) if vendor.key is None else _matching(fields, vendor.key),
        dropped=frozenset(fields) - set(_matching(fields, vendor.carried)),
    )
    says_more = set(fields) - {*roles.sequence, *roles.time, *roles.key}
    return roles if vendor.key or says_more else _with_measures(roles)


def _vendor(fields: tuple[str, ...]) -> Vendor:
    signed = (v for v in VENDORS if all(_matching(fields, sign) for sign in v.signs))
    return next(signed, _GENERIC)


def _is_outer(name: str) -> bool:
    """It is at the top of the payload, or inside nothing but envelopes such as `meta`."""
    return all(re.fullmatch(names.ENVELOPES, parent) for parent in names.parents(name))


def _with_measures(roles: Roles) -> Roles:
    """A payload with nothing else to say has its reading under a name such as `sensor`."""
    measures = tuple(name for name in roles.key if names.may_measure(name))
    return roles._replace(key=tuple(n for n in roles.key if n not in measures), measures=measures)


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


class Clock(Struct, frozen=True, gc=False):
    """One reading's counter and timestamp, and the fields that they are in."""

    sequence: str | None
    count: int | None
    time: str | None
    stamp: timestamps.Stamp | None
    vague: bool  # the counter's name could be a reading's

    def is_enough_for(self, sequence: str | None, time: str | None) -> bool:
        """Whether it has a stream's counter, and no timestamp that the stream lacks."""
        return bool(self.sequence) and self.sequence == sequence and bool(time or not self.time)

    def is_better_than(self, sequence: str | None, time: str | None) -> bool:
        return (bool(self.sequence), bool(self.time)) > (bool(sequence), bool(time))


class ClockFinder(Struct):
    """Finds the clock in each reading of one stream. Holds the trials of doubtful counters."""

    trials: dict[str, Trial] = {}
    last_digest: int = 0

    def find(
        self,
        values: Mapping[str, Any],
        roles: Roles,
        settings: StreamSettings,
        digest: int,
        near_ns: int,
    ) -> Clock:
        sequence, count = _named_counter(values, roles, settings)
        if sequence is None and roles.maybe_sequence and not settings.sequence:
            sequence, count = self._tried_counter(values, roles, settings, digest)
        time, stamp = find_time(values, roles, settings, near_ns)
        return Clock(sequence, count, time, stamp, sequence in self.trials)

    def _tried_counter(
        self, values: Mapping[str, Any], roles: Roles, settings: StreamSettings, digest: int
    ) -> tuple[str | None, int | None]:
        repeat, self.last_digest = digest == self.last_digest, digest
        for name in roles.maybe_sequence:
            if name in settings.fields or (count := as_count(values[name])) is None:
                continue
            if name in self.trials:
                self.trials[name].observe(count, repeat=repeat)
            elif len(self.trials) < 8:
                self.trials[name] = Trial(count)
            if name in self.trials and self.trials[name].passed and _has_more(values, roles, name):
                return name, count
        return None, None


def _named_counter(
    values: Mapping[str, Any], roles: Roles, settings: StreamSettings
) -> tuple[str | None, int | None]:
    for name in (settings.sequence,) if settings.sequence else roles.sequence:
        absent = 0 if roles.vendor.omits_zero and name == roles.vendor.sequence else None
        if name != NONE and (count := as_count(values.get(name, absent))) is not None:
            return name, count
    return None, None


def has_clock(values: Mapping[str, Any], roles: Roles, settings: StreamSettings) -> bool:
    counted = any(name in values for name in (settings.sequence, *roles.sequence))
    return counted or find_time(values, roles, settings, 0)[1] is not None


def find_time(
    values: Mapping[str, Any], roles: Roles, settings: StreamSettings, near_ns: int
) -> tuple[str | None, timestamps.Stamp | None]:
    for name in (settings.time,) if settings.time else roles.time:
        if name != NONE and (stamp := _stamp(values, name, settings, near_ns)):
            return name, stamp
    for name in () if settings.time else roles.maybe_time:
        if name not in settings.fields and timestamps.is_date(values[name]):
            return name, _stamp(values, name, settings, near_ns)
    return None, None


def _stamp(
    values: Mapping[str, Any], name: str, settings: StreamSettings, near_ns: int
) -> timestamps.Stamp | None:
    unit_ns = timestamps.unit_from_name(name)
    return timestamps.parse(values.get(name), unit_ns, settings.timezone, near_ns)


def _has_more(values: Mapping[str, Any], roles: Roles, counter: str) -> bool:
    """A number that is all a message has to say is its reading, however well it counts."""
    return any(n != counter and n not in roles.maybe_time and n not in roles.key for n in values)
