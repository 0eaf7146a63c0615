"""From the PUBLISH packets of one connection to messages, and their acknowledgements."""

import math

from streamfill.mqtt.protocol import packets
from streamfill.relay.messages import Message

_STORED_WINDOW_S = 60.0


class Inbound:
    """Holds what tells a stored message from a live one, and the state of QoS 2 deliveries."""

    def __init__(self, unreleased: set[int], *, shows_retain: bool, now: float) -> None:
        self._shows_retain = shows_retain
        self._stored_until = now + _STORED_WINDOW_S
        self._stored_topics: set[str] = set()
        self._exactly_once: set[int] = set()  # QoS 2 messages, not yet acknowledged
        self._unreleased = unreleased  # and those that are

    def subscribing(self) -> None:
        self._stored_until = math.inf
        self._stored_topics.clear()

    def subscribed(self, now: float) -> None:
        self._stored_until = now + _STORED_WINDOW_S

    def message(self, packet: packets.Publish, now: float) -> Message | None:
        """None for a QoS 2 message that has been taken before."""
        if packet.qos == 2:  # never asked for, but not every broker lowers a message's QoS
            self._exactly_once.add(packet.packet_id)
            if packet.duplicate and packet.packet_id in self._unreleased:
                return None
        retain = packet.retain if self._shows_retain else packet.retain or None
        may_be_stored = packet.retain and (packet.tagged or not self._shows_retain)
        stored = may_be_stored and self._is_first_stored(packet.topic, now)
        return Message(
            packet.topic, packet.payload, retain, stored, packet.duplicate, packet.properties
        )

    def acknowledge(self, packet_ids: list[int]) -> bytes:
        if not self._exactly_once:
            return packets.pubacks(packet_ids)
        answers = []
        for packet_id in packet_ids:
            packet_type = packets.PUBACK
            if packet_id in self._exactly_once:
                packet_type = packets.PUBREC
                self._unreleased.add(packet_id)
            answers.append(packets.acknowledgement(packet_type, packet_id))
        return b"".join(answers)

    def release(self, packet_id: int) -> bytes:
        """The answer to a PUBREL."""
        self._exactly_once.discard(packet_id)
        self._unreleased.discard(packet_id)
        return packets.acknowledgement(packets.PUBCOMP, packet_id)

    def _is_first_stored(self, topic: str, now: float) -> bool:
        """Some brokers mark live or queued messages alike, but none stores two for one topic."""
        if now >= self._stored_until or topic in self._stored_topics:
            return False
        self._stored_topics.add(topic)
        self._stored_until = max(self._stored_until, now + _STORED_WINDOW_S)  # the link may be slow
        return True
