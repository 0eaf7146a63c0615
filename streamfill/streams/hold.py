"""Hold a stream's samples while a gap is open, and release them in order.

A sample waits twice. In `queue` it serves as look-ahead for a gap before it, and a reordered
message can still slip in ahead of it. Once settled it has a slot in `trail`, where it waits only
while one of its own values is missing and may yet be filled.
"""

import math
from bisect import bisect_left
from itertools import islice

from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.settings.model import StreamSettings
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.filling import Settlement, lost_between
from streamfill.streams.packed import Doubles
from streamfill.streams.sample import Sample, Slot
from streamfill.streams.timing.timeline import Timeline

TRACE = 96  # slots kept for display
TRACE_BLOCK = 512  # samples of a block kept for display
_FEED_EVERY = 32
_LARGEST_TEMPLATE = 2**16  # every stream keeps its last payload, so the size has to be bounded


class Tally(Struct, gc=False):
    samples: int = 0
    lost: int = 0
    rebuilt: int = 0
    filled: int = 0  # values
    open_gaps: int = 0
    repeats: int = 0
    late: int = 0
    restarts: int = 0


class Yield(Struct):
    """What one call on a stream produced."""

    slots: list[Slot] = []
    events: list[tuple[str, dict[str, object]]] = []
    lost: int = 0
    filled: int = 0
    cut_short: bool = False  # a gap was filled without its whole look-ahead


