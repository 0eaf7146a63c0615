"""Find the columns that tell a log's devices apart.

A wrong key is costly: each of its values seems to have lost the rows of the others, and those get
rebuilt. So a column names devices only where one series cannot explain the times, or where its
values take strict turns and their readings do not follow on from one another.
"""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import groupby, pairwise
from statistics import fmean

from msgspec.structs import replace

from streamfill.files.log import Values
from streamfill.files.survey import pace, places
from streamfill.files.survey.places import Place
from streamfill.formats import timestamps
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.detect import names
from streamfill.streams.detect.devices import Keys
from streamfill.streams.detect.roles import Roles

_MOST_DEVICES_NAMED_AS_READINGS = 16
_LONGEST_LOSS = 16  # rows. A longer pause is an outage, and says nothing against a reading
_CLEARLY = 0.2  # by so much more of the rows must devices explain than one series does
# An export in long form may give a whole series before the next, and so only one in its opening.
_NAMES_A_SERIES = re.compile(
    "entity_id|statistic_id|_field|parameter|variable|series", re.IGNORECASE
)
_NO_DEVICE = re.compile(
    r"[nsewo]{1,3}|(north|south|east|west|calm|var(iable)?|vrb|[ _-])+"
    r"|\d\d?[:.h]\d\d.*|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|day|night|[ap]m",
    re.IGNORECASE,
)


def with_readings(rows: list[Values], shape: Roles, settings: StreamSettings) -> StreamSettings:
    """A column "sensor" with many different whole numbers holds readings, and names no device."""
    fields = dict(settings.fields)
    for name in shape.key if settings.key is None else ():
        seen = Counter(v[name] for v in rows if type(v.get(name)) is int)
        uneven = seen and min(seen.values()) < max(seen.values()) / 4
        many = len(seen) > _MOST_DEVICES_NAMED_AS_READINGS
        if names.may_measure(name) and many and uneven:
            fields.setdefault(name, FieldSettings(kind="gauge"))
    return replace(settings, fields=fields)


def named_key(rows: list[Values], shape: Roles, settings: StreamSettings) -> tuple[str, ...]:
    if settings.key is not None:
        return settings.key
    keys, used = Keys(), dict[str, None]()
    for values in rows:
        keys.of(values, shape, settings)
        used |= dict.fromkeys(keys.fields)
    for name in filter(_NAMES_A_SERIES.fullmatch, rows[0] if rows else ()):
        used |= {name: None} if type(rows[0][name]) is str else {}
    ids = (name for name in used if names.words(name) == "id")
    of_rows = {n for n in ids if len({places.device(v, (n,)) for v in rows}) >= 0.9 * len(rows)}
    return tuple(name for name in used if name not in of_rows)


def needed(rows: list[Values], key: tuple[str, ...], place: Place) -> tuple[str, ...]:
    """The key without the columns that only sound like one, as the `type` of weather does."""
    for name in key:
        rest = tuple(other for other in key if other != name)
        column = [values.get(name) for values in rows]
        comes_back = len([*groupby(column)]) > len({*map(str, column)})
        together = _explained(rows, rest, place)
        is_one_series = together >= 0.8 and together > _explained(rows, key, place)
        if comes_back and is_one_series and not _take_turns(rows, rest, name, place):
            key = rest
    return key


def unnamed_key(
    rows: list[Values], key: tuple[str, ...], place: Place, clocks: Iterable[str | None]
) -> str | None:
    """A column that names devices, although its name does not say so."""
    together, best, found = _explained(rows, key, place), 0.4, None
    for name in [n for n in (rows[0] if rows else ()) if n not in (*key, *clocks)]:
        if not _could_name_devices([values.get(name) for values in rows], name, together):
            continue
        apart = _explained(rows, (*key, name), place)
        in_turn = apart > together - _CLEARLY and _take_turns(rows, key, name, place)
        is_named = in_turn and names.kind(name) == "label"
        differ = in_turn and _readings_differ(rows, key, name, (*key, *clocks, name))
        if apart > best and (apart > together + _CLEARLY or is_named or differ):
            best, found = apart, name
    return found


def _could_name_devices(column: list[object], name: str, together: float) -> bool:
    if not {*map(type, column)} <= {str, int} or not 2 <= len({*column}) <= len(column) / 3:
        return False
    texts = {value for value in column if isinstance(value, str)}
    if any(map(timestamps.is_date, texts)):
        return False
    # Two roofs may be called N and S, but only the times can show that.
    tells_of_the_moment = all(_NO_DEVICE.fullmatch(t) or t in names.STATE_WORDS for t in texts)
    is_a_reading = names.kind(name) == "angle" or (bool(texts) and tells_of_the_moment)
    return not is_a_reading or together < 0.6


def _explained(rows: list[Values], key: tuple[str, ...], place: Place) -> float:
    """The share of the rows, lost ones counted in, that come one usual step after another."""
    devices = places.by_device(rows, key, place)
    sizes = [b - a for own in devices for a, b in pairwise(sorted({*own}))]
    if not (usual := pace.usual_step(sizes)):
        return 0.0
    skipped = (round(size / usual) - 1 for size in sizes)
    lost = sum(count for count in skipped if 0 < count <= _LONGEST_LOSS)
    return len(pace.singles(sizes)) / (sum(map(len, devices)) - 1 + lost)


def _take_turns(rows: list[Values], key: tuple[str, ...], name: str, place: Place) -> bool:
    """Whether each value of the column comes round at a steady pace, slower than that of rows."""
    together, apart = (places.steps(rows, own, place) for own in (key, (*key, name)))
    usual_together, usual_apart = (pace.usual_step([*map(abs, s)]) for s in (together, apart))
    return usual_apart > 1.5 * usual_together and pace.evenness(apart) >= 0.5


def _readings_differ(
    rows: list[Values], key: tuple[str, ...], name: str, others: Iterable[str | None]
) -> bool:
    """Whether a reading lies nearer to the last with the same value than to the row before.

    An hour of the day takes turns too, but then each row follows on from the one before it.
    """
    numeric = {n for values in rows for n, value in values.items() if type(value) in (int, float)}
    ratios = []
    for column in sorted(numeric.difference(others)):
        together, apart = (_mean_step(rows, own, column) for own in (key, (*key, name)))
        if together and apart:
            ratios.append(apart / together)
    is_text = type(rows[0][name]) is str
    return bool(ratios) and (min(ratios) < 0.5 or (is_text and max(ratios) < 1.2))


def _mean_step(rows: list[Values], key: tuple[str, ...], column: str) -> float:
    def reading(values: Values) -> int | None:
        value = values.get(column)
        return value if type(value) in (int, float) and abs(value) < 1e100 else None  # type: ignore[arg-type]

    return fmean([*map(abs, places.steps(rows, key, reading))] or [0.0])
