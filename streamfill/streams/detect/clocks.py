"""Find the counter and the timestamp in each reading of one stream.

A field with a counter's or a timestamp's name is believed at once. Any other must first be seen to
behave as one, and a timestamp that stands still is dropped whatever its name.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from msgspec import Struct, field

from streamfill.formats import timestamps
from streamfill.formats.timestamps import SECOND, Stamp
from streamfill.relay.messages import Moment
from streamfill.settings.model import StreamSettings
from streamfill.streams.decoding import Decoded
from streamfill.streams.detect import digits
from streamfill.streams.detect.digits import Digits
from streamfill.streams.detect.roles import NONE, Roles, as_count, stamp_of

_MOST_TRIALS = 8
_YOUNG = 32  # readings in which a field of any name may show itself to be a counter or a clock
_STILL = 4  # readings in a row, for a timestamp to be dropped or taken back
_NEAR_S = 2 * 365 * 86400


class Clock(Struct, frozen=True, gc=False):
    """One reading's counter and timestamp, and the fields that they are in."""

    sequence: str | None
    count: int | None
    time: str | None
    stamp: Stamp | None
    vague: bool  # the counter's name could be a reading's
    digits: str = ""  # the form of a timestamp that is written as the digits of a date

    def is_enough_for(self, sequence: str | None, time: str | None) -> bool:
        """Whether it has a stream's counter, and no timestamp that the stream lacks."""
        return bool(self.sequence) and self.sequence == sequence and bool(time or not self.time)

    def is_better_than(self, sequence: str | None, time: str | None) -> bool:
        return (bool(self.sequence), bool(self.time)) > (bool(sequence), bool(time))


class Trial(Struct, gc=False):
    """Evidence on whether a field such as `count` numbers the messages, or is a reading."""

    last: int
    steps: int = 0
    singles: int = 0
    stalls: int = 0
    passed: bool = False

    def extend(self, counts: Iterable[int], *, hinted: bool) -> None:
        for count in counts:
            self.steps += 1
            self.singles += count == self.last + 1
            self.stalls += count <= self.last
            self.last = count
            least = 0.3 if self.passed else 0.6
            is_counting = self.singles >= max(3 if hinted else 8, least * self.steps)
            self.passed = is_counting and self.stalls <= self.steps * (0.25 if self.passed else 0.1)


class Watch(Struct, gc=False):
    """Evidence on whether a field that holds a time moves on with the messages."""

    last_ns: int
    moved_at: float
    run: int = 0  # readings in a row in which it moved, or if negative in which it did not
    dropped: bool = False

    @property
    def is_moving(self) -> bool:
        return self.run > 0 and not self.dropped

    def extend(self, stamp: Stamp, decoded: Decoded, *, another_moves: bool) -> None:
        """`stamp` is the first reading's. In the rest of a batch the field moves on."""
        now, rest = decoded.arrival.moment.now, decoded.rest
        if stamp.ns == self.last_ns:
            self.run = min(self.run, 0) - 1
            overdue = now - self.moved_at > 2 * stamp.resolution_ns / SECOND
            self.dropped |= -self.run >= _STILL and (overdue or another_moves)
            return
        self.last_ns, self.moved_at = stamp.ns, now
        if rest:
            self.last_ns, self.moved_at = stamp.ns + rest.span_ns, rest.arrivals[-1]
        self.run = max(self.run, 0) + len(decoded)
        self.dropped &= self.run < _STILL


