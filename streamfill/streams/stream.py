"""One device's readings: choose its clock, and decide what becomes of each reading."""

import math
from enum import Enum

from msgspec import Struct, field

from streamfill.formats.reading import Reading
from streamfill.formats.timestamps import SECOND
from streamfill.relay.messages import Message, Turn
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect.devices import Keys
from streamfill.streams.detect.roles import Clocks, Layout, find_time
from streamfill.streams.hold import Hold, Yield
from streamfill.streams.sample import Sample
from streamfill.streams.timing.cadence import Cadence
from streamfill.streams.timing.timeline import Place, Timeline

_STALE_PERIODS = 5
_REPEATS_WITHIN_S = 30.0
_MISFITS = 4  # readings in a row without the stream's clock, before it is given up


class Fate(Enum):
    HELD = "held"  # a slot will release its message
    BEHIND = "behind"  # no sample: its message follows those held
    AT_ONCE = "at once"  # its place has passed
    REPEAT = "repeat"


class Arrival(Struct, gc=False):
    """A reading, and the message that it came in."""

    reading: Reading
    layout: Layout
    keys: Keys  # of its topic
    key_fields: tuple[str, ...]
    message: Message
    parcel: int | None  # None if the message does not wait for its slot
    index: int
    digest: int

    def is_clocked(self, settings: StreamSettings) -> bool:
        values, layout = self.reading.values, self.layout
        counted = any(name in values for name in (settings.sequence, *layout.sequence))
        return counted or find_time(values, layout, settings, 0)[1] is not None


