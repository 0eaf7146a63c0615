"""What the clock of a stream's next readings must say, and how many of them may make a batch."""

import math
import sys

from msgspec import Struct

from streamfill.settings.model import StreamSettings
from streamfill.streams.fastpath.shape import Shape
from streamfill.streams.records import Due, Sample
from streamfill.streams.stream import Stream
from streamfill.streams.timing.grid import ON_THE_GRID
from streamfill.streams.timing.timeline import HOUR_NS, YEAR_NS, Timeline

_SLACK = 0.96 * ON_THE_GRID  # periods; just within what the period estimator takes for usual


class Window(Struct, frozen=True, gc=False):
    """It holds until the stream next changes."""

    room: int  # readings. With the last of them the stream may have something to decide
    count: int  # of the newest sample
    step: int
    time_ns: int  # of the newest message
    soonest_ns: int  # from one message to the next
    latest_ns: int
    is_behind_a_gap: bool
    due: Due


def window_of(
    stream: Stream, shape: Shape, settings: StreamSettings, *, is_alone: bool
) -> Window | None:
    """None if the next reading needs the ordinary way. `is_alone` is on its topic."""
    reorderer, timeline = stream.reorderer, stream.timeline
    head = reorderer.head
    if head is None or timeline.latest_ns is None or not _is_at_rest(stream, shape, settings):
        return None
    if head.is_event and not stream.evidence.command_field:  # it may yet turn out to be a state
        return None
    is_exact = timeline.period.is_exact
    if (intervals_ns := _usual_intervals(timeline, head, is_exact)) is None:
        return None
    room = _until_filled(stream, settings, is_alone)
    if not (is_exact or timeline.period.fixed_ns):
        room = min(room, _until_review(timeline))
    if head.count is not None:
        room = min(room, timeline.counter.usual_steps_after(head.count))
    if room <= 0:
        return None
    count, step, is_behind_a_gap = head.count or 0, timeline.counter.step, bool(reorderer.waiting)
    time_ns, due = timeline.latest_ns, stream.deadlines(settings)
    return Window(room, count, step, time_ns, *intervals_ns, is_behind_a_gap, due)


def _is_at_rest(stream: Stream, shape: Shape, settings: StreamSettings) -> bool:
    """Whether nothing has happened that the next reading would have to clear up."""
    reorderer, timeline, evidence = stream.reorderer, stream.timeline, stream.evidence
    if stream.emitter.settled or reorderer.stray or reorderer.misfits or timeline.interrupted:
        return False
    if stream.stale or evidence.paused or timeline.period.echoes or reorderer.unplaced:
        return False
    if shape.time and not stream.clocks.digits.is_ruled_out:
        return False
    if any(series.doubts.readings for series in stream.fields.numbers.values()):
        return False
    if (timeline.sequence, timeline.time) != (shape.sequence, shape.time):
        return False
    if timeline.counter.vague and timeline.counter.step != 1:  # its trial could yet fail
        return False
    return not shape.time or bool(settings.time) or stream.clocks.watches[shape.time].is_moving


def _usual_intervals(timeline: Timeline, head: Sample, is_exact: bool) -> tuple[int, int] | None:
    """The shortest and the longest that would show no loss, echo or change of rate."""
    period = timeline.period
    if timeline.by_arrival and period.irregular and not period.period_ns:
        return 0, 0  # all comes at one instant, as from a file
    if not timeline.sequence and head.position > (timeline.latest_ns or 0):  # coarse stamps
        return None
    if is_exact:
        return math.ceil(period.period_ns), math.floor(period.period_ns)
    if period.regular:  # well short of an hour, which could be summer time
        slack_ns = min(_SLACK * period.period_ns, HOUR_NS / 2)
        return int(period.period_ns - slack_ns) + 1, int(period.period_ns + slack_ns)
    if timeline.sequence:
        return (1 if timeline.time else 0), YEAR_NS
    return (1, YEAR_NS) if period.irregular else None


def _until_review(timeline: Timeline) -> int:
    """A review may move the period. Without a counter, that can make a gap of the last interval."""
    return timeline.period.until_review - (not timeline.sequence)


def _until_filled(stream: Stream, settings: StreamSettings, is_alone: bool) -> int:
    """How many more samples the look-ahead of an open gap takes."""
    reorderer = stream.reorderer
    if not reorderer.waiting:
        return sys.maxsize
    first = reorderer.waiting[0].first
    # In a counter that steps by more than one, and may be shared, each message can undo the gap.
    may_be_judged_otherwise = stream.timeline.counter.step > 1 and not is_alone
    if not (first.lost and first.numbers) or may_be_judged_otherwise:
        return 0
    return settings.lookahead - reorderer.size
