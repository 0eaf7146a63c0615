"""Make a sample of a reading, and find its place: next, overtaken, late, a copy, or a restart."""

import math
from bisect import bisect_left
from typing import TYPE_CHECKING

from msgspec.structs import replace

from streamfill.formats.timestamps import SECOND
from streamfill.settings.model import StreamSettings
from streamfill.streams import judging, releasing
from streamfill.streams.call import Call, Intake
from streamfill.streams.detect.clocks import Clock
from streamfill.streams.releasing import KEPT_BYTES, within
from streamfill.streams.sample import Sample
from streamfill.streams.timing.period import PeriodEstimator
from streamfill.streams.timing.timeline import Order, Timeline

if TYPE_CHECKING:
    from streamfill.streams.stream import Stream

_LONG_GAP_WAIT = 0.125  # of max_delay; the rest of it is for sending the fill
_MISFITS = 4  # readings in a row without the stream's clock, before it is given up


def accepts(stream: "Stream", clock: Clock, call: Call) -> bool:
    """Whether a reading with this clock is a sample. A better clock replaces the stream's."""
    timeline = stream.timeline
    same = (clock.sequence, clock.time) == (timeline.sequence, timeline.time)
    if stream.head is None:
        if not same or timeline.period.fixed_ns != (call.settings.period or 0) * SECOND:
            _change_clock(stream, clock, call)
    elif not (same or clock.is_enough_for(timeline.sequence, timeline.time)):
        stream.misfits += 1
        if stream.misfits < _MISFITS and not clock.is_better_than(timeline.sequence, timeline.time):
            return False
        _change_clock(stream, clock, call)
    stream.misfits = 0
    return True


def _change_clock(stream: "Stream", clock: Clock, call: Call) -> None:
    stream.advance(math.inf, call)
    stream.fields.forget(clock.sequence, clock.time)
    keeps_pace = stream.head is not None and clock.time == stream.timeline.time
    fresh = PeriodEstimator((call.settings.period or 0) * SECOND)
    period = stream.timeline.period if keeps_pace else fresh
    stream.timeline = Timeline(clock.sequence, clock.time, period)
    stream.last = stream.stray = None


def sample_of(stream: "Stream", intake: Intake, clock: Clock, call: Call) -> Sample:
    timeline, settings, moment = stream.timeline, call.settings, call.moment
    timeline.counter.describe(vague=clock.vague, shared=intake.shares_counter)
    stamp = clock.stamp if clock.time == timeline.time else None
    reading, clocks = intake.reading, (clock.sequence, clock.time)
    # A file has been screened for them already, with hindsight.
    found = {} if call.rows else stream.fields.sentinels_in(intake, settings)
    for name in sorted(found.keys() - clocks):
        if stream.head is None or name in stream.head.numbers:  # once for a run of them
            call.tell("rejected", stream.key, reason="sentinel", field=name, value=found[name])
    return Sample(
        intake.number,
        intake.index,
        reading.alone or intake.message.payload,
        0 if reading.alone else intake.index,
        intake.digest,
        moment.now,
        moment.wall,
        moment.now + settings.max_delay,
        clock.count,
        timeline.read(stamp, settings.timezone) if stamp else None,
        *stream.fields.read(intake, (*clocks, *found), settings),
        intake.skipped,
    )


def place(stream: "Stream", sample: Sample, intake: Intake, pause_s: float, call: Call) -> None:
    order = _compare(stream, sample)
    # A broker may send again more than the timeline remembers. The relay remembers enough.
    resent = order is Order.STRAY and intake.is_copy and intake.message.redelivered
    if order is Order.COPY or resent:
        order = _judge_copy(stream, sample, intake, pause_s, call)
    if order is not Order.COPY and order is not Order.ECHO:
        _place_new(stream, sample, order, intake, call)


