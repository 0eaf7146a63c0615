"""From MQTT into Kafka. A message is acknowledged only once Kafka has confirmed its record."""

import asyncio
import logging
import secrets
import time
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from streamfill.cluster import records
from streamfill.cluster.bridge import connection
from streamfill.cluster.bridge.connection import POLL_S, Complaints
from streamfill.cluster.kafka import PRODUCER, Kafka
from streamfill.daemon.topics import Topics
from streamfill.mqtt.link import Link, LinkError, Session
from streamfill.mqtt.reasons import FAILURE, reason
from streamfill.relay.messages import Message
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

_INBOX_BYTES = 16 * 2**20
_PATIENT = {
    "message.timeout.ms": 0,  # however long Kafka is away, the MQTT broker queues meanwhile
    "queue.buffering.max.messages": 2**20,  # more than the inbox holds
}


def run(settings: Settings, kafka: Kafka, topic: str, partitions: int) -> None:
    with kafka.explained():
        kafka.create(topic, partitions)
        producer = Producer(kafka.config(PRODUCER | _PATIENT))
        session = Session(f"{settings.client_id}-in", persistent=True)
        asyncio.run(connection.run(settings, session, lambda: ToKafka(settings, producer, topic)))


class ToKafka:
    def __init__(self, settings: Settings, producer: Producer, topic: str) -> None:
        self._topics, self._producer, self._topic = Topics(settings), producer, topic
        self._connection = secrets.token_hex(4).encode()
        self._inbox: list[tuple[int, Message]] = []  # with the time of arrival in ms
        self._inbox_bytes = 0
        self._to_acknowledge: list[int] = []
        self._arrived = asyncio.Event()
        self._complaints = Complaints()

    def opened(self, link: Link) -> None:
        log.info("connected to %s", link.label)

    def received(
        self, messages: list[Message], to_acknowledge: list[int], replies: list[tuple[int, int]]
    ) -> None:
        # The broker's window bounds the rest, but nothing slows down a QoS 0 publisher.
        if not to_acknowledge and self._inbox_bytes > _INBOX_BYTES:
            return self._complaints.tell("Kafka is not keeping up; dropping QoS 0 messages")
        stamp_ms = time.time_ns() // 10**6
        self._inbox += [(stamp_ms, m) for m in messages if self._topics.wants(m.topic)]
        self._inbox_bytes += sum(256 + len(message.payload) for message in messages)
        self._to_acknowledge += to_acknowledge
        return self._arrived.set()

    async def carry(self, link: Link, stop: asyncio.Event) -> None:
        await self._subscribe(link)
        while link.alive and not stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._arrived.wait(), POLL_S)
            await self._hand_over(link, stop)
        await self._hand_over(link, stop)  # what came at QoS 0 will not come again

    async def _subscribe(self, link: Link) -> None:
        for pattern, code in (await link.subscribe(self._topics.subscriptions)).items():
            if code >= FAILURE:
                cause = f"the broker refused the subscription to {pattern!r} ({reason(code)})"
                raise LinkError(f"{cause}; check its access rules")
        log.info("carrying %s to %s", ", ".join(self._topics.subscriptions), self._topic)

    async def _hand_over(self, link: Link, stop: asyncio.Event) -> None:
        batch, packet_ids = self._inbox, self._to_acknowledge
        self._inbox, self._inbox_bytes, self._to_acknowledge = [], 0, []
        self._arrived.clear()
        for stamp_ms, message in batch:
            self._produce(stamp_ms, message)
        while await asyncio.to_thread(self._producer.flush, 10 * POLL_S):
            if stop.is_set():
                self._to_acknowledge = []  # none may be acknowledged ahead of these
                return
        link.acknowledge(packet_ids)
        link.flush()

    def _produce(self, stamp_ms: int, message: Message) -> None:
        key, value, headers = records.from_mqtt(message, self._connection)
        self._producer.produce(
            self._topic,
            value,
            key,
            headers=headers,
            timestamp=stamp_ms,
            on_delivery=self._delivered,
        )

    def _delivered(self, error: KafkaError | None, record: Any) -> None:
        if error and error.code() != KafkaError.MSG_SIZE_TOO_LARGE:
            raise KafkaException(error)
        if error:  # left unacknowledged, it would come back for ever and block all the others
            self._complaints.tell(
                f"dropped a message on {record.key()[:200]!r} that is too large for Kafka; "
                f"raise max.message.bytes of the topic {self._topic}"
            )
