"""The questions on which a stream may drop, hold or estimate something. In doubt, each says no.

They only read the stream. The rows of a file, and a stream whose settings declare it measurements,
are spared the doubts that only protect events.
"""

from typing import TYPE_CHECKING

from streamfill.streams.call import Call, Intake
from streamfill.streams.detect import names
from streamfill.streams.detect.content import Content
from streamfill.streams.sample import Gap, Sample

if TYPE_CHECKING:
    from streamfill.streams.stream import Stream


def measures(stream: "Stream", call: Call) -> bool:
    if call.rows:  # whoever repairs a file takes it for measurements
        return call.settings.content != "events"
    return stream.verdict(call.topic, call.settings).is_measurement


def loss(stream: "Stream", before: Sample, after: Sample, call: Call) -> Gap:
    """The clock shows a gap. Was anything lost in it, and was that a measurement?"""
    timeline, lost = stream.timeline, after.lost
    if _nothing_was_sent(stream, before, after, call):
        return Gap(0, broken=True)
    declared = call.rows or call.settings.declares_measurements
    doubted = before.is_event or after.is_event or not timeline.places_evenly(before, after)
    announced = before.pauses != after.pauses and not call.rows
    if measures(stream, call) and not announced and (declared or not doubted):
        return Gap(lost, after.broken)
    return Gap(lost if timeline.sequence else 0, broken=True)  # a counter's skip is reported


def may_wait(stream: "Stream", sample: Sample, call: Call) -> bool:
    return measures(stream, call) and not _is_news(stream, stream.last, sample, call)


def may_fill(stream: "Stream", before: Sample | None, sample: Sample, call: Call) -> bool:
    """Whether a value that is missing here, or was until here, is a lost sample."""
    timeline = stream.timeline
    if timeline.is_on_change:
        return False
    if call.rows or call.settings.declares_measurements:
        return measures(stream, call)
    if sample.is_event:
        return False
    verdict = stream.verdict(call.topic, call.settings)
    if (
        verdict.content is Content.UNPROVEN
    ):  # a bare number waits for nothing, so it may prove itself
        return sample.message is None and None in sample.numbers.values()
    return verdict.is_measurement and not _is_news(stream, before, sample, call)


def _is_news(stream: "Stream", before: Sample | None, sample: Sample, call: Call) -> bool:
    """Off the grid, a state that changes may be an alarm, and waits for nothing."""
    if stream.timeline.sequence or not before or call.rows or call.settings.declares_measurements:
        return False
    period = stream.timeline.period
    on_the_grid = period.regular and sample.position - before.position > 0.75 * period.period_ns
    return not on_the_grid and stream.fields.changes_state(before, sample)


def is_repeat(stream: "Stream", sample: Sample, intake: Intake, pause_s: float, call: Call) -> bool:
    """Without a date, a steady device that wakes, or stops counting, looks like repeats."""
    timeline, head = stream.timeline, stream.head or sample
    if call.rows and timeline.time:
        return True
    if not timeline.tells_samples_apart:
        return False
    if timeline.is_dated(sample):
        return True
    if timeline.has_come_round(sample, head):
        return False
    if intake.message.redelivered:
        return True
    older = sample.position < head.position
    on_time = timeline.period.keeps_pace(pause_s) and (older or timeline.counter.vague)
    return not (
        on_time or _is_unsettled(stream, sample) or timeline.could_start_afresh(sample, head)
    )


def counter_is_doubtful(stream: "Stream", call: Call) -> bool:
    """It counts, but by its name it could be a reading, or number devices."""
    name = stream.timeline.sequence or ""
    return stream.timeline.counter.vague and not (call.rows or names.surely_counts(name))


def _nothing_was_sent(stream: "Stream", before: Sample, after: Sample, call: Call) -> bool:
    timeline = stream.timeline
    if timeline.sequence and counter_is_doubtful(stream, call):
        return not timeline.shows_a_pause(before, after)
    left_out = 0 < stream.stride * (after.lost + 1) <= after.ordinal - before.ordinal
    is_inferred = not (timeline.sequence or call.rows or call.settings.period)
    return left_out or (is_inferred and stream.fields.counts_messages(after))


def _is_unsettled(stream: "Stream", sample: Sample) -> bool:
    """After a stray, a copy may be a new run going on, or a counter that has got stuck."""
    return stream.stray is not None and (
        stream.stalls > 1 or stream.stray.position != sample.position
    )