def _place_new(stream: "Stream", sample: Sample, order: Order, intake: Intake, call: Call) -> None:
    stray, stream.stray = stream.stray, None
    if order is Order.NEXT:
        _append(stream, sample, call)
    elif order is Order.LEAP:
        return _restart(stream, [sample], call)
    elif (overtaken := _insert(stream, sample, call)) is not None:
        _overtake(stream, sample, overtaken.message, call)
    elif order is Order.MISSED or intake.message.redelivered:
        return _correct(stream, sample, call)
    elif stray and stream.timeline.follows(stray, sample):
        return _restart(stream, [stray, sample], call)
    else:
        stream.stray = within(KEPT_BYTES, replace(sample, message=None))
        stream.strayed = sample.message
    if stray and stray.position not in stream.timeline.positions:
        _report_late(stream, call)
    return None


def _compare(stream: "Stream", sample: Sample) -> Order:
    sample.position = stream.timeline.position_of(sample, stream.head)
    return stream.timeline.compare(sample, stream.head)


def _judge_copy(
    stream: "Stream", sample: Sample, intake: Intake, pause_s: float, call: Call
) -> Order:
    """A copy that is no repeat is an old reading said again, or the start of a new run."""
    timeline, head = stream.timeline, stream.head or sample
    may_drop = intake.is_copy and not sample.is_event and judging.measures(stream, call)
    if may_drop and judging.is_repeat(stream, sample, intake, pause_s, call):
        stream.tally.repeats += 1
        call.repeat()
        return Order.COPY
    same_stamp = timeline.time and sample.position == head.position
    if timeline.is_dated(sample) or same_stamp or intake.message.redelivered:
        return Order.ECHO
    return Order.STRAY


def _append(stream: "Stream", sample: Sample, call: Call) -> None:
    if head := stream.head:
        sample.position = max(sample.position, head.position + 1)
    sample.lost, sample.broken = stream.timeline.append(sample, head)
    if _ends_a_long_gap(stream, sample, call.settings):
        sample.due = sample.arrival + _LONG_GAP_WAIT * call.settings.max_delay
    stream.waiting.append(sample)
    call.hold(sample.message)


def _ends_a_long_gap(stream: "Stream", sample: Sample, settings: StreamSettings) -> bool:
    length = sample.lost
    if stream.settled and sample.has_any(stream.fields.open_names()):
        length += stream.fields.longest_open()
    return releasing.SLICE < length <= stream.max_gap(settings)


def _insert(stream: "Stream", sample: Sample, call: Call) -> Sample | None:
    """Put a reordered sample in its place, unless that is settled. Gives the one after it."""
    if stream.last is None or sample.position <= stream.last.position:
        return None
    at = bisect_left(stream.waiting, sample.position, key=lambda waiting: waiting.position)
    if at == len(stream.waiting) or stream.waiting[at].position == sample.position:
        return None
    before, after = stream.waiting[at - 1] if at else stream.last, stream.waiting[at]
    stream.timeline.insert(before, sample, after)
    sample.lost, sample.broken = stream.timeline.gap(before, sample, final=False)
    after.lost, after.broken = stream.timeline.gap(sample, after, final=False)
    sample.due = after.due
    stream.waiting.insert(at, sample)
    call.hold(sample.message)
    return after


def _overtake(stream: "Stream", sample: Sample, message: int | None, call: Call) -> None:
    if message is None:
        return
    if stream.strayed is None or stream.strayed < message:
        call.overtake(message)
    else:
        stream.strayed = sample.message


def _correct(stream: "Stream", sample: Sample, call: Call) -> None:
    """Its place is settled, so it is no sample. It stands in for its own estimate."""
    reach, is_unsent = stream.timeline.unit / 2, False
    for each in stream.settled:
        if each.lost and abs(each.lost.position - sample.position) < reach:
            each.lost.arrived, is_unsent = True, each.sent < 0
    if stream.has_attached and not is_unsent:  # it must follow its estimate
        stream.strayed = sample.message
    else:
        _overtake(stream, sample, next(iter(stream.held_messages(sample.position)), None), call)
    _report_late(stream, call)


def _restart(stream: "Stream", samples: list[Sample], call: Call) -> None:
    stream.cut(call)
    stream.timeline.restart()
    stream.tally.restarts += 1
    call.tell("restart", stream.key)
    for sample in samples:
        if _compare(stream, sample) is Order.NEXT:
            _append(stream, sample, call)


def _report_late(stream: "Stream", call: Call) -> None:
    stream.tally.late += 1
    call.tell("late", stream.key)
