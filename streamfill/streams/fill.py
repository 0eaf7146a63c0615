"""Estimate what is missing before and in each sample whose place has become final."""

import math
from collections.abc import Callable
from itertools import islice

from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.formats.timestamps import SECOND
from streamfill.streams import estimates
from streamfill.streams.context import Context
from streamfill.streams.detect import arrays
from streamfill.streams.detect.pauses import Pauses, could_be_a_pause
from streamfill.streams.detect.witnesses import Silences
from streamfill.streams.fields import switches
from streamfill.streams.fields.blanks import Blanks
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.filling import Filling
from streamfill.streams.judge import Judge
from streamfill.streams.policy import SLICE
from streamfill.streams.records import Batch, Estimate, Gap, Sample, Settled, Unfilled
from streamfill.streams.timing.timeline import Timeline

_MOST_REBUILT_BYTES = 2**26  # for one gap
_MS_A_BYTE = 1 / 6800  # of a payload, to parse it and write it again
_APPRAISED_FIELDS = 4
_COUNTED = Estimate("", 0.0, "hold")  # lists a counter in the mark, in case it is a reading


class Filled(Struct, gc=False):
    """What came of one sample."""

    lost: int = 0  # messages before it, whether they are rebuilt or not
    settled: list[Settled] = []  # those that are to be rebuilt, and then the sample itself
    # By field, for the last so many settled samples. Those may go back to earlier calls.
    estimates: dict[str, list[Estimate | None]] = {}
    values: int = 0  # that were filled
    longest: int = 0  # of the runs that were filled, in messages
    unfilled: list[Unfilled] = []
    why_no_loss: str = ""  # although the clock skipped