class ClockFinder(Struct, gc=False):
    """Holds the trials of doubtful counters, and a watch on each field that holds a time."""

    trials: dict[str, Trial] = {}
    watches: dict[str, Watch] = {}
    time: str | None = None  # the field in use
    last_digest: int = 0
    seen: int = 0
    digits: Digits = field(default_factory=Digits)

    @property
    def is_young(self) -> bool:
        return self.seen <= _YOUNG

    def extend(self, decoded: Decoded, settings: StreamSettings, near_ns: int) -> Clock:
        """Learn from a batch, and give the clock of its first reading."""
        digest = decoded.arrival.digest + decoded.index  # the readings of one message differ
        is_new = digest != self.last_digest
        self.last_digest = decoded.rest.digests[-1] if decoded.rest else digest
        self.seen += len(decoded)
        time, stamp = self._time(decoded, settings, near_ns)
        if time and not self.digits.is_ruled_out:
            time, stamp = self._in_digits(time, stamp, decoded.reading.values[time])
        sequence, count = _named_counter(decoded.reading.values, decoded.roles, settings)
        if sequence is None and not settings.sequence:
            sequence, count = self._tried_counter(decoded, settings, is_new=is_new)
        return Clock(sequence, count, time, stamp, sequence in self.trials, self.digits.form)

    def _in_digits(
        self, time: str, stamp: Stamp | None, value: object
    ) -> tuple[str | None, Stamp | None]:
        self.digits.extend(value)
        if self.digits.form:
            stamp = digits.read(value, self.digits.form)
        return (time, stamp) if stamp else (None, None)

    def _tried_counter(
        self, decoded: Decoded, settings: StreamSettings, *, is_new: bool
    ) -> tuple[str | None, int | None]:
        values, roles = decoded.reading.values, decoded.roles
        for name in (*roles.maybe_sequence, *self._unhinted(roles)):
            if name in settings.fields or (count := as_count(values.get(name))) is None:
                continue
            hinted, trial = name in roles.maybe_sequence, self.trials.get(name)
            if trial is None and len(self.trials) < _MOST_TRIALS:
                self.trials[name] = Trial(count)
            elif trial and is_new:
                trial.extend([count, *decoded.rest.counts], hinted=hinted)
            if trial and trial.passed and _says_more(values, roles, name, hinted=hinted):
                return name, count
        return None, None

    def _unhinted(self, roles: Roles) -> tuple[str, ...]:
        if self.is_young:
            return roles.unnamed
        if not self.trials:
            return ()
        passed = (name for name, trial in self.trials.items() if trial.passed)
        return tuple(name for name in passed if name in roles.unnamed)

    def _time(
        self, decoded: Decoded, settings: StreamSettings, near_ns: int
    ) -> tuple[str | None, Stamp | None]:
        values, roles = decoded.reading.values, decoded.roles
        if settings.time == NONE:
            return None, None
        if settings.time:
            stamp = stamp_of(values, settings.time, settings, near_ns)
            return (settings.time, stamp) if stamp else (None, None)
        settled = self.time and not self.is_young and self.watches[self.time].is_moving
        if self.time and settled and (stamp := stamp_of(values, self.time, settings, near_ns)):
            self.watches[self.time].extend(stamp, decoded, another_moves=False)
            return self.time, stamp
        stamps = self._stamps(decoded, settings, near_ns)
        usable = [name for name in stamps if self._is_usable(name, roles)]
        if not usable:
            return None, None
        self.time = min(usable, key=lambda name: self._rank(name, stamps[name], roles))
        return self.time, stamps[self.time]

    def _stamps(self, decoded: Decoded, settings: StreamSettings, near_ns: int) -> dict[str, Stamp]:
        """Every field that could be the timestamp, each with its watch brought up to date."""
        values, roles, moment = decoded.reading.values, decoded.roles, decoded.arrival.moment
        stamps = {}
        others = roles.unnamed if self.is_young else self.watches
        for name in dict.fromkeys((*roles.time, *roles.maybe_time, *others)):
            if name in roles.time or _is_a_date(name, values.get(name), roles, settings, moment):
                stamp = stamp_of(values, name, settings, near_ns)
                if stamp and (name in self.watches or len(self.watches) < _MOST_TRIALS):
                    stamps[name] = stamp
        moving = any(watch.run >= _STILL for watch in self.watches.values())
        for name, stamp in stamps.items():
            if name in self.watches:
                self.watches[name].extend(stamp, decoded, another_moves=moving)
            else:
                self.watches[name] = Watch(stamp.ns, moment.now)
        return stamps

    def _is_usable(self, name: str, roles: Roles) -> bool:
        watch = self.watches[name]
        hinted = name == self.time or name in roles.time or name in roles.maybe_time
        return not watch.dropped and (hinted or (watch.run >= 2 and self.is_young))

    def _rank(self, name: str, stamp: Stamp, roles: Roles) -> tuple[bool, int, bool, int]:
        """An item's own before its envelope's; then by name, the one in use, and the newest."""
        by_name = roles.time.index(name) if name in roles.time else len(roles.time)
        return name in roles.envelope, by_name, name != self.time, -stamp.ns


def _named_counter(
    values: Mapping[str, Any], roles: Roles, settings: StreamSettings
) -> tuple[str | None, int | None]:
    for name in (settings.sequence,) if settings.sequence else roles.sequence:
        absent = 0 if roles.vendor.omits_zero and name == roles.vendor.sequence else None
        if name != NONE and (count := as_count(values.get(name, absent))) is not None:
            return name, count
    return None, None


def _is_a_date(
    name: str, value: object, roles: Roles, settings: StreamSettings, moment: Moment
) -> bool:
    """A large total looks like a date, so a number under an unknown name must be about now."""
    if name in settings.fields or not timestamps.is_date(value):
        return False
    if name in roles.maybe_time or (isinstance(value, str) and not value.isdigit()):
        return True
    stamp = timestamps.parse(value, SECOND, "UTC")
    return stamp is not None and abs(stamp.ns / SECOND - moment.wall) < _NEAR_S


def _says_more(values: Mapping[str, Any], roles: Roles, counter: str, *, hinted: bool) -> bool:
    """A number that is all a message has to say is its reading, however well it counts."""
    others = [
        n for n in values if n != counter and n not in roles.maybe_time and n not in roles.key
    ]
    return bool(others) if hinted else any(type(values[name]) is float for name in others)
