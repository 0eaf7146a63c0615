"""Notice that one stream is really several devices, which report in turn under a field's values.

Such a field changes with every message, and its values come round in a fixed order. So can a
reading's, by chance or by nature. What settles it is the other numbers: each device's follow on
from its own last message, where one sensor's follow on from the message just before.
"""

import re
from collections.abc import Mapping
from typing import Any
from zlib import crc32

from msgspec import Struct

from streamfill.formats import timestamps
from streamfill.formats.reading import NUMBER
from streamfill.streams.detect import names
from streamfill.streams.detect.roles import Roles
from streamfill.streams.fields.text import gist

_MOST_FIELDS = 8
_MOST_VALUES = 128
_WATCH = 3 * _MOST_VALUES  # readings
_COMPASS = re.compile(r"[nsewo]{1,3}|(north|south|east|west|[ _-])+", re.IGNORECASE)


class Rota(Struct, gc=False):
    """Holds, for each value of one field, the value that followed it and the level it came with."""

    last: str = ""
    last_level: float = 0.0
    successors: dict[str, str] = {}
    levels: dict[str, float] = {}
    turns: int = 0  # how often, of late, a value was followed as it was the time before
    miss_own: float = 0.0  # of the level, from that of the same value's last message
    miss_previous: float = 0.0  # and from that of the message just before

    def observe(self, value: str, level: float) -> None:
        if value == self.last:
            self.turns = max(0, self.turns - 2)
        elif self.levels:
            expected = self.successors.get(self.last) == value
            self.turns = self.turns + 1 if expected else max(0, self.turns - 1)
            self.successors[self.last] = value
            if value in self.levels:
                self.miss_own += abs(level - self.levels[value])
                self.miss_previous += abs(level - self.last_level)
        self.last, self.last_level, self.levels[value] = value, level, level

    def names_devices(self, *, numeric: bool) -> bool:
        apart = self.miss_own < 0.5 * self.miss_previous
        if numeric:  # a level that never moves may just be a function of this number
            return self.turns >= 3 and apart and self.miss_own > 0
        alike = self.miss_own <= 1.2 * self.miss_previous
        return self.turns >= 3 if apart else self.turns >= 12 and alike


class Turns(Struct, gc=False):
    """Holds a rota for each field that could name devices, while the stream is young."""

    rotas: dict[str, Rota] = {}
    seen: int = 0

    @property
    def is_watching(self) -> bool:
        return self.seen < _WATCH

    def observe(self, values: Mapping[str, Any], roles: Roles, *, counted: bool) -> list[str]:
        """The fields that now seem to name devices. `counted` says one counter runs through all."""
        if not self.is_watching:
            return []
        self.seen += 1
        found = []
        for name in roles.maybe_key:
            numeric = type(value := values[name]) is int
            if not _could_name_a_device(value) or (numeric and counted):
                continue
            rota = self.rotas.get(name) or Rota()
            if len(rota.levels) < _MOST_VALUES and (rota.levels or len(self.rotas) < _MOST_FIELDS):
                rota.observe(gist(value), _level(values, roles, name))
                self.rotas[name] = rota
                found += [name] * rota.names_devices(numeric=numeric)
        if self.seen == _WATCH:
            self.rotas = {}
        return found


def _could_name_a_device(value: object) -> bool:
    if not isinstance(value, str):
        return type(value) is int and abs(value) < 10**9
    is_a_reading = value.lower() in names.STATE_WORDS or _COMPASS.fullmatch(value)
    is_a_fraction = "." in value and NUMBER.fullmatch(value)
    return not (is_a_reading or is_a_fraction or timestamps.is_date(value))


def _level(values: Mapping[str, Any], roles: Roles, other_than: str) -> float:
    """The reading's numbers in one, without its clocks. Other fields make for another level."""
    level = 0.0
    for name, value in values.items():
        if name == other_than or name in roles.sequence or name in roles.maybe_time:
            continue
        if type(value) is str and len(value) < 32 and NUMBER.fullmatch(value):
            value = float(value)
        if type(value) in (int, float) and abs(value) < 1e9:
            level += value + crc32(name.encode()) % 2**16
    return level
