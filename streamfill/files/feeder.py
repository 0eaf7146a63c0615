"""Give the rows of a log to the streams: one at a time, or in batches where they are as expected.

Each device's rows are checked by columns, and its stream takes those that pass only when it has
to: before a row that needs a decision, or when a gap's look-ahead is complete. Those moments are
served in the order of the file, so the streams decide just as they would row by row.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Mapping
from heapq import heapify, heappop, heappush
from itertools import repeat

from msgspec.structs import replace

from streamfill.engine.context.directory import SHORTLIST
from streamfill.engine.context.readings import Name, Readings
from streamfill.files.columnar.block import Block, Device
from streamfill.files.layout import Layout
from streamfill.files.log import Row
from streamfill.files.order import Sequencer
from streamfill.files.row_format import RowFormat
from streamfill.formats.base import Reading, Unreadable
from streamfill.relay.messages import Moment
from streamfill.streams import decoding
from streamfill.streams.budget import Budget
from streamfill.streams.context import Context, Shared
from streamfill.streams.decoding import Arrival, Decoded
from streamfill.streams.fastpath.columns import ColumnCheck
from streamfill.streams.fastpath.expectation import UNCOUNTED, Counted
from streamfill.streams.fastpath.shape import Shape
from streamfill.streams.neighbours import Neighbourhood, Source
from streamfill.streams.policy import FILE
from streamfill.streams.records import NO_COLUMNS, Columns
from streamfill.streams.topic import Topic

MOST_DEVICES = 10_000  # past that, the longest silent one gives way
INSTANT = Moment(0, 0.0, 0.0)  # all rows come at once, so only their own clock can show a loss


class Cursor:
    """Holds how far one device's rows of a block have been taken, and how far they are expected."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.check = ColumnCheck(device.rows) if device.rows else None
        self.stream = ""  # the name of the one that took the last row
        self.shape: Shape | None = None
        self.start = self.stop = 0

    @property
    def next_turn(self) -> int:
        """The place in the block at which its stream next has something to decide."""
        return self.device.places[max(self.start, self.stop - 1)]

    @property
    def is_done(self) -> bool:
        return self.start == len(self.device.places)

    def move_on(self, start: int, stream: str) -> None:
        self.start, self.stop, self.stream = start, max(start, self.stop), stream

    def look_ahead(self, topic: Topic, *, until_fed: bool) -> None:
        self.stop = self.start
        expectation = topic.expectations.get(self.stream)
        if self.check and expectation and expectation.window:
            self.shape, period = expectation.shape, expectation.stream.timeline.period
            until = self.check.expected_until
            self.stop = until(self.start, self.shape, expectation.window, period.resolution_ns)
            if until_fed:
                self.stop = min(self.stop, self.start + expectation.stream.fields.until_fed)