class Hold(Struct):
    timeline: Timeline = field(default_factory=Timeline)
    fields: Fields = field(default_factory=Fields)
    last: Sample | None = None  # the newest settled sample
    queue: list[Sample] = []
    trail: list[Slot] = []
    times: Doubles = field(default_factory=Doubles)  # of the traces' slots, in seconds
    tally: Tally = field(default_factory=Tally)

    @property
    def head(self) -> Sample | None:
        return self.queue[-1] if self.queue else self.last

    @property
    def due(self) -> float:
        waiting = next((slot.due for slot in self.trail if slot.sent < 0), math.inf)
        return min(waiting, self.queue[0].due) if self.queue else waiting

    def insert(self, sample: Sample) -> bool:
        """Put a reordered sample in its place, unless that has been settled."""
        if self.last is None or sample.position <= self.last.position:
            return False
        at = bisect_left(self.queue, sample.position, key=lambda queued: queued.position)
        if at == len(self.queue) or self.queue[at].position == sample.position:
            return False
        self.timeline.admit(self.queue[at - 1] if at else self.last, sample, self.queue[at])
        sample.due = self.queue[at].due
        self.queue.insert(at, sample)
        return True

    def carry(self, parcel: int) -> bool:
        """Have a message that is no sample go out behind those held, if any are."""
        waiting = (slot.sample for slot in self.trail[-1:] if slot.sent < 0)
        if (sample := self.queue[-1] if self.queue else next(waiting, None)) is not None:
            sample.riders.append(parcel)
        return sample is not None

    def advance(self, now: float, settings: StreamSettings, out: Yield) -> None:
        """Settle and release all that is ready, or due by `now`."""
        while self.queue:
            sample = self.queue[0]
            if sample.due > now and self._waits(sample, now, settings):
                break
            del self.queue[0]
            self._settle(sample, settings, out)
            self._release(-math.inf, settings, out)
        if self.trail:
            self._release(now, settings, out)

    def cut(self, settings: StreamSettings, out: Yield) -> None:
        """Release everything. Nothing is estimated across this point."""
        self.advance(math.inf, settings, out)
        self._leave_open(0, out)
        self.trail, self.last = [], None

    def _waits(self, sample: Sample, now: float, settings: StreamSettings) -> bool:
        """Whether the sample closes a gap whose look-ahead has yet to arrive."""
        counter = self.timeline.counter
        if sample.lost and counter.step > 1 and counter.sure and self.last:  # it may be no gap
            sample.lost, sample.broken = self.timeline.gap(self.last, sample, final=False)
        closes, holes, width = bool(sample.lost), False, settings.lookahead
        for value in sample.numbers.values():
            if isinstance(value, list):
                holes, width = holes or None in value, min(width, len(value))
            else:
                width = 1
        if self.trail:
            unclosed = [name for name, series in self.fields.numbers.items() if series.open]
            closes |= any(sample.numbers.get(name) is not None for name in unclosed)
            if any(slot.sent < 0 and slot.due <= now for slot in self.trail) and any(
                queued.numbers.get(name) is not None for queued in self.queue for name in unclosed
            ):
                return False  # a message with a missing value is due, and its gap can be closed
        return (closes or holes) and len(self.queue) < math.ceil(settings.lookahead / width) + holes

    def _settle(self, sample: Sample, settings: StreamSettings, out: Yield) -> None:
        before, numbers = self.last, self.fields.numbers
        if before and (sample.lost or sample.broken):
            self._open_gap(before, sample, settings, out)
        else:
            sample.lost = 0
        if self.timeline.counter.excused and (missing := self.timeline.counter.overlooked()):
            self._report(out, missing=missing)
        self.last = sample
        self.tally.samples += 1
        self.trail.append(Slot(sample, sample.due))
        self.times.append(sample.wall if sample.time_ns is None else sample.time_ns / 1e9)
        settlement = None
        for name, series in numbers.items():
            value = sample.numbers.get(name)
            if type(value) is float and not (sample.lost or series.open):
                series.add(value)
            else:
                settlement = settlement or self._settlement(sample, settings)
                settlement.take(name, series)
                if series.width:
                    series.feed(settings)
                    del series.trace[:-TRACE_BLOCK], series.trace_stderr[:-TRACE_BLOCK]
        if settlement:
            self._account(settlement, out)
        if len(self.times) >= TRACE + _FEED_EVERY:
            self._trim(settings)

    def _open_gap(
        self, before: Sample, sample: Sample, settings: StreamSettings, out: Yield
    ) -> None:
        if sample.lost:
            sample.lost, sample.broken = self.timeline.gap(
                before, sample, final=True, rest=self.queue
            )
            if not (sample.lost or self.timeline.counter.sure):
                self.timeline.counter.excused.append(sample.position - before.position)
        worth_reporting = bool(self.fields.numbers or self.fields.texts)
        self.tally.lost += sample.lost
        out.lost += sample.lost
        if sample.broken or sample.lost > settings.max_gap or (sample.lost and not before.payload):
            self._leave_open(sample.lost * worth_reporting, out)
            sample.lost = 0
        elif sample.lost:
            copied, held = self.fields.across(before, sample)
            for lost in lost_between(before, sample, self.timeline, copied):
                self.trail.append(Slot(before, sample.due, lost, dict(held)))
                time_s = (lost.time_ns + self.timeline.shift_ns) / 1e9
                self.times.append(time_s if lost.time else lost.wall)

    def _leave_open(self, lost: int, out: Yield) -> None:
        numbers = self.fields.numbers
        missing = lost or max((series.open for series in numbers.values()), default=0)
        if missing:
            self._report(out, missing=missing)
        shown = min(max(lost, 1), TRACE // 6) if self.times else 0
        for series in numbers.values():
            series.cut()
            series.leave_open(shown)
        for _ in range(shown):
            self.times.append(self.times[-1] + self.timeline.cadence.period_ns / 1e9)

    def _settlement(self, sample: Sample, settings: StreamSettings) -> Settlement:
        cadence = self.timeline.cadence
        # Between reports on change, a missing value has no place on any grid. Messages that are
        # merely bunched in transit come faster than this.
        on_change = not self.timeline.sequence and cadence.irregular and cadence.period_ns >= 1e9
        future: list[Sample] = []

        def judged() -> list[Sample]:
            if not future:
                future.extend(self._judge_queue(sample, settings.lookahead))
            return future

        return Settlement(sample, self.trail, judged, settings, may_fill=not on_change)

    def _judge_queue(self, before: Sample, count: int) -> list[Sample]:
        for at, sample in enumerate(islice(self.queue, count)):
            if sample.lost:
                rest = self.queue[at + 1 : at + 2]
                sample.lost, sample.broken = self.timeline.gap(
                    before, sample, final=True, rest=rest
                )
            before = sample
        return self.queue[:count]

    def _account(self, settlement: Settlement, out: Yield) -> None:
        self.tally.filled += settlement.filled
        out.filled += settlement.filled
        lookahead = settlement.settings.lookahead
        blocks = any(series.width for series in self.fields.numbers.values())
        out.cut_short |= bool(settlement.filled) and not blocks and len(self.queue) + 1 < lookahead
        lost = settlement.sample.lost
        if settlement.left_open:
            missing = max(settlement.left_open.values())
            self._report(out, missing=missing, fields=list(settlement.left_open))
        elif (
            lost and not settlement.filled and not any(s.open for s in self.fields.numbers.values())
        ):
            self._report(out, missing=lost)

    def _report(self, out: Yield, **detail: object) -> None:
        self.tally.open_gaps += 1
        out.events.append(("gap", detail))

    def _release(self, now: float, settings: StreamSettings, out: Yield) -> None:
        """Let go of the slots that no open gap reaches, and of those due by `now`."""
        reach = 0
        for series in self.fields.numbers.values():
            if reach < series.open <= settings.max_gap:
                reach = series.open
        closed = max(0, len(self.trail) - reach)
        for at, slot in enumerate(self.trail):
            if at >= closed and slot.due > now:
                break
            if slot.sent < len(slot.estimates):
                out.slots.append(slot)
                if at >= closed:  # it stays, and may be released again with more estimates
                    estimates = dict(slot.estimates)
                    self.trail[at] = replace(slot, estimates=estimates, sent=len(estimates))
        del self.trail[:closed]
        if self.last and not self.trail and len(self.last.payload) > _LARGEST_TEMPLATE:
            self.last = replace(self.last, payload=b"")

    def _trim(self, settings: StreamSettings) -> None:
        del self.times[:-TRACE]
        for series in self.fields.numbers.values():
            series.feed(settings)
            if not series.width:
                del series.trace[:-TRACE], series.trace_stderr[:-TRACE]
