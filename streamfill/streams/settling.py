"""Make the waiting samples' places final, and fill or report the gap before each."""

import math
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from streamfill.formats.timestamps import SECOND
from streamfill.settings.model import StreamSettings
from streamfill.streams import estimates, judging, releasing
from streamfill.streams.call import Call
from streamfill.streams.fields.filling import Filling
from streamfill.streams.sample import Estimate, Sample, Settled, times_s_of

if TYPE_CHECKING:
    from streamfill.streams.stream import Stream

_MOST_REBUILT_BYTES = 2**26  # for one gap
_COUNTED = Estimate("", 0.0, "hold")  # lists a counter in the mark, in case it is a reading
_MOST_LOST = 2**62  # a clock that leaps must not count past what a snapshot can hold


def settle_ready(stream: "Stream", now: float, call: Call) -> None:
    """Those at the front that lack no look-ahead, or are due by `now`."""
    while stream.waiting:
        if _settle_plain(stream, call):
            continue
        sample = stream.waiting[0]
        waits = sample.due > now and _lacks_lookahead(stream, sample, now, call.settings)
        if waits and (len(stream.waiting) > 1 or judging.may_wait(stream, sample, call)):
            break
        del stream.waiting[0]
        releasing.release(stream, -math.inf, call, estimated=_settle(stream, sample, call))


def _settle_plain(stream: "Stream", call: Call) -> bool:
    """Settle and release the usual samples at the front, together. False if there is none."""
    if stream.waiting[0].lost or stream.settled or stream.timeline.counter.excused:
        return False
    count, columns = stream.fields.plain_columns(stream.waiting[: stream.fields.until_fed])
    if not count:
        return False
    run = stream.waiting[:count]
    del stream.waiting[:count]
    stream.settle_run(columns, times_s_of(run), run, call.settings)
    call.release_all([sample.message for sample in run])
    return True


def _lacks_lookahead(
    stream: "Stream", sample: Sample, now: float, settings: StreamSettings
) -> bool:
    """Whether the sample closes a gap whose look-ahead has yet to arrive."""
    counter = stream.timeline.counter
    if sample.lost and counter.step > 1 and counter.sure and stream.last:  # it may be no gap
        sample.lost, sample.broken = stream.timeline.gap(stream.last, sample, final=False)
    missing = stream.fields.open_names() if stream.settled else []
    if missing and _can_fill_what_is_due(stream, missing, now):
        return False
    width, holes = _block_shape(sample, settings.lookahead)
    if not (sample.lost or holes or (missing and sample.has_any(missing))):
        return False
    return len(stream.waiting) < math.ceil(settings.lookahead / width) + holes


def _can_fill_what_is_due(stream: "Stream", missing: list[str], now: float) -> bool:
    is_due = any(each.sent < 0 and each.due <= now for each in stream.settled)
    return is_due and any(sample.has_any(missing) for sample in stream.waiting)


def _settle(stream: "Stream", sample: Sample, call: Call) -> bool:
    """True if it led to estimates."""
    if stream.last and (sample.lost or sample.broken):
        _open_gap(stream, stream.last, sample, call)
    else:
        sample.lost = 0
        stream.stride = sample.ordinal - stream.last.ordinal if stream.last else 0
    if missing := stream.timeline.counter.overlooked():
        stream.report_gap(call, missing=missing)
    before, stream.last = stream.last, sample
    stream.tally.samples += 1
    stream.settled.append(Settled(sample, sample.due))
    filling = _filling(stream, before, sample, call)
    stream.fields.fill(filling, sample.time_s)
    _use(stream, filling, call)
    return bool(filling.filled)


def _filling(stream: "Stream", before: Sample | None, sample: Sample, call: Call) -> Filling:
    later = partial(_judge_waiting, stream, sample, call.settings.lookahead)
    may_fill = judging.may_fill(stream, before, sample, call)
    period_s = stream.interval_s(call.settings)
    return Filling(sample, later, call, may_fill, period_s, stream.fields.full_name)


