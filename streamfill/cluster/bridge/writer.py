"""Write records to one Kafka topic in order, so that a refusal costs only the record at fault.

Kafka refuses a whole batch, and goes on to take the next. So only one batch for each partition is
on its way at a time, and the records of a refused one are tried again singly before any follows.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Producer

from streamfill.cluster.bridge.connection import Complaints
from streamfill.cluster.kafka import PRODUCER, Kafka
from streamfill.cluster.records import Record

_BATCH_BYTES = 900_000  # within librdkafka's own batch, and Kafka's default limit
_RECORD_BYTES = 200  # at most, beyond its key and value: the bridge's headers, and the framing
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
_SETTINGS = {
    "message.timeout.ms": 0,  # however long Kafka is away, the MQTT broker queues meanwhile
    "linger.ms": 10_000,  # a batch leaves whole, when it is flushed
}


class Stamped(NamedTuple):
    stamp_ms: int
    record: Record

    @property
    def size(self) -> int:
        key, value, headers = self.record
        parts = [key, value, *(content for _, content in headers)]
        return _RECORD_BYTES + sum(len(part) for part in parts if part)


class Abandoned(Exception):
    """Told to stop while Kafka was not answering."""


class Writer:
    def __init__(self, kafka: Kafka, topic: str) -> None:
        self._config, self._topic = kafka.config(PRODUCER | _SETTINGS), topic
        self._producer = Producer(self._config)
        self._batch_bytes = _BATCH_BYTES
        self._complaints = Complaints()

    def write(self, records: list[Stamped], stopping: Callable[[], bool]) -> int:
        """Blocks until Kafka has all but those too large, and counts those.

        Raises Abandoned or KafkaException.
        """
        dropped = 0
        for batch in self._in_batches(records):
            refused = [batch[index] for index in sorted(self._send(batch, stopping))]
            taken = [self._write_alone(stamped, stopping) for stamped in refused]
            dropped += taken.count(False)
            if len(taken) > 1 and all(taken):  # so it was their sum that was too large
                self._batch_bytes = sum(stamped.size for stamped in refused) // 2
        return dropped

    def _in_batches(self, records: list[Stamped]) -> Iterator[list[Stamped]]:
        batch: list[Stamped] = []
        batch_bytes = 0
        for stamped in records:
            size = stamped.size
            if batch and batch_bytes + size > self._batch_bytes:
                yield batch
                batch, batch_bytes = [], 0
            batch.append(stamped)
            batch_bytes += size
        if batch:
            yield batch

    def _write_alone(self, stamped: Stamped, stopping: Callable[[], bool]) -> bool:
        if (error := self._send([stamped], stopping).get(0)) is None:
            return True
        if error.code() not in _TOO_LARGE:
            raise KafkaException(error)
        # Left unacknowledged, it would come back for ever and block all the others.
        self._complaints.tell(
            f"dropped a message on {(stamped.record.key or b'')[:200]!r} that is too large for "
            f"Kafka; raise max.message.bytes of the topic {self._topic}"
        )
        return False

    def _send(self, batch: list[Stamped], stopping: Callable[[], bool]) -> dict[int, KafkaError]:
        """The error of each record that was refused, by its index."""
        errors: dict[int, KafkaError] = {}

        def delivered(index: int, error: KafkaError | None, _: Any) -> None:
            if error:
                errors[index] = error

        for index, (stamp_ms, (key, value, headers)) in enumerate(batch):
            try:
                self._producer.produce(
                    self._topic,
                    value,
                    key,
                    headers=headers,
                    timestamp=stamp_ms,
                    on_delivery=partial(delivered, index),
                )
            except KafkaException as error:
                if error.args[0].code() not in _TOO_LARGE:
                    raise
                errors[index] = error.args[0]
        while self._producer.flush(1.0):
            if stopping():
                raise Abandoned
        if errors:  # some brokers fence an idempotent producer after any refusal
            self._producer = Producer(self._config)
        return errors