class Filler(Struct, gc=False):
    """Holds the fields: each one's past, and its gap if one is open. Also the device's pauses."""

    fields: Fields = field(default_factory=Fields)
    blanks: Blanks = field(default_factory=Blanks)
    pauses: Pauses = field(default_factory=Pauses)
    silences: Silences = field(default_factory=Silences)

    def samples_needed(self, sample: Sample, missing: list[str], lookahead: int) -> int:
        """How many, from this one on, the gaps that it closes want. `missing` are open fields."""
        width, has_holes = lookahead, False  # the fewest samples that a message adds to a field
        for value in sample.numbers.values():
            if isinstance(value, list):
                width, has_holes = min(width, len(value)), has_holes or None in value
            else:
                width = 1
        if sample.lost or has_holes or (missing and sample.has_any(missing)):
            return math.ceil(lookahead / width) + has_holes
        return 0

    def has_nothing_to_do(self, batch: Batch) -> bool:
        """Whether the batch neither opens a gap nor closes one."""
        sample = batch.first
        if sample.lost or sample.broken or self.fields.longest_open():
            return False
        return all(type(number) is float for number in sample.numbers.values())

    def extend(self, batch: Batch, context: Context) -> None:
        """Learn from a batch that leaves nothing to do."""
        self.fields.extend(batch, context.settings)

    def fill(
        self,
        before: Sample | None,
        sample: Sample,
        lookahead: Callable[[], list[Batch]],
        kept: int,
        judge: Judge,
    ) -> Filled:
        """Take any sample, with the one before it and those that wait after it.

        `kept` is how many settled samples the emitter still holds. No fill may reach further back.
        """
        context, timeline = judge.context, judge.reorderer.timeline
        gap, why = Gap(sample.lost, sample.broken), ""
        if before and gap.lost:
            why = self._note_gap(before, sample, judge)
            gap, why = (Gap(0, broken=True), why) if why else judge.loss(before, sample)
        elif gap.broken and sample.unplaced:
            why = "the reading came, with a faulty count or timestamp"
        filled = Filled(gap.lost, why_no_loss="" if gap.lost else why)
        may_fill, interval_s = judge.may_fill(before, sample), timeline.interval_s(context.settings)
        held = switches.held_across(sample, self.fields.numbers) if gap.lost else ()
        filling = Filling(
            sample, lookahead, context, may_fill, interval_s, self.fields.full_name, kept, held
        )
        absent, left_out = [], []
        if may_fill and not context.shared.policy.has_hindsight:
            absent = self.blanks.by_design(before, sample, self.fields)

        if before and gap.lost and not gap.broken and self._can_rebuild(before, sample, judge):
            filled.settled = self._lost_messages(before, sample, judge)
            left_out = self._arrays_left_out(before, sample)
            absent += [name for name in sample.numbers if name.rpartition(".")[0] in left_out]
        elif gap.lost or gap.broken:
            fillable = None if gap.broken else self._appraise(gap.lost, filling, timeline)
            filled.unfilled = self.cut(timeline, gap.lost, fillable, why)

        lost = filled.settled[-1] if filled.settled else None
        self.fields.fill(filling, len(filled.settled), absent)
        filled.estimates, filled.values = filling.estimates, filling.filled
        filled.longest = filling.longest
        if filling.left_open:
            missing = max(filling.left_open.values())
            filled.unfilled.append(Unfilled(missing, filling.fillable, list(filling.left_open)))
        elif lost and self._has_nothing_to_say(lost, filling):
            filled.unfilled.append(Unfilled(gap.lost))
        elif left_out:
            filled.unfilled.append(Unfilled(gap.lost, fields=left_out))
        filled.settled.append(Settled(sample, sample.due))
        return filled

    def cut(
        self, timeline: Timeline, lost: int = 0, fillable: float | None = None, why: str = ""
    ) -> list[Unfilled]:
        """Nothing is estimated across this point, where so many messages were lost."""
        lost = lost if self.fields.any else 0
        missing = lost or self.fields.longest_open()
        self.fields.cut(lost, timeline.period.period_ns / SECOND)
        return [Unfilled(missing, fillable, why=why)] if missing else []

    def _note_gap(self, before: Sample, after: Sample, judge: Judge) -> str:
        """Learn from a gap. Says so if it is a pause that recurs. A counter's skip never is."""
        timeline = judge.reorderer.timeline
        if timeline.sequence:
            return ""
        if name := self.silences.extend(before, after, self.fields):
            return f"it falls silent whenever {name} changes"
        if judge.context.shared.policy.has_hindsight:
            return ""
        period_ns = timeline.period.period_ns
        start_ns, end_ns = (round(each.time_s * SECOND) for each in (before, after))
        if not could_be_a_pause(end_ns - start_ns, period_ns):
            return ""
        found = self.pauses.extend([start_ns], [end_ns], period_ns)
        cycles = (cycle for cycle, is_a_pause in found.items() if is_a_pause)
        return next((f"it pauses at the same time each {cycle}" for cycle in cycles), "")

    def _can_rebuild(self, before: Sample, after: Sample, judge: Judge) -> bool:
        context, lost, size = judge.context, after.lost, len(before.payload)
        if lost > judge.reorderer.timeline.max_gap(context.settings):
            return False
        if not 0 < lost * size <= _MOST_REBUILT_BYTES:
            return False
        left_s = context.time_left_s(after.arrival)
        if context.is_sliced(lost) and not context.shared.budget.may_rebuild(lost, left_s):
            return False
        return context.spend(min(lost, SLICE) * size * _MS_A_BYTE)

    def _lost_messages(self, before: Sample, after: Sample, judge: Judge) -> list[Settled]:
        """They have their places and their texts. Their numbers are yet to be estimated."""
        timeline, zone = judge.reorderer.timeline, judge.context.settings.timezone
        copied, held = self.fields.across(before, after)
        if timeline.sequence and judge.counter_is_doubtful:
            held[timeline.sequence] = _COUNTED
        settled = []
        for lost in estimates.lost_between(before, after, timeline, copied, zone):
            settled.append(Settled(before, after.due, lost, dict(held)))
            time_s = (lost.time_ns + timeline.shift_ns) / SECOND
            self.fields.show_time(time_s if lost.time else lost.wall)
        return settled

    def _appraise(self, lost: int, filling: Filling, timeline: Timeline) -> float | None:
        """The error over a straight line's, if a larger `max_gap` would have filled this well."""
        if lost <= timeline.max_gap(filling.context.settings) or not filling.may_fill:
            return None
        for name, series in islice(self.fields.numbers.items(), _APPRAISED_FIELDS):
            if (fillable := filling.appraise(name, series, series.open + lost)) is not None:
                return fillable
        return None

    def _arrays_left_out(self, before: Sample, after: Sample) -> list[str]:
        """Those that are no fields, or whose length has lately varied."""
        fields = self.fields
        whole = [name for name in fields.arrays if name in before.texts]
        since_s = fields.times[0] if fields.times else -math.inf
        lacking = fields.numbers.keys() - (before.numbers.keys() & after.numbers.keys())
        recent = [name for name in lacking if fields.numbers[name].last_time >= since_s]
        recent += before.numbers.keys() ^ after.numbers.keys()
        return whole + arrays.holding(recent, fields.numbers)

    def _has_nothing_to_say(self, lost: Settled, filling: Filling) -> bool:
        """Whether a lost message has got no reading, and will not get one later either."""
        if self.fields.open_names() or not self.fields.any:
            return False
        found = {name: each for name, run in filling.estimates.items() for each in run if each}
        said = replace(lost, estimates=lost.estimates | found)
        return not estimates.has_a_reading(said, self.fields, filling.context.settings)
