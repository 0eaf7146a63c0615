"""Find a log's clock and its devices in the opening rows, where the names do not give them away."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from itertools import pairwise
from statistics import fmean

from msgspec import Struct
from msgspec.structs import replace

from streamfill.errors import ConfigError, StreamfillError
from streamfill.files import pace
from streamfill.files.log import Log, Values
from streamfill.formats import timestamps
from streamfill.formats.reading import Unreadable
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.detect import names, roles
from streamfill.streams.detect.devices import Keys
from streamfill.streams.detect.roles import NONE, Roles

Place = Callable[[Values], int | None]

_ROWS = 1024
_LEAST_ROWS = 8  # before a column with a name of its own is taken for a clock
_MOST_DEVICES_NAMED_AS_READINGS = 16
_ROW_NUMBERS = ("index", "idx", "row", "id")


class Plan(Struct, frozen=True):
    settings: StreamSettings  # the user's, with what the names would not have shown pinned
    time: str | None
    sequence: str | None
    key: tuple[str, ...]
    devices: int
    newest_first: bool
    period_s: float | None  # the mean in the opening rows, where nothing was lost
    numbering: frozenset[str]  # columns of row numbers, which a lost row never had

    @property
    def has_clock(self) -> bool:
        return bool(self.time or self.sequence)

    def is_sample(self, values: Values) -> bool:
        """A row that lacks the file's clock, as one of totals does, has no place among them."""
        if self.time and values.get(self.time) is not None:
            return True
        return values.get(self.sequence) is not None if self.sequence else not self.time

    def device(self, values: Values) -> tuple[str, ...]:
        return _device(values, self.key)

    def time_ns(self, values: Values) -> int | None:
        return _timer(self.time, self.settings)(values) if self.time else None


def survey(log: Log, settings: StreamSettings) -> Plan:
    settings = _with_own_names(log, settings)
    rows = [row.values for row in log.opening if row.values][:_ROWS]
    try:
        shape = roles.of(tuple(log.names), "json")
    except Unreadable:
        raise StreamfillError(f"{log.source.label} has field names that are too long") from None
    settings = _with_readings(rows, shape, settings)
    key = _named_key(rows, shape, settings)
    time, sequence = _time(log, rows, shape, settings, key), _sequence(rows, shape, settings, key)
    if not (time or sequence):
        time, sequence = _unnamed_clock(log, rows, key, settings)
    place = _timer(time, settings) if time else _counter(sequence or "")
    key, settings = _with_key(rows, key, place, (time, sequence), settings)
    steps = _steps(rows, key, place)
    numbering = _row_numbers(log, rows, shape, settings, steps) if time else []
    labels = dict.fromkeys(numbering, FieldSettings(kind="label"))
    settings = replace(settings, fields={**settings.fields, **labels})
    sequence = None if sequence in numbering else sequence
    return Plan(
        _with_clock(log, shape, time, sequence, settings),
        time,
        sequence,
        key,
        devices=max(1, len({_device(values, key) for values in rows})),
        newest_first=_runs_backwards(steps),
        period_s=_mean_period_s(steps) if time else None,
        numbering=frozenset(numbering),
    )


def _with_key(
    rows: list[Values],
    key: tuple[str, ...],
    place: Place,
    clocks: Iterable[str | None],
    settings: StreamSettings,
) -> tuple[tuple[str, ...], StreamSettings]:
    if settings.key is None and (found := _unnamed_key(rows, key, place, clocks)):
        settings = replace(settings, key=(key := (*key, found)))
    if key and all(values.keys() >= set(key) for values in rows):
        settings = replace(settings, key=key)  # spares looking for it in every row
    return key, settings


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
    singles = pace.singles(steps)
    return fmean(singles) / timestamps.SECOND if singles else None


