"""Put the findings together, and pin them in the settings."""

from difflib import get_close_matches

from msgspec.structs import replace

from streamfill.errors import ConfigError, StreamfillError
from streamfill.files.layout import clock, devices
from streamfill.files.layout.layout import Layout
from streamfill.files.log import Log, Values
from streamfill.formats import timestamps
from streamfill.formats.base import Unreadable
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import derived, roles, round_robin
from streamfill.streams.detect.recording import Key, Recording
from streamfill.streams.detect.roles import NONE, Roles
from streamfill.streams.timing import grid

_ROWS = 1024
_DERIVING_ROWS = 256


def infer_layout(log: Log, settings: StreamSettings) -> Layout:
    # A file may come from anywhere and know no summer time. Read in the host's zone, it would seem
    # to lack an hour in autumn, and get rows for it. The masking heeds that zone's changes instead.
    zone, settings = settings.timezone, replace(settings, timezone=settings.timezone or "UTC")
    settings = _with_own_names(log, settings)
    rows = [row.values for row in log.opening if row.values][:_ROWS]
    try:
        shape = roles.of(tuple(log.names))
    except Unreadable:
        raise StreamfillError(f"{log.label} has field names that are too long") from None
    settings = devices.with_readings(rows, shape, settings)
    named = tuple(dict.fromkeys((*log.key, *devices.named_key(rows, shape, settings))))
    time, sequence = clock.find(log, rows, shape, settings, named)
    key, settings = _with_key(log, Recording(rows, settings, time, sequence), named, time, settings)
    if time and key != named:  # devices that were mixed up may have hidden a counter
        time, sequence = clock.find(log, rows, shape, settings, key)
    recording = Recording(rows, settings, time, sequence)
    steps = recording.steps(key)
    numbering = clock.row_numbers(log, rows, shape, settings, steps) if time else []
    numbering = [name for name in numbering if name not in (time, *key)]
    sequence = None if sequence in numbering else sequence
    taken = (time, sequence, *key, *numbering, *settings.fields)
    following = _derived(recording, time, [name for name in log.names if name not in taken])
    if time and sequence is None and grid.is_steady([abs(step) for step in steps]):
        settings = replace(settings, sequence=NONE)  # or a number of the hour might pass for one
    return Layout(
        _with_clock(log, shape, time, sequence, settings),
        time,
        sequence,
        key,
        devices=max(1, len(recording.by_device(key))),
        newest_first=_runs_backwards(steps),
        period_s=_mean_period_s(steps) if time else None,
        numbering=frozenset(numbering),
        derived=following,
        unread=frozenset([*numbering, *following]),
        zone=zone,
        is_on_the_wall=_is_on_the_wall(rows, time),
    )


def _with_key(
    log: Log, recording: Recording, named: Key, time: str | None, settings: StreamSettings
) -> tuple[Key, StreamSettings]:
    """The key, pinned wherever the streams might find another."""
    if settings.key is not None or log.key:
        return named, replace(settings, key=named)
    key, rows = round_robin.key_of(recording, named), recording.readings
    # In JSON Lines a device's name may yet turn up, and without a clock only turns can show one.
    have_one_shape = all(values.keys() == rows[0].keys() for values in rows)
    is_in_every_row = bool(key) and all(values.keys() >= set(key) for values in rows)
    is_sure = key != named or is_in_every_row or (have_one_shape and time is not None)
    return key, replace(settings, key=key) if is_sure else settings


def _derived(recording: Recording, time: str | None, names: list[str]) -> dict[str, derived.Rule]:
    """The columns that follow from the time, of those that most rows have."""
    if time is None:
        return {}
    placed = zip(recording.places, recording.readings, strict=True)
    timed = [(derived.Instant(ns, row[time]), row) for ns, row in placed if ns is not None]
    del timed[_DERIVING_ROWS:]
    found = {}
    for name in names:
        points = [derived.Point(at, row[name]) for at, row in timed if row.get(name) is not None]
        is_usual = len(points) >= max(3, len(timed) / 2)
        if is_usual and (rule := derived.rule_for(name, points, "UTC")):
            found[name] = rule
    return found


def _is_on_the_wall(rows: list[Values], time: str | None) -> bool:
    stamps = (timestamps.parse(values.get(time or ""), 1, "UTC") for values in rows[:16])
    return any(stamp and stamp.naive for stamp in stamps)


def _with_clock(
    log: Log, shape: Roles, time: str | None, sequence: str | None, settings: StreamSettings
) -> StreamSettings:
    """Pin the clock wherever the streams would not find the same one by name."""
    if time is None or time == log.time or time not in shape.time:
        settings = replace(settings, time=time or NONE)
    if not (time or sequence) or (sequence and sequence not in shape.sequence):
        settings = replace(settings, sequence=sequence or NONE)
    return settings


def _runs_backwards(steps: list[int]) -> bool:
    return sum(step < 0 for step in steps) > 1 + 4 * sum(step > 0 for step in steps)


def _mean_period_s(steps: list[int]) -> float | None:
    if not len(singles := grid.singles(steps)):
        return None
    usual = grid.usual_step(singles)
    is_exact = (singles == usual).mean() >= 0.9
    return (usual if is_exact else float(singles.mean())) / timestamps.SECOND


def own_name(log: Log, setting: str, name: str) -> str:
    """The field that a setting names. Raises ConfigError if the opening rows have none such."""
    if found := log.field(name):
        return found
    close = get_close_matches(name, log.names, n=1)
    advice = f"did you mean {close[0]}?" if close else f"it has {', '.join(log.names[:20])}"
    raise ConfigError(f"{setting}: {log.label} has no column {name!r}; {advice}")


def _with_own_names(log: Log, settings: StreamSettings) -> StreamSettings:
    def clock(setting: str, name: str | None) -> str | None:
        return name if name in (None, NONE) else own_name(log, setting, name or "")

    return replace(
        settings,
        time=clock("time", settings.time),
        sequence=clock("sequence", settings.sequence),
        key=settings.key and tuple(own_name(log, "key", name) for name in settings.key),
        fields={log.field(name) or name: rules for name, rules in settings.fields.items()},
    )
