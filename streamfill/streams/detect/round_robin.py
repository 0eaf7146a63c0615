"""Notice that one stream is really several devices, which report in turn under a field's values.

A wrong key is costly: each of its values seems to have lost the readings of the others. And the
values of a reading can come round in turn too, by chance or by nature. What settles it is the other
numbers. Each device's follow on from its own last reading, where one sensor's follow on from the
reading just before. `_are_devices` is that test.

A live stream asks after every reading, and so asks for more: a strict order, a pace that each value
keeps whatever comes between, or numbers that lie very far apart. That is `RoundRobin`.
A recording asks once, and its clock can then show turns that losses have broken up: `key_of`.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from zlib import crc32

from msgspec import Struct

from streamfill.formats import timestamps
from streamfill.formats.numerals import NUMBER
from streamfill.streams.detect import names
from streamfill.streams.detect.recording import Recording
from streamfill.streams.detect.roles import Roles
from streamfill.streams.fields.text import fingerprint
from streamfill.streams.timing import grid

_MOST_FIELDS = 8
_MOST_VALUES = 128
_WATCH = 3 * _MOST_VALUES  # readings of a live stream
_FEW_TURNS, _MANY_TURNS = 3, 12  # it takes many where the devices' readings are alike
_APART, _ALIKE = 0.5, 1.2  # of a number's moves within a value, over its moves between them
_FAR_APART = 0.15  # so far, and the order of the turns does not matter
_SAME_PACE = 0.1  # of an interval
_SMALLEST_SERIAL = 1000  # a smaller number that comes and goes may be a code or a scale
_LARGEST = 1e9  # a larger number is a time or a serial number
_CLEARLY = 0.2  # by so much more of a recording must devices explain than one series does
_LEAST_EXPLAINED = 0.4
_CROWDED = 0.25  # of the readings come too soon for one device, unless they are told apart
_TELLS_OF_THE_MOMENT = re.compile(
    r"[nsewo]{1,3}|(north|south|east|west|calm|var(iable)?|vrb|[ _-])+"
    r"|(\d\d?[:.h]\d\d([:.]\d\d)?(\.\d{3,})? ?([ap]\.?m?\.?|uhr|h|z)?[ -]*)+"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|day|night|[ap]m",
    re.IGNORECASE,
)


class Moves(Struct, gc=False):
    """Holds how far one number has moved where a field's value changed."""

    last: float = 0.0
    last_value: str = ""
    by_value: dict[str, float] = {}  # the number that each value last came with
    within: float = 0.0  # from the last reading with the same value
    between: float = 0.0  # from the reading just before

    def extend(self, readings: Iterable[tuple[str, float]]) -> None:
        """Each is the field's value and the number."""
        for value, number in readings:
            if value != self.last_value and value in self.by_value:
                self.within += abs(number - self.by_value[value])
                self.between += abs(number - self.last)
            self.last_value, self.last, self.by_value[value] = value, number, number


def _are_devices(turns: int, numbers: Sequence[Moves], *, is_text: bool) -> bool:
    """Whether values that have taken so many turns each have readings of their own."""
    # A number that never moves within a value may just be a function of it.
    are_apart = any(n.within < _APART * n.between for n in numbers if is_text or n.within)
    if are_apart:
        return turns >= _FEW_TURNS
    are_alike = all(n.within <= _ALIKE * n.between for n in numbers)
    return is_text and are_alike and turns >= _MANY_TURNS


def _tells_of_the_moment(text: str) -> bool:
    """It is a state, a compass point or a time of day."""
    return text.lower() in names.STATE_WORDS or bool(_TELLS_OF_THE_MOMENT.fullmatch(text))


# A live stream


class Candidate(Struct, gc=False):
    """Holds the order of one field's values, and the moves of the sum of the other numbers."""

    level: Moves
    successors: dict[str, str] = {}
    turns: int = 0  # how often, of late, a value was followed as it was the time before
    paces: dict[str, list[float]] = {}  # each value's last time, and the interval before that
    paced: int = 0  # how often, of late, a value kept its pace although another came between
    returns: int = 0  # twice how often a value came back, less how often one stayed

    def extend(self, value: str, level: float, time_s: float) -> None:
        last = self.level.last_value
        last_s, interval_s = self.paces.get(value, (math.nan, math.nan))
        if value == last:
            self.turns, self.returns = max(0, self.turns - 2), max(0, self.returns - 1)
        elif self.level.by_value:
            is_expected = self.successors.get(last) == value
            self.turns = self.turns + 1 if is_expected else max(0, self.turns - 1)
            self.successors[last] = value
            self.returns += 2 * (value in self.paces)
            if interval_s > 0:
                keeps_pace = abs(time_s - last_s - interval_s) < _SAME_PACE * interval_s
                self.paced = self.paced + 1 if keeps_pace else max(0, self.paced - 2)
        self.paces[value] = [time_s, time_s - last_s]
        self.level.extend([(value, level)])

    @property
    def is_far_apart(self) -> bool:
        return 0 < self.level.within < _FAR_APART * self.level.between

    def names_devices(self, value: str | int) -> bool:
        is_text = isinstance(value, str)
        if _are_devices(self.turns, [self.level], is_text=is_text):
            return True
        is_like_a_name = isinstance(value, str) or value >= _SMALLEST_SERIAL
        takes_turns = is_like_a_name and self.returns >= 2 * _MANY_TURNS
        return self.is_far_apart and (takes_turns or self.paced >= _FEW_TURNS)


