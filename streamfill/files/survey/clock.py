"""Find the columns of a log's time and counter, by their names or by their steps."""

from streamfill.errors import ConfigError
from streamfill.files.log import Log, Values
from streamfill.files.survey import devices, pace, places
from streamfill.formats import timestamps
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import names
from streamfill.streams.detect.roles import NONE, Roles

_LEAST_ROWS = 8  # before a column with a name of its own is taken for a clock
_ROW_NUMBERS = ("index", "idx", "row", "id", "no", "", "1")  # the last two are # and no name


def find(
    log: Log, rows: list[Values], shape: Roles, settings: StreamSettings, key: tuple[str, ...]
) -> tuple[str | None, str | None]:
    """The time and the counter."""
    time, sequence = _time(log, rows, shape, settings, key), _sequence(rows, shape, settings, key)
    return (time, sequence) if time or sequence else _unnamed_clock(log, rows, key, settings)


def row_numbers(
    log: Log, rows: list[Values], shape: Roles, settings: StreamSettings, time_steps: list[int]
) -> list[str]:
    """An exporter's row numbers run on through gaps, so they are no counter, nor readings."""
    if pace.evenness(sizes := [abs(step) for step in time_steps]) < 0.5:
        return []
    has_gaps = max(sizes) > 1.5 * pace.usual_step(sizes)
    return [
        name
        for name in {*shape.maybe_sequence, log.names[0]}
        if name not in (*shape.sequence, *settings.fields, settings.sequence)
        and (has_gaps or names.words(name) in _ROW_NUMBERS)
        and places.mostly(rows, places.counter(name))
        and {*places.steps(rows, (), places.counter(name))} in ({1}, {-1})
    ]


def _time(
    log: Log, rows: list[Values], shape: Roles, settings: StreamSettings, key: tuple[str, ...]
) -> str | None:
    if settings.time == NONE:
        return None
    if settings.time:
        if rows and not places.mostly(rows, places.timer(settings.time, settings)):
            raise ConfigError(f"time: column {settings.time} holds neither dates nor numbers")
        return settings.time
    # A large reading looks like a date, so a number counts as one only under a fitting name.
    dated = (n for n in log.names if n in shape.maybe_time or _are_texts(rows, n))
    dated = (n for n in dated if any(timestamps.is_date(values.get(n)) for values in rows[:16]))
    for name in (*filter(None, [log.time]), *shape.time, *dated):
        place = places.timer(name, settings)
        steps = places.steps(rows, key, place)
        if places.mostly(rows, place) and (any(steps) or not steps):
            return name
    return None


def _sequence(
    rows: list[Values], shape: Roles, settings: StreamSettings, key: tuple[str, ...]
) -> str | None:
    if settings.sequence == NONE:
        return None
    if settings.sequence:
        if rows and not places.mostly(rows, places.counter(settings.sequence)):
            raise ConfigError(f"sequence: column {settings.sequence} does not hold whole numbers")
        return settings.sequence
    for name in shape.sequence:
        if places.mostly(rows, places.counter(name)):
            return name
    for name in shape.maybe_sequence:
        steps = places.steps(rows, key, places.counter(name))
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
        place = places.timer(name, settings)
        found = devices.unnamed_key(rows, key, place, (name,)) if settings.key is None else None
        steps = places.steps(rows, (*key, found) if found else key, place)
        if _ticks(rows, name, steps):
            return (None, name) if _counts(rows, name, steps) else (name, None)
    return None, None


def _holds_dates(rows: list[Values], name: str) -> bool:
    return bool(rows) and timestamps.is_date(rows[0][name])


def _could_be_a_clock(rows: list[Values], name: str, settings: StreamSettings) -> bool:
    if name in settings.fields or names.kind(name):
        return False
    if None in map(places.timer(name, settings), rows):
        return False
    return len(rows) >= _LEAST_ROWS or _holds_dates(rows, name) or name in ("1", "t")


def _ticks(rows: list[Values], name: str, steps: list[int]) -> bool:
    """Dates may also run backwards."""
    backwards = _holds_dates(rows, name) and pace.is_steady([-step for step in steps])
    return backwards or pace.is_steady(steps)


def _counts(rows: list[Values], name: str, steps: list[int]) -> bool:
    whole = all(type(values[name]) is int for values in rows) and not _holds_dates(rows, name)
    return whole and pace.usual_step(steps) == timestamps.unit_from_name(name)


def _are_texts(rows: list[Values], name: str) -> bool:
    return sum(type(values.get(name)) is str for values in rows) > len(rows) / 2
