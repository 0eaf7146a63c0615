"""An MQTT message as a Kafka record: the topic is the key, and the flags are headers."""

from enum import Enum
from typing import NamedTuple

import msgspec

from streamfill.relay.messages import Kind, Message, Output

Headers = list[tuple[str, bytes | None]]

RETAIN = "mqtt.retain"  # "1", or "?" where the broker hides the flag
PROPERTIES = "mqtt.properties"  # MQTT 5 properties, as on the wire
_STORED = "mqtt.stored"
_REDELIVERED = "mqtt.redelivered"
_CONNECTION = "mqtt.connection"  # changes when the link to the MQTT broker was down
_CONSUMED = {RETAIN, _STORED, _REDELIVERED, _CONNECTION}

_decode_luggage = msgspec.msgpack.Decoder(tuple[Headers, bool]).decode


class Route(Enum):
    """What is added to the output topic's name."""

    REPAIRED = ""
    ESTIMATES = ".estimates"
    EVENTS = ".events"


class Record(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: Headers


Routed = tuple[Route, Record]

_ROUTES = {Kind.ASIDE: Route.ESTIMATES, Kind.EVENT: Route.EVENTS, Kind.FURTHER_EVENT: Route.EVENTS}


def topic_of(key: bytes | None) -> str | None:
    try:
        return key.decode() if key else None
    except UnicodeError:
        return None


def from_mqtt(message: Message, connection: bytes) -> Record:
    headers = {
        _CONNECTION: connection,
        RETAIN: b"?" if message.retain is None else b"1" * message.retain,
        _STORED: b"1" * message.stored,
        _REDELIVERED: b"1" * message.redelivered,
        PROPERTIES: message.properties,
    }
    return Record(message.topic.encode(), message.payload, [h for h in headers.items() if h[1]])


def to_message(topic: str, record: Record) -> tuple[Message, bytes]:
    """The message, and the connection that it came over.

    Other headers, and whether the value is null, travel in its properties, which nothing reads.
    """
    if not record.headers and record.value is not None:
        return Message(topic, record.value), b""
    flags, null = dict(record.headers), record.value is None
    kept = [header for header in record.headers if header[0] not in _CONSUMED]
    message = Message(
        topic,
        record.value or b"",
        retain=None if flags.get(RETAIN) == b"?" else flags.get(RETAIN) == b"1",
        stored=_STORED in flags,
        redelivered=_REDELIVERED in flags,
        properties=msgspec.msgpack.encode((kept, null)) if kept or null else b"",
    )
    return message, flags.get(_CONNECTION) or b""


def from_output(output: Output) -> Routed:
    headers, null = _decode_luggage(output.properties) if output.properties else ([], False)
    if output.retain:
        headers.append((RETAIN, b"1"))
    record = Record(output.topic.encode(), None if null else output.payload, headers)
    return _ROUTES.get(output.kind, Route.REPAIRED), record
