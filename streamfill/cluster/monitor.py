"""A worker's /metrics and /healthz. They have a thread, since the run loop waits on Kafka."""

import asyncio
import math
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Literal

from prometheus_client.core import Metric

from streamfill.cluster import health
from streamfill.cluster.partition import Partition
from streamfill.daemon.web import metrics
from streamfill.daemon.web.http import Response, serve

_COUNTERS = {
    "received": ("messages_received", "Records taken in."),
    "forwarded": ("messages_forwarded", "Real records handed to Kafka."),
}

Awaited = Literal["output", "changelog"]


class Monitor:
    """The run loop replaces the figures whole, so the server's thread needs no lock."""

    def __init__(self) -> None:
        self._retired: Counter[str] = Counter()  # the counts of partitions that it no longer has
        self._figures: tuple[Counter[str], list[metrics.Gauge]] = Counter(), []
        self._waiting_since: dict[Awaited, float] = {}
        self._registry = metrics.registry(self._collect)
        self.update([])
        self.expect_pause()

    def update(self, partitions: Collection[Partition]) -> None:
        """The run loop has turned."""
        totals = self._retired.copy()
        for partition in partitions:
            totals.update(partition.core.relay.counts)
        held = sum(partition.core.relay.held for partition in partitions)
        streams = sum(partition.core.processor.size for partition in partitions)
        most_streams = sum(partition.core.settings.max_streams for partition in partitions)
        gauges: list[metrics.Gauge] = [
            ("messages_held", "Records that wait behind gaps.", held),
            ("streams", "Streams in memory.", streams),
            ("max_streams", "The limit on streams, summed over its partitions.", most_streams),
            ("messages_parked", "Always 0: a worker stops if Kafka refuses a record.", 0),
            ("partitions", "Partitions that this worker has.", len(partitions)),
        ]
        self._figures, self._turned_at = (totals, gauges), time.monotonic()

    def expect_pause(self) -> None:
        """Compiling, and fetching a large state, take as long as they take."""
        self._turned_at = math.inf

    @contextmanager
    def waiting_for(self, what: Awaited) -> Iterator[None]:
        """The run loop waits for Kafka to confirm this."""
        self._waiting_since[what] = time.monotonic()
        try:
            yield
        finally:
            del self._waiting_since[what]

    def retire(self, partitions: Collection[Partition]) -> None:
        for partition in partitions:
            self._retired.update(partition.core.relay.counts)

    def start(self, address: str, *, required: bool) -> None:
        """Serves until the process ends. Raises StreamfillError."""
        listening: Future[None] = Future()
        serving = self._serve(address, required, listening)
        threading.Thread(target=asyncio.run, args=(serving,), name="http", daemon=True).start()
        listening.result()

    async def respond(self, target: str) -> Response:
        return health.respond(target, self._registry, time.monotonic() - self._turned_at)

    async def _serve(self, address: str, required: bool, listening: Future[None]) -> None:
        try:
            async with serve(address, self.respond, "metrics", "/metrics", required=required):
                listening.set_result(None)
                await asyncio.Event().wait()
        except Exception as error:
            listening.set_exception(error)

    def _collect(self) -> Iterator[Metric]:
        totals, gauges = self._figures
        turned_at = (
            self._turned_at
        )  # first, since the run loop may move it past the clock's reading
        is_turning = 0 <= time.monotonic() - turned_at <= health.STALL_S
        states: list[metrics.Gauge] = [
            ("online", "1 while it reads, and neither starts, restores nor waits.", is_turning),
            ("output_stalled", "1 while output goes unconfirmed.", self._is_stalled("output")),
            ("journal_blocked", "1 while state goes unconfirmed.", self._is_stalled("changelog")),
        ]
        return metrics.families(totals, _COUNTERS, gauges + states)

    def _is_stalled(self, what: Awaited) -> bool:
        return self._waiting_since.get(what, math.inf) < time.monotonic() - health.STALL_S
