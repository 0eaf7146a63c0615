"""What a reading's fields must be like, for it to show the detectors nothing new."""

import math
from collections.abc import Callable
from typing import Any

from msgspec import Struct

from streamfill.formats import timestamps
from streamfill.formats.base import Format
from streamfill.settings.model import StreamSettings
from streamfill.streams.decoding import Decoded
from streamfill.streams.detect import sentinels
from streamfill.streams.detect.clocks import Clock
from streamfill.streams.detect.roles import NONE, Roles
from streamfill.streams.fields.series import Series
from streamfill.streams.reorder import KEPT_BYTES
from streamfill.streams.stream import Stream

_SCALARS = (str, bool, int, type(None))
_ROOM = 3  # times the recent range. A steady rise needs a new shape every 300 readings
_SPARE_BYTES = 32  # that a payload may have beyond twice the length of its model


class Shape(Struct, frozen=True, kw_only=True, gc=False):
    roles: Roles
    key_fields: tuple[str, ...]
    sequence: str | None
    time: str | None
    names: tuple[str, ...]
    unsigned: tuple[str, ...]
    numbers: tuple[tuple[str, float, float], ...]  # each with its least and its greatest value
    sentinels: tuple[tuple[str, tuple[float, ...]], ...]  # that the settings declare
    constants: tuple[tuple[str, Any], ...]  # these fields must keep their values
    not_dates: tuple[str, ...]  # and these would be timestamps if they held a date
    longest: int  # payload
    flat_decoder: Callable[[Any], Any] | None

    def fits(self, values: Any) -> bool:
        """Nearly every message comes this way, so each step counts."""
        if type(values) is not dict or tuple(values) != self.names:
            return False
        for name, least, greatest in self.numbers:
            value = values[name]
            if type(value) is not float and type(value) is not int:
                return False
            if not least <= value <= greatest:
                return False
        for name, constant in self.constants:
            if (value := values[name]) != constant or type(value) is not type(constant):
                return False
        if self.sentinels and any(values[name] in missing for name, missing in self.sentinels):
            return False
        return not (self.not_dates and any(timestamps.is_date(values[n]) for n in self.not_dates))

    def describes(self, decoded: Decoded, clock: Clock) -> bool:
        """Whether a reading that took the ordinary way was of this shape."""
        has_the_clock = clock.sequence == self.sequence and clock.time == self.time
        is_alike = decoded.reading.unsigned == self.unsigned and not decoded.reading.alone
        return has_the_clock and is_alike and self.fits(decoded.reading.values)


def shape_of(
    decoded: Decoded, clock: Clock, stream: Stream, format: Format, settings: StreamSettings
) -> Shape | None:
    """That of the reading which the stream has just taken. None if its like needs decisions."""
    reading, roles, payload = decoded.reading, decoded.roles, decoded.arrival.payload
    sample = stream.reorderer.head
    is_an_item = reading.alone or reading.envelope or reading.tag or reading.group is not None
    if sample is None or sample.payload is not payload or is_an_item:
        return None
    if settings.envelope and not format.carries_mark:  # each message is rewritten
        return None
    if not _is_sure_of(clock, decoded, stream, settings):
        return None
    series = {name: stream.fields.numbers[name] for name in sample.numbers}
    if not all(_is_a_number(sample.numbers[name], reading.values[name]) for name in series):
        return None
    if any(flag.name not in (*sample.numbers, *sample.texts) for flag in roles.flags):
        return None  # the flag says that a value is bad
    # A state that turns out to have decimals is no state, so it is held to its value too.
    states = (name for name, each in series.items() if each.kind == "state")
    telling = {*roles.actions, *(flag.name for flag in roles.flags), *states}
    unread = roles.dropped.difference(decoded.key_fields, roles.maybe_time)
    free = {clock.sequence, clock.time, *series, *unread} - telling
    constants = tuple(item for item in reading.values.items() if item[0] not in free)
    if not all(type(value) in _SCALARS for _, value in constants):
        return None
    return Shape(
        roles=roles,
        key_fields=decoded.key_fields,
        sequence=clock.sequence,
        time=clock.time,
        names=tuple(reading.values),
        unsigned=reading.unsigned,
        numbers=tuple((name, *_bounds(each, settings)) for name, each in series.items()),
        sentinels=tuple((name, s.rules.missing) for name, s in series.items() if s.rules.missing),
        constants=constants,
        not_dates=() if clock.time or settings.time else roles.maybe_time,
        longest=min(2 * len(payload) + _SPARE_BYTES, KEPT_BYTES),
        flat_decoder=format.flat_decoder(payload, reading),
    )


def _is_a_number(number: object, written: object) -> bool:
    """It is not missing, a block, or in quotes."""
    return type(number) is float and type(written) in (int, float)


def _bounds(series: Series, settings: StreamSettings) -> tuple[float, float]:
    """Within these a number is no missing value or sentinel, and leaves its field's kind alone.

    Nor is it far from the recent readings, so that a suspect is told at once and not with a batch.
    """
    if not series.has_varied or (series.hint == "angle" and not series.rules.kind):
        return series.format.lowest, series.format.highest
    least, greatest = sentinels.free_range(series.format.lowest, series.format.highest)
    if settings.max_delay < math.inf and len(recent := series.trace.readings):
        low, high = float(recent.min()), float(recent.max())
        room = _ROOM * max(high - low, series.format.digit)
        least = max(least, low if series.is_total else low - room)
        greatest = min(greatest, high + room)
    rules = series.rules
    least = least if rules.min is None else max(least, rules.min)
    return least, greatest if rules.max is None else min(greatest, rules.max)


def _is_sure_of(clock: Clock, decoded: Decoded, stream: Stream, settings: StreamSettings) -> bool:
    """Whether no other field of such a reading is in the running for counter or timestamp."""
    roles, values, finder = decoded.roles, decoded.reading.values, stream.clocks
    if finder.is_young or (clock.sequence and clock.sequence not in values):  # left out when 0
        return False
    could_be_a_time = settings.time or any(n in values for n in (*roles.time, *finder.watches))
    if could_be_a_time and not clock.time and settings.time != NONE:
        return False
    if settings.sequence:
        return settings.sequence in (clock.sequence, NONE) and not clock.vague
    named = [name for name in roles.sequence if name != NONE]
    if clock.vague:
        return not named and roles.maybe_sequence[:1] == (clock.sequence,)
    if clock.sequence:
        return named[:1] == [clock.sequence]
    is_on_trial = roles.maybe_sequence or any(trial.passed for trial in finder.trials.values())
    return not (named or is_on_trial)