def own_name(log: Log, setting: str, name: str) -> str:
    """The field that a setting names. Raises ConfigError if the opening rows have none such."""
    if found := log.field(name):
        return found
    close = get_close_matches(name, log.names, n=1)
    advice = f"did you mean {close[0]}?" if close else f"it has {', '.join(log.names[:20])}"
    raise ConfigError(f"{setting}: {log.source.label} has no column {name!r}; {advice}")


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


def _with_readings(rows: list[Values], shape: Roles, settings: StreamSettings) -> StreamSettings:
    """A column "sensor" with many different whole numbers holds readings, and names no device."""
    fields = dict(settings.fields)
    for name in shape.key if settings.key is None else ():
        seen = Counter(v[name] for v in rows if type(v.get(name)) is int)
        uneven = seen and min(seen.values()) < max(seen.values()) / 4
        many = len(seen) > _MOST_DEVICES_NAMED_AS_READINGS
        if names.may_measure(name) and many and uneven:
            fields.setdefault(name, FieldSettings(kind="gauge"))
    return replace(settings, fields=fields)


def _named_key(rows: list[Values], shape: Roles, settings: StreamSettings) -> tuple[str, ...]:
    if settings.key is not None:
        return settings.key
    keys, used = Keys(), dict[str, None]()
    for values in rows:
        keys.of(values, shape, settings)
        used |= dict.fromkeys(keys.fields)
    ids = (name for name in used if names.words(name) == "id")
    of_rows = {n for n in ids if len({_device(v, (n,)) for v in rows}) >= 0.9 * len(rows)}
    return tuple(name for name in used if name not in of_rows)


def _time(
    log: Log, rows: list[Values], shape: Roles, settings: StreamSettings, key: tuple[str, ...]
) -> str | None:
    if settings.time == NONE:
        return None
    if settings.time:
        if rows and not _mostly(rows, _timer(settings.time, settings)):
            raise ConfigError(f"time: column {settings.time} holds neither dates nor numbers")
        return settings.time
    # A large reading looks like a date, so a number counts as one only under a fitting name.
    dated = (n for n in log.names if n in shape.maybe_time or _are_texts(rows, n))
    dated = (n for n in dated if any(timestamps.is_date(values.get(n)) for values in rows[:16]))
    for name in (*filter(None, [log.time]), *shape.time, *dated):
        place = _timer(name, settings)
        steps = _steps(rows, key, place)
        if _mostly(rows, place) and (any(steps) or not steps):
            return name
    return None


def _sequence(
    rows: list[Values], shape: Roles, settings: StreamSettings, key: tuple[str, ...]
) -> str | None:
    if settings.sequence == NONE:
        return None
    if settings.sequence:
        if rows and not _mostly(rows, _counter(settings.sequence)):
            raise ConfigError(f"sequence: column {settings.sequence} does not hold whole numbers")
        return settings.sequence
    for name in shape.sequence:
        if _mostly(rows, _counter(name)):
            return name
    for name in shape.maybe_sequence:
        steps = _steps(rows, key, _counter(name))
        counts = len(steps) >= 3 and steps.count(1) >= 0.5 * len(steps) and pace.is_steady(steps)
        if counts and name not in (*settings.fields, *key) and len(rows[0]) > 1:
            return name
    return None


def _unnamed_clock(
    log: Log, rows: list[Values], key: tuple[str, ...], settings: StreamSettings
) -> tuple[str | None, str | None]:
    """The first column of numbers as the time or the counter, if it goes up steadily."""
    numeric = [n for n in log.names if n not in key and not _are_texts(rows, n)]
    if len(numeric) < 2 or NONE in (settings.time, settings.sequence):
        return None, None
    first_two = numeric[:2] if numeric[0].isdigit() else numeric[:1]  # a device may come first
    for name in first_two:
        if not _could_be_a_clock(rows, name, settings):
            continue
        place = _timer(name, settings)
        found = _unnamed_key(rows, key, place, (name,)) if settings.key is None else None
        steps = _steps(rows, (*key, found) if found else key, place)
        if _ticks(rows, name, steps):
            return (None, name) if _counts(rows, name, steps) else (name, None)
    return None, None


