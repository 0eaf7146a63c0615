"""The partitions that this worker has, joined to the run loop and the store of Quix Streams."""

import logging
import time
from typing import Any, cast

from confluent_kafka import TopicPartition
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.sinks import BaseSink
from quixstreams.state.rocksdb import RocksDBStorePartition

from streamfill.cluster.deployment import STORE
from streamfill.cluster.monitor import Awaited, Monitor
from streamfill.cluster.partition import Partition
from streamfill.cluster.records import Record, Routed
from streamfill.cluster.state.blobs import Change
from streamfill.errors import StreamfillError
from streamfill.settings.model import Settings
from streamfill.streams.state import NewerState

log = logging.getLogger("streamfill")

TICK_S = 0.1
_LAST_STAMP_MS = 253_370_764_800_000  # the year 9999, after which no date can be written


class RepairSink(BaseSink):
    """A sink, because that is what Quix Streams calls before it commits offsets."""

    def __init__(
        self, settings: Settings, frame: StreamingDataFrame, output: str, monitor: Monitor
    ) -> None:
        super().__init__()
        self._monitor = monitor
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
        if self._read and self._is_reassigned():
            raise StreamfillError("the worker was thrown out of its group; start it again")
        self._save(list(self._read), committing=True)
        self._read = set()

    def tick(self) -> None:
        """Release what silent keys hold. Called on every turn of the run loop."""
        if self._read and self._is_reassigned():
            self._let_go()
        if self._context.state_manager.recovery_required:
            self._monitor.expect_pause()
            return
        if time.monotonic() < self._next_tick_s:
            return
        self._follow_assignment()
        if due := [number for number in self._partitions if self._plan(number)]:
            self._save(due)
            for number in due:
                self._send(self._partitions[number].release())
            self._save(due)
        self._monitor.update(self._partitions.values())
        self._next_tick_s = time.monotonic() + TICK_S

    def _plan(self, number: int) -> bool:
        consumer, which = self._context.consumer, TopicPartition(self._input, number)
        start, end = consumer.get_watermark_offsets(which, cached=True)
        if end < 0:
            return False  # nothing has been fetched yet
        position = max(start, consumer.position([which])[0].offset)
        return self._partitions[number].plan(time.monotonic(), position, end)

    def _is_reassigned(self) -> bool:
        """Every rebalance opens the store anew, even of a partition that comes straight back."""
        return self._sources != self._store.partitions

    def _let_go(self) -> None:
        if self._read:
            # It was thrown out of the group with records unsaved: never commit their offsets.
            self._context.init_checkpoint()  # type: ignore[no-untyped-call]
        self._monitor.retire(self._partitions.values())
        self._partitions, self._read = {}, set()

    def _follow_assignment(self) -> None:
        if not self._is_reassigned():
            return
        self._let_go()
        self._sources = dict(self._store.partitions)
        for number in sorted(self._sources):
            self._restore(number)
        keys = sum(len(partition.clocks) for partition in self._partitions.values())
        numbers = list(self._partitions)
        log.info("working on partitions %s of %s, with %d keys", numbers, self._input, keys)

    def _restore(self, number: int) -> None:
        store = cast(RocksDBStorePartition, self._store.partitions[number])
        partition = self._partitions[number] = Partition(self._settings)
        try:
            unsent = partition.restore(store.iter_items(b"\x00", b"\xff"))
        except ValueError as error:
            newer = isinstance(error, NewerState)
            cure = "upgrade this worker" if newer else "start afresh with another --group"
            cause = f"cannot read the state of partition {number} ({error})"
            raise StreamfillError(f"{cause}; {cure}") from None
        self._send(unsent)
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
        self._confirm("output")
        self._write({n: self._partitions[n].save(committing=committing) for n in numbers})
        # Tansu gives the start of the last batch as a topic's end, and Quix Streams then takes the
        # local copy to be ahead of the changelog. So the last batch is one idle record.
        self._write({number: [(b"end", None)] for number in numbers})

    def _write(self, changes: dict[int, list[Change]]) -> None:
        transactions = {n: self._store.start_partition_transaction(n) for n in changes}
        for number, transaction in transactions.items():
            for key, value in changes[number]:
                if value is None:
                    transaction.delete(key, prefix=b"")
                else:
                    transaction.set_bytes(key, value, prefix=b"")
            transaction.prepare()
        self._confirm("changelog")
        offsets: dict[Any, int] = self._context.producer.offsets
        for transaction in transactions.values():
            transaction.flush(offsets[transaction.changelog_topic_partition])

    def _confirm(self, what: Awaited) -> None:
        with self._monitor.waiting_for(what):
            waiting = self._context.producer.flush()
        if waiting:
            raise StreamfillError(
                f"Kafka has not confirmed {waiting} records; start again once it is back"
            )
