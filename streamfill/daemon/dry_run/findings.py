"""A dry run's report. It is valid TOML: the findings are comments above a configuration."""

import json
import math
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

from streamfill.daemon.dry_run import patterns
from streamfill.daemon.dry_run.volume import DAY_S, Volume, spell_size
from streamfill.daemon.logs import printable
from streamfill.settings import filters
from streamfill.settings.model import Settings
from streamfill.settings.values import spell_duration
from streamfill.streams import report
from streamfill.streams.topic import Topic

Row = dict[str, Any]

_HEADINGS = {
    "repairing": "Would repair",
    "learning": "Heard too little to tell",
    "passed": "Would leave alone, and forward unchanged",
}
_MOST_REPAIRED = 8  # patterns
_MOST_REASONS = 9
_MOST_PATTERNS = 4  # for each reason
_MOST_EVIDENCE = 4  # sentences for each pattern
_MOST_EXCLUDES = 6  # of each sort
_MESSAGES_TO_JUDGE = 8
_SLOW_S = 300.0  # a common period of sensors that were heard once, or not at all
_WIDTH = 96


@dataclass
class Findings:
    """Holds what was heard in this many seconds, and what the streams made of it."""

    settings: Settings
    topics: Mapping[str, Topic]
    volumes: Mapping[str, Volume]
    seconds: float

    def __post_init__(self) -> None:
        self._rows: dict[str, list[Row]] = {state: [] for state in _HEADINGS}
        for topic in self.topics.values():
            for stream in report.listed(topic):
                row = report.row(topic, stream) | {"kinds": report.kinds(stream) if stream else {}}
                row["evidence"] = report.evidence(stream) if stream else []
                self._rows[_state(row)].append(row)

    def text(self) -> str:
        lines = [*self._overview()]
        for state, heading in _HEADINGS.items():
            if rows := self._rows[state]:
                lines += ["", f"{heading}: {_count(len({row['topic'] for row in rows}), 'topic')}"]
                lines += _repaired(rows) if state == "repairing" else _by_reason(rows)
                lines += self._how_long(rows) if state == "learning" else []
        lines += ["", "A configuration to start from:"]
        comments = [f"# {printable(line)}".rstrip() for line in lines]
        return "\n".join([*comments, *self._configuration()])

    def _overview(self) -> Iterator[str]:
        volumes = self.volumes.values()
        live = sum(volume.messages for volume in volumes)
        heard = f"{_count(live, 'live message')} and {_count(len(volumes), 'topic')}"
        yield f"Heard {heard} in {self.seconds:.0f} s."
        if not volumes:
            yield "Check the topic filter, or listen longer with --duration."
            return
        if beyond := len(volumes) - len(self.topics):
            yield f"{_count(beyond, 'topic')} found no room within max_streams."
        days = DAY_S / max(self.seconds, 1)
        copied = spell_size(days * sum(volume.bytes for volume in volumes))
        written = spell_size(days * sum(volume.written_bytes for volume in volumes))
        retained = [v.retained_bytes for v in volumes if v.retained_bytes is not None]
        yield from _wrapped(
            f"At that rate, {days * live:,.0f} messages ({copied}) a day would be copied under "
            f"{self.settings.output_prefix}/, and about {written} a day written to disk. "
            f"The broker would keep a second copy of {_count(len(retained), 'retained message')} "
            f"({spell_size(sum(retained))}).",
            "",
        )

    def _how_long(self, rows: list[Row]) -> list[str]:
        intervals = [self.topics[row["topic"]].interval_s for row in rows]
        heard_twice = [interval for interval in intervals if interval]
        slowest = max(heard_twice) if len(heard_twice) == len(rows) else _SLOW_S
        seconds = 60 * math.ceil(max(_MESSAGES_TO_JUDGE * slowest, 2 * self.seconds) / 60)
        return _wrapped(
            f"Judging a sensor takes about {_MESSAGES_TO_JUDGE} messages. For one that reports "
            f"every {spell_duration(slowest)}, listen with --duration {seconds}.",
            "  ",
        )

    def _configuration(self) -> Iterator[str]:
        yield from ("", f"broker = {_toml(self.settings.broker)}")
        if lines := [*self._excludes()]:
            yield "# Nothing in these is repaired. Remove any that you want copied all the same."
            yield from ("exclude = [", *lines, "]")
        for pattern in self.settings.topics:
            yield from ("", "[[stream]]", f"topic = {_toml(pattern)}")

    def _excludes(self) -> Iterator[str]:
        yield from (f"    {_toml(pattern)}," for pattern in self.settings.exclude)
        for sort, topics in self._not_worth_copying().items():
            found = patterns.matching_only(topics, self.volumes.keys() - topics)
            usable = [pattern for pattern in found if self._may_exclude(pattern)]
            for pattern in usable[:_MOST_EXCLUDES]:
                count = sum(filters.matches(pattern, topic) for topic in topics)
                yield f"    {_toml(pattern)},  # {sort}, {_count(count, 'topic')}"

    def _not_worth_copying(self) -> dict[str, set[str]]:
        pictures = {topic for topic, volume in self.volumes.items() if volume.has_pictures}
        needed = {row["topic"] for state in ("repairing", "learning") for row in self._rows[state]}
        sorts = {"pictures": pictures}
        for sort in ("discovery", "commands"):
            topics = {row["topic"] for row in self._rows["passed"] if row["content"] == sort}
            sorts[sort] = topics - needed - pictures
        return sorts

    def _may_exclude(self, pattern: str) -> bool:
        leaves_nothing = any(filters.covers(pattern, own) for own in self.settings.topics)
        return pattern.isprintable() and not (leaves_nothing or pattern.startswith("$"))


