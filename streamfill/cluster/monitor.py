"""A worker's /metrics and /healthz. They have a thread, since the run loop waits on Kafka."""

import asyncio
import math
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterator
from concurrent.futures import Future

from prometheus_client.core import Metric

from streamfill.cluster.partition import Partition
from streamfill.daemon.web import metrics
from streamfill.daemon.web.http import NOT_FOUND, Response, serve

_STUCK_S = 300.0  # Kafka's default max.poll.interval.ms, after which the group gives a worker up
_COUNTERS = {
    "received": ("messages_received", "Records taken in."),
    "forwarded": ("messages_forwarded", "Real records handed to Kafka."),
}


class Monitor:
    """The run loop replaces the figures whole, so the server's thread needs no lock."""

    def __init__(self) -> None:
        self._retired: Counter[str] = Counter()  # the counts of partitions that it no longer has
        self._figures: tuple[Counter[str], list[metrics.Gauge]] = Counter(), []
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
        gauges: list[metrics.Gauge] = [
            ("messages_held", "Records that wait behind gaps.", held),
            ("streams", "Streams in memory.", streams),
            ("partitions", "Partitions that this worker has.", len(partitions)),
        ]
        self._figures, self._turned_at = (totals, gauges), time.monotonic()

    def expect_pause(self) -> None:
        """Compiling, and fetching a large state, take as long as they take."""
        self._turned_at = math.inf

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
        match target.partition("?")[0]:
            case "/metrics":
                return metrics.response(self._registry)
            case "/healthz" if time.monotonic() - self._turned_at > _STUCK_S:
                return Response(b"the run loop is stuck; check Kafka, or restart\n", status=503)
            case "/healthz":
                return Response(b"ok\n")
        return NOT_FOUND

    async def _serve(self, address: str, required: bool, listening: Future[None]) -> None:
        try:
            async with serve(address, self.respond, "metrics", "/metrics", required=required):
                listening.set_result(None)
                await asyncio.Event().wait()
        except Exception as error:
            listening.set_exception(error)

    def _collect(self) -> Iterator[Metric]:
        totals, gauges = self._figures
        return metrics.families(totals, _COUNTERS, gauges)
