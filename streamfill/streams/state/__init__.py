"""What a topic and each of its devices have learned, as bytes, and back.

A snapshot is a tag, a version and MessagePack. `codec` derives the stored fields from the classes,
and requires them all: a snapshot that lacks one is refused, where a default would hide the loss.
So a field that is added or renamed needs a new version, and a migration from the one before:
`migration` brings format 1 to 2, `format_2` that to 3, and `format_3` that to 4.

No real message is in here. A snapshot that cannot be read costs only what was learned.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from streamfill.streams.state import format_2, format_3
from streamfill.streams.state.codec import codec_for
from streamfill.streams.stream import Stream
from streamfill.streams.topic import Topic

VERSION = 4
TOPIC_TAG, DEVICE_TAG = b"SFT", b"SFD"
_MIGRATIONS = {  # each brings a document of its version to the next
    TOPIC_TAG: {2: format_2.topic, 3: format_3.topic},
    DEVICE_TAG: {2: format_2.device, 3: format_3.device},
}


class NewerState(ValueError):
    """A later release wrote it."""


class Snapshot(NamedTuple):
    """A topic, and all its devices by name. A device is None if it is as it was last saved."""

    topic: bytes
    devices: Mapping[str, bytes | None]


def save_topic(topic: Topic) -> bytes:
    return pack(TOPIC_TAG, codec_for(Topic).encode(topic))


def save_device(stream: Stream) -> bytes:
    return pack(DEVICE_TAG, codec_for(Stream).encode(stream))


def load_topic(data: bytes) -> Topic:
    """Without its devices. Raises ValueError."""
    return _load(TOPIC_TAG, Topic, data)  # type: ignore[no-any-return]


def load_device(data: bytes) -> Stream:
    """Raises ValueError."""
    return _load(DEVICE_TAG, Stream, data)  # type: ignore[no-any-return]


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


def _load(tag: bytes, kind: type, data: bytes) -> Any:
    version = data[3] if len(data) > 3 and data[3] in _MIGRATIONS[tag] else VERSION
    document = unpack(tag, data, version)
    try:
        for old in range(version, VERSION):
            document = _MIGRATIONS[tag][old](document)
        return codec_for(kind).decode(document)
    except (msgspec.ValidationError, TypeError, AttributeError, KeyError) as error:
        raise ValueError(str(error)) from None