class RoundRobin(Struct, gc=False):
    """Holds a candidate for each field that could name devices, while the stream is young."""

    candidates: dict[str, Candidate] = {}
    seen: int = 0

    @property
    def is_watching(self) -> bool:
        return self.seen < _WATCH

    @property
    def suspect(self) -> str | None:
        """A field that has begun to look as if it named devices."""
        return next((n for n, c in self.candidates.items() if c.paced and c.is_far_apart), None)

    def extend(
        self, values: Mapping[str, Any], roles: Roles, time_s: float, *, counted: bool
    ) -> list[str]:
        """Gives the fields that now seem to name devices. `counted`: one counter numbers all."""
        if not self.is_watching:
            return []
        self.seen += 1
        found = []
        for name in roles.maybe_key:
            is_text = type(value := values[name]) is str
            may_be_one = _could_name_a_device(value) and (is_text or not counted)
            if may_be_one and (candidate := self._candidate(name)):
                candidate.extend(fingerprint(value), _level(values, roles, name), time_s)
                if candidate.names_devices(value):
                    found.append(name)
        if not self.is_watching:
            self.candidates = {}
        return found

    def _candidate(self, name: str) -> Candidate | None:
        """None if there is no room for the field, or for more of its values."""
        if name not in self.candidates and len(self.candidates) < _MOST_FIELDS:
            self.candidates[name] = Candidate(Moves())
        candidate = self.candidates.get(name)
        return candidate if candidate and len(candidate.level.by_value) < _MOST_VALUES else None


def _could_name_a_device(value: object) -> bool:
    if not isinstance(value, str):
        return type(value) is int and abs(value) < _LARGEST
    is_a_fraction = "." in value and NUMBER.fullmatch(value)
    return not (is_a_fraction or _tells_of_the_moment(value) or timestamps.is_date(value))


def _level(values: Mapping[str, Any], roles: Roles, other_than: str) -> float:
    """The reading's numbers in one, without its clocks. Other fields make for another level."""
    level = 0.0
    for name, value in values.items():
        if name == other_than or name in roles.sequence or name in roles.maybe_time:
            continue
        if type(value) is str and len(value) < 32 and NUMBER.fullmatch(value):
            value = float(value)
        if type(value) in (int, float) and abs(value) < _LARGEST:
            level += value + crc32(name.encode()) % 2**16
    return level


# A recording


def key_of(recording: Recording, named: tuple[str, ...]) -> tuple[str, ...]:
    """The fields that name devices: those so `named` that are needed, and one that is not."""
    key = named
    for name in named:
        rest = tuple(other for other in key if other != name)
        if _only_sounds_like_a_key(recording, rest, name):
            key = rest
    return with_unnamed(recording, key)


def with_unnamed(recording: Recording, key: tuple[str, ...]) -> tuple[str, ...]:
    """The key, and the field that best explains the clock of those that seem to name devices."""
    together, best, found = _explained(recording, key), _LEAST_EXPLAINED, key
    for name in recording.other_fields(key):
        if not _could_name_devices(recording.column(name), name, together):
            continue
        apart = _explained(recording, (*key, name))
        if apart <= max(best, together - _CLEARLY):
            continue
        if apart > together + _CLEARLY or _is_a_round_robin(recording, key, name):
            best, found = apart, (*key, name)
    return found


def _only_sounds_like_a_key(recording: Recording, rest: tuple[str, ...], name: str) -> bool:
    """One series explains the clock without the field, as without the `type` of weather."""
    together = _explained(recording, rest)
    is_one_series = together >= 1 - _CLEARLY and together > _explained(recording, (*rest, name))
    return is_one_series and recording.recurs(name) and not _take_turns(recording, rest, name)


def _could_name_devices(column: list[Any], name: str, together: float) -> bool:
    if not {*map(type, column)} <= {str, int} or not 2 <= len({*column}) <= len(column) / 3:
        return False
    texts = {value for value in column if isinstance(value, str)}
    if any(map(timestamps.is_date, texts)):
        return False
    is_a_reading = names.kind(name) == "angle" or (texts and all(map(_tells_of_the_moment, texts)))
    # Two roofs may be called N and S, but only a clock that one series cannot explain shows that.
    return not is_a_reading or together < 1 - 2 * _CLEARLY


def _explained(recording: Recording, key: tuple[str, ...]) -> float:
    """The share of the readings, lost ones counted in, that come one usual step after another."""
    devices = recording.steps_by_device(key, in_order=True)
    pooled = [step for steps in devices if len(steps) < _MANY_TURNS for step in steps]
    paces = [pooled, *(steps for steps in devices if len(steps) >= _MANY_TURNS)]
    singles = sum(len(grid.singles(steps)) for steps in paces)
    return singles / max(1, recording.placed - 1 + sum(map(grid.lost_count, paces)))


def _take_turns(recording: Recording, key: tuple[str, ...], name: str) -> bool:
    """Whether each value of the field comes round at a steady pace, slower than the readings'."""
    together, apart = (recording.steps(own, in_order=True) for own in (key, (*key, name)))
    too_soon = grid.usual_step(apart) / 1.5
    crowded = sum(step < too_soon for step in together) - sum(step < too_soon for step in apart)
    is_slower = crowded >= _CROWDED * len(together)
    return is_slower and grid.single_share([step for step in apart if step]) >= 0.5


def _is_a_round_robin(recording: Recording, key: tuple[str, ...], name: str) -> bool:
    """A recording has room to follow each number apart, where a live stream follows their sum."""
    if not _take_turns(recording, key, name):
        return False
    if names.kind(name) == "label":
        return True
    numbers = []
    for other in recording.other_fields((*key, name)):
        moves = Moves()
        moves.extend(recording.numbers(other, key, name))
        if moves.within:  # a device's place or a constant shows nothing
            numbers.append(moves)
    is_text = type(recording.readings[0][name]) is str
    return bool(numbers) and _are_devices(_MANY_TURNS, numbers, is_text=is_text)
