"""What a topic's streams have found and done, as plain data for people and pages."""

import json
from typing import Any

from streamfill.streams import plots
from streamfill.streams.detect import content
from streamfill.streams.detect.content import Content, Verdict
from streamfill.streams.fields import switches
from streamfill.streams.fields.series import Series
from streamfill.streams.neighbours import Neighbourhood
from streamfill.streams.stream import Stream
from streamfill.streams.timing.gaps import SHORTEST_ARRIVAL_PERIOD_NS
from streamfill.streams.topic import Topic

ONLY_RETAINED = "only a retained message has been seen"
_STUCK = 4  # readings in a row that found no place
REASONS = {
    "unparsed": "the payload is not JSON, a number, line protocol or SenML",
    "empty": "the payload is empty",
    "list": "it is a list whose items have no time or counter",
    "already_marked": "the payload already has a streamfill mark",
    "senml_extension": "the SenML pack has a version or a label that must be understood",
    "too_large": "the payload is larger than max_payload",
    "too_deep": "the payload is nested too deeply",
    "too_many_fields": "the payload has too many fields, or names too long",
    "max_streams": "max_streams are already in use",
    "max_held": "more than max_held is waiting behind gaps",
    "fault": "streamfill failed on it; see the log",
}


def listed(topic: Topic) -> list[Stream | None]:
    """What gets a row: each stream, or the topic itself if it has none."""
    topic.catch_up()
    return [*topic.streams.values()] or [None]


def row(topic: Topic, stream: Stream | None) -> dict[str, Any]:
    topic.catch_up()
    rate_hz = 1 / (topic.interval_s * (len(topic.streams) or 1)) if topic.interval_s > 0 else None
    common = {"topic": topic.name, "rate_hz": rate_hz, "passed": topic.passed}
    if stream is None:
        kind, why = _without_a_stream(topic)
        return {
            **common,
            "key": "",
            "state": "passed",
            "why": why,
            "content": kind and kind.value,
            "samples": topic.received,
        }
    tally = stream.tally
    verdict = stream.verdict(topic.name, topic.settings)
    state, reason = _state(topic, stream, verdict)
    if tally.no_losses and verdict.is_measurement:
        reason += f"; gaps that were no loss: {tally.no_losses}, the last as {tally.why_no_loss}"
    reports = [_self_test(series) for series in stream.fields.numbers.values()]
    ratios = [
        r["error"] / r["linear_error"]
        for r in reports
        if r["error"] is not None and r["linear_error"]
    ]
    methods = [report["method"] for report in reports if report["method"]]
    samples = stream.samples
    return {
        **common,
        "key": stream.key,
        "state": state,
        "why": reason,
        "content": verdict.content.value,
        "format": stream.format.partition(":")[0],
        "sequence": stream.timeline.sequence,
        "time": stream.timeline.time,
        "period_s": stream.period_s,
        "samples": samples,
        "lost": tally.lost,
        "loss": tally.lost / max(1, tally.lost + samples),
        "rebuilt": tally.rebuilt,
        "filled": tally.filled,
        "open_gaps": tally.open_gaps,
        "repeats": tally.repeats,
        "late": tally.late,
        "restarts": tally.restarts,
        "held": stream.reorderer.size,
        "method": max(methods, key=methods.count, default=None),
        "error_ratio": sum(ratios) / len(ratios) if ratios else None,
        "fillable": _fillable(topic, stream),
    }


def kinds(stream: Stream) -> dict[str, str]:
    fields = stream.fields
    texts = {name: text.kind for name, text in fields.texts.items()}
    return {name: series.kind for name, series in fields.numbers.items()} | texts


def evidence(stream: Stream) -> list[str]:
    """What its readings have shown, and what follows from that, a sentence each."""
    said = []
    for name, series in stream.fields.numbers.items():
        called = stream.fields.alias or name
        if doubts := series.doubts.describe():
            said.append(f"{called}: {doubts}")
        if holes := series.find_holes(series.trace.readings):
            said.append(f"{called}: {holes.describe()}")
        if series.dial and series.dial.radians:
            said.append(f"{called}: an angle in radians, so it turns at 6.28")
        if (runs := stream.filler.blanks.runs.get(name)) and runs.why:
            said.append(f"{called}: its nulls {runs.why}, so they are left as they are")
    for selector, values in switches.together(stream.fields.numbers):
        said.append(f"{', '.join(values)}: jumps when {selector} changes, so both are held then")
    return said


