"""From Kafka out to MQTT. An offset is committed only once the broker has confirmed its message."""

import asyncio
import logging
import re
from contextlib import suppress
from typing import Any

from confluent_kafka import Consumer, KafkaException

from streamfill.cluster import records
from streamfill.cluster.bridge import connection
from streamfill.cluster.bridge.connection import POLL_S, Complaints
from streamfill.cluster.kafka import CONSUMER, Kafka
from streamfill.cluster.records import Route
from streamfill.daemon.topics import Topics
from streamfill.errors import StreamfillError
from streamfill.mqtt.link import Link, LinkError, Session, Unsendable
from streamfill.mqtt.reasons import BAD_PAYLOAD, BAD_TOPIC, FAILURE, TOO_LARGE, reason
from streamfill.relay.messages import Kind, Message, Output
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

_BATCH = 1000
_KINDS = {Route.REPAIRED: Kind.REAL, Route.ESTIMATES: Kind.ASIDE, Route.EVENTS: Kind.EVENT}
_HOPELESS = (BAD_TOPIC, TOO_LARGE, BAD_PAYLOAD)  # another try changes nothing
# Wildcards, and the characters over which a broker may hang up (MQTT 5, section 1.5.4).
_NONCHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_NO_TOPIC = re.compile(f"[+#\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_NONCHARACTERS}]")


def run(settings: Settings, kafka: Kafka, output: str, group: str) -> None:
    with kafka.explained():
        if not (partitions := kafka.partitions(output)):
            cure = "check --output, and start streamfill cluster first"
            raise StreamfillError(f"Kafka at {kafka.address} has no topic {output}; {cure}")
        kafka.create_outputs(output, partitions)
        ours = {"group.id": group, "enable.auto.commit": False, "auto.offset.reset": "earliest"}
        config = kafka.config(CONSUMER) | ours
        session = Session(f"{settings.client_id}-out")
        asyncio.run(connection.run(settings, session, lambda: ToMqtt(settings, config, output)))


class ToMqtt:
    def __init__(self, settings: Settings, config: dict[str, Any], output: str) -> None:
        self._topics, self._config, self._output = Topics(settings), config, output
        self._kinds = {output + route.value: kind for route, kind in _KINDS.items()}
        self._flying: dict[int, str] = {}  # the topic of each packet id
        self._refusal: str | None = None
        self._answered = asyncio.Event()
        self._complaints = Complaints()

    def opened(self, link: Link) -> None:
        log.info("carrying %s to %s", self._output, link.label)

    def received(
        self, messages: list[Message], to_acknowledge: list[int], replies: list[tuple[int, int]]
    ) -> None:
        for packet_id, code in replies:
            topic = self._flying.pop(packet_id, "")
            if code in _HOPELESS:
                self._skip(topic, reason(code))
            elif code >= FAILURE:
                self._refusal = f"the broker refused a publish on {topic!r} ({reason(code)})"
        self._answered.set()

    async def carry(self, link: Link, stop: asyncio.Event) -> None:
        """The consumer lives as long as the link, so the next starts at the last commit."""
        consumer = Consumer(self._config)
        try:
            consumer.subscribe(list(self._kinds))
            while link.alive and not stop.is_set():
                if batch := await asyncio.to_thread(_read, consumer):
                    for record in batch:
                        await self._until_flying(link, link.window - 1)
                        self._publish(link, record)
                    await self._until_flying(link, 0)
                    await asyncio.to_thread(self._commit, consumer)
        finally:
            await asyncio.to_thread(consumer.close)

    async def _until_flying(self, link: Link, most: int) -> None:
        while len(self._flying) > most and link.alive:
            link.flush()
            self._answered.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._answered.wait(), POLL_S)
        if self._refusal:
            raise LinkError(f"{self._refusal}; check its access rules")
        if not link.alive:
            raise await link.ended()

    def _publish(self, link: Link, record: Any) -> None:
        if error := record.error():
            return self._complaints.tell(f"Kafka: {error.str()}")
        kind, name = self._kinds[record.topic()], records.topic_of(record.key())
        if name is None or (kind is not Kind.EVENT and _NO_TOPIC.search(name)):
            return self._skip(record.key(), "its key is no MQTT topic")
        headers, payload = dict(record.headers() or ()), record.value() or b""
        topic = self._topics.of(Output(kind, name, payload))
        retain, properties = headers.get(records.RETAIN) == b"1", headers.get(records.PROPERTIES)
        try:
            self._flying[link.publish(topic, payload, retain, properties or b"")] = topic
        except Unsendable:
            self._skip(topic, "it is larger than the broker takes")
        return None

    def _commit(self, consumer: Consumer) -> None:
        try:
            consumer.commit(asynchronous=False)
        except KafkaException as error:  # as in a rebalance
            self._complaints.tell(f"cannot commit ({error.args[0].str()}); messages may repeat")

    def _skip(self, name: str | bytes | None, cause: str) -> None:
        shown = name[:200] if name else name
        self._complaints.tell(f"the record for {shown!r} stays in Kafka, unpublished: {cause}")


def _read(consumer: Consumer) -> list[Any]:
    """Wait for one record only, and take with it those that are already there."""
    first = consumer.poll(POLL_S)
    return [] if first is None else [first, *consumer.consume(_BATCH - 1, 0)]
