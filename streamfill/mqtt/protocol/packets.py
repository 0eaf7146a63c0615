"""The MQTT packets that carry the traffic, and the broker's verdicts on a connection.

paho spends more on each PUBLISH than all the rest of streamfill does, and passes MQTT 5 properties
on only by rewriting them.
"""

import struct

from msgspec import Struct
from paho.mqtt.properties import Properties

from streamfill.mqtt import reasons

CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = range(2, 8)
SUBACK, UNSUBACK, PINGRESP, DISCONNECT = 9, 11, 13, 14
PING, GOODBYE = b"\xc0\0", b"\xe0\0"  # PINGREQ, and a normal DISCONNECT
_SUBSCRIPTION_ID, _TOPIC_ALIAS = 11, 35
_FIXED_SIZES = {1: 1, 2: 4, _TOPIC_ALIAS: 2}  # of the properties that a PUBLISH may have
_STRINGS = {3: 1, 8: 1, 9: 1, 38: 2}  # how many length-prefixed parts the others have


class Malformed(Exception):
    pass


class Publish(Struct, gc=False):
    topic: str
    payload: bytes
    qos: int
    packet_id: int  # 0 at QoS 0
    retain: bool
    duplicate: bool
    properties: bytes  # those that travel with a message
    tagged: bool  # it came with a subscription identifier


def read_length(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """A variable byte integer and where it ends. Raises IndexError if it is not all there."""
    value = 0
    for shift in (0, 7, 14, 21):
        value |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            return value, at
    raise Malformed("a length has more than four bytes")


def read_publish(flags: int, body: bytes, v5: bool) -> Publish:
    try:
        at = 2 + (body[0] << 8 | body[1])
        topic, packet_id, properties, tagged = body[2:at].decode(), 0, b"", False
        if qos := flags >> 1 & 0b11:
            packet_id, at = body[at] << 8 | body[at + 1], at + 2
        if v5 and not body[at]:
            at += 1
        elif v5 and body[at] == 2 and body[at + 1] == _SUBSCRIPTION_ID and body[at + 2] < 0x80:
            tagged, at = True, at + 3  # our subscription's id alone
        elif v5:
            length, at = read_length(body, at)
            if length:
                properties, tagged = _travelling(body[at : at + length])
                at += length
    except (IndexError, KeyError, UnicodeError):
        raise Malformed("a PUBLISH is cut short or garbled") from None
    if qos == 3 or (qos and not packet_id) or at > len(body):
        raise Malformed("a PUBLISH has an impossible header")
    if not topic:
        raise Malformed("a PUBLISH has a topic alias, which was not offered")
    retain, duplicate = flags & 0b0001 > 0, flags & 0b1000 > 0
    return Publish(topic, body[at:], qos, packet_id, retain, duplicate, properties, tagged)


def read_verdict(packet_type: int, body: bytes) -> tuple[int, Properties]:
    """The reason code and the properties of a CONNACK or a DISCONNECT, in either version."""
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    if packet_type == CONNACK:
        if len(body) < 2:
            raise Malformed("a CONNACK is cut short")
        body = body[1:]
    try:
        if body[1:]:
            properties.unpack(body[1:])  # type: ignore[no-untyped-call]
    except Exception:  # paho raises all kinds
        raise Malformed("some properties are garbled") from None
    code = body[0] if body else 0
    return reasons.FROM_3_1_1.get(code, code) if packet_type == CONNACK else code, properties


def publish(
    topic: bytes,
    payload: bytes,
    packet_id: int,
    retain: bool,
    properties: bytes | None,
    duplicate: bool = False,
) -> bytes:
    """A PUBLISH at QoS 1, or at 0 without a packet id. `properties` is None on MQTT 3.1.1."""
    first, numbered = PUBLISH << 4 | retain, b""
    if packet_id:
        first, numbered = first | duplicate << 3 | 0b010, packet_id.to_bytes(2)
    if properties is None:
        properties = b""
    else:
        properties = _length(len(properties)) + properties if properties else b"\0"
    size = 2 + len(topic) + len(numbered) + len(properties) + len(payload)
    if size < 0x80:
        head = (first << 24 | size << 16 | len(topic)).to_bytes(4)
    else:
        head = first.to_bytes(1) + _length(size) + len(topic).to_bytes(2)
    return b"".join((head, topic, numbered, properties, payload))


def frame(first: int, body: bytes) -> bytes:
    return first.to_bytes(1) + _length(len(body)) + body


def acknowledgement(packet_type: int, packet_id: int) -> bytes:
    """A PUBACK, PUBREC or PUBCOMP."""
    return (packet_type << 28 | 2 << 16 | packet_id).to_bytes(4)


def pubacks(packet_ids: list[int]) -> bytes:
    if len(packet_ids) == 1:
        return (PUBACK << 28 | 2 << 16 | packet_ids[0]).to_bytes(4)
    words = [PUBACK << 12 | 2] * (2 * len(packet_ids))
    words[1::2] = packet_ids
    return struct.pack(f">{len(words)}H", *words)


def _length(value: int) -> bytes:
    if value < 0x80:
        return value.to_bytes(1)
    return (value & 0x7F | 0x80).to_bytes(1) + _length(value >> 7)


def _travelling(properties: bytes) -> tuple[bytes, bool]:
    """The properties that outlive a connection, and whether a subscription id was there."""
    kept, tagged, at = b"", False, 0
    while at < len(properties):
        start, kind, at = at, properties[at], at + 1
        if kind == _SUBSCRIPTION_ID:
            tagged, at = True, read_length(properties, at)[1]
        elif kind in _FIXED_SIZES:
            at += _FIXED_SIZES[kind]
        else:
            for _ in range(_STRINGS[kind]):
                at += 2 + (properties[at] << 8 | properties[at + 1])
        if kind not in (_SUBSCRIPTION_ID, _TOPIC_ALIAS):
            kept += properties[start:at]
    return kept, tagged
