"""Shortlist a series' likely neighbours among very many, without reading each of them.

Two things suggest a neighbour: a name that sorts near its own, and a like *sketch*. A sketch is
the sign of a series' curvature at 128 times, on a grid that all series share whatever their rate
and phase. It is made at three scales, so rates that differ 16-fold still have one in common.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import islice

import numpy as np

from streamfill.engine.context.readings import Name, Readings
from streamfill.jit.arrays import Array

SHORTLIST = 20  # with no more other series than this, all are tried and none is sketched
_BY_SKETCH = 10
_MOST_BY_NAME = 256  # names looked at, when most are not allowed
_SIGNS, _SCALES = 128, 3
_ALIGNMENT = 64  # sketches end on a multiple of this many steps, so that many end together
_MOST_SHELVES = 24  # that one search reads
_LEAST_SCORE = 3.0  # standard deviations from chance
_FIRST_SKETCH, _RESKETCH = 128, 1024  # samples

_Shelf = tuple[int, int]  # the power of 4 that is the grid's step, and where the sketches end


class Directory:
    """Holds the series' names in order, and their sketches. All of it can be made again."""

    def __init__(self) -> None:
        self._names: list[Name] = []
        self._entries: dict[Name, tuple[int, tuple[_Shelf, ...]]] = {}  # when due, and where
        self._shelves: dict[_Shelf, dict[Name, bytes]] = {}

    def __len__(self) -> int:
        return len(self._names)

    @property
    def makes_sketches(self) -> bool:
        return len(self._names) > SHORTLIST + 1

    def add(self, name: Name) -> None:
        if name not in self._entries:
            self._entries[name] = _FIRST_SKETCH, ()
            self._names.insert(bisect_left(self._names, name), name)

    def remove(self, prefix: Name) -> None:
        """Remove every series whose name starts so."""
        at = bisect_left(self._names, prefix)
        while at < len(self._names) and self._names[at][: len(prefix)] == prefix:
            self._unshelve(name := self._names.pop(at))
            del self._entries[name]

    def wants_sketch(self, name: Name, samples: int) -> bool:
        return self.makes_sketches and samples >= self._entries[name][0]

    def sketch(self, name: Name, samples: int, readings: Readings) -> None:
        self._unshelve(name)
        shelves = []
        for power in _powers(readings):
            end = math.floor(readings.times[-1] / 4.0**power / _ALIGNMENT) * _ALIGNMENT
            signs = _signs(readings, power, end, _SIGNS)
            if signs.any():
                self._shelves.setdefault((power, end), {})[name] = signs.tobytes()
                shelves.append((power, end))
        self._entries[name] = samples + min(samples, _RESKETCH), tuple(shelves)

    def shortlist(self, name: Name, own: Readings, allows: Callable[[Name], bool]) -> list[Name]:
        alike = (other for other in self._by_sketch(own) if other != name and allows(other))
        found = dict.fromkeys(islice(alike, _BY_SKETCH))
        for other in self._by_name(name):
            if len(found) == SHORTLIST:
                break
            if other != name and allows(other):
                found[other] = None
        return sorted(found)

    def _by_name(self, name: Name) -> list[Name]:
        at = bisect_left(self._names, name)
        near = range(max(0, at - _MOST_BY_NAME), min(len(self._names), at + _MOST_BY_NAME))
        return [self._names[index] for index in sorted(near, key=lambda index: abs(index - at))]

    def _by_sketch(self, own: Readings) -> list[Name]:
        scores: dict[Name, float] = {}
        for power, end in self._shelves_within(own):
            sketches = self._shelves[power, end]
            signs = _signs(own, power, end, _SIGNS).astype(np.float32)
            table = np.frombuffer(b"".join(sketches.values()), np.int8).reshape(-1, _SIGNS)
            score = np.abs(table @ signs) / math.sqrt(np.count_nonzero(signs) + 1)
            names = list(sketches)
            for row in np.argsort(-score)[: 4 * _BY_SKETCH].tolist():
                if score[row] >= max(_LEAST_SCORE, scores.get(names[row], 0.0)):
                    scores[names[row]] = score[row]
        return sorted(scores, key=lambda name: (-scores[name], name))

    def _shelves_within(self, own: Readings) -> list[_Shelf]:
        """The fullest of those whose sketches overlap these readings in time.

        Devices whose clocks are their uptimes each have shelves of their own.
        """
        shelves = []
        for power in _powers(own):
            first, last = (time / 4.0**power / _ALIGNMENT for time in own.times[[0, -1]])
            steps = range(math.floor(first) + 1, math.ceil(last + _SIGNS / _ALIGNMENT))
            if len(steps) > len(self._shelves):  # the readings have a long break
                shelves += [
                    s for s in self._shelves if s[0] == power and s[1] // _ALIGNMENT in steps
                ]
            else:
                shelves += [s for n in steps if (s := (power, n * _ALIGNMENT)) in self._shelves]
        return sorted(shelves, key=lambda shelf: -len(self._shelves[shelf]))[:_MOST_SHELVES]

    def _unshelve(self, name: Name) -> None:
        for shelf in self._entries[name][1]:
            del self._shelves[shelf][name]
            if not self._shelves[shelf]:
                del self._shelves[shelf]


def _powers(readings: Readings) -> range:
    if not len(readings.times):
        return range(0)
    finest = math.ceil(math.log(readings.period, 4) - 0.1)
    return range(finest, finest + _SCALES)


def _signs(readings: Readings, power: int, end: int, count: int) -> Array:
    """Of the curvature at the steps before `end`; 0 where it is not known."""
    step = 4.0**power
    times = (end + np.arange(-count - 1.0, 1.0)) * step
    with np.errstate(all="ignore"):
        curvature = np.diff(readings.at(times, bridge=step, coarsest=step), 2)
    signs: Array = (curvature > 0).astype(np.int8) - (curvature < 0)
    return signs
