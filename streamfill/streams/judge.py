"""The questions on which a stream may drop, hold or estimate something. In doubt, each says no.

A stream whose settings declare it measurements is spared the doubts that only protect events.
"""

from msgspec import Struct

from streamfill.streams.context import Context
from streamfill.streams.decoding import Arrival
from streamfill.streams.detect import content, names
from streamfill.streams.detect.content import Content, Evidence, Verdict
from streamfill.streams.fields.fields import Fields
from streamfill.streams.records import Gap, Sample
from streamfill.streams.reorder import Reorderer

_ON_THE_GRID = 0.75  # periods after the last sample; sooner than that, a message was prompted


class Judge(Struct, frozen=True, gc=False):
    """A view of one stream during one call. It only reads."""

    reorderer: Reorderer
    fields: Fields
    evidence: Evidence
    context: Context

    @property
    def verdict(self) -> Verdict:
        topic, settings = self.context.topic, self.context.settings
        return content.judge(topic, self.evidence, self.fields, self.reorderer.timeline, settings)

    @property
    def counter_is_doubtful(self) -> bool:
        """The counter counts, but by its name it could be a reading, or number devices."""
        timeline = self.reorderer.timeline
        if not (timeline.sequence and timeline.counter.vague) or self._has_hindsight:
            return False
        return not names.surely_counts(timeline.sequence)

    def may_drop(self, sample: Sample, arrival: Arrival, pause_s: float) -> bool:
        """Whether a sample with the place and the bytes of an old one may be dropped."""
        if not arrival.is_duplicate or sample.is_event or not self.verdict.is_measurement:
            return False
        timeline = self.reorderer.timeline
        if self._has_hindsight and timeline.time:
            return True
        if not timeline.tells_samples_apart:
            return False
        if timeline.is_dated(sample):
            return True
        # Without a date, a steady device that wakes, or stops counting, looks like duplicates.
        head = self.reorderer.head or sample
        if timeline.has_come_round(sample, head):
            return False
        return arrival.redelivered or not self._could_be_new(sample, head, pause_s)

    def may_wait(self, sample: Sample) -> bool:
        """Whether the sample may wait for the look-ahead of the gap before it."""
        return self.verdict.is_measurement and not self._is_news(self.reorderer.last, sample)

    def loss(self, before: Sample, after: Sample) -> Gap:
        """The clock shows a gap. Was anything lost in it, and was that a measurement?"""
        if self._nothing_was_sent(before, after):
            return Gap(0, broken=True)
        if self._were_measurements(before, after):
            return Gap(after.lost, after.broken)
        # A counter's skip is reported, and so is a lost run of samples.
        has_samples = self.fields.arrays and self.verdict.content is Content.UNPROVEN
        is_a_loss = self.reorderer.timeline.sequence or has_samples
        return Gap(after.lost if is_a_loss else 0, broken=True)

    def may_fill(self, before: Sample | None, sample: Sample) -> bool:
        """Whether a value that is missing here, or was until here, is a lost sample."""
        if self.reorderer.timeline.is_on_change:
            return False
        if self._is_declared:
            return True
        if sample.is_event:
            return False
        verdict = self.verdict
        if verdict.content is Content.UNPROVEN:
            # A bare number waits for nothing, so it may prove itself.
            return sample.message is None and None in sample.numbers.values()
        return verdict.is_measurement and not self._is_news(before, sample)

    @property
    def _has_hindsight(self) -> bool:
        return self.context.shared.policy.has_hindsight

    @property
    def _is_declared(self) -> bool:
        return self.context.settings.declares_measurements

    def _could_be_new(self, sample: Sample, head: Sample, pause_s: float) -> bool:
        """Whether a duplicate could also be a new run's sample, or a stuck counter's."""
        timeline, stray = self.reorderer.timeline, self.reorderer.stray
        is_older = sample.position < head.position
        if timeline.period.keeps_pace(pause_s) and (is_older or timeline.counter.vague):
            return True
        if stray and (self.reorderer.strays_in_a_row > 1 or stray.position != sample.position):
            return True
        return timeline.could_start_afresh(sample, head)

    def _is_news(self, before: Sample | None, sample: Sample) -> bool:
        """Off the grid, a state that changes may be an alarm, and waits for nothing."""
        timeline = self.reorderer.timeline
        if timeline.sequence or before is None or self._is_declared:
            return False
        period, elapsed_ns = timeline.period, sample.position - before.position
        if period.regular and elapsed_ns > _ON_THE_GRID * period.period_ns:
            return False
        return self.fields.changes_state(before, sample)

    def _nothing_was_sent(self, before: Sample, after: Sample) -> bool:
        timeline = self.reorderer.timeline
        if self.counter_is_doubtful:
            return not timeline.shows_a_pause(before, after)
        lists_expected = self.reorderer.stride * (after.lost + 1)
        if 0 < lists_expected <= after.ordinal - before.ordinal:  # they came, and left it out
            return True
        if timeline.sequence or self._has_hindsight or self.context.settings.period:
            return False
        return self.fields.counts_messages(after)

    def _were_measurements(self, before: Sample, after: Sample) -> bool:
        was_announced = before.pauses != after.pauses and not self._has_hindsight
        if was_announced or not self.verdict.is_measurement:
            return False
        if self._is_declared:
            return True
        beside_an_event = before.is_event or after.is_event
        return not beside_an_event and self.reorderer.timeline.places_evenly(before, after)
