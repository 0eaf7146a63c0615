"""Check one message against what its stream expects, and keep it until the stream takes a batch."""

from typing import Any

from msgspec import Struct

from streamfill.formats import timestamps
from streamfill.formats.base import Reading
from streamfill.formats.timestamps import SECOND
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

# A message's number, payload, digest, moment, values, time, and the counts its topic had skipped.
Expected = tuple[int, Any, int, Moment, dict[str, Any], int, int]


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
    count: int = 0  # of the last message
    time_ns: int = 0
    shares_counter: bool = False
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
            self.count, self.time_ns = window.count, window.time_ns
            self.room = min(window.room, _BATCH_BYTES // self.shape.longest + 1)
            if not window.is_behind_a_gap:  # neighbours go by the sketches made at each feeding
                self.room = min(self.room, self.stream.fields.until_fed)

    def check(self, values: Any, now: float, zone: str | None) -> int | None:
        """The message's time if it is as expected, and else None."""
        shape, window = self.shape, self.window
        if window is None or now >= window.due or not shape.fits(values):
            return None
        if shape.sequence:
            count = values[shape.sequence]
            if count != self.count + window.step or type(count) is not int:
                return None
        time_ns = self._time_of(values[shape.time], zone) if shape.time else int(now * SECOND)
        if time_ns is None or not window.soonest_ns <= time_ns - self.time_ns <= window.latest_ns:
            return None
        return time_ns

    def add(self, expected: Expected, count: int, time_ns: int, shares_counter: bool) -> None:
        self.batch.append(expected)
        self.count, self.time_ns, self.shares_counter = count, time_ns, shares_counter
        self.room -= 1

    def take_batch(self) -> Decoded:
        """The messages so far, for the stream to take."""
        (number, payload, digest, moment, values, time_ns, skipped), *later = self.batch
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
            shares_counter=self.shares_counter,
            skipped=skipped,
        )

    def _columns(self, later: list[Expected], first_ns: int) -> Columns:
        numbers, payloads, digests, moments, rows, times_ns, skipped = zip(*later, strict=True)
        sequence = self.shape.sequence
        return Columns(
            messages=numbers if self.is_held else (),
            payloads=payloads,
            digests=digests,
            arrivals=[moment.now for moment in moments],
            walls=[moment.wall for moment in moments],
            skipped=skipped,
            counts=[values[sequence] for values in rows] if sequence else (),
            times_ns=times_ns,
            span_ns=times_ns[-1] - first_ns,
            numbers={name: [values[name] for values in rows] for name, _, _ in self.shape.numbers},
        )

    def _time_of(self, value: object, zone: str | None) -> int | None:
        """A timestamp's place on the timeline, unless that has something to learn from it."""
        timeline = self.stream.reorderer.timeline
        if type(value) is int and self._tick_ns:
            return value * self._tick_ns + timeline.shift_ns
        near_ns = self.time_ns + int(timeline.period.period_ns) - timeline.shift_ns
        unit_ns = timestamps.unit_from_name(self.shape.time or "")
        stamp = timestamps.parse(value, unit_ns, zone, near_ns)
        if stamp is None or stamp.resolution_ns < timeline.period.resolution_ns:
            return None
        return stamp.ns + timeline.shift_ns
