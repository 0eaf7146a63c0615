"""From MQTT into Kafka. A message is acknowledged only once Kafka has confirmed its record."""

import asyncio
import logging
import math
import secrets
import time
from collections import Counter
from contextlib import suppress

from msgspec.structs import replace

from streamfill.cluster import records
from streamfill.cluster.bridge import connection
from streamfill.cluster.bridge.connection import Complaints
from streamfill.cluster.bridge.writer import Abandoned, Stamped, Writer
from streamfill.cluster.kafka import Kafka
from streamfill.daemon.subscribing import subscribe
from streamfill.daemon.web.metrics import Gauge
from streamfill.mqtt import subscriptions
from streamfill.mqtt.failures import LinkError
from streamfill.mqtt.link import Link
from streamfill.mqtt.session import Session
from streamfill.relay.messages import Message
from streamfill.relay.topics import Topics
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

_INBOX_BYTES = 16 * 2**20
_ANNOUNCEMENTS_S = 2.0  # that a backlog may wait for them, since it may hold a peer's output


def run(settings: Settings, kafka: Kafka, topic: str, partitions: int) -> None:
    settings = replace(settings, client_id=f"{settings.client_id}-in")
    with kafka.explained():
        kafka.create(topic, partitions)
        carrier = ToKafka(Topics(settings), Writer(kafka, topic), topic)
        asyncio.run(connection.run(settings, Session(settings.client_id, True), carrier))


class ToKafka:
    """Holds what has arrived and is not yet in Kafka."""

    def __init__(self, topics: Topics, writer: Writer, topic: str) -> None:
        self._topics, self._writer, self._topic = topics, writer, topic
        self.counts: Counter[str] = Counter()
        self.waiting_since = math.inf
        self._connection = b""
        self._inbox: list[tuple[int, Message]] = []  # with the time of arrival in ms
        self._inbox_bytes = 0
        self._to_acknowledge: list[int] = []
        self._arrived, self._subscribed = asyncio.Event(), asyncio.Event()
        self._complaints = Complaints()

    def gauges(self) -> list[Gauge]:
        return [("inbox_bytes", "Size of what waits to be handed to Kafka.", self._inbox_bytes)]

    def opened(self, link: Link) -> None:
        log.info("connected to %s", link.label)
        self._connection = secrets.token_hex(4).encode()
        self._subscribed.clear()

    async def closed(self) -> bool:
        return False

    def received(
        self, messages: list[Message], to_acknowledge: list[int], replies: list[tuple[int, int]]
    ) -> None:
        # The broker's window bounds the rest, but nothing slows down a QoS 0 publisher.
        if not to_acknowledge and self._inbox_bytes > _INBOX_BYTES:
            self._complaints.tell("Kafka is not keeping up; dropping QoS 0 messages")
            self.counts.update({"received": len(messages), "dropped:overload": len(messages)})
            return
        stamp_ms = time.time_ns() // 10**6
        for message in messages:
            if self._topics.wants(message.topic):
                self._inbox.append((stamp_ms, message))
                self._inbox_bytes += 256 + len(message.payload)
            else:
                self._topics.hear(message)
        self._to_acknowledge += to_acknowledge
        self._arrived.set()
        if self._inbox_bytes > _INBOX_BYTES / 4:
            self._subscribed.set()

    async def carry(self, link: Link, stop: asyncio.Event) -> None:
        """The answer to a subscription may be behind a long backlog, so that does not wait."""
        subscribing = asyncio.create_task(self._stay_subscribed(link), name="subscribe")
        try:
            if self._topics.could_loop:
                await connection.wait(self._subscribed, _ANNOUNCEMENTS_S)
            with suppress(Abandoned):
                while link.alive and not stop.is_set():
                    await connection.wait(self._arrived)
                    await self._hand_over(link, stop)
                await self._hand_over(link, stop)  # what came at QoS 0 will not come again
            if not link.alive and (failure := await subscribing):
                raise failure
        finally:
            subscribing.cancel()

    async def _stay_subscribed(self, link: Link) -> LinkError | None:
        """Gives the link's failure if that came first, since it then names the filters."""
        try:
            refusals = await subscribe(link, self._topics)
            self._subscribed.set()
            while refusals:
                self._complaints.tell(f"{subscriptions.explain(refusals)}. Retrying")
                with suppress(TimeoutError):
                    return await asyncio.wait_for(link.ended(), subscriptions.RETRY_S)
                refusals = await subscriptions.subscribe(link, list(refusals))
        except LinkError as failure:
            return failure
        log.info("carrying %s to %s", ", ".join(self._topics.subscriptions), self._topic)
        return None

    async def _hand_over(self, link: Link, stop: asyncio.Event) -> None:
        inbox, packet_ids = self._inbox, self._to_acknowledge
        self._inbox, self._inbox_bytes, self._to_acknowledge = [], 0, []
        self._arrived.clear()
        batch = [
            Stamped(stamp_ms, records.from_mqtt(message, self._connection))
            for stamp_ms, message in inbox
            if self._topics.wants(message.topic)  # a peer may have been announced since
        ]
        if batch:
            self.counts["received"] += len(batch)
            self.waiting_since = time.monotonic()
            dropped = await asyncio.to_thread(self._writer.write, batch, stop.is_set)
            self.waiting_since = math.inf
            self.counts.update({"forwarded": len(batch) - dropped, "dropped:refused": dropped})
        link.acknowledge(packet_ids)
        link.flush()
