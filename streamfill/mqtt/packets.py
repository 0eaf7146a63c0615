"""The two MQTT packets that carry the traffic: PUBLISH and PUBACK (sections 3.3 and 3.4).

paho spends more on each than all the rest of streamfill does, and passes MQTT 5 properties on
only by rewriting them. It handles every other packet.
"""

from typing import NamedTuple

PUBLISH, PUBACK = 3, 4
_SUBSCRIPTION_ID, _TOPIC_ALIAS = 11, 35
_FIXED_SIZES = {1: 1, 2: 4, _TOPIC_ALIAS: 2}  # of the properties that a PUBLISH may have
_STRINGS = {3: 1, 8: 1, 9: 1, 38: 2}  # how many length-prefixed parts the others have


class Malformed(Exception):
    pass


class Publish(NamedTuple):
    topic: str
    payload: bytes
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


def read_publish(flags: int, body: bytes, *, v5: bool) -> Publish:
    try:
        at = 2 + (body[0] << 8 | body[1])
        topic, packet_id, properties, tagged = body[2:at].decode(), 0, b"", False
        if flags & 0b100:
            raise Malformed("QoS 2 was not asked for")
        if flags & 0b010:
            packet_id, at = body[at] << 8 | body[at + 1], at + 2
        if v5:
            length, at = read_length(body, at)
            if length:
                properties, tagged = _travelling(body[at : at + length])
                at += length
    except (IndexError, KeyError, UnicodeError):
        raise Malformed("a PUBLISH is cut short or garbled") from None
    return Publish(
        topic, body[at:], packet_id, bool(flags & 1), bool(flags & 8), properties, tagged
    )


def publish(
    topic: bytes,
    payload: bytes,
    packet_id: int,
    *,
    retain: bool,
    properties: bytes | None,
    duplicate: bool = False,
) -> bytes:
    """At QoS 1. `properties` is None on MQTT 3.1.1."""
    head = len(topic).to_bytes(2) + topic + packet_id.to_bytes(2)
    if properties is not None:
        head += _length(len(properties)) + properties
    first = PUBLISH << 4 | duplicate << 3 | 0b010 | retain
    return first.to_bytes(1) + _length(len(head) + len(payload)) + head + payload


def puback(packet_id: int) -> bytes:
    return (0x40020000 | packet_id).to_bytes(4)


def _length(value: int) -> bytes:
    if value < 0x80:
        return value.to_bytes(1)
    return (value & 0x7F | 0x80).to_bytes(1) + _length(value >> 7)


def _travelling(properties: bytes) -> tuple[bytes, bool]:
    """Without those that belong to one connection, and whether a subscription id was there."""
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
