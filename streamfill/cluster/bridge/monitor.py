"""A bridge's /metrics and /healthz."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Protocol

from prometheus_client.core import Metric

from streamfill.cluster import health
from streamfill.daemon.web import metrics
from streamfill.daemon.web.http import Response

_COUNTERS = {
    "received": ("messages_received", "Messages taken in."),
    "forwarded": ("messages_forwarded", "Messages that the other side has confirmed."),
}


class Figures(Protocol):
    counts: Counter[str]  # received, forwarded, and dropped:REASON
    waiting_since: float  # for the other side to confirm; infinite while it waits for nothing

    def gauges(self) -> list[metrics.Gauge]: ...


class Monitor:
    """Holds whether the bridge is connected, and asks its carrier for the rest."""

    def __init__(self, carrier: Figures) -> None:
        self.online = False
        self._carrier = carrier
        self._registry = metrics.registry(self._collect)

    async def respond(self, target: str) -> Response:
        return health.respond(target, self._registry, self._waited_s)

    @property
    def _waited_s(self) -> float:
        return time.monotonic() - self._carrier.waiting_since

    def _collect(self) -> Iterator[Metric]:
        gauges: list[metrics.Gauge] = [
            ("online", "1 while connected to the MQTT broker.", self.online),
            ("output_stalled", "1 while output goes unconfirmed.", self._waited_s > health.STALL_S),
            *self._carrier.gauges(),
        ]
        return metrics.families(self._carrier.counts, _COUNTERS, gauges, repairs=False)
