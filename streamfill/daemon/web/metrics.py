"""Prometheus metrics. Every label comes from a fixed list; none holds a user's text."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamfill.daemon.pipeline import Pipeline
from streamfill.daemon.status import Status
from streamfill.streams.events import KINDS
from streamfill.streams.report import REASONS

_COUNTERS = {
    "received": ("messages_received", "Messages taken in, or recovered from the journal."),
    "forwarded": ("messages_forwarded", "Real messages that the broker has confirmed."),
    "ignored": ("messages_ignored", "Messages on streamfill's own topics, or on no filter's."),
    "lost": ("messages_lost", "Messages found missing from their streams."),
    "estimates": ("estimates", "Messages published that stand in for lost ones, or refill one."),
    "filled": ("values_filled", "Values estimated."),
    "evicted": ("streams_evicted", "Idle streams forgotten."),
    "refusals": ("publishes_refused", "Publishes that the broker refused."),
    "faults": ("faults", "Internal errors, after which a topic started afresh."),
}
_LABELLED = {
    "dropped": (
        "messages_dropped",
        "Messages not forwarded.",
        "reason",
        ("repeat", "refused", "overload"),
    ),
    "passed": ("messages_unrepaired", "Messages forwarded unrepaired.", "reason", tuple(REASONS)),
    "event": ("events", "Events, told or suppressed.", "event", KINDS),
}


def registry(pipeline: Pipeline, status: Status) -> CollectorRegistry:
    result = CollectorRegistry()
    ProcessCollector(registry=result)
    result.register(_Metrics(pipeline, status))
    return result


class _Metrics(Collector):
    def __init__(self, pipeline: Pipeline, status: Status) -> None:
        self._pipeline, self._status = pipeline, status

    def collect(self) -> Iterator[Metric]:
        pipeline, totals = self._pipeline, self._pipeline.totals()
        for key, (name, text) in _COUNTERS.items():
            yield CounterMetricFamily(f"streamfill_{name}", text, totals[key])
        for key, (name, text, label, values) in _LABELLED.items():
            family = CounterMetricFamily(f"streamfill_{name}", text, labels=[label])
            for value in values:
                family.add_metric([value], totals[f"{key}:{value}"])
            yield family
        for name, text, level in (
            ("messages_held", "Messages neither confirmed nor dropped yet.", totals["held"]),
            (
                "messages_parked",
                "Held messages that the broker refused.",
                pipeline.outbox.refused.real,
            ),
            ("streams", "Streams in memory.", pipeline.runner.streams.size),
            ("max_streams", "The limit on streams.", pipeline.settings.max_streams),
            ("journal_bytes", "Size of the steps in the journal.", pipeline.journal.bytes),
            ("max_journal_bytes", "The limit on that.", pipeline.settings.max_journal),
            ("journal_blocked", "1 while the journal takes no message.", bool(pipeline.trouble)),
            ("online", "1 while connected and subscribed.", self._status.state == "online"),
        ):
            yield GaugeMetricFamily(f"streamfill_{name}", text, level)
