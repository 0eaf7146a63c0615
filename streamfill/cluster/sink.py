"""The partitions that this worker has, joined to the run loop and the store of Quix Streams."""

import logging
import time
from typing import Any, cast

from confluent_kafka import TopicPartition
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.sinks import BaseSink
from quixstreams.state.rocksdb import RocksDBStorePartition

from streamfill.cluster.partition import Partition
from streamfill.cluster.records import Record, Routed
from streamfill.errors import StreamfillError
from streamfill.settings.model import Settings
from streamfill.streams.state import NewerState

log = logging.getLogger("streamfill")

STORE = "streams"
TICK_S = 0.1
_LAST_STAMP_MS = 253_370_764_800_000  # the year 9999, after which no date can be written


class RepairSink(BaseSink):
    """A sink, because that is what Quix Streams calls before it commits offsets."""

    def __init__(self, settings: Settings, frame: StreamingDataFrame, output: str) -> None:
        super().__init__()
        self._settings, self._input, self._output = settings, frame.topics[0].name, output
        self._context = frame.processing_context
        self._store = self._context.state_manager.get_store(frame.stream_id, STORE)
        self._partitions: dict[int, Partition] = {}
        self._sources: dict[int, object] = {}  # the open store that each was restored from
        self._read: set[int] = set()  # since the last commit
        self._next_tick_s = 0.0

    def add(
        self,
        value: Any,
        key: Any,
        timestamp: int,
        headers: Any,
        topic: str,
        partition: int,
        offset: int,
    ) -> None:
        self._follow_assignment()
        stamp_ms = timestamp if 0 <= timestamp < _LAST_STAMP_MS else time.time_ns() // 10**6
        record = Record(key, value, headers or [])
        self._send(self._partitions[partition].take(offset, stamp_ms, record))
        self._read.add(partition)

    def flush(self) -> None:
        # A worker that was thrown out of the group has lost its stores without a last commit.
        open_stores = self._store.partitions
        kept = [n for n in self._read if open_stores.get(n) is self._sources.get(n, self)]
        self._save(kept, committing=True)
        self._read = set()

    def tick(self) -> None:
        """Release what silent keys hold. Called on every turn of the run loop."""
        if time.monotonic() < self._next_tick_s or self._context.state_manager.recovery_required:
            return
        self._follow_assignment()
        if due := [number for number in self._partitions if self._plan(number)]:
            self._save(due)
            for number in due:
                self._send(self._partitions[number].release())
            self._save(due)
        self._next_tick_s = time.monotonic() + TICK_S

    def _plan(self, number: int) -> bool:
        consumer, which = self._context.consumer, TopicPartition(self._input, number)
        start, end = consumer.get_watermark_offsets(which, cached=True)
        if end < 0:
            return False  # nothing has been fetched yet
        position = max(start, consumer.position([which])[0].offset)
        return self._partitions[number].plan(time.monotonic(), position, end)

    def _follow_assignment(self) -> None:
        """Every rebalance opens the store anew, even of a partition that comes straight back."""
        if self._sources == self._store.partitions:
            return
        self._partitions, self._read = {}, set()
        self._sources = dict(self._store.partitions)
        for number in sorted(self._sources):
            self._restore(number)
        keys = sum(len(partition.lanes) for partition in self._partitions.values())
        log.info(
            "working on partitions %s of %s, with %d keys", [*self._partitions], self._input, keys
        )

    def _restore(self, number: int) -> None:
        store = cast(RocksDBStorePartition, self._store.partitions[number])
        partition = self._partitions[number] = Partition(self._settings)
        try:
            repeats = partition.restore(store.iter_items(b"\x00", b"\xff"))
        except ValueError as error:
            newer = isinstance(error, NewerState)
            cure = "upgrade this worker" if newer else "start afresh with another --group"
            cause = f"cannot read the state of partition {number} ({error})"
            raise StreamfillError(f"{cause}; {cure}") from None
        self._send(repeats)
        self._save([number])

    def _send(self, outputs: list[Routed]) -> None:
        for route, (key, value, headers) in outputs:
            topic = self._output + route.value
            self._context.producer.produce(topic, value, key, cast(Any, headers or None))

    def _save(self, numbers: list[int], *, committing: bool = False) -> None:
        """Output first, then the changelog, then the local copy.

        The checkpoint's own transactions would send the first two together, and a crash could
        then leave a state that has let go of records which never arrived.
        """
        self._confirm()
        transactions = [self._store.start_partition_transaction(number) for number in numbers]
        for number, transaction in zip(numbers, transactions, strict=True):
            for key, value in self._partitions[number].save(committing=committing):
                if value is None:
                    transaction.delete(key, prefix=b"")
                else:
                    transaction.set_bytes(key, value, prefix=b"")
            transaction.prepare()
        self._confirm()
        offsets: dict[Any, int] = self._context.producer.offsets
        for transaction in transactions:
            transaction.flush(offsets[transaction.changelog_topic_partition])

    def _confirm(self) -> None:
        if waiting := self._context.producer.flush():
            raise StreamfillError(
                f"Kafka has not confirmed {waiting} records; start again once it is back"
            )