def _state(row: Row) -> str:
    if row["why"] == report.ONLY_RETAINED:
        return "learning"
    return "repairing" if row["state"] == "stale" else str(row["state"])


def _repaired(rows: list[Row]) -> Iterator[str]:
    folded = patterns.fold({row["topic"] for row in rows}, _MOST_REPAIRED)
    for pattern, topics in list(folded.items())[:_MOST_REPAIRED]:
        own = [row for row in rows if row["topic"] in set(topics)]
        devices = f", {len(own)} devices" if len(own) > len(topics) else ""
        yield _clipped(
            f"  {pattern} ({_count(len(topics), 'topic')}{devices}): {_usual(own, 'why')}"
        )
        yield _clipped(f"      {_clock_and_loss(own)}")
        kinds = {name: kind for row in own for name, kind in row["kinds"].items()}
        shown = (
            f"{name} ({kind})" for name, kind in kinds.items() if kind not in ("label", "once")
        )
        yield _clipped(f"      fields: {', '.join(shown)}")
        yield from _evidence(own)
    if rest := list(folded.values())[_MOST_REPAIRED:]:
        yield f"  and {_count(sum(map(len, rest)), 'other topic')}"


def _evidence(rows: list[Row]) -> Iterator[str]:
    """Where there are several streams, each sentence names its own."""
    said = []
    for row in rows:
        whose = " ".join(filter(None, [row["topic"], row["key"]])) + ", " if len(rows) > 1 else ""
        said += [whose + sentence for sentence in row["evidence"]]
    for sentence in said[:_MOST_EVIDENCE]:
        yield from _wrapped(sentence, "      ")
    if others := len(said[_MOST_EVIDENCE:]):
        yield f"      and {_count(others, 'more such finding')}"


def _clock_and_loss(rows: list[Row]) -> str:
    periods = [row["period_s"] for row in rows if row["period_s"]]
    lost, samples = (sum(row[name] for row in rows) for name in ("lost", "samples"))
    return (
        f"format {_usual(rows, 'format')}, counter {_usual(rows, 'sequence') or 'none'}, "
        f"time {_usual(rows, 'time') or 'of arrival'}, "
        f"period {spell_duration(median(periods)) if periods else 'none'}, "
        f"loss {lost / max(1, lost + samples):.1%} ({lost} lost)"
    )


def _by_reason(rows: list[Row]) -> Iterator[str]:
    groups = defaultdict(set)
    for row in rows:
        groups[row["why"]].add(row["topic"])
    ordered = sorted(groups.items(), key=lambda group: (-len(group[1]), group[0]))
    for why, topics in ordered[:_MOST_REASONS]:
        folded = list(patterns.fold(topics, _MOST_PATTERNS).items())
        shown = [f"{pattern:.60} ({len(own)})" for pattern, own in folded[:_MOST_PATTERNS]]
        if rest := sum(len(own) for _, own in folded[_MOST_PATTERNS:]):
            shown.append(f"and {rest} more")
        yield f"  {why:.200}"
        yield from _wrapped(", ".join(shown), "      ")
    if others := ordered[_MOST_REASONS:]:
        yield f"  and {_count(sum(len(topics) for _, topics in others), 'topic')} for other reasons"


def _usual(rows: list[Row], name: str) -> object:
    return Counter(row[name] for row in rows).most_common(1)[0][0]


def _wrapped(text: str, indent: str) -> list[str]:
    text = printable(text)
    return textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def _clipped(line: str) -> str:
    return line if len(line) <= 2 * _WIDTH else f"{line[: 2 * _WIDTH - 1]}…"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
