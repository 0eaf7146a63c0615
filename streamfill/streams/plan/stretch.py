"""Take many readings of one device by its plan at once, from columns.

`following` checks one message against the plan. Here whole columns are checked, and a *stretch* of
rows that all fit is learned from in a few calls. The relay never sees those rows: nothing can
change them, so their owner only has to keep them in their place. A row that closes a gap or lacks a
value fits no plan, and goes the ordinary way. The stretch after it then serves as its look-ahead.

Two things are left to the caller. The stream must be its topic's only one. And as a stretch leaves
no digests, and none of its rows can be overtaken, none may lie within `reach` rows before one whose
clock fails to advance.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamfill.formats.timestamps import SECOND
from streamfill.jit.arrays import Floats
from streamfill.settings.model import StreamSettings
from streamfill.streams.call import Call
from streamfill.streams.detect import sentinels
from streamfill.streams.fields.series import Series
from streamfill.streams.plan.plan import Plan
from streamfill.streams.sample import Sample
from streamfill.streams.timing.timeline import MEMORY
from streamfill.streams.topic import Topic

Mask = NDArray[np.bool_]

_JITTER = 0.1  # of the period; a step that is further off goes the ordinary way


@dataclass(frozen=True)
class Column:
    numbers: Floats  # NaN for what is no number
    is_integer: Mask  # as it is spelled
    is_repeated: Callable[[], Mask]  # it is spelled as in the row before


@dataclass(frozen=True)
class Readings:
    """Rows that follow one another, by column."""

    names: tuple[str, ...]  # of a reading's fields, in order
    columns: dict[str, Column]  # all but the time
    times_ns: NDArray[np.int64] | None
    resolutions_ns: NDArray[np.int64] | None
    is_eligible: Mask  # the columns say all of this row, and of the one before it
    payload_at: Callable[[int], bytes]


def reach(settings: StreamSettings) -> int:
    """How many samples back a repeated or a late one can matter."""
    return 2 * MEMORY + settings.lookahead


class Stretches:
    """Holds the readings, and which of them fit the plan that was last seen."""

    def __init__(self, readings: Readings) -> None:
        self._readings = readings
        self._fitted: tuple[object, ...] = ()
        self._misfits: list[int] = []  # the rows that do not fit, and the end
        self._numbers: dict[str, list[float]] = {}
        self._telling: dict[str, list[int]] = {}  # rows that may teach a series something new
        self._unchanged: list[bool] = []
        self._counts: list[int] = []
        self._steps_ns = (0, 0)  # the shortest and the longest that fits
        times = readings.times_ns
        self._intervals = np.zeros(len(readings.is_eligible), np.int64)
        if times is not None:
            self._intervals = np.diff(times, prepend=times[0])
        self._intervals_ns: list[int] = self._intervals.tolist()
        self._times_ns: list[int] = [] if times is None else times.tolist()
        self._times_s = [ns / SECOND for ns in self._times_ns]

    def length_at(self, topic: Topic, start: int) -> int:
        """How many rows from this one on fit the plan. The row before was the last one taken."""
        if self._plan_for(topic, start) is None:
            return 0
        return self._misfits[bisect_left(self._misfits, start)] - start

    def take(self, topic: Topic, start: int, stop: int, call: Call) -> int:
        """Take rows that fit, as far as the stream allows. Gives the first that is left."""
        plan = topic._newest_plan
        assert plan
        stream, at = plan.stream, start
        while at < stop and _can_go_on(plan):
            waiting, head = len(stream.waiting), stream.head
            assert head
            end = min(stop, at + call.settings.lookahead - waiting) if waiting else stop
            if (end := self._extend_timeline(plan, head, at, end)) == at:
                break
            self._inform_detectors(plan, topic, at, end, call)
            if waiting:
                self._inform_series(plan, at, end)
                stream.waiting += self._samples(plan, head, at, at, end, call)
                topic.end_run(plan, call)
            else:
                newest = self._samples(plan, head, at, max(at, end - 2), end, call)
                self._settle(plan, at, end, newest, call)
            at, plan.has_served = end, True
        return at

    # Checking

    def _plan_for(self, topic: Topic, at: int) -> Plan | None:
        """The topic's plan, if this row can be checked against it, which it then has been."""
        plan = topic._newest_plan
        if plan is None or not self._readings.is_eligible[at] or len(topic.streams) > 1:
            return None
        head, timeline = plan.stream.head, plan.stream.timeline
        if head is None or head.payload != self._readings.payload_at(at - 1):
            return None
        has_the_clock = bool(plan.time) == bool(self._times_ns) and not timeline.shift_ns
        if plan.names != self._readings.names or plan.not_dates or not has_the_clock:
            return None
        constants = [name for name, _ in plan.constants]
        fitted = (plan.numbers, plan.sentinels, constants, plan.sequence, timeline.counter.step)
        if fitted != self._fitted:
            self._fitted = fitted
            self._fit(plan)
        return plan

    def _fit(self, plan: Plan) -> None:
        readings, columns = self._readings, self._readings.columns
        fits = readings.is_eligible.copy()
        unchanged = np.full(len(fits), not plan.sequence)
        for name, least, greatest in plan.numbers:
            numbers = columns[name].numbers
            fits &= (numbers >= max(least, -sentinels.HUGE / 2)) & (numbers <= greatest)
            fits &= (numbers < sentinels.HUGE) & ~np.isin(numbers, sentinels.NUMBERS_ARRAY)
            unchanged[1:] &= numbers[1:] == numbers[:-1]
        for name, missing in plan.sentinels:
            fits &= ~np.isin(columns[name].numbers, missing)
        for name, _ in plan.constants:
            fits &= columns[name].is_repeated()
        self._misfits = [*np.flatnonzero(~(fits & self._keeps_pace(plan))).tolist(), len(fits)]
        self._unchanged = unchanged.tolist()
        series = {name: plan.stream.fields.numbers[name] for name, _, _ in plan.numbers}
        self._numbers = {name: columns[name].numbers.tolist() for name in series}
        self._telling = {name: _telling(columns[name], each) for name, each in series.items()}

    def _keeps_pace(self, plan: Plan) -> Mask:
        readings, timeline = self._readings, plan.stream.timeline
        keeps = np.ones(len(readings.is_eligible), np.bool_)
        if plan.sequence:
            counter = readings.columns[plan.sequence]
            is_a_count = counter.is_integer & (np.abs(counter.numbers) < 2**53)
            counts = np.where(is_a_count, counter.numbers, -1).astype(np.int64)
            keeps &= (np.diff(counts, prepend=-1) == timeline.counter.step) & (counts > 0)
            self._counts = counts.tolist()
        if readings.resolutions_ns is not None:
            intervals, period_ns = self._intervals, timeline.period.period_ns
            keeps &= (intervals > 0) & (readings.resolutions_ns >= timeline.period.resolution_ns)
            if timeline.period.regular:
                keeps &= np.abs(intervals - period_ns) <= _JITTER * period_ns
            if keeps.any():
                self._steps_ns = int(intervals[keeps].min()), int(intervals[keeps].max())
        return keeps

    # Learning

    def _extend_timeline(self, plan: Plan, head: Sample, at: int, end: int) -> int:
        """As far as `end`, unless the timeline has something to decide before. Gives how far."""
        timeline, (shortest_ns, longest_ns) = plan.stream.timeline, self._steps_ns
        period, step, start = timeline.period, timeline.counter.step, at
        if head.count is not None:
            end = min(end, at + timeline.counter.plain_steps(head.count))
        while at < end and (allowed := timeline.plain_intervals(head)):
            if shortest_ns < allowed[0] or longest_ns > allowed[1]:
                break
            # A review of the period cannot make a gap of a step that is so near a firm one.
            is_firm = period.regular and (period.fixed_ns or period.single_share >= 0.5)
            is_near = is_firm and longest_ns <= (1 + _JITTER) * period.period_ns
            room = period.until_review - (not (plan.sequence or is_near))
            if (stop := min(end, at + room)) == at:
                break
            positions = self._times_ns[at:stop]
            if plan.sequence:
                first = head.position + step * (at - start + 1)
                positions = [*range(first, first + step * (stop - at), step)]
            intervals_ns, unchanged = self._intervals_ns[at:stop], self._unchanged[at:stop]
            timeline.extend(positions, [0] * (stop - at), intervals_ns, unchanged)
            at = stop
        return at

    def _inform_detectors(self, plan: Plan, topic: Topic, at: int, end: int, call: Call) -> None:
        """Tell them what they would have learned from reading the rows."""
        stream = plan.stream
        stream.clocks.seen += end - at
        stream.evidence.seen += end - at
        for count in self._counts[at:end] if plan.trial or stream.key else ():
            if plan.trial:
                plan.trial.observe(count, hinted=True)
            if stream.key:
                topic.keys.count(stream.key, count)
        if plan.watch:
            plan.watch.note_moves(end - at, self._times_ns[end - 1], call.moment.now)
        for name in plan.gists:
            stream.fields.texts[name].seen += end - at

    def _inform_series(self, plan: Plan, at: int, end: int) -> None:
        for name, telling in self._telling.items():
            if telling and (rows := telling[bisect_left(telling, at) : bisect_left(telling, end)]):
                numbers, is_integer = self._numbers[name], self._readings.columns[name].is_integer
                values = [int(numbers[row]) if is_integer[row] else numbers[row] for row in rows]
                plan.stream.fields.numbers[name].read_run(values)

    def _settle(self, plan: Plan, at: int, end: int, newest: list[Sample], call: Call) -> None:
        """In the lots in which the engines are fed."""
        stream = plan.stream
        while at < end:
            stop = min(end, at + stream.fields.until_fed)
            self._inform_series(plan, at, stop)
            columns = {name: numbers[at:stop] for name, numbers in self._numbers.items()}
            times_s = self._times_s[at:stop] or [call.moment.wall] * (stop - at)
            stream.settle_run(columns, times_s, newest, call.settings)
            at = stop

    def _samples(
        self, plan: Plan, head: Sample, start: int, first: int, end: int, call: Call
    ) -> list[Sample]:
        """From row `first` on, of a run that starts after `head`. Only the last has a payload."""
        names, now, wall = [*self._numbers], call.moment.now, call.moment.wall
        rows = zip(*(numbers[first:end] for numbers in self._numbers.values()), strict=True)
        absent = [None] * (end - first)
        counts, times_ns = self._counts[first:end] or absent, self._times_ns[first:end] or absent
        positions = self._times_ns[first:end]
        if plan.sequence:
            shift = head.position - self._counts[start - 1]
            positions = [count + shift for count in self._counts[first:end]]
        due, skipped = now + call.settings.max_delay, head.skipped
        rest = (plan.gists, skipped, head.pauses, head.ordinal, False)
        samples = [
            Sample(None, 0, b"", 0, 0, now, wall, due, count, ns, dict(zip(names, row)), *rest, at)  # noqa: B905
            for count, ns, row, at in zip(counts, times_ns, rows, positions, strict=True)
        ]
        samples[-1].payload = self._readings.payload_at(end - 1)
        return samples


def _can_go_on(plan: Plan) -> bool:
    """The next reading would join a look-ahead, or else pass with nothing left to clear up."""
    stream = plan.stream
    if (stream.settled and not stream.waiting) or not plan.numbers:
        return False
    return plan.trusts_its_clock and stream.timeline.latest_ns is not None


def _telling(column: Column, series: Series) -> list[int]:
    """The rows that may widen the series' range, or be spelled more finely than it knows."""
    numbers, scale = column.numbers, 10.0 ** min(series.decimals, 15)
    with np.errstate(over="ignore", invalid="ignore"):
        is_finer = np.floor(numbers * scale + 0.5) / scale != numbers
    is_outside = (numbers < series.lowest) | (numbers > series.highest)
    return np.flatnonzero(is_outside | is_finer | (series.integer & ~column.is_integer)).tolist()
