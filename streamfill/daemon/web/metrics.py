"""Prometheus metrics. Every label comes from a fixed list; none holds a user's text."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamfill.daemon.pipeline import Pipeline
from streamfill.daemon.status import Status
from streamfill.daemon.web.http import Response
from streamfill.streams.events import KINDS
from streamfill.streams.report import REASONS

Counters = dict[str, tuple[str, str]]  # a metric's name and help, by the key of its count
Gauge = tuple[str, str, float]  # name, help and level

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_DAEMON_COUNTERS = {
    "received": ("messages_received", "Messages taken in, or recovered from the journal."),
    "forwarded": ("messages_forwarded", "Real messages that the broker has confirmed."),
    "ignored": ("messages_ignored", "Messages on streamfill's own topics, or on no filter's."),
    "refusals": ("publishes_refused", "Publishes that the broker refused."),
    "sync_failures": ("sync_failures", "Times that the journal could not be synced to disk."),
}
_REPAIR_COUNTERS = {
    "lost": ("messages_lost", "Messages found missing from their streams."),
    "estimates": ("estimates", "Messages published that stand in for lost ones, or refill one."),
    "filled": ("values_filled", "Values estimated."),
    "evicted": ("streams_evicted", "Idle streams forgotten."),
    "faults": ("faults", "Internal errors, after which a topic started afresh."),
}
_DROPS = ("repeat", "refused", "overload")
_LABELLED = {"dropped": ("messages_dropped", "Messages not forwarded.", "reason", _DROPS)}
_REPAIR_LABELLED = {
    "passed": ("messages_unrepaired", "Messages forwarded unrepaired.", "reason", tuple(REASONS)),
    "event": ("events", "Events, told or suppressed.", "event", KINDS),
}


def registry(collect: Callable[[], Iterable[Metric]]) -> CollectorRegistry:
    result = CollectorRegistry()
    ProcessCollector(registry=result)
    result.register(_Collector(collect))
    return result


def response(of: CollectorRegistry) -> Response:
    return Response(generate_latest(of), _CONTENT_TYPE)


def families(
    totals: Counter[str], own: Counters, gauges: list[Gauge], *, repairs: bool = True
) -> Iterator[Metric]:
    """A process's `own` counters, its drops and gauges, and those of repair if it repairs."""
    for key, (name, text) in (own | (_REPAIR_COUNTERS if repairs else {})).items():
        yield CounterMetricFamily(f"streamfill_{name}", text, totals[key])
    for key, (name, text, label, values) in (
        _LABELLED | (_REPAIR_LABELLED if repairs else {})
    ).items():
        family = CounterMetricFamily(f"streamfill_{name}", text, labels=[label])
        for value in values:
            family.add_metric([value], totals[f"{key}:{value}"])
        yield family
    for name, text, level in gauges:
        yield GaugeMetricFamily(f"streamfill_{name}", text, level)


def of_daemon(pipeline: Pipeline, status: Status) -> Iterator[Metric]:
    totals, outbox = pipeline.totals(), pipeline.outbox
    gauges: list[Gauge] = [
        ("messages_held", "Messages neither confirmed nor dropped yet.", totals["held"]),
        ("messages_parked", "Held messages that the broker refused.", outbox.refused.real),
        ("streams", "Streams in memory.", pipeline.core.processor.size),
        ("max_streams", "The limit on streams.", pipeline.settings.max_streams),
        ("journal_bytes", "Size of the records in the journal.", pipeline.journal.bytes),
        ("max_journal_bytes", "The limit on that.", pipeline.settings.max_journal),
        ("journal_blocked", "1 while the journal takes no message.", bool(pipeline.trouble)),
        ("store_damaged", "1 if this start found the store damaged.", pipeline.journal.was_damaged),
        ("output_stalled", "1 while publishes go unanswered.", bool(outbox.trouble)),
        ("online", "1 while connected and subscribed.", status.state == "online"),
    ]
    return families(totals, _DAEMON_COUNTERS, gauges)


class _Collector(Collector):
    def __init__(self, collect: Callable[[], Iterable[Metric]]) -> None:
        self._collect = collect

    def collect(self) -> Iterable[Metric]:
        return self._collect()