def _open_gap(stream: "Stream", before: Sample, sample: Sample, call: Call) -> None:
    timeline = stream.timeline
    if sample.lost:
        following = next(iter(stream.waiting), None)
        sample.lost, sample.broken = timeline.gap(before, sample, final=True, following=following)
        if not sample.lost:
            timeline.counter.excuse(sample.position - before.position)
    if sample.lost:
        sample.lost, sample.broken = judging.loss(stream, before, sample, call)
    stream.tally.lost = min(stream.tally.lost + sample.lost, _MOST_LOST)
    call.counts["lost"] += sample.lost
    if sample.broken or (sample.lost and not _can_rebuild(stream, before, sample.lost, call)):
        fillable = None if sample.broken else _appraise(stream, before, sample, call)
        leave_open(stream, sample.lost if stream.fields.any else 0, call, fillable)
        sample.lost = 0
    elif sample.lost:
        copied, held = stream.fields.across(before, sample)
        if timeline.sequence and judging.counter_is_doubtful(stream, call):
            held[timeline.sequence] = _COUNTED
        zone = call.settings.timezone
        for lost in estimates.lost_between(before, sample, timeline, copied, zone):
            stream.settled.append(Settled(before, sample.due, lost, dict(held)))
            time_s = (lost.time_ns + timeline.shift_ns) / SECOND
            stream.fields.show_time(time_s if lost.time else lost.wall)


def _can_rebuild(stream: "Stream", before: Sample, lost: int, call: Call) -> bool:
    size = len(before.payload)
    if lost > stream.max_gap(call.settings) or not 0 < lost * size <= _MOST_REBUILT_BYTES:
        return False
    is_sliced = lost > releasing.SLICE and not call.rows
    if is_sliced and not call.allowances.may_rebuild(lost, call.moment.wall):
        return False
    return call.spend(min(lost, releasing.SLICE) * (1 + size // 128))  # parsed and written


def _appraise(stream: "Stream", before: Sample, sample: Sample, call: Call) -> float | None:
    if sample.lost <= stream.max_gap(call.settings):
        return None
    filling = _filling(stream, before, sample, call)
    for name, series in islice(stream.fields.numbers.items(), 4) if filling.may_fill else ():
        filling.appraise(name, series, series.open + sample.lost)
    return filling.fillable


def _judge_waiting(stream: "Stream", before: Sample, count: int) -> list[Sample]:
    judged = stream.waiting[:count]
    for at, sample in enumerate(judged):
        if sample.lost:
            previous = judged[at - 1] if at else before
            following = next(iter(stream.waiting[at + 1 : at + 2]), None)
            gap = stream.timeline.gap(previous, sample, final=True, following=following)
            sample.lost, sample.broken = gap
    return judged


def _use(stream: "Stream", filling: Filling, call: Call) -> None:
    for name, run in filling.estimates.items():
        for each, estimate in zip(stream.settled[-len(run) :], run, strict=False):
            if estimate:
                each.estimates[name] = estimate
    stream.tally.filled += filling.filled
    call.counts["filled"] += filling.filled
    short = len(stream.waiting) + 1 < call.settings.lookahead and not stream.fields.has_blocks
    call.cut_short |= bool(filling.filled) and short
    if filling.longest > releasing.SLICE and not call.rows:
        stream.resume_at = min(stream.resume_at, call.moment.now + releasing.PAUSE_S)
    if filling.left_open:
        missing = max(filling.left_open.values())
        stream.report_gap(call, missing, filling.fillable, fields=list(filling.left_open))
    elif (lost := filling.sample.lost) and _has_nothing_to_say(stream, filling):
        stream.report_gap(call, missing=lost)


def _has_nothing_to_say(stream: "Stream", filling: Filling) -> bool:
    """Of the messages lost just before this sample: not now, and not when a value comes."""
    if filling.filled or stream.fields.open_names() or not stream.fields.any:
        return False
    lost = stream.settled[-2]
    return bool(lost.sample.numbers) or not lost.estimates


def leave_open(stream: "Stream", lost: int, call: Call, fillable: float | None = None) -> None:
    if missing := lost or stream.fields.longest_open():
        stream.report_gap(call, missing, fillable)
    stream.fields.cut(lost, stream.timeline.period.period_ns / SECOND)


def _block_shape(sample: Sample, lookahead: int) -> tuple[int, bool]:
    """How many samples a message adds to its narrowest field, and whether a block has holes."""
    width, holes = lookahead, False
    for value in sample.numbers.values():
        if isinstance(value, list):
            width, holes = min(width, len(value)), holes or None in value
        else:
            width = 1
    return width, holes
