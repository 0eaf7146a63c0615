"""From Kafka out to MQTT. An offset is committed only once the broker has confirmed its message.

It sends through the daemon's outbox, whose refused publishes it keeps in memory. So while a topic
is refused the others carry on, but nothing is committed, and a restart repeats all since then.
"""

import asyncio
import logging
import math
import re
import secrets
import sys
import time
from collections import Counter
from typing import Any

from confluent_kafka import Consumer, KafkaException
from msgspec.structs import replace

from streamfill.cluster import records
from streamfill.cluster.bridge import connection
from streamfill.cluster.bridge.connection import POLL_S, Complaints
from streamfill.cluster.kafka import CONSUMER, Kafka
from streamfill.cluster.records import Route
from streamfill.daemon.outbox import Outbox
from streamfill.daemon.sender import Sender
from streamfill.daemon.store.refused import InMemory, Publish, Refused
from streamfill.daemon.web.metrics import Gauge
from streamfill.errors import StreamfillError
from streamfill.mqtt.link import Link
from streamfill.mqtt.session import Session
from streamfill.relay.messages import Kind, Message, Output
from streamfill.relay.topics import Topics
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

_BATCH = 1000
_REFUSED_BYTES = 64 * 2**20  # past this, reading waits
_KINDS = {Route.REPAIRED: Kind.REAL, Route.ESTIMATES: Kind.ASIDE, Route.EVENTS: Kind.EVENT}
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
        # Any key may come, so that is what it announces.
        topics = Topics(replace(settings, topics=("#",)))
        carrier = ToMqtt(topics, kafka.config(CONSUMER) | ours, output)
        # It keeps no session, and several share the work, so each has an id of its own.
        session = Session(f"{settings.client_id}-out-{secrets.token_hex(3)}")
        try:
            asyncio.run(connection.run(settings, session, carrier))
        finally:
            carrier.leave_group()


class ToMqtt:
    """Holds the consumer, and all that it has read since its last commit and is unconfirmed."""

    def __init__(self, topics: Topics, config: dict[str, Any], output: str) -> None:
        self._topics, self._config, self._output = topics, config, output
        self._kinds = {output + route.value: kind for route, kind in _KINDS.items()}
        self.counts: Counter[str] = Counter()
        self.waiting_since = math.inf
        self._sender = Sender(self._new_outbox())
        self._link: Link | None = None
        self._consumer: Consumer | None = None
        self._rewound = self._uncommitted = False
        self._paused: list[Any] = []  # partitions
        self._answered = asyncio.Event()
        self._complaints = Complaints()

    def gauges(self) -> list[Gauge]:
        outbox = self._sender.outbox
        return [
            ("messages_held", "Records that the broker has not confirmed yet.", outbox.held),
            ("messages_parked", "Held records that the broker refused.", outbox.refused.real),
            ("paused", "1 while so much is refused that it reads no more.", bool(self._paused)),
        ]

    def opened(self, link: Link) -> None:
        log.info("carrying %s to %s", self._output, link.label)
        self._link = link
        self._sender.resume(self._topics)

    def received(
        self, messages: list[Message], to_acknowledge: list[int], replies: list[tuple[int, int]]
    ) -> None:
        if self._link:
            self._sender.answer(self._link, replies)
        self.waiting_since = math.inf
        self._answered.set()

    async def closed(self) -> bool:
        link, self._link = self._link, None
        self.waiting_since = math.inf
        if link:
            return self._sender.closed(link)
        await asyncio.to_thread(self.leave_group)  # so that a bridge with a broker takes over
        return False

    def leave_group(self) -> None:
        if self._consumer:
            self._consumer.close()
        self._consumer, self._rewound = None, True

    async def carry(self, link: Link, stop: asyncio.Event) -> None:
        while link.alive and not stop.is_set():
            self._forget_if_rewound()
            if not await self._deliver(link):
                return
            await self._commit()
            batch = await asyncio.to_thread(self._read, self._is_full)
            self._forget_if_rewound()
            for record in batch:
                self._take(record)
        if link.alive and await self._deliver(link):
            await self._commit()

    @property
    def _is_full(self) -> bool:
        return self._sender.outbox.refused.bytes > _REFUSED_BYTES

    async def _deliver(self, link: Link) -> bool:
        """Send until each publish is confirmed or refused. False if the link ends first."""
        outbox = self._sender.outbox
        outbox.retry(time.monotonic())
        while link.alive:
            self._sender.send(link, time.monotonic())
            outbox.store_refused()
            if not outbox.bytes:
                break
            self._answered.clear()
            self.waiting_since = min(self.waiting_since, time.monotonic())
            await connection.wait(self._answered)
        self.waiting_since = math.inf
        for publish in outbox.discard_dead_letters():
            self._skip(publish.topic, "the broker will not take it")
        return link.alive

    def _read(self, full: bool) -> list[Any]:
        """Wait for one record only, and take with it those that are already there."""
        if self._consumer is None:
            self._consumer, self._paused = Consumer(self._config), []
            self._consumer.subscribe(list(self._kinds), on_revoke=self._on_revoke)
        consumer = self._consumer
        if not full:
            self._resume(consumer)
        elif (assigned := consumer.assignment()) != self._paused:
            consumer.pause(assigned)
            self._paused = assigned
        if (first := consumer.poll(POLL_S)) is None:
            return []
        rewound_before = self._rewound
        batch = [first, *consumer.consume(_BATCH - 1, 0)]
        return batch if self._rewound == rewound_before else self._start_again()

    def _on_revoke(self, consumer: Consumer, partitions: object) -> None:
        """Whoever gets them next, this bridge included, starts at the last commit."""
        self._rewound = True
        self._resume(consumer)  # librdkafka would keep the pause, for whenever they come back

    def _resume(self, consumer: Consumer) -> None:
        if self._paused:
            consumer.resume(self._paused)
            self._paused = []

    def _start_again(self) -> list[Any]:
        """The group changed in the middle of a batch, so it is unclear whose its records are."""
        self.leave_group()
        return []

    def _forget_if_rewound(self) -> None:
        if self._rewound:
            self._sender.outbox = self._new_outbox()
            self._rewound = self._uncommitted = False

    def _take(self, record: Any) -> None:
        if error := record.error():
            self._complaints.tell(f"Kafka: {error.str()}")
            return
        self._uncommitted = True
        self.counts["received"] += 1
        kind, name = self._kinds[record.topic()], records.topic_of(record.key())
        if name is None or (kind is not Kind.EVENT and _NO_TOPIC.search(name)):
            self._skip(record.key(), "its key is no MQTT topic")
            return
        headers, payload = dict(record.headers() or ()), record.value() or b""
        topic = self._topics.of(Output(kind, name, payload))
        retain, properties = headers.get(records.RETAIN) == b"1", headers.get(records.PROPERTIES)
        self._sender.outbox.add([Publish(topic, payload, retain, properties or b"", real=True)])

    async def _commit(self) -> None:
        if self._consumer and self._uncommitted and not self._sender.outbox.held:
            self._uncommitted = False
            try:
                await asyncio.to_thread(self._consumer.commit, asynchronous=False)
            except KafkaException as error:  # as in a rebalance
                self._complaints.tell(f"cannot commit ({error.args[0].str()}); messages may repeat")

    def _skip(self, name: str | bytes | None, cause: str) -> None:
        self.counts["dropped:refused"] += 1
        shown = name[:200] if name else name
        self._complaints.tell(f"the record for {shown!r} stays in Kafka, unpublished: {cause}")

    def _new_outbox(self) -> Outbox:
        return Outbox(Refused(InMemory(), sys.maxsize), self.counts)