def _holds_dates(rows: list[Values], name: str) -> bool:
    return bool(rows) and timestamps.is_date(rows[0][name])


def _could_be_a_clock(rows: list[Values], name: str, settings: StreamSettings) -> bool:
    if name in settings.fields or names.kind(name) or None in map(_timer(name, settings), rows):
        return False
    return len(rows) >= _LEAST_ROWS or _holds_dates(rows, name) or name in ("1", "t")


def _ticks(rows: list[Values], name: str, steps: list[int]) -> bool:
    """Dates may also run backwards."""
    backwards = _holds_dates(rows, name) and pace.is_steady([-step for step in steps])
    return backwards or pace.is_steady(steps)


def _counts(rows: list[Values], name: str, steps: list[int]) -> bool:
    whole = all(type(values[name]) is int for values in rows) and not _holds_dates(rows, name)
    return whole and pace.usual_step(steps) == timestamps.unit_from_name(name)


def _unnamed_key(
    rows: list[Values], key: tuple[str, ...], place: Place, clocks: Iterable[str | None]
) -> str | None:
    """A column whose values each have a steadier clock than all rows together."""
    together, best, found = pace.evenness(_steps(rows, key, place)), 0.4, None
    for name in [n for n in (rows[0] if rows else ()) if n not in (*key, *clocks)]:
        column = [values.get(name) for values in rows]
        kinds = {*map(type, column)}
        if not kinds <= {str, int} or not 2 <= len({*column}) <= len(rows) / 3:
            continue
        alternates = sum(a != b for a, b in pairwise(column)) > len(rows) / 2
        words = {str(value).lower() for value in column}
        fitting = names.kind(name) == "label" or (alternates and not words & names.STATE_WORDS)
        names_devices = kinds == {str} and fitting
        apart = pace.evenness(_steps(rows, (*key, name), place))
        if apart > max(best, together + (-0.05 if names_devices else 0.2)):
            best, found = apart, name
    return found


def _row_numbers(
    log: Log, rows: list[Values], shape: Roles, settings: StreamSettings, time_steps: list[int]
) -> list[str]:
    """An exporter's row numbers run on through gaps, so they are no counter, nor readings."""
    if not pace.is_steady(sizes := [abs(step) for step in time_steps]):
        return []
    has_gaps = max(sizes) > 1.5 * pace.usual_step(sizes)
    return [
        name
        for name in {*shape.maybe_sequence, log.names[0]}
        if name not in (*shape.sequence, *settings.fields, settings.sequence)
        and (has_gaps or names.words(name) in _ROW_NUMBERS)
        and {*_steps(rows, (), _counter(name))} in ({1}, {-1})
    ]


def _timer(name: str, settings: StreamSettings) -> Place:
    unit_ns = timestamps.unit_from_name(name)

    def place(values: Values) -> int | None:
        stamp = timestamps.parse(values.get(name), unit_ns, settings.timezone)
        return stamp.ns if stamp else None

    return place


def _counter(name: str) -> Place:
    return lambda values: roles.as_count(values.get(name))


def _device(values: Values, key: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(str(values.get(name)) for name in key)


def _mostly(rows: list[Values], place: Place) -> bool:
    return sum(place(values) is not None for values in rows) > len(rows) / 4


def _are_texts(rows: list[Values], name: str) -> bool:
    return sum(type(values.get(name)) is str for values in rows) > len(rows) / 2


def _steps(rows: list[Values], key: tuple[str, ...], place: Place) -> list[int]:
    """How far the clock moves between each device's rows."""
    devices = defaultdict(list)
    for values in rows:
        if (position := place(values)) is not None:
            devices[_device(values, key)].append(position)
    return [after - before for own in devices.values() for before, after in pairwise(own)]
