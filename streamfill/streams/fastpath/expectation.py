"""Check one message against what its stream expects, and keep it until the stream takes a batch."""

from typing import Any

from msgspec import Struct

from streamfill.formats import timestamps
from streamfill.formats.base import Reading
from streamfill.formats.timestamps import SECOND, Stamp
from streamfill.relay.messages import Moment
from streamfill.settings.model import StreamSettings
from streamfill.streams.decoding import Arrival, Decoded
from streamfill.streams.detect.clocks import Clock
from streamfill.streams.fastpath.shape import Shape
from streamfill.streams.fastpath.window import Window, window_of
from streamfill.streams.records import NO_COLUMNS, Columns
from streamfill.streams.stream import Stream

_BATCH_BYTES = 2**14  # of payloads, which `max_held` does not count
# A number's unit goes by its size. No batch is long enough to take it from here into the next unit.
_CLEAR_OF_THE_LIMIT_NS = 6 * 10**18

Counted = tuple[int, bool]  # the counts a topic has skipped, and whether its devices share them
UNCOUNTED = (0, False)
# A message's number, payload, digest, moment, values, time, and what its topic said of its count.
Expected = tuple[int, Any, int, Moment, dict[str, Any], int, Counted]


class Expectation(Struct, gc=False):
    """Holds one stream's shape and window, and the messages that have fitted them so far."""

    name: str  # the stream's
    stream: Stream
    shape: Shape
    is_held: bool  # its messages wait behind a gap; a bare number's do not
    applies: bool = True  # the stream's last reading had the shape
    has_served: bool = False
    window: Window | None = None
    batch: list[Expected] = []
    room: int = 0  # for more messages
    holds: int = 0  # on each of them
    next_count: int = 0
    time_ns: int = 0  # of the last message
    _zone: str | None = None
    _shift_ns: int = 0  # the timeline's
    _tick_ns: int = 0  # the unit of a whole-number timestamp, while it is sure to stay so

    def follow(self, decoded: Decoded, clock: Clock) -> None:
        """Note the reading that the stream has just taken."""
        self.applies = decoded.is_expected or self.shape.describes(decoded, clock)
        self.has_served = decoded.is_expected or (self.has_served and self.applies)
        self._tick_ns = 0
        if clock.time and clock.stamp and type(decoded.reading.values[clock.time]) is int:
            is_clear = 0 < clock.stamp.ns < _CLEAR_OF_THE_LIMIT_NS
            self._tick_ns = clock.stamp.resolution_ns if is_clear else 0

    def renew(self, settings: StreamSettings, *, is_alone: bool) -> None:
        """The stream has changed."""
        window = None
        if self.applies:
            window = window_of(self.stream, self.shape, settings, is_alone=is_alone)
        self.window, self.room = window, 0
        if window:
            self.holds = int(window.is_behind_a_gap and self.is_held)
            self.next_count, self.time_ns = window.count + window.step, window.time_ns
            self._zone, self._shift_ns = settings.timezone, self.stream.timeline.shift_ns
            self.room = min(window.room, _BATCH_BYTES // self.shape.longest + 1)
            if not window.is_behind_a_gap:  # neighbours go by the sketches made at each feeding
                self.room = min(self.room, self.stream.fields.until_fed)

    def time_of(self, values: Any, window: Window, now: float) -> int | None:
        """The time of a message that has the shape. None unless its clock is as expected."""
        shape = self.shape
        if shape.sequence:
            count = values[shape.sequence]
            if count != self.next_count or type(count) is not int:
                return None
        if not shape.time:
            time_ns = int(now * SECOND)
        elif self._tick_ns and type(ticks := values[shape.time]) is int:
            time_ns = ticks * self._tick_ns + self._shift_ns
        elif stamp := self._stamp(values[shape.time]):
            time_ns = stamp.ns + self._shift_ns
        else:
            return None
        return time_ns if window.soonest_ns <= time_ns - self.time_ns <= window.latest_ns else None

    def add(self, expected: Expected, time_ns: int, step: int) -> None:
        self.batch.append(expected)
        self.time_ns = time_ns
        self.next_count += step
        self.room -= 1

    def take_batch(self) -> Decoded:
        """The messages so far, for the stream to take."""
        (number, payload, digest, moment, values, time_ns, (skipped, _)), *later = self.batch
        _, shares_counter = self.batch[-1][-1]
        self.batch, shape = [], self.shape
        return Decoded(
            self.name,
            Arrival(number if self.is_held else None, payload, digest, moment),
            0,
            Reading(values, unsigned=shape.unsigned),
            shape.roles,
            shape.key_fields,
            self._columns(later, time_ns) if later else NO_COLUMNS,
            is_expected=True,
            shares_counter=shares_counter,
            skipped=skipped,
        )

    def _columns(self, later: list[Expected], first_ns: int) -> Columns:
        numbers, payloads, digests, moments, rows, times_ns, counted = zip(*later, strict=True)
        sequence = self.shape.sequence
        return Columns(
            messages=numbers if self.is_held else (),
            payloads=payloads,
            digests=digests,
            arrivals=[moment.now for moment in moments],
            walls=[moment.wall for moment in moments],
            skipped=[skipped for skipped, _ in counted],
            counts=[values[sequence] for values in rows] if sequence else (),
            times_ns=times_ns,
            span_ns=times_ns[-1] - first_ns,
            numbers={name: [values[name] for values in rows] for name, _, _ in self.shape.numbers},
        )

    def _stamp(self, value: object) -> Stamp | None:
        """None also if the timeline has something to learn from it."""
        period = self.stream.timeline.period
        near_ns = self.time_ns + int(period.period_ns) - self._shift_ns
        unit_ns = timestamps.unit_from_name(self.shape.time or "")
        stamp = timestamps.parse(value, unit_ns, self._zone, near_ns)
        return stamp if stamp and stamp.resolution_ns >= period.resolution_ns else None
