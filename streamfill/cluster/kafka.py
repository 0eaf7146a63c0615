"""How to reach Kafka, and the topics that must be there."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, NewTopic

from streamfill.cluster.records import Route
from streamfill.errors import ConfigError, StreamfillError
from streamfill.rate_limit import TokenBucket

log = logging.getLogger("streamfill")

CONSUMER = {
    "session.timeout.ms": 10_000,  # a dead worker's partitions wait this long
    "heartbeat.interval.ms": 1000,
    "fetch.wait.max.ms": 100,  # also how old the known end of a partition may be
}
PRODUCER = {
    "enable.idempotence": True,  # keeps the order when a request is retried
    "partitioner": "murmur2",  # as the Java client, so that a key has one partition
    "message.max.bytes": 2**28,  # the topic's own limit decides
}
# Tansu reports neither unless it was given them, and Quix Streams asks for them.
RETENTION = {"retention.ms": str(7 * 86_400_000), "retention.bytes": "-1"}
_REACH_S = 5.0
_REQUEST_S = 30.0


class Kafka:
    def __init__(self, address: str, properties_file: Path | None) -> None:
        """Raises StreamfillError unless it answers."""
        self.address = address
        self.properties = _read(properties_file) if properties_file else {}
        self._cause, self._complaints = "", TokenBucket()
        self._reached = False
        try:
            self._admin = AdminClient(self.config({}))
        except KafkaException as error:
            raise ConfigError(f"kafka_config: {error.args[0].str()}") from None
        try:
            self._admin.list_topics(timeout=_REACH_S)
        except KafkaException as error:
            self._admin.poll(0)
            raise StreamfillError(
                f"cannot reach Kafka at {address} ({self._cause or error.args[0].str()}); "
                "check that it is running there, and any --kafka-config"
            ) from None
        self._reached = True

    def config(self, defaults: dict[str, Any]) -> dict[str, Any]:
        quiet = logging.Logger("librdkafka", logging.CRITICAL)
        ours = {"bootstrap.servers": self.address, "logger": quiet, "error_cb": self._complain}
        return defaults | self.properties | ours

    def partitions(self, topic: str) -> int:
        """0 if there is no such topic. Asking for it by name could create it."""
        found = self._admin.list_topics(timeout=_REQUEST_S).topics.get(topic)
        return len(found.partitions) if found else 0

    def identity(self, topic: str) -> str:
        """A topic's identity, which differs from that of any earlier topic of the same name."""
        asked = self._admin.describe_topics(TopicCollection([topic]), request_timeout=_REQUEST_S)
        identity = asked[topic].result().topic_id
        halves = identity.get_most_significant_bits(), identity.get_least_significant_bits()
        return "".join(f"{half % 2**64:016x}" for half in halves)

    def create(self, topic: str, partitions: int, config: dict[str, str] = RETENTION) -> None:
        """Unless it exists. It is replicated as the brokers' default says."""
        if self.partitions(topic):
            return
        wanted = NewTopic(topic, partitions, config=config)
        try:
            self._admin.create_topics([wanted], request_timeout=_REQUEST_S)[topic].result()
            log.info("created the topic %s with %d partitions", topic, partitions)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                cause = f"cannot create the topic {topic} ({error.args[0].str()})"
                raise StreamfillError(f"{cause}; create it by hand, or allow it") from None
        deadline = time.monotonic() + _REQUEST_S
        while not self.partitions(topic) and time.monotonic() < deadline:
            time.sleep(0.1)  # the brokers learn of it one by one

    def create_outputs(self, output: str, partitions: int) -> None:
        for route in Route:
            self.create(output + route.value, partitions)

    @contextmanager
    def explained(self, *others: type[Exception]) -> Iterator[None]:
        """Turn a failure of the client into one line."""
        failures: tuple[type[Exception], ...] = (KafkaException, *others)
        try:
            yield
        except failures as error:
            cause = " ".join(str(error.__cause__ or error).split())
            cure = "start again once that is mended; what was not confirmed is then repeated"
            raise StreamfillError(f"Kafka at {self.address} failed: {cause}; {cure}") from None

    def _complain(self, error: KafkaError) -> None:
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            return  # it follows the error that says why
        self._cause = error.str().rpartition("/bootstrap: ")[2].partition(" (after ")[0]
        if self._reached and self._complaints.spend(time.monotonic(), burst=1, refill_s=60):
            log.warning("Kafka: %s. Retrying", self._cause)


def _read(path: Path) -> dict[str, str]:
    try:
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()]
    except (OSError, UnicodeError) as error:
        raise ConfigError(f"kafka_config: cannot read {path}: {error}") from None
    properties = {}
    for number, line in enumerate(lines, 1):
        if line and not line.startswith("#"):
            key, equals, value = line.partition("=")
            if not equals:  # the line may be a password, so it is not shown
                raise ConfigError(f"kafka_config: {path}, line {number}: expected NAME=VALUE")
            properties[key.strip()] = value.strip()
    return properties
