"""Count the messages lost between two samples.

Until a count is `final`, a possible loss counts as one, so that the sample waits and later
messages can settle the doubt.
"""

from streamfill.formats.timestamps import SECOND
from streamfill.streams.records import NO_GAP, Gap, Sample
from streamfill.streams.timing.counter import MessageCounter
from streamfill.streams.timing.period import PeriodEstimator

SHORTEST_ARRIVAL_PERIOD_NS = 15e6  # below this, any hiccup on the way looks like a loss


def counted(
    before: Sample, after: Sample, counter: MessageCounter, period: PeriodEstimator, *, final: bool
) -> Gap:
    """By the counter, checked against the timestamps where there are any."""
    steps = after.position - before.position
    lost = max(0, round(steps / counter.step) - 1)
    if (not lost and counter.sure) or _skips_for_another_reason(before, after, counter, period):
        return NO_GAP
    if (gap := _checked_by_time(before, after, lost, counter, period)) is not None:
        return gap
    if not lost:
        return NO_GAP if final else Gap(1)
    return NO_GAP if final and (counter.shared or counter.erratic) else Gap(lost)


def timed(
    before: Sample, after: Sample, period: PeriodEstimator, following: int | None, *, final: bool
) -> Gap:
    """By the timestamps, or else by the arrivals. `following` is the next sample's position."""
    elapsed, period_ns = after.position - before.position, period.period_ns
    if not _could_hide_a_loss(before, after, period):
        return NO_GAP
    periods = period.periods(elapsed)
    if not period.regular:
        return NO_GAP if final or period.irregular or not periods else Gap(periods - 1)
    is_chased = following is not None and following - after.position < 0.5 * period_ns
    if is_chased and not (period.echoes and period.resolution_ns):
        return NO_GAP  # it was delayed, and others are on its heels
    if periods is None or not period.is_in_phase(elapsed):
        return Gap(round(elapsed / period_ns - 0.25) - 1, broken=elapsed > 1.75 * period_ns)
    waited = (after.arrival - before.arrival) * SECOND / period_ns
    if period.resolution_ns > period_ns / 2 and 0.75 < waited < periods - 0.4:
        return NO_GAP  # a slightly slow sensor skips a whole-second stamp now and then
    return Gap(periods - 1)


def _skips_for_another_reason(
    before: Sample, after: Sample, counter: MessageCounter, period: PeriodEstimator
) -> bool:
    gave_its_turn = counter.shared and counter.yields
    has_no_better_witness = counter.vague or after.time_ns is None
    came_on_time = has_no_better_witness and period.keeps_pace(after.arrival - before.arrival)
    return gave_its_turn or came_on_time


def _checked_by_time(
    before: Sample, after: Sample, lost: int, counter: MessageCounter, period: PeriodEstimator
) -> Gap | None:
    """None where the timestamps have nothing to add."""
    if before.time_ns is None or after.time_ns is None:
        return None
    elapsed, steps = after.time_ns - before.time_ns, after.position - before.position
    if elapsed < 0:
        return Gap(lost, broken=bool(lost))
    if not period.regular or period.coarse:
        return None
    if elapsed < 1.5 * period.period_ns:
        return NO_GAP
    if counter.shared and after.skipped == before.skipped:
        counter.note_yield()
        return NO_GAP
    if (periods := period.periods(elapsed)) == steps:
        return Gap(steps - 1)  # whatever the few steps seen so far suggest
    if elapsed > (2 * lost + 3) * period.period_ns:
        return Gap(lost, broken=bool(lost))  # it also paused, so the lost have no known time
    return Gap(min(lost, periods - 1)) if periods else None


def _could_hide_a_loss(before: Sample, after: Sample, period: PeriodEstimator) -> bool:
    period_ns, stamped = period.period_ns, after.time_ns is not None
    if not period_ns or after.position - before.position < 1.5 * period_ns or period.coarse:
        return False
    if stamped:  # if it came on time all the same, its clock stepped
        return not period.keeps_pace(after.arrival - before.arrival)
    return bool(period.fixed_ns) or period_ns >= SHORTEST_ARRIVAL_PERIOD_NS
