"""Where rows lie by a column that may be their clock, and the steps between them."""

from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise

from streamfill.files.log import Values
from streamfill.formats import timestamps
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import roles

Place = Callable[[Values], int | None]


def timer(name: str, settings: StreamSettings, near_ns: int = 0) -> Place:
    unit_ns = timestamps.unit_from_name(name)

    def place(values: Values) -> int | None:
        stamp = timestamps.parse(values.get(name), unit_ns, settings.timezone, near_ns)
        return stamp.ns if stamp else None

    return place


def counter(name: str) -> Place:
    return lambda values: roles.as_count(values.get(name))


def device(values: Values, key: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(str(values.get(name)) for name in key)


def mostly(rows: list[Values], place: Place) -> bool:
    return sum(place(values) is not None for values in rows) > len(rows) / 4


def by_device(rows: list[Values], key: tuple[str, ...], place: Place) -> list[list[int]]:
    """The places of each device's rows."""
    devices = defaultdict(list)
    for values in rows:
        if (position := place(values)) is not None:
            devices[device(values, key)].append(position)
    return [*devices.values()]


def steps(rows: list[Values], key: tuple[str, ...], place: Place) -> list[int]:
    """How far the clock moves between each device's rows."""
    return [b - a for own in by_device(rows, key, place) for a, b in pairwise(own)]


def remembering(place: Place) -> Place:
    """The same, for rows that stay alive and are asked about many times."""
    known: dict[int, int | None] = {}

    def remembered(values: Values) -> int | None:
        if id(values) not in known:
            known[id(values)] = place(values)
        return known[id(values)]

    return remembered
