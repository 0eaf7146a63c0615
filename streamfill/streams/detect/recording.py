"""Readings that a detector may look through with hindsight, as it may a file's opening rows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby, pairwise
from typing import Any

from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import roles

Values = Mapping[str, Any]
Key = tuple[str, ...]

_LARGEST = 1e100  # so that no sum overflows


def device_of(values: Values, key: Key) -> tuple[str, ...]:
    return tuple(str(values.get(name)) for name in key)


class Recording:
    """Holds the readings, and the place of each by the time or else the counter, if it has one."""

    def __init__(
        self,
        readings: Sequence[Values],
        settings: StreamSettings,
        time: str | None = None,
        sequence: str | None = None,
    ) -> None:
        self.readings, self._clocks = readings, (time, sequence)
        self.places: list[int | None]
        if time is None:
            self.places = [roles.as_count(value) for value in self.column(sequence or "")]
        else:
            stamps = (roles.stamp_of(values, time, settings, 0) for values in readings)
            self.places = [stamp.ns if stamp else None for stamp in stamps]
        self.placed = len(readings) - self.places.count(None)

    @property
    def has_clock(self) -> bool:
        """A fair share of the readings have a place. The rest may be totals or remarks."""
        return self.placed > len(self.readings) / 4

    def column(self, name: str) -> list[Any]:
        return [values.get(name) for values in self.readings]

    def other_fields(self, key: Key) -> list[str]:
        """Those that are neither the clock nor the key."""
        names = dict.fromkeys(chain.from_iterable(self.readings))
        return [name for name in names if name not in (*key, *self._clocks)]

    def recurs(self, name: str) -> bool:
        """Whether some value of the field comes back after another."""
        spells = [value for value, _ in groupby(map(str, self.column(name)))]
        return len(spells) > len({*spells})

    def by_device(self, key: Key) -> list[list[int]]:
        """The indices of each device's readings."""
        devices = defaultdict(list)
        for at, values in enumerate(self.readings):
            devices[device_of(values, key)].append(at)
        return [*devices.values()]

    def steps(self, key: Key, *, in_order: bool = False) -> list[int]:
        """How far the clock moves between each device's readings: as recorded, or once sorted."""
        return [*chain.from_iterable(self.steps_by_device(key, in_order=in_order))]

    def steps_by_device(self, key: Key, *, in_order: bool) -> list[list[int]]:
        steps = []
        for indices in self.by_device(key):
            own = [place for at in indices if (place := self.places[at]) is not None]
            steps.append([b - a for a, b in pairwise(sorted(own) if in_order else own)])
        return steps

    def numbers(self, name: str, key: Key, label: str) -> Iterator[tuple[str, float]]:
        """A field's numbers, device after device, each with its device and its value of `label`."""
        for device, indices in enumerate(self.by_device(key)):
            for values in map(self.readings.__getitem__, indices):
                number = values.get(name, "")
                if type(number) in (int, float) and abs(number) < _LARGEST:
                    yield f"{device} {values.get(label)}", number
