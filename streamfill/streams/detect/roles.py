"""What each field of a reading may be for, going by the names alone."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from streamfill.formats import lists, timestamps
from streamfill.formats.base import MAX_NAME, Unreadable
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import names, quality, transmission
from streamfill.streams.detect.vendors import VENDORS, Vendor

NONE = "none"
MOST_COUNT = 2**61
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
    unnamed: tuple[str, ...] = ()  # with no role by name: behaviour may yet show a counter or clock
    maybe_key: tuple[str, ...] = ()  # likewise, a device's name
    actions: tuple[str, ...] = ()  # they tell of an event or give a command
    presence: tuple[str, ...] = ()  # false when the device is offline
    flags: tuple[quality.Flag, ...] = ()
    discovery: bool = False
    envelope: tuple[str, ...] = ()  # outside the item or the decoded part that is the reading


@lru_cache(maxsize=512)
def of(
    fields: tuple[str, ...], places_clock: bool = False, envelope: tuple[str, ...] = ()
) -> Roles:
    """`places_clock` is the format's: it says itself where the time and the key are."""
    if any(len(name) > MAX_NAME for name in fields):
        raise Unreadable("too_many_fields")
    if places_clock:
        sequence, actions = _named(fields, names.SEQUENCE), tuple(filter(names.may_act, fields))
        return Roles(_GENERIC, sequence, (), ("_time",), (), (), actions=actions)
    roles = _clocks_and_keys(fields)
    if envelope:
        roles = _of_an_item(roles, envelope)
    carried = tuple(name for name in fields if name not in roles.dropped)
    said: Iterable[str] = carried
    if roles.dropped and transmission.is_uplink(fields):  # the network says nothing that counts
        said = [name for name in transmission.of_the_device(fields) if name in carried]
        clocks = (*roles.sequence[:1], *roles.time)
        about = [n for n in carried if n not in said and n not in clocks]
        roles = roles._replace(envelope=(*envelope, *about))
    return _with_doubtful(roles, carried)._replace(
        actions=tuple(filter(names.may_act, said)),
        presence=_named(carried, [names.PRESENCE_FIELD]),
        flags=quality.flags(tuple(name for name in carried if name not in envelope)),
        discovery=bool(_named(fields, [names.DISCOVERY_FIELD])),
    )


def _of_an_item(roles: Roles, envelope: tuple[str, ...]) -> Roles:
    """The envelope's counter numbers messages, which may hold several samples of a timed item."""
    has_own_time = any(name not in envelope for name in roles.maybe_time)
    sequence = sorted(roles.sequence, key=lambda name: name in envelope)
    return roles._replace(
        sequence=tuple(name for name in sequence if not (has_own_time and name in envelope)),
        maybe_sequence=tuple(name for name in roles.maybe_sequence if name not in envelope),
        envelope=envelope,
    )


def _with_doubtful(roles: Roles, fields: tuple[str, ...]) -> Roles:
    """Add the fields whose role only their behaviour can show."""
    taken = {*roles.sequence, *roles.time, *roles.maybe_time, *roles.key, *roles.envelope}
    free = [name for name in fields if name not in taken and not _names_a_reading(name)]
    if roles.time:  # the hour counts and takes turns, but only because the clock does
        tags = {"tag"} if any(map(names.is_generic, fields)) else set()  # and not a German day
        free = [name for name in free if name in tags or not names.is_in_the_calendar(name)]
    unnamed = () if roles.vendor.sequence else (n for n in free if n not in roles.maybe_sequence)
    maybe_key = (name for name in free if names.kind(name) in (None, "label"))
    return roles._replace(unnamed=tuple(unnamed), maybe_key=tuple(maybe_key))


def _names_a_reading(name: str) -> bool:
    kind = names.kind(name)
    is_known = names.is_physical(name) or names.is_generic(name) or names.is_housekeeping(name)
    return is_known or names.may_act(name) or kind in ("state", "angle", "gauge", "once")


def _clocks_and_keys(fields: tuple[str, ...]) -> Roles:
    vendor, wrapper = _vendor(fields), _wrapper(fields)
    outer = [name for name in fields if _is_outer(name.removeprefix(wrapper))]
    roles = Roles(
        vendor,
        sequence=(vendor.sequence,) if vendor.sequence else _named(fields, names.SEQUENCE),
        maybe_sequence=() if vendor.sequence else _maybe_counters(outer),
        time=_named(outer, names.TIME),
        maybe_time=_named(fields, [*names.TIME, names.MAYBE_TIME]),
        key=_key(fields, outer) if vendor.key is None else _matching(fields, vendor.key),
    )
    if not vendor.has_readings:
        return roles._replace(dropped=frozenset(fields))
    known = {*roles.sequence, *roles.time, *roles.key}
    roles = roles._replace(dropped=transmission.dropped(fields, known, has_a_key=bool(roles.key)))
    return roles if vendor.key or set(fields) - known else _with_measures(roles)


def _wrapper(fields: tuple[str, ...]) -> str:
    """The prefix of an uplink that lies wholly in one member."""
    prefix = fields[0].partition(".")[0] + "." if fields else ""
    is_wrapped = all(name.startswith(prefix) for name in fields)
    return prefix if is_wrapped and transmission.is_uplink(fields) else ""


def _key(fields: tuple[str, ...], outer: list[str]) -> tuple[str, ...]:
    named = _named(outer, [names.KEY])
    if not transmission.is_uplink(fields):
        return named
    if sender := transmission.sender(fields):
        return sender + _matching(fields, "type")
    return tuple(name for name in named if not transmission.is_radio(name))


def _maybe_counters(fields: list[str]) -> tuple[str, ...]:
    return tuple(n for n in _named(fields, [names.MAYBE_SEQUENCE]) if not names.is_physical(n))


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
    return value if type(value) is int and -MOST_COUNT < value < MOST_COUNT else None


def has_clock(values: Mapping[str, Any], roles: Roles, settings: StreamSettings) -> bool:
    """Whether the reading has a counter or a timestamp of its own, by name."""
    shared = {name for name in roles.envelope if lists.IN_EACH not in name}
    counters = (name for name in (settings.sequence, *roles.sequence) if name not in shared)
    named = (settings.time,) if settings.time else roles.time
    dated = (name for name in roles.maybe_time if timestamps.is_date(values[name]))
    times = (name for name in (*named, *dated) if name not in shared)
    is_counted = any(name in values for name in counters)
    return is_counted or any(stamp_of(values, name, settings, 0) for name in times)


def stamp_of(
    values: Mapping[str, Any], name: str, settings: StreamSettings, near_ns: int
) -> timestamps.Stamp | None:
    unit_ns = timestamps.unit_from_name(name)
    return timestamps.parse(values.get(name), unit_ns, settings.timezone, near_ns)
