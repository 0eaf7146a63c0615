"""What a topic and each of its devices have learned, as bytes, and back.

A snapshot is a tag, a version and MessagePack. `schema` lists every stored field by a name of its
own, and all of them are required. So renaming an attribute changes no stored byte, and a snapshot
that lacks a field is refused, where a default would hide the loss. A new field needs a new version,
and a step that gives older snapshots a value for it: `migration` brings format 1 to 2, and
`format_2` that to 3.

No real message is in here. A snapshot that cannot be read costs only what was learned.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from streamfill.streams.snapshot import format_2, schema
from streamfill.streams.snapshot.codecs import Record
from streamfill.streams.stream import Stream
from streamfill.streams.topic import Topic

VERSION = 3
TOPIC_TAG, DEVICE_TAG = b"SFT", b"SFD"


class NewerState(ValueError):
    """A later release wrote it."""


class Snapshot(NamedTuple):
    """A topic, and all its devices by name. A device is None if it is as it was last saved."""

    topic: bytes
    devices: Mapping[str, bytes | None]


def save_topic(topic: Topic) -> bytes:
    return pack(TOPIC_TAG, schema.TOPIC.encode(topic))


def save_device(stream: Stream) -> bytes:
    return pack(DEVICE_TAG, schema.DEVICE.encode(stream))


def load_topic(data: bytes) -> Topic:
    """Without its devices. Raises ValueError."""
    return _load(TOPIC_TAG, schema.TOPIC, data)  # type: ignore[no-any-return]


def load_device(data: bytes) -> Stream:
    """Raises ValueError."""
    return _load(DEVICE_TAG, schema.DEVICE, data)  # type: ignore[no-any-return]


def pack(tag: bytes, document: object, version: int = VERSION) -> bytes:
    return tag + bytes([version]) + msgspec.msgpack.encode(document)


def unpack(tag: bytes, data: bytes, version: int = VERSION) -> Any:
    """Raises ValueError."""
    if data[:3] != tag or len(data) < 4 or data[3] < version:
        raise ValueError("it is no snapshot of this kind")
    if data[3] > version:
        raise NewerState(f"state format {data[3]} is newer than this release's {VERSION}")
    try:
        return msgspec.msgpack.decode(data[4:])
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None


def _load(tag: bytes, record: Record, data: bytes) -> Any:
    try:
        if data[3:4] == b"\x02":
            upgrade = format_2.topic if tag == TOPIC_TAG else format_2.device
            return record.decode(upgrade(unpack(tag, data, version=2)))
        return record.decode(unpack(tag, data))
    except (msgspec.ValidationError, TypeError, AttributeError, KeyError) as error:
        raise ValueError(str(error)) from None