class Feeder:
    """Holds a topic with the log's streams, and the block that they are being given."""

    def __init__(self, topic: Topic, format: RowFormat, layout: Layout) -> None:
        self.topic, self.sequencer = topic, Sequencer()
        self.counts: Counter[str] = Counter()
        self.first_no_sample: Row | None = None
        self.taken = 0  # rows
        self._format, self._layout, self._width = format, layout, format.width
        neighbourhood = _UpToDate({topic.name: topic}, self._catch_up)
        self._directory = neighbourhood.directory
        topic.join(Shared(self.counts, neighbourhood, Budget(self.counts), FILE, lambda _: format))
        self._block: Block
        self._offset = 0  # rows before that
        self._cursors: list[Cursor] = []
        self._now = 0  # the place in the block whose turn it is
        self._counted = 0  # the places before this have been counted by the topic
        self._count_at: dict[int, Counted] = {}  # and what it said of each

    @property
    def first_held(self) -> int:
        """The number of the oldest row that a stream holds, or else of the next row."""
        return min([self.taken + 1, *self.topic.roster.oldest_held().values()])

    def begin(self, block: Block) -> None:
        """Go on to the next block, once all of the last has been taken."""
        self.sequencer.extend(block.texts)
        self._block, self._offset = block, self.taken
        self._cursors = [*map(Cursor, block.devices())]
        self._counted, self._count_at = 0, {}

    def take(self, rows: int) -> None:
        """Take so many more rows of the block. Some may not have reached their streams yet."""
        self.taken += rows
        stop = self.taken - self._offset
        turns = [(c.next_turn, at) for at, c in enumerate(self._cursors) if not c.is_done]
        heapify(turns)
        while turns and turns[0][0] < stop:
            self._now, at = heappop(turns)
            cursor = self._cursors[at]
            if cursor.stop > cursor.start:
                self._take_batch(cursor, cursor.stop)
            else:
                self._take_row(cursor)
            if not cursor.is_done:
                cursor.look_ahead(self.topic, until_fed=self._is_order_of_feeding_telling)
                heappush(turns, (cursor.next_turn, at))
        self._now = stop
        if stop == len(self._block):
            del self._block, self._cursors[:]

    def release(self, through: float) -> None:
        """Have the streams let go of the rows up to this number, for good."""
        overdue = (
            [*self.topic.streams] if through == math.inf else self.topic.roster.holders(through)
        )
        if not overdue:
            return
        self._catch_up()
        self.topic.flush(through, context := self.topic.open(INSTANT))
        for name in overdue:
            if through == math.inf or self.topic.streams[name].emitter.settled:
                self.topic.cut(name, context)  # a row is written only once
        self._close(context)

    def rewound(self) -> Topic:
        """A topic that has seen no row, but knows this one's keys, clocks and periods."""
        self._catch_up()
        return self.topic.rewound()

    @property
    def _is_order_of_feeding_telling(self) -> bool:
        """Whether a series is sketched when fed may depend on which others were fed before it.

        That is so until the directory has enough of them to begin.
        """
        if len(self._cursors) == 1 or self._directory.makes_sketches:
            return False
        return len(self._cursors) * self._width > SHORTLIST

    def _take_row(self, cursor: Cursor) -> None:
        place = self._now
        number, row = self._offset + place + 1, self._block.row(place)
        if row.values is not None and not self._layout.is_sample(row.values):
            row = replace(row, values=None)
        self.sequencer.add_row(number, row)
        self._count_until(place)
        self._counted = place + 1
        stream = ""
        try:
            if (values := row.reading) is None:
                raise Unreadable
            reading = self._format.reading_of(values)
            # The timeline's digests alone tell a duplicate here: there is no relay to agree.
            arrival = Arrival(number, row, self._block.digests[place], INSTANT, is_duplicate=True)
            if cursor.check or row.treatment or not self._is_expected(arrival, reading):
                stream = self._deliver(arrival, reading)
        except Unreadable as refusal:
            self._pass(row, refusal.reason)
        cursor.move_on(cursor.start + 1, stream)

    def _is_expected(self, arrival: Arrival, reading: Reading) -> bool:
        """Without columns, a row is checked as a message is."""
        if not (
            expectation := self.topic.expectations.for_reading(
                self._format, reading, self.topic.keys
            )
        ):
            return False
        number, row, digest = arrival.number or 0, arrival.payload, arrival.digest
        if actions := self.topic.offer(expectation, reading.values, number, row, digest, INSTANT):
            self.counts["patched"] += self.sequencer.follow(actions)
        return actions is not None

    def _deliver(self, arrival: Arrival, reading: Reading) -> str:
        """Take a row in the ordinary way, and give its stream's name. Raises Unreadable."""
        topic, treatment = self.topic, arrival.payload.treatment
        context = topic.open(INSTANT)
        if treatment and not treatment.may_be_a_repeat:
            arrival = replace(arrival, digest=hash((arrival.digest, arrival.number)))
        decoded = self._identify(arrival, reading)
        if decoded.stream not in topic.streams:
            if len(topic.streams) >= MOST_DEVICES:
                topic.evict(next(iter(topic.streams)), context)
            topic.add_stream(decoded)
        elif treatment and treatment.starts_anew:
            topic.cut(decoded.stream, context, rewind=True)
        try:
            topic.deliver(decoded, context)
            context.conclude_message(arrival.number or 0, 1)
        finally:
            self._close(context, arrival.number or 0)
        return decoded.stream

    def _take_batch(self, cursor: Cursor, stop: int) -> None:
        """Take a device's expected rows, up to this one of its own."""
        start, places = cursor.start, cursor.device.places
        first, last = places[start], places[stop - 1]
        self._count_until(last + 1)
        row = self._block.row(first)
        arrival = Arrival(self._offset + first + 1, row, self._block.digests[first], INSTANT)
        decoded = replace(
            self._identify(arrival, self._format.reading_of(row.values or {})),
            rest=self._columns(cursor, start + 1, stop) if stop > start + 1 else NO_COLUMNS,
            is_expected=True,
            skipped=self._count_at.get(first, UNCOUNTED)[0],
            shares_counter=self._count_at.get(last, UNCOUNTED)[1],
        )
        cursor.move_on(stop, cursor.stream)
        self.topic.deliver(decoded, context := self.topic.open(INSTANT))
        self._close(context)

    def _columns(self, cursor: Cursor, start: int, stop: int) -> Columns:
        rows, shape, places = cursor.device.rows, cursor.shape, cursor.device.places[start:stop]
        assert rows
        assert shape
        assert cursor.check
        times_ns, instants = cursor.check.times_ns[start:stop], [0.0] * len(places)
        skipped = [self._count_at[at][0] for at in places] if self._count_at else [0] * len(places)
        written = {name: rows.columns[name].written for name, _, _ in shape.numbers}
        counts = rows.columns[shape.sequence].written[start:stop] if shape.sequence else ()
        return Columns(
            messages=[self._offset + 1 + place for place in places],
            payloads=self._block.rows_at(places),
            digests=[self._block.digests[place] for place in places],
            arrivals=instants,
            walls=instants,
            skipped=skipped,
            counts=counts,
            times_ns=times_ns,
            span_ns=times_ns[-1] - cursor.check.times_ns[start - 1],
            numbers={name: column[start:stop] for name, column in written.items()},
        )

    def _catch_up(self) -> None:
        """Give each stream its expected rows from before this turn. Nothing is decided by that."""
        for cursor in self._cursors:
            stop = bisect_left(cursor.device.places, self._now, cursor.start, cursor.stop)
            if stop > cursor.start:
                self._take_batch(cursor, stop)

    def _count_until(self, place: int) -> None:
        """Whether devices share a counter shows only in the order of the file."""
        if place <= self._counted:
            return
        counts: list[tuple[int, str, int]] = []
        for cursor in self._cursors:
            if (
                cursor.device.rows
                and cursor.shape
                and cursor.shape.sequence
                and cursor.shape.key_fields
            ):
                places, key = cursor.device.places, cursor.stream.partition(" ")[2]
                start, stop = bisect_left(places, self._counted), bisect_left(places, place)
                column = cursor.device.rows.columns[cursor.shape.sequence].written
                counts += zip(places[start:stop], repeat(key), column[start:stop])
        for at, key, count in sorted(counts):
            self._count_at[at] = self.topic.follow_counter(key, count)
        self._counted = place

    def _identify(self, arrival: Arrival, reading: Reading) -> Decoded:
        topic = self.topic
        return decoding.identify(arrival, self._format, [reading], topic.keys, topic.settings)[0]

    def _close(self, context: Context, number: int = 0) -> None:
        actions = self.topic.close(context)
        self.counts["dropped:repeat"] += actions.repeat
        self.counts["patched"] += self.sequencer.follow(actions, number)

    def _pass(self, row: Row, reason: str) -> None:
        self.counts[f"passed:{reason}"] += 1
        if not row.treatment and not row.is_blank:
            self.counts["no_sample"] += 1
            self.first_no_sample = self.first_no_sample or row


class _UpToDate(Neighbourhood):
    """One whose streams catch up before any of them is looked at."""

    def __init__(self, topics: Mapping[str, Source], catch_up: Callable[[], None]) -> None:
        super().__init__(topics)
        self._catch_up = catch_up

    def shortlist(self, name: Name, own: Readings, allows: Callable[[Name], bool]) -> list[Name]:
        self._catch_up()
        return super().shortlist(name, own, allows)

    def readings(self, name: Name, since: float, until: float) -> Readings | None:
        self._catch_up()
        return super().readings(name, since, until)
