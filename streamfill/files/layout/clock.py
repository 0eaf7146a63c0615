"""Find the columns of a log's time and counter.

The streams' own `ClockFinder` does that. A file adds hindsight, by which a time that never moves is
known from the start, and two habits of tables: a clock in the first column, and row numbers.
"""

from collections import Counter

from streamfill.errors import ConfigError
from streamfill.files.log import Log, Values
from streamfill.formats import timestamps
from streamfill.formats.base import Reading
from streamfill.relay.messages import Moment
from streamfill.settings.model import StreamSettings
from streamfill.streams.decoding import Arrival, Decoded
from streamfill.streams.detect import names, round_robin
from streamfill.streams.detect.clocks import ClockFinder
from streamfill.streams.detect.recording import Key, Recording
from streamfill.streams.detect.roles import NONE, Roles
from streamfill.streams.timing import grid

_LEAST_ROWS = 8  # before a column with a name of its own is taken for a clock
_ROW_NUMBERS = ("index", "idx", "row", "id", "no", "", "1")  # the last two are # and no name
_NO_ARRIVAL = Moment(0, 0.0, 0.0)


def find(
    log: Log, rows: list[Values], shape: Roles, settings: StreamSettings, key: Key
) -> tuple[str | None, str | None]:
    """The time and the counter."""
    _require_those_named(rows, settings)
    shape = _with_hindsight(log, rows, shape, settings, key)
    times, sequences = Counter[str | None](), Counter[str | None]()
    for indices in Recording(rows, settings).by_device(key):
        finder = ClockFinder()
        clocks = [finder.extend(_decoded(rows[at], at, shape), settings, 0) for at in indices]
        for clock in clocks[len(clocks) // 2 :]:  # by then it has made up its mind
            times[clock.time] += 1
            sequences[clock.sequence] += 1
    time, sequence = _elected(times, settings.time), _elected(sequences, settings.sequence)
    if time or sequence:
        return time, sequence
    return _steadily_rising(log, rows, shape, settings, key)


def _decoded(values: Values, at: int, shape: Roles) -> Decoded:
    return Decoded("", Arrival(None, b"", at, _NO_ARRIVAL), 0, Reading(values), shape, ())


def row_numbers(
    log: Log, rows: list[Values], shape: Roles, settings: StreamSettings, time_steps: list[int]
) -> list[str]:
    """An exporter's row numbers run on through gaps, so they are no counter, nor readings."""
    if grid.single_share(sizes := [abs(step) for step in time_steps]) < 0.5:
        return []
    has_gaps = max(sizes) > 1.5 * grid.usual_step(sizes)
    found = []
    for name in {*shape.maybe_sequence, log.names[0]}:
        is_taken = name in (*shape.sequence, *settings.fields, settings.sequence)
        if not is_taken and (has_gaps or names.words(name) in _ROW_NUMBERS):
            counted = Recording(rows, settings, sequence=name)
            if counted.has_clock and {*counted.steps(())} in ({1}, {-1}):
                found.append(name)
    return found


def _require_those_named(rows: list[Values], settings: StreamSettings) -> None:
    time, sequence = settings.time, settings.sequence
    if rows and time not in (None, NONE) and not Recording(rows, settings, time).has_clock:
        raise ConfigError(f"time: column {time} holds neither dates nor numbers")
    is_named = sequence not in (None, NONE)
    if rows and is_named and not Recording(rows, settings, sequence=sequence).has_clock:
        raise ConfigError(f"sequence: column {sequence} does not hold whole numbers")


def _with_hindsight(
    log: Log, rows: list[Values], shape: Roles, settings: StreamSettings, key: Key
) -> Roles:
    """Only the times that move are in the running: those so named, and then any other dates."""

    def moves(name: str) -> bool:
        timed = Recording(rows, settings, name)
        return timed.has_clock and (any(steps := timed.steps(key)) or not steps)

    others = (n for n in log.names if n in shape.maybe_time or _are_texts(rows, n))
    dated = (name for name in others if _holds_dates(rows[:16], name))
    times = dict.fromkeys([*filter(None, [log.time]), *shape.time, *dated])
    return shape._replace(
        time=(moving := tuple(filter(moves, times))),
        maybe_time=moving,
        maybe_sequence=tuple(name for name in shape.maybe_sequence if name not in key),
        unnamed=(),  # without arrival times, nothing could confirm a skip in such a counter
    )


def _elected(votes: Counter[str | None], configured: str | None) -> str | None:
    """A column need not be in every row: the rest may be totals or remarks."""
    if configured:
        return None if configured == NONE else configured
    enough = votes.total() / 4
    return next((name for name, count in votes.most_common() if name and count > enough), None)


def _steadily_rising(
    log: Log, rows: list[Values], shape: Roles, settings: StreamSettings, key: Key
) -> tuple[str | None, str | None]:
    """The first column of numbers as the time or the counter, or another that may be a counter."""
    numeric = [n for n in log.names if n not in key and not _are_texts(rows, n)]
    if len(numeric) < 2 or NONE in (settings.time, settings.sequence):
        return None, None
    first = numeric[:2] if numeric[0].isdigit() else numeric[:1]  # a device may come first
    first = [name for name in first if _could_be_a_clock(rows, name)]
    for name in dict.fromkeys([*first, *shape.maybe_sequence]):
        timed, is_dated = Recording(rows, settings, name), _holds_dates(rows[:1], name)
        if name in settings.fields or timed.placed < len(rows):
            continue
        steps = timed.steps(round_robin.with_unnamed(timed, key) if settings.key is None else key)
        runs_backwards = is_dated and grid.is_steady([-step for step in steps])
        if not (runs_backwards or grid.is_steady(steps)):
            continue
        is_whole = all(type(values[name]) is int for values in rows) and not is_dated
        if is_whole and grid.usual_step(steps) == timestamps.unit_from_name(name):
            return None, name
        if name in first:
            return name, None
    return None, None


def _could_be_a_clock(rows: list[Values], name: str) -> bool:
    is_likely = len(rows) >= _LEAST_ROWS or _holds_dates(rows[:1], name) or name in ("1", "t")
    return is_likely and not names.kind(name)


def _holds_dates(rows: list[Values], name: str) -> bool:
    return any(timestamps.is_date(values.get(name)) for values in rows)


def _are_texts(rows: list[Values], name: str) -> bool:
    return sum(type(values.get(name)) is str for values in rows) > len(rows) / 2
