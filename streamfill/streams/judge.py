"""The questions on which a stream may drop, hold or estimate something. In doubt, each says no.

A stream whose settings declare it measurements is spared the doubts that only protect events.
"""

import re

from msgspec import Struct

from streamfill.formats.timestamps import SECOND
from streamfill.streams.context import Context
from streamfill.streams.decoding import Arrival
from streamfill.streams.detect import content, names, witnesses
from streamfill.streams.detect.content import Content, Evidence, Verdict
from streamfill.streams.detect.round_robin import RoundRobin
from streamfill.streams.fields.fields import Fields
from streamfill.streams.records import Gap, Sample
from streamfill.streams.reorder import Reorderer

_ON_THE_GRID = 0.75  # periods after the last sample; sooner than that, a message was prompted
_FURTHEST_ZONE_S = 14 * 3600
_FURTHEST_PLAN_S = 16 * 86400  # as a weather forecast's. Further ahead, the clock is wrong
_NAMES_A_PLAN = re.compile("forecast|predict|prognos|price|tariff|schedule|ahead", re.IGNORECASE)
_NO_PLACE = "the timestamps give the missing readings no even places"


class Judge(Struct, frozen=True, gc=False):
    """A view of one stream during one call. It only reads."""

    reorderer: Reorderer
    fields: Fields
    evidence: Evidence
    round_robin: RoundRobin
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

    def loss(self, before: Sample, after: Sample) -> tuple[Gap, str]:
        """The clock shows a gap. Gives the measurements lost in it, and why none is rebuilt."""
        if why := self._why_nothing_was_sent(before, after):
            return Gap(0, broken=True), why
        if after.unplaced:
            why = "a reading came with a faulty clock, and could be any of those that are missing"
            return Gap(max(0, after.lost - after.unplaced), broken=True), why
        if self._is_timed_only and (
            witness := witnesses.against_the_clock(before, after, self.fields)
        ):
            return Gap(witness.lost, broken=True), witness.why
        if why := self._why_no_measurements(before, after):
            # A counter's skip is reported, and so is a lost run of samples.
            has_samples = self.fields.arrays and self.verdict.content is Content.UNPROVEN
            is_a_loss = self.reorderer.timeline.sequence or has_samples
            return Gap(after.lost if is_a_loss else 0, broken=True), why
        return Gap(after.lost, after.broken), _NO_PLACE if after.broken else ""

    def may_fill(self, before: Sample | None, sample: Sample) -> bool:
        """Whether a value that is missing here, or was until here, is a lost sample."""
        if self.reorderer.timeline.is_on_change:
            return False
        if self._is_declared:
            return True
        if sample.is_event or self._is_a_plan(before, sample):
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

    @property
    def _is_timed_only(self) -> bool:
        """Neither a counter nor the settings vouch for its gaps."""
        return not (self.reorderer.timeline.sequence or self.context.settings.period)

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

    def _is_a_plan(self, before: Sample | None, sample: Sample) -> bool:
        """Whether its time is yet to come. A device's clock may be off by its zone, or by more."""
        ahead_s = sample.time_s - sample.wall
        if before is None or not 0 < ahead_s < _FURTHEST_PLAN_S or self._has_hindsight:
            return False
        if _NAMES_A_PLAN.search(self.context.topic):
            return ahead_s > self.reorderer.timeline.period.period_ns / SECOND
        are_listed = before.index != sample.index
        return are_listed and ahead_s > _FURTHEST_ZONE_S

    def _why_nothing_was_sent(self, before: Sample, after: Sample) -> str | None:
        timeline = self.reorderer.timeline
        if self.counter_is_doubtful:
            is_a_loss = timeline.shows_a_pause(before, after)
            return None if is_a_loss else f"{timeline.sequence} skipped without a pause"
        lists_expected = self.reorderer.stride * (after.lost + 1)
        if 0 < lists_expected <= after.ordinal - before.ordinal:
            return "the lists came, and left it out"
        if not self._is_timed_only:
            return None
        if name := self.round_robin.suspect:
            return f"{name} may tell several devices apart"
        return witnesses.against_a_loss(before, after, self.fields, timeline.period.period_ns)

    def _why_no_measurements(self, before: Sample, after: Sample) -> str | None:
        if before.pauses != after.pauses and not self._has_hindsight:
            return "the device had announced a pause"
        if not (verdict := self.verdict).is_measurement:
            return verdict.why
        if self._is_declared:
            return None
        if before.is_event or after.is_event:
            return "a message beside the gap tells of an event"
        if self._is_a_plan(before, after):
            return "its times lie ahead of the clock, as a forecast's or a schedule's do"
        return None if self.reorderer.timeline.places_evenly(before, after) else _NO_PLACE
