"""What a repair found and did, in words."""

from collections import Counter
from collections.abc import Iterable
from statistics import median

from streamfill.files.dump_repair import DumpRepair
from streamfill.files.repair import FileRepair
from streamfill.files.source import legible
from streamfill.settings.values import spell_duration
from streamfill.streams.stream import Stream

WARNING = "WARNING: "
_MOST_SUSPECT_FIELDS = 3


def period_s(repair: FileRepair) -> float | None:
    """That of the middling device, if the file has times."""
    streams = repair.topic.streams.values() if repair.layout.time else ()
    periods = [stream.period_s for stream in streams if stream.period_s]
    if not periods:
        return None
    # A stream knows only its last few intervals, so the longer mean is better where they agree.
    latest, mean = median(periods), repair.layout.period_s
    return mean if mean and abs(mean / latest - 1) < 0.02 else latest


def describe(repair: FileRepair | DumpRepair) -> list[str]:
    if isinstance(repair, DumpRepair):
        return _describe_dump(repair)
    counts = repair.counts
    samples = counts["forwarded"] - sum(n for c, n in counts.items() if c.startswith("passed:"))
    rows = _count(samples + counts["dropped:repeat"], "row")
    lines = [f"{repair.log.label}: {rows}; {clock(repair)}"]
    lines += [_losses(counts, samples)] if repair.layout.has_clock else []
    return lines + _ending(counts, repair.filled, samples, notes(repair))


def _describe_dump(repair: DumpRepair) -> list[str]:
    counts, topics = repair.counts, repair.topics
    messages = _count(counts["received"], "message")
    lines = [f"{repair.log.label}: {messages} on {_count(len(topics), 'topic')}"]
    lines.append(_losses(counts, counts["forwarded"]))
    notes = repair.log.notes() + _suspects(s for t in topics for s in t.streams.values())
    unclocked = [t.name for t in topics if not any(s.has_own_clock for s in t.streams.values())]
    if unclocked:
        notes.append(
            "a dump has no arrival times, so no loss can be seen on topics whose payloads have "
            f"no counter or timestamp: {len(unclocked)}, first {legible(unclocked[0])[:60]!r}"
        )
    return lines + _ending(counts, counts["filled"], counts["forwarded"], notes)


def _warning(counts: Counter[str], samples: int) -> str | None:
    """Of an output that is estimates to a large part."""
    share = (counts["estimates"] + counts["patched"]) / max(1, samples + counts["estimates"])
    if share <= 1 / 3:
        return None
    return (
        f"{share:.0%} of the output's rows are or hold estimates, more than a third; "
        "check the clock, the period and the devices before you use it"
    )


def _losses(counts: Counter[str], samples: int) -> str:
    lost = counts["lost"]
    share = lost / max(1, lost + samples - counts["event:late"])
    return (
        f"  {_count(lost, 'row')} lost ({share:.1%}), {counts['estimates']} rebuilt; "
        f"{_count(counts['dropped:repeat'], 'repeated row')} dropped"
    )


def _ending(counts: Counter[str], filled: int, samples: int, notes: list[str]) -> list[str]:
    said = [f"{_count(filled, 'value')} filled", f"{_count(counts['event:gap'], 'gap')} left open"]
    if restarts := counts["event:restart"]:
        said.append(_count(restarts, "restart"))
    if late := counts["event:late"]:
        said.append(f"{_count(late, 'row')} out of place")
    lines = [f"  {'; '.join(said)}", *(f"  note: {note}" for note in notes)]
    if warning := _warning(counts, samples):
        lines.append(WARNING + warning)
    return lines


def clock(repair: FileRepair) -> str:
    layout, period = repair.layout, period_s(repair)
    said = [f"counter {layout.sequence}"] if layout.sequence else []
    said += [f"time {layout.time}"] if layout.time else []
    said += [f"period {spell_duration(period)}"] if period else []
    said += ["newest first"] if layout.newest_first else []
    if len(repair.topic.streams) > 1 and (key := layout.key or repair.topic.keys.fields):
        said.append(f"{len(repair.topic.streams)} devices by {', '.join(key)}")
    return ", ".join(said if layout.has_clock else ["no time or counter", *said])


def notes(repair: FileRepair) -> list[str]:
    layout, notes = repair.layout, repair.log.notes() + repair.masker.notes()
    tallies = [s.tally for s in repair.topic.streams.values() if s.tally.no_losses]
    if tallies:
        count = sum(tally.no_losses for tally in tallies)
        notes.append(f"gaps that were no loss: {count:,}, one as {legible(tallies[0].why_no_loss)}")
    notes += _suspects(repair.topic.streams.values())
    if row := repair.first_no_sample:
        notes.append(
            f"rows that are no samples, left as they are: {repair.counts['no_sample']}, "
            f"first {legible(row.text)[:40]!r} on line {row.line}"
        )
    if unknown := [name for name in layout.settings.fields if name not in repair.log.names]:
        notes.append(f"the opening rows have no field {', '.join(unknown)}; check its settings")
    if not layout.has_clock:
        notes.append("lost rows cannot be seen without a clock; name one with --time or --sequence")
    elif not (layout.sequence or period_s(repair) or repair.counts["lost"]):
        notes.append(
            "the times show no steady period, so no row counts as lost; if there is one, pass "
            "--period, and --key for several devices"
        )
    return notes


def _suspects(streams: Iterable[Stream]) -> list[str]:
    """For the fields with the most of them."""
    found = [
        (series.doubts.suspects, f"{' '.join(filter(None, [stream.key, name]))}: {said}")
        for stream in streams
        for name, series in stream.fields.numbers.items()
        if (said := series.doubts.describe())
    ]
    notes = [
        f"in {legible(note)}" for _, note in sorted(found, reverse=True)[:_MOST_SUSPECT_FIELDS]
    ]
    if others := len(found) - len(notes):
        notes.append(f"suspect readings are also in {_count(others, 'other field')}")
    return notes


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