def detail(
    topic: Topic, stream: Stream | None, neighbourhood: Neighbourhood | None = None
) -> dict[str, Any]:
    """The row, with each field's plots and the recent events."""
    topic.catch_up()
    events = [{"at": wall, **json.loads(payload)} for wall, payload in topic.events.recent]
    key = stream.key if stream else ""
    result = row(topic, stream) | {"events": [e for e in events if e.get("key", key) == key]}
    if stream is None:
        return result | {"kinds": {}, "evidence": [], "fields": []}
    fields = [
        {"name": name, "kind": series.kind, **_self_test(series)}
        | plots.recent(series, stream, neighbourhood)
        | {"outage": plots.outage(series, neighbourhood)}
        for name, series in stream.fields.numbers.items()
    ]
    return result | {"kinds": kinds(stream), "evidence": evidence(stream), "fields": fields}


def _state(topic: Topic, stream: Stream, verdict: Verdict) -> tuple[str, str]:
    timeline = stream.timeline
    if verdict.content is Content.UNPROVEN and stream.fields.numbers and _is_young(stream):
        return "learning", "too few messages to know whether its numbers vary"
    if not verdict.is_measurement:
        return "passed", verdict.why
    if stream.stale:
        return "stale", "it has fallen silent"
    if why := _loss_cannot_show(topic, stream):
        return "passed", why
    if not (timeline.sequence or stream.period_s):
        return "learning", "too few messages to know its period"
    widest = max((series.width for series in stream.fields.numbers.values()), default=0)
    if widest > topic.settings.longest_gap(stream.period_s and stream.period_s / max(widest, 1)):
        return "repairing", f"a lost block is left open unless max_gap is at least {widest}"
    return (
        "repairing",
        f"{verdict.why}, and its {'counter' if timeline.sequence else 'period'} shows losses",
    )


def _fillable(topic: Topic, stream: Stream) -> dict[str, float] | None:
    """The `max_gap` that would have filled a gap well, unless it has been raised so far."""
    tally = stream.tally
    if tally.fillable_gap <= stream.timeline.max_gap(topic.settings):
        return None
    return {"max_gap": tally.fillable_gap, "error_ratio": round(tally.fillable_ratio, 2)}


def _is_young(stream: Stream) -> bool:
    return stream.evidence.seen < 8


def _without_a_stream(topic: Topic) -> tuple[Content | None, str]:
    verdict = content.DISCOVERY if topic.reason == "discovery" else content.of_topic(topic.name)
    if verdict:
        return verdict
    return None, REASONS.get(topic.reason, ONLY_RETAINED)


def _loss_cannot_show(topic: Topic, stream: Stream) -> str | None:
    timeline, period, counter = stream.timeline, stream.timeline.period, stream.timeline.counter
    if stream.reorderer.strays_in_a_row >= _STUCK:
        return f"its {timeline.sequence or timeline.time} does not move on from reading to reading"
    if stream.period_s:
        timed = stream.has_own_clock or topic.settings.period
        if not timed and period.period_ns < SHORTEST_ARRIVAL_PERIOD_NS:
            return "it is too fast to be timed by arrival, unless its period is set"
    elif timeline.sequence:
        if counter.erratic or counter.shared:
            return "its counter also counts other messages, and no period shows what is lost"
    elif period.coarse and period.seen >= 5:
        return "its timestamps are too coarse to show a lost message"
    elif period.irregular:
        return "its messages come at uneven intervals, as when sent on change"
    return None


def _self_test(series: Series) -> dict[str, Any]:
    weights, error, linear_error = series.self_test()
    method = max(weights, key=weights.__getitem__, default=None)
    return {"method": method, "weights": weights, "error": error, "linear_error": linear_error}