class Stream(Struct):
    format: str
    key: str
    hold: Hold = field(default_factory=Hold)
    clocks: Clocks = field(default_factory=Clocks)
    stray: Sample | None = None  # the last reading, if it may have been the first after a restart
    stalls: int = 0  # strays in a row
    misfits: int = 0
    heard: float = 0.0
    stale: bool = False
    said_irregular: bool = False

    @property
    def has_own_clock(self) -> bool:
        timeline = self.hold.timeline
        return bool(timeline.sequence or timeline.time) and self.hold.head is not None

    @property
    def period_s(self) -> float | None:
        cadence = self.hold.timeline.cadence
        return cadence.period_ns / SECOND if cadence.regular and not cadence.coarse else None

    def due(self, settings: StreamSettings) -> float:
        hold = self.hold
        return min(hold.due if hold.queue or hold.trail else math.inf, self._stale_at(settings))

    def expire(self, now: float, settings: StreamSettings, out: Yield) -> None:
        self.hold.advance(now, settings, out)
        if self._stale_at(settings) <= now:
            self.stale = True
            out.events.append(("stale", {"period": self.period_s}))

    def take(self, arrival: Arrival, turn: Turn, settings: StreamSettings, out: Yield) -> Fate:
        pause_s, self.heard, self.stale = turn.now - self.heard, turn.now, False
        if (sample := self._sample(arrival, turn, settings, out)) is None:
            return Fate.BEHIND
        timeline, redelivered = self.hold.timeline, arrival.message.redelivered
        if redelivered and not (timeline.sequence or timeline.time):
            timeline.interrupted = True
        fate = self._place(sample, redelivered, pause_s, settings, out)
        self.stalls = self.stalls + 1 if self.stray else 0
        self.hold.advance(turn.now, settings, out)
        cadence = timeline.cadence
        if cadence.irregular and not (self.said_irregular or timeline.sequence or cadence.coarse):
            self.said_irregular = True
            out.events.append(("irregular", {}))
        elif cadence.proven:
            self.said_irregular = False
        return fate

    def _stale_at(self, settings: StreamSettings) -> float:
        if self.stale or self.hold.timeline.interrupted or (period_s := self.period_s) is None:
            return math.inf
        return self.heard + _STALE_PERIODS * period_s + settings.max_delay

    def _sample(
        self, arrival: Arrival, turn: Turn, settings: StreamSettings, out: Yield
    ) -> Sample | None:
        values, layout, hold = arrival.reading.values, arrival.layout, self.hold
        sequence, count = self.clocks.sequence(values, layout, settings, arrival.digest)
        time, stamp = find_time(values, layout, settings, hold.timeline.expected_ns)
        differs = sequence != hold.timeline.sequence or time != hold.timeline.time
        if (differs or hold.head is None) and not self._adopt(sequence, time, settings, out):
            return None
        self.misfits, timeline = 0, hold.timeline
        skip = layout.dropped | {sequence, time} if layout.dropped else (sequence, time)
        stamp = stamp if time == timeline.time else None
        timeline.counter.vague = sequence in self.clocks.trials
        if count is not None and self.key:
            arrival.keys.count(self.key, count)
            timeline.counter.shared = arrival.keys.share_a_counter
        return Sample(
            arrival.parcel,
            arrival.index,
            arrival.reading.alone or arrival.message.payload,
            0 if arrival.reading.alone else arrival.index,
            arrival.digest,
            turn.now,
            turn.wall,
            turn.now + settings.max_delay,
            count,
            timeline.read(stamp, settings.timezone) if stamp else None,
            *hold.fields.read(values, skip, arrival.key_fields, layout.measures, settings),
            arrival.keys.skipped,
        )

    def _adopt(
        self, sequence: str | None, time: str | None, settings: StreamSettings, out: Yield
    ) -> bool:
        """Whether a reading with this clock is a sample. A better clock replaces the stream's."""
        hold, timeline = self.hold, self.hold.timeline
        same = (sequence, time) == (timeline.sequence, timeline.time)
        if hold.head is not None:
            if sequence and sequence == timeline.sequence and (timeline.time or not time):
                return True  # the counter is enough
            self.misfits += 1
            better = (bool(sequence), bool(time)) > (bool(timeline.sequence), bool(timeline.time))
            if not better and self.misfits < _MISFITS:
                return False
            hold.advance(math.inf, settings, out)
        elif same and timeline.cadence.fixed_ns == (settings.period or 0) * SECOND:
            return True
        for name in (sequence or "", time or ""):
            hold.fields.numbers.pop(name, None)
            hold.fields.texts.pop(name, None)
        keeps_pace = hold.head is not None and time == timeline.time
        cadence = timeline.cadence if keeps_pace else Cadence((settings.period or 0) * SECOND)
        hold.timeline, hold.last, self.stray = Timeline(sequence, time, cadence), None, None
        return True

    def _place(
        self,
        sample: Sample,
        redelivered: bool,
        pause_s: float,
        settings: StreamSettings,
        out: Yield,
    ) -> Fate:
        hold, timeline = self.hold, self.hold.timeline
        place = timeline.place(sample, hold.head, settings.max_gap)
        if place is Place.REPEAT and (redelivered or self._is_repeat(sample, pause_s)):
            hold.tally.repeats += 1
            return Fate.REPEAT
        if place is Place.ECHO:
            return Fate.BEHIND
        stray, self.stray = self.stray, None
        if place is Place.LEAP:
            return self._restart([sample], settings, out)
        if place is Place.NEXT:
            hold.queue.append(sample)
        elif not hold.insert(sample):
            if place is Place.MISSED or redelivered:
                self._report_late(out)
                return Fate.AT_ONCE
            if stray and timeline.follows(stray, sample, settings.max_gap):
                return self._restart([stray, sample], settings, out)
            self.stray, sample.parcel = sample, None
        if stray and stray.position not in timeline.positions:
            self._report_late(out)
        return Fate.BEHIND if self.stray else Fate.HELD

    def _is_repeat(self, sample: Sample, pause_s: float) -> bool:
        """With no timestamp, a steady device that reboots or stops counting looks like repeats."""
        timeline, head = self.hold.timeline, self.hold.head
        if timeline.time or head is None:
            return True
        older = sample.position < head.position
        if timeline.keeps_pace(pause_s) and (older or timeline.counter.vague):
            return False
        after_a_stray = self.stalls >= (1 if older else 2)
        return not after_a_stray and sample.arrival - head.arrival <= _REPEATS_WITHIN_S

    def _restart(self, samples: list[Sample], settings: StreamSettings, out: Yield) -> Fate:
        hold = self.hold
        hold.cut(settings, out)
        hold.timeline.restart()
        hold.tally.restarts += 1
        out.events.append(("restart", {}))
        for sample in samples:
            if hold.timeline.place(sample, hold.head, settings.max_gap) is Place.NEXT:
                hold.queue.append(sample)
        return Fate.HELD if hold.head is samples[-1] else Fate.BEHIND

    def _report_late(self, out: Yield) -> None:
        self.hold.tally.late += 1
        out.events.append(("late", {}))
