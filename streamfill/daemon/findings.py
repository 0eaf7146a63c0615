"""A dry run's report. It is valid TOML: the findings are comments above a configuration."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from streamfill.daemon.logs import printable
from streamfill.settings.model import Settings
from streamfill.settings.values import spell_duration
from streamfill.streams import report as summary
from streamfill.streams.adviser import Streams
from streamfill.streams.stream import Stream
from streamfill.streams.topic import Topic

_HEADINGS = {
    "repairing": "Would repair",
    "learning": "Heard too little to tell; listen longer with --duration",
    "passed": "Would leave alone, and forward unchanged",
}


def report(settings: Settings, streams: Streams, counts: Counter[str]) -> str:
    topics = sorted(streams.topics.values(), key=lambda topic: topic.name)
    groups: dict[str, list[str]] = {state: [] for state in _HEADINGS}
    tables: list[str] = []
    for topic in topics:
        repaired = []
        for stream in summary.listed(topic):
            row = summary.row(topic, stream)
            state = row["state"] if row["state"] in groups else "repairing"
            groups[state] += _describe(row, stream)
            repaired += [stream] if stream and state == "repairing" else []
        if repaired and not any(own.topic == topic.name for own in settings.streams):
            tables += _table(topic, repaired)
    lines = [f"Heard {counts['received']} messages on {len(topics)} topics."]
    if not topics:
        lines.append("Check the topic filter, or listen longer with --duration.")
    if beyond := counts["passed:max_streams"]:
        lines.append(f"{beyond} messages were beyond max_streams.")
    for state, heading in _HEADINGS.items():
        lines += ["", f"{heading}:", *groups[state]] if groups[state] else []
    lines += ["", "A configuration to start from. What it pins is also detected without it."]
    rest = [
        line
        for pattern in settings.topics
        for line in ("", "[[stream]]", f"topic = {_toml(pattern)}")
    ]
    comments = [f"# {printable(line)}".rstrip() for line in lines]
    return "\n".join([*comments, "", f"broker = {_toml(settings.broker)}", *tables, *rest])


def _describe(row: dict[str, Any], stream: Stream | None) -> Iterator[str]:
    yield f"  {row['topic']}" + (f"  [{row['key']}]" if row["key"] else "")
    if stream:
        period = spell_duration(row["period_s"]) if row["period_s"] else "none"
        yield (
            f"      format {row['format']}, counter {row['sequence'] or 'none'}, "
            f"time {row['time'] or 'of arrival'}, period {period}, "
            f"loss {row['loss']:.1%} ({row['lost']} lost, {row['samples']} received)"
        )
        kinds = summary.kinds(stream)
        if kinds:
            yield "      fields: " + ", ".join(f"{name} ({kind})" for name, kind in kinds.items())
        for name in (name for name, kind in kinds.items() if kind == "array"):
            yield (
                f'      if {name} holds consecutive samples, set its kind = "block", '
                "and max_gap to at least its length"
            )
    if row["why"] and row["state"] != "stale":
        yield f"      {row['why']}"


def _table(topic: Topic, streams: list[Stream]) -> Iterator[str]:
    """Pins what all the topic's streams agree on. The period may change, so it stays a comment."""
    if not topic.name.isprintable():
        return
    yield from ("", "[[stream]]", f"topic = {_toml(topic.name)}")
    found: dict[str, set[str | None]] = {
        "format": {stream.format for stream in topic.streams.values()},
        "sequence": {stream.timeline.sequence for stream in streams},
        "time": {stream.timeline.time for stream in streams},
    }
    for key, options in found.items():
        if len(options) == 1 and (value := options.pop()) and value.isprintable():
            yield f"{key} = {_toml(value)}"
    if len(streams) == 1 and streams[0].period_s:
        yield f"# period = {_toml(spell_duration(streams[0].period_s))}"
    if topic.keys.fields:
        yield f"# key = {json.dumps(topic.keys.fields)}"
    kinds = {name: kind for stream in streams for name, kind in summary.kinds(stream).items()}
    for name, kind in kinds.items():
        if kind in ("counter", "angle", "state", "block") and name.isprintable():
            yield f"fields.{_toml(name)}.kind = {_toml(kind)}"


def _toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
