"""Turn a settled sample's estimates into payloads: a rebuilt message, or a real one filled."""

from collections.abc import Iterator

from streamfill.formats import timestamps
from streamfill.formats.base import Edit, Format, Mark
from streamfill.formats.timestamps import SECOND
from streamfill.relay.messages import Kind
from streamfill.streams.context import Context
from streamfill.streams.detect import derived, names
from streamfill.streams.fields.fields import Fields
from streamfill.streams.records import Estimate, Lost, Sample, Settled
from streamfill.streams.timing.timeline import Timeline


def lost_between(
    before: Sample, after: Sample, timeline: Timeline, copied: list[str], zone: str | None
) -> Iterator[Lost]:
    """The messages lost between two samples, evenly spaced."""
    parts = after.lost + 1
    rules, counts = _following_the_clock(before, after, zone), _other_counts(before, after)
    for part in range(1, parts):
        # Counted back from the newer arrival, so that a step of the wall clock does no harm.
        wall = after.wall - (after.arrival - before.arrival) * (parts - part) / parts
        advance = (after.position - before.position) * part // parts
        spelled = {name: str(count + part) for name, count in counts.items()}
        position = before.position + advance
        lost = Lost(wall, copied, after.message, position, parts - part, spelled)
        if before.count is not None:
            count = before.count + advance
            modulus = timeline.counter.modulus
            lost.sequence, lost.count = timeline.sequence, count % modulus if modulus else count
        if before.time_ns is not None and after.time_ns is not None:
            time_ns = before.time_ns + (after.time_ns - before.time_ns) * part // parts
            lost.time, lost.time_ns = timeline.time, time_ns - timeline.shift_ns
            lost.resolution_ns = timeline.period.resolution_ns
            lost.is_monthly = derived.are_months_apart(before.time_ns, after.time_ns, parts)
            for name, (rule, point) in rules.items():
                if (text := rule.at(_instant(time_ns), point)) is not None:
                    spelled[name] = text
        yield lost


def _following_the_clock(
    before: Sample, after: Sample, zone: str | None
) -> dict[str, tuple[derived.Rule, derived.Point]]:
    """The derived fields that have moved across a gap, and what each said before it."""
    if before.time_ns is None or after.time_ns is None:
        return {}
    found, later = {}, after.numbers | after.texts
    start, end = _instant(before.time_ns), _instant(after.time_ns)
    for name, value in (before.numbers | before.texts).items():
        if derived.could_follow(name, value) and later.get(name, value) != value:
            points = derived.Point(start, value), derived.Point(end, later[name])
            if rule := derived.rule_for(name, points, zone):
                found[name] = rule, points[0]
    return found


def _instant(time_ns: int) -> derived.Instant:
    return derived.Instant(time_ns, time_ns // SECOND)


def _other_counts(before: Sample, after: Sample) -> dict[str, int]:
    """The further counters that skip as many as were lost, each as it was before the gap."""
    found = {}
    for name, first in before.texts.items():
        last = after.texts.get(name, "")
        are_counts = first.isdecimal() and last.isdecimal() and names.is_a_sequence(name)
        if are_counts and int(last) - int(first) == after.lost + 1:
            found[name] = int(first)
    return found


def rebuild(
    settled: Settled, fields: Fields, format: Format, context: Context, *, at_once: bool
) -> bool:
    """Publish a lost message, made from the one before it. False if there is nothing to say.

    Unless it is to go `at_once`, it goes out with the real message that follows it.
    """
    before, lost = settled.sample, settled.lost
    assert lost
    edit = _edit(settled, fields, None if lost.time else lost.wall)
    has_values = edit.values if before.numbers else settled.estimates
    if lost.arrived or not (before.payload and has_values):
        return False
    old = format.decode(before.payload)[before.payload_index].values
    values = {**edit.values, **lost.spelled}
    if lost.sequence:
        values[lost.sequence] = str(lost.count)
    if lost.time:
        unit_ns, zone = timestamps.unit_from_name(lost.time), context.settings.timezone
        time = timestamps.spell(lost.time_ns, old[lost.time], unit_ns, zone, lost.resolution_ns)
        if lost.is_monthly:
            time = derived.on_the_same_day(time, old[lost.time])
        values[lost.time] = time
    omit = frozenset(old).difference(values, lost.copied, settled.estimates)
    edit = Edit(values, edit.mark, omit, edit.quoted, edit.unsigned)
    payload = format.rebuild(before.payload, before.payload_index, edit)
    ahead_of = lost.before if settled.sent < 0 else None
    if format.joins_items and ahead_of is not None:
        context.publish_item(format, payload, ahead_of, lost.remaining)
    else:
        context.publish(
            _kind(Kind.REBUILT, format, context), payload, None if at_once else ahead_of
        )
    return True


def fill(settled: Settled, fields: Fields, format: Format, context: Context) -> bool:
    """Fill a real message where it waits, or else publish it again. False if it was let go."""
    sample = settled.sample
    edit = _edit(settled, fields, None if format.carries_mark else sample.wall)
    if settled.sent < 0 and sample.message is not None:
        context.fill(sample.message, format, sample.index, edit)
    elif sample.payload:
        payload = format.patch(sample.payload, {sample.payload_index: edit})
        context.publish(_kind(Kind.REFILLED, format, context), payload)
    else:
        return False
    return True


def _kind(usual: Kind, format: Format, context: Context) -> Kind:
    return usual if format.carries_mark or context.settings.envelope else Kind.ASIDE


def _edit(settled: Settled, fields: Fields, wall: float | None) -> Edit:
    """The edit that puts the estimates in and marks them, with the time `wall` if given."""
    known = settled.lost.spelled if settled.lost else ()
    estimates: dict[str, Estimate] = {}
    for name in (*settled.sample.numbers, *settled.estimates):  # in the payload's order
        if name in settled.estimates and name not in known:
            estimates[name] = settled.estimates[name]
    values, quoted, unsigned = {}, {}, set()
    for name, estimate in estimates.items():
        if not estimate.digits:
            continue
        values[name] = estimate.digits
        if series := fields.numbers.get(name):
            quoted[name] = series.format.quoted
            if series.format.unsigned:
                unsigned.add(name)
    return Edit(values, _mark(estimates, wall), frozenset(), quoted, frozenset(unsigned))


def _mark(estimates: dict[str, Estimate], wall: float | None) -> Mark:
    stderr, methods, partly_real = {}, [], {}
    for name, estimate in estimates.items():
        stderr[name], digits = estimate.stderr, estimate.digits
        if digits:
            methods.append(estimate.method)
        if isinstance(digits, list) and "" in digits:
            partly_real[name] = [at for at, each in enumerate(digits) if each]
    method = max(methods, key=methods.count) if methods else "hold"
    return Mark(stderr, method, None if wall is None else timestamps.rfc3339(wall), partly_real)
