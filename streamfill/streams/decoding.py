"""Turn a topic's message into readings, each with the name of its device's stream."""

from functools import lru_cache, partial
from hashlib import blake2b
from typing import TYPE_CHECKING
from zlib import crc32

from streamfill.formats import detect, timestamps
from streamfill.formats.reading import Format, Reading, Unreadable
from streamfill.relay.messages import Message
from streamfill.streams.call import Call, Intake
from streamfill.streams.detect import roles

if TYPE_CHECKING:
    from streamfill.streams.topic import Topic

_MOST_VALUES = 2**16  # in one message
_LONGEST_KEY = 256
_MOST_GROUPS = 1024


def read(
    topic: "Topic", number: int, message: Message, is_copy: bool, call: Call
) -> list[tuple[str, Intake]]:
    """The readings that may be samples, each with its stream's name. Raises Unreadable."""
    format, readings = decode(topic, message.payload, call.rows)
    held = _number_to_hold(topic, number, format, call)
    digest, found = crc32(message.payload), []
    for index, reading in enumerate(readings):
        named = roles.of(tuple(reading.values), format.name, reading.envelope)
        key, key_fields = _key(topic, reading, named)
        intake = Intake(reading, named, key_fields, message, held, index, digest, is_copy)
        found.append((shared(f"{format.name} {key}"), intake))
    if not topic.streams and _has_nothing_to_report(topic, found):
        return []
    if message.stored and not all(_has_own_clock(topic, name) for name, _ in found):
        topic.reason = "discovery" if found[0][1].roles.discovery else topic.reason
        return []  # it is of unknown age
    if (group := readings[0].group) is not None:
        _count_list(topic, shortened(group))
    if len(found) > 1:
        _check_list(topic, found)
    return found


def decode(topic: "Topic", payload: bytes, rows: Format | None) -> tuple[Format, list[Reading]]:
    """Raises Unreadable."""
    if not payload:
        raise Unreadable("empty")
    if rows:
        return rows, rows.decode(payload)
    format, readings = detect.decode(payload, topic.settings.format, topic.settings.readings)
    if len(readings) > 1 and sum(len(each.values) for each in readings) > _MOST_VALUES:
        raise Unreadable("too_many_fields")
    return format, readings


def _number_to_hold(topic: "Topic", number: int, format: Format, call: Call) -> int | None:
    """A bare number's estimates go elsewhere, so it has nothing to wait for."""
    if format is not detect.NUMBER:
        return number
    if not topic.settings.envelope:
        return None
    time = timestamps.rfc3339(call.moment.wall)
    call.rewrite(number, partial(detect.NUMBER.envelop, time=time))
    return number


def _has_nothing_to_report(topic: "Topic", found: list[tuple[str, Intake]]) -> bool:
    """Of commands and discovery records, only a counter's gaps are worth a stream."""
    if topic.settings.content or not topic.is_never_repaired:
        return False
    return not any(each.roles.sequence or each.roles.maybe_sequence for _, each in found)


def _has_own_clock(topic: "Topic", name: str) -> bool:
    return name in topic.streams and topic.streams[name].has_own_clock


def _check_list(topic: "Topic", found: list[tuple[str, Intake]]) -> None:
    """Readings of one device in one message must show that they follow one another."""
    if len({name for name, _ in found}) < len(found):
        for _, intake in found:
            if not roles.has_clock(intake.reading.values, intake.roles, topic.settings):
                raise Unreadable("list")


def _key(topic: "Topic", reading: Reading, named: roles.Roles) -> tuple[str, tuple[str, ...]]:
    """The name of the reading's device, and the fields that it comes from."""
    if reading.tag and topic.settings.key is None:
        return shortened(reading.key), (reading.tag,)
    key = topic.keys.of(reading.values, named, topic.settings)
    return shortened(reading.key) + key, topic.keys.fields


def _count_list(topic: "Topic", group: str) -> None:
    if group in topic.groups or len(topic.groups) < _MOST_GROUPS:
        topic.groups[group] = topic.groups.get(group, 0) + 1


@lru_cache(maxsize=64)
def shared(name: str) -> str:
    """One copy of a name that thousands of topics may have."""
    return name


def shortened(key: str) -> str:
    if len(key) <= _LONGEST_KEY:
        return key
    return f"{key[:_LONGEST_KEY]}…{blake2b(key.encode(), digest_size=8).hexdigest()}"
