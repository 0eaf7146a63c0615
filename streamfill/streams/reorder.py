"""Put a stream's samples in order, and keep them while a gap before them is open.

A sample that waits here is look-ahead for that gap, and a reordered one can still slip in ahead of
it. Once it is popped, its place is final.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Set
from enum import Enum
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.formats.timestamps import SECOND
from streamfill.streams.decoding import Arrival
from streamfill.streams.detect.clocks import Clock
from streamfill.streams.records import NO_GAP, Batch, Sample
from streamfill.streams.timing.period import PeriodEstimator
from streamfill.streams.timing.timeline import Order, Timeline

KEPT_BYTES = 2**16  # of a payload that has left the relay, and that `max_held` no longer counts
_MISFITS = 4  # readings in a row without the stream's clock, before that is given up
_OLD_IN_A_ROW = 3  # readings that go on in a long gap, before it is they that tell the time


class Outcome(Enum):
    APPENDED = "appended"
    INSERTED = "inserted"  # among those that wait
    DUPLICATE = "duplicate"  # its message may be dropped
    IGNORED = "ignored"  # it is no sample, or not until the next one confirms it
    LATE = "late"  # its place is already final
    RESTART = "restart"
    RETURN = "return"  # the clock is back from a jump that was wrong


class Placement(NamedTuple):
    outcome: Outcome
    overtaken: int | None = None  # the message that an inserted sample goes ahead of
    restart: tuple[Batch, ...] = ()  # what the new run begins with
    stray_was_late: bool = False  # the stray before it has turned out to be no restart


class Reorderer(Struct, gc=False):
    """Holds the timeline, the samples that wait, and the one before them."""

    timeline: Timeline = field(default_factory=Timeline)
    last: Sample | None = None  # the newest that was popped
    waiting: list[Batch] = []
    size: int = 0  # samples that wait
    stride: int = 0  # how far `ordinal` moves between two samples when nothing is lost
    stray: Sample | None = None  # the last reading, if it may have been the first after a restart
    strays_in_a_row: int = 0
    barrier: int | None = None  # the last message that stayed out of order; none may pass it
    misfits: int = 0  # readings in a row without the stream's clock
    unplaced: int = 0  # readings since the newest sample that may have had a faulty clock

    @property
    def head(self) -> Sample | None:
        """The newest sample."""
        return self.waiting[-1].last if self.waiting else self.last

    @property
    def is_empty(self) -> bool:
        return self.last is None and not self.waiting

    @property
    def due(self) -> float:
        return self.waiting[0].first.due if self.waiting else math.inf

    def held_messages(self, after: float = -math.inf) -> list[int]:
        """The numbers of those that wait, in order, from a position on."""
        return [
            message
            for batch in self.waiting
            for message, position in zip(batch.messages, batch.positions, strict=False)
            if position > after
        ]

    # The clock

    def needs_new_clock(self, clock: Clock, period_s: float | None) -> bool:
        """Whether to go over to this reading's clock. If not, `misfits` says whether it fits."""
        timeline = self.timeline
        is_same = clock.sequence == timeline.sequence and clock.time == timeline.time
        if clock.digits != timeline.digits:
            return True
        if self.is_empty:
            self.misfits = 0
            return not is_same or timeline.period.fixed_ns != (period_s or 0) * SECOND
        if is_same or clock.is_enough_for(timeline.sequence, timeline.time):
            self.misfits = 0
            return False
        self.misfits += 1
        return self.misfits >= _MISFITS or clock.is_better_than(timeline.sequence, timeline.time)

    def note_misfit(self, names: Set[str]) -> None:
        """A reading with values in these fields lacks the clock, but may be a sample."""
        head = self.head
        self.unplaced += bool(head and head.numbers and head.numbers.keys() <= names)

    def change_clock(self, clock: Clock, period_s: float | None) -> None:
        """Nothing may be waiting. The period is kept if the timestamp stays the same."""
        period = self.timeline.period
        if self.is_empty or (clock.time, clock.digits) != (
            self.timeline.time,
            self.timeline.digits,
        ):
            period = PeriodEstimator((period_s or 0) * SECOND)
        self.timeline = Timeline(clock.sequence, clock.time, period, digits=clock.digits)
        self.last, self.stray, self.misfits, self.unplaced = None, None, 0, 0

    # In

    def place(self, batch: Batch, arrival: Arrival, is_droppable: Callable[[], bool]) -> Placement:
        """`is_droppable` is asked about a sample that has the place and the bytes of an old one."""
        head = self.head
        if head and not arrival.redelivered and self.timeline.refutes_jump(batch.first, head):
            return self._take_back_jump(batch)
        order = self._order_of(batch, head)
        # A broker may send again more than the timeline remembers. The relay remembers enough.
        is_resent = order is Order.STRAY and arrival.is_duplicate and arrival.redelivered
        if order is not Order.DUPLICATE and not is_resent:
            placement = self._place(batch, head, order, arrival)
        elif is_droppable():
            placement = Placement(Outcome.DUPLICATE)
        elif self._is_said_again(batch.first, arrival):
            placement = Placement(Outcome.IGNORED)
        else:
            placement = self._place(batch, head, Order.STRAY, arrival)
        self.strays_in_a_row = self.strays_in_a_row + 1 if self.stray else 0
        return placement

    def restart(self, batches: tuple[Batch, ...]) -> bool:
        """Begin a new run, once the old one is cut. False if the last of these is no sample."""
        self.timeline.restart()
        self.stray, self.strays_in_a_row = None, 0
        is_placed = False
        for batch in batches:
            head = self.head
            if is_placed := self._order_of(batch, head) is Order.NEXT:
                self._append(batch, head)
        return is_placed

    def hurry(self, due: float) -> None:
        """Bring forward the deadline of the sample that was appended last."""
        self.waiting[-1].first.due = due

    def may_overtake(self, message: int | None, overtaken: int) -> bool:
        """Whether one message may go ahead of another. If not, it is the new barrier."""
        if self.barrier is None or self.barrier < overtaken:
            return True
        self.barrier = message
        return False

    def set_barrier(self, message: int | None) -> None:
        self.barrier = message

    # Out

    def review_first_gap(self) -> None:
        """What looked like a gap is none if the counter has since proved to step by more."""
        first, counter = self.waiting[0].first, self.timeline.counter
        if first.lost and counter.step > 1 and counter.sure and self.last:
            first.lost, first.broken = self.timeline.gap(self.last, first, final=False)

    def pop_batch(self) -> Batch:
        """The first batch, which follows no gap."""
        batch = self.waiting.pop(0)
        before = batch.first if batch.rest else self.last
        self.stride = batch.first.ordinal - before.ordinal if before else 0
        self.last, self.size = batch.last, self.size - len(batch)
        return batch

    def pop_sample(self) -> Sample:
        """The first sample, with the clock's last word on the gap before it."""
        if self.waiting[0].rest:
            self.waiting[:1] = self.waiting[0].split()
        before, sample = self.last, self.waiting[0].first
        if before is None or not (sample.lost or sample.broken):
            sample.lost, sample.broken = NO_GAP
            return self.pop_batch().first
        if sample.lost:
            self._conclude_gap(before, 0)
            if not sample.lost:
                self.timeline.counter.note_doubtful(sample.position - before.position)
        del self.waiting[0]
        self.last, self.size = sample, self.size - 1
        return sample

    def lookahead(self, samples: int) -> list[Batch]:
        """The batches with the next so many samples. The gaps among them are judged for good."""
        batches: list[Batch] = []
        for at, batch in enumerate(self.waiting):
            if samples <= 0:
                break
            before = batches[-1].last if batches and batch.first.lost else self.last
            if before and batch.first.lost:
                self._conclude_gap(before, at)
            batches.append(batch)
            samples -= len(batch)
        return batches

    def let_payload_go(self) -> None:
        """The last sample's message has left the relay, so only a small one may be kept."""
        if self.last:
            self.last = self.last.within(KEPT_BYTES)

    def cut(self) -> None:
        """No gap can begin at the last sample."""
        self.last = None

    def break_all(self) -> None:
        """Nothing may be filled between the samples that wait."""
        self._split_all()
        for single in self.waiting:
            single.first.lost, single.first.broken = 0, True

    def rewind(self) -> None:
        """Forget the places of all samples so far, once they are cut."""
        self.timeline = self.timeline.rewound()

    def rewound(self) -> "Reorderer":
        return Reorderer(self.timeline.rewound())

    def _split_all(self) -> None:
        self.waiting = [single for batch in self.waiting for single in batch.split()]

    def _order_of(self, batch: Batch, head: Sample | None) -> Order:
        """Give the batch its position. If it comes next, the timeline learns from it."""
        sample, timeline = batch.first, self.timeline
        sample.position = timeline.position_of(sample, head)
        order = timeline.compare(sample, head)
        if order is not Order.NEXT:
            return order
        is_echo = timeline.is_echo(sample, head)
        timeline.extend(batch, head)
        return Order.ECHO if is_echo else order

    def _is_said_again(self, sample: Sample, arrival: Arrival) -> bool:
        """Whether a duplicate that stays is an old reading, and not the start of a new run."""
        timeline, head = self.timeline, self.head or sample
        has_the_newest_stamp = bool(timeline.time) and sample.position == head.position
        return timeline.is_dated(sample) or has_the_newest_stamp or arrival.redelivered

    def _place(
        self, batch: Batch, head: Sample | None, order: Order, arrival: Arrival
    ) -> Placement:
        sample = batch.first
        if order is Order.ECHO:
            if head and sample.position == head.position:
                self._note_unplaced(sample, head)
            return Placement(Outcome.IGNORED)
        stray, self.stray = self.stray, None
        outcome, overtaken = Outcome.APPENDED, None
        if order is Order.NEXT:
            self._append(batch, head)
        elif order is Order.LEAP:
            return Placement(Outcome.RESTART, restart=(batch,))
        elif after := self._insert(sample):
            outcome, overtaken = Outcome.INSERTED, after.message
        elif order is Order.MISSED or arrival.redelivered:
            if order is Order.MISSED:
                self.timeline.note_late(sample)
            return Placement(Outcome.LATE)
        elif stray and self._begins_a_run(stray, sample, order):
            return Placement(Outcome.RESTART, restart=(Batch(stray), batch))
        else:
            self.stray = replace(sample, message=None).within(KEPT_BYTES)
            if order is Order.OLD:
                return Placement(Outcome.LATE)
            outcome, self.barrier = Outcome.IGNORED, sample.message
            self._note_unplaced(sample, head)
        was_late = stray is not None and stray.position not in self.timeline.positions
        return Placement(outcome, overtaken, stray_was_late=was_late)

    def _begins_a_run(self, stray: Sample, sample: Sample, order: Order) -> bool:
        is_early = order is Order.OLD and self.strays_in_a_row < _OLD_IN_A_ROW
        return not is_early and self.timeline.follows(stray, sample)

    def _note_unplaced(self, sample: Sample, head: Sample | None) -> None:
        """If the last such reading left no gap, they come beside the samples and not instead."""
        if head is None or (head.unplaced and not head.broken):
            return
        if self.timeline.could_be_next(sample, head):
            self.unplaced += 1

    def _take_back_jump(self, batch: Batch) -> Placement:
        """Nothing was lost in it. What came since keeps its order, and the batch starts afresh."""
        assert self.timeline.jump
        self._split_all()
        for single in self.waiting:
            if single.first.position > self.timeline.jump.start:
                single.first.lost, single.first.broken = 0, True
        return Placement(Outcome.RETURN, restart=(batch,))

    def _append(self, batch: Batch, head: Sample | None) -> None:
        sample = batch.first
        if head:
            sample.position = max(sample.position, head.position + 1)
        sample.lost, sample.broken = self.timeline.append(batch, head)
        if self.unplaced:
            sample.unplaced, self.unplaced = self.unplaced, 0
            if 0 < sample.lost <= sample.unplaced:  # they came, only with a faulty clock
                sample.lost, sample.broken = 0, True
        self.waiting.append(batch)
        self.size += len(batch)

    def _insert(self, sample: Sample) -> Sample | None:
        """Put a reordered sample in its place, unless that is final. Gives the one after it."""
        if self.last is None or sample.position <= self.last.position:
            return None
        self._split_all()
        waiting = self.waiting
        at = bisect_left(waiting, sample.position, key=lambda single: single.first.position)
        if at == len(waiting) or waiting[at].first.position == sample.position:
            return None
        before, after = waiting[at - 1].first if at else self.last, waiting[at].first
        if not self.timeline.has_room(before.position, after.position):
            return None
        if self.timeline.is_newer(sample, waiting[-1].first):
            return None
        self.timeline.insert(before, sample, after)
        sample.lost, sample.broken = self.timeline.gap(before, sample, final=False)
        after.lost, after.broken = self.timeline.gap(sample, after, final=False)
        sample.due = after.due
        waiting.insert(at, Batch(sample))
        self.size += 1
        return after

    def _conclude_gap(self, before: Sample, at: int) -> None:
        """Judge the gap before a waiting batch for good, by the sample after it too."""
        batch, following = self.waiting[at], None
        if batch.rest:
            following = batch.positions[1]
        elif at + 1 < len(self.waiting):
            following = self.waiting[at + 1].first.position
        sample = batch.first
        gap = self.timeline.gap(before, sample, final=True, following=following)
        sample.lost, sample.broken = gap
