"""Turn a payload into readings, and name the stream of each."""

from collections import Counter
from functools import lru_cache
from hashlib import blake2b
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamfill.formats import registry
from streamfill.formats.base import Format, Reading, Unreadable
from streamfill.relay.messages import Moment
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import arrays, roles
from streamfill.streams.detect.devices import Keys
from streamfill.streams.detect.roles import Roles
from streamfill.streams.records import NO_COLUMNS, Columns

_MOST_VALUES = 2**16  # in one message
_LONGEST_KEY = 256
_OPENS_ARRAY = ord("[")


class Arrival(Struct, frozen=True, gc=False):
    """A message or a file's row, as far as that is known without reading it."""

    number: int | None  # None if it does not wait for its readings
    payload: Any
    digest: int
    moment: Moment
    is_duplicate: bool = False  # the same bytes have just been seen
    redelivered: bool = False


class Decoded(Struct, frozen=True, gc=False):
    """A reading on its way to its stream, and any that came after it as expected."""

    stream: str  # the name, which is a format's and a key
    arrival: Arrival
    index: int  # among the message's readings
    reading: Reading
    roles: Roles
    key_fields: tuple[str, ...]
    rest: Columns = NO_COLUMNS
    is_expected: bool = False  # it passed the fast check, and its topic has counted it
    per_message: int = 1  # readings of its stream in its message

    # What only its topic knows
    shares_counter: bool = False  # with other devices
    skipped: int = 0  # counts that the whole topic has skipped
    pauses: int = 0  # that the topic has announced
    ordinal: int = 0  # of the message in the reading's group, if it has one

    def __len__(self) -> int:
        return 1 + len(self.rest.times_ns)


def decode(payload: bytes, settings: StreamSettings) -> tuple[Format, list[Reading]]:
    """Raises Unreadable."""
    if not payload:
        raise Unreadable("empty")
    format, readings = registry.decode(payload, settings.format, settings.readings)
    if len(readings) > 1 and sum(len(each.values) for each in readings) > _MOST_VALUES:
        raise Unreadable("too_many_fields")
    if _OPENS_ARRAY in payload:
        if not settings.readings and _is_a_run_without_a_clock(format, readings, settings):
            group = readings[0].group  # it still counts among its sender's lists
            format, readings = registry.decode(payload, settings.format, "none")
            readings[0].group = group
        for reading in readings:
            reading.values = values_of(reading, settings)
    return format, readings


def values_of(reading: Reading, settings: StreamSettings) -> dict[str, Any]:
    """Its values as a stream knows them."""
    return arrays.spread(reading.values, settings, but=reading.envelope)


def _is_a_run_without_a_clock(
    format: Format, readings: list[Reading], settings: StreamSettings
) -> bool:
    """Whether the items of a list are of one device, and only their message has a place in time."""
    first = readings[0]
    if first.group is None or settings.key or len({each.key for each in readings}) == len(readings):
        return False
    named = roles.of(tuple(first.values), format.places_clock, first.envelope)
    keys = [name for name in named.key if name not in first.envelope and not first.tag]
    if any(each.values.get(name) != first.values[name] for name in keys for each in readings):
        return False
    return not roles.has_clock(first.values, named, settings)


def identify(
    arrival: Arrival, format: Format, readings: list[Reading], keys: Keys, settings: StreamSettings
) -> list[Decoded]:
    """Find what each reading's fields are for, and which device sent it. Raises Unreadable."""
    found = []
    for index, reading in enumerate(readings):
        named = roles.of(tuple(reading.values), format.places_clock, reading.envelope)
        if named.dropped and settings.fields:  # a field with settings is wanted
            named = named._replace(dropped=named.dropped.difference(settings.fields))
        key = shortened(reading.key)
        if reading.tag and settings.key is None:
            key_fields: tuple[str, ...] = (reading.tag,)
        else:
            key += keys.of(reading.values, named, settings)
            key_fields = keys.fields
        found.append(Decoded(stream_name(format, key), arrival, index, reading, named, key_fields))
    if len(found) == 1:
        return found
    sizes = Counter(decoded.stream for decoded in found)
    if len(sizes) == len(found):
        return found
    return [replace(decoded, per_message=sizes[decoded.stream]) for decoded in found]


def check_list(found: list[Decoded], settings: StreamSettings) -> None:
    """Readings of one device in one message must show that they follow one another."""
    for decoded in found:
        values = decoded.reading.values
        if decoded.per_message > 1 and not roles.has_clock(values, decoded.roles, settings):
            raise Unreadable("list")


def stream_name(format: Format, key: str) -> str:
    return interned(f"{format.name} {key}")


@lru_cache(maxsize=64)
def interned(name: str) -> str:
    """One copy of a name that thousands of topics may have."""
    return name


def shortened(key: str) -> str:
    if len(key) <= _LONGEST_KEY:
        return key
    return f"{key[:_LONGEST_KEY]}…{blake2b(key.encode(), digest_size=8).hexdigest()}"
