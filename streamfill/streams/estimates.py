"""Turn a settled sample's estimates into payloads: a rebuilt message, or a real one filled."""

import math
from collections.abc import Iterator

from msgspec.structs import replace

from streamfill.formats import timestamps
from streamfill.formats.base import Edit, Format, Mark
from streamfill.formats.timestamps import SECOND
from streamfill.relay.messages import Kind
from streamfill.settings.model import StreamSettings
from streamfill.streams import decoding
from streamfill.streams.context import Context
from streamfill.streams.detect import derived, digits, names
from streamfill.streams.fields.fields import Fields
from streamfill.streams.records import Estimate, Lost, Sample, Settled
from streamfill.streams.timing.timeline import Timeline


def lost_between(
    before: Sample, after: Sample, timeline: Timeline, copied: list[str], zone: str | None
) -> Iterator[Lost]:
    """The messages lost between two samples, evenly spaced."""
    parts = after.lost + 1
    rules, messages = _following_the_clock(before, after, zone), _Messages(before, after, zone)
    for part in range(1, parts):
        # Counted back from the newer arrival, so that a step of the wall clock does no harm.
        wall = after.wall - (after.arrival - before.arrival) * (parts - part) / parts
        advance = (after.position - before.position) * part // parts
        remaining, spelled = messages.remaining(part), messages.envelope(part)
        position = before.position + advance
        lost = Lost(wall, copied, after.message, position, remaining, spelled)
        if before.count is not None:
            count = before.count + advance
            modulus = timeline.counter.modulus
            lost.sequence, lost.count = timeline.sequence, count % modulus if modulus else count
        if before.time_ns is not None and after.time_ns is not None:
            time_ns = before.time_ns + (after.time_ns - before.time_ns) * part // parts
            lost.is_monthly = derived.are_months_apart(before.time_ns, after.time_ns, parts)
            if lost.is_monthly:
                time_ns = derived.on_the_same_day_ns(time_ns, before.time_ns)
            lost.time, lost.time_ns = timeline.time, time_ns - timeline.shift_ns
            lost.resolution_ns = timeline.period.resolution_ns
            if timeline.time and timeline.digits:
                spelled[timeline.time] = digits.spell(time_ns, timeline.digits)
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


class _Messages:
    """The messages that held the samples of a gap, each as many as the one before the gap."""

    def __init__(self, before: Sample, after: Sample, zone: str | None) -> None:
        self._size = before.per_message
        self._count = math.ceil(after.lost / self._size)
        self._counts = _other_counts(before, after, self._count)
        self._rules: dict[str, tuple[derived.Rule, derived.Point]] = {}
        self._start_ns, self._step_ns = before.time_ns or 0, 0
        if self._size > 1 and after.time_ns is not None:
            # An envelope's time goes with its message's last sample, as it did before the gap.
            self._step_ns = (after.time_ns - self._start_ns) * self._size // (after.lost + 1)
            end = replace(after, time_ns=self._start_ns + self._step_ns * (self._count + 1))
            self._rules = _following_the_clock(before, end, zone)

    def remaining(self, part: int) -> int:
        """How many there are from the one with this sample, counted from 1, to the gap's end."""
        return self._count - (part - 1) // self._size

    def envelope(self, part: int) -> dict[str, str]:
        """The further counts and times of the message with this sample."""
        number = 1 + (part - 1) // self._size
        spelled = {name: str(count + number) for name, count in self._counts.items()}
        for name, (rule, point) in self._rules.items():
            text = rule.at(_instant(self._start_ns + self._step_ns * number), point)
            if text is not None:
                spelled[name] = text
        return spelled


def _other_counts(before: Sample, after: Sample, lost: int) -> dict[str, int]:
    """The further counters that skip so many messages, each as it was before the gap."""
    found = {}
    for name, first in before.texts.items():
        last = after.texts.get(name, "")
        are_counts = first.isdecimal() and last.isdecimal() and names.is_a_sequence(name)
        if are_counts and int(last) - int(first) == lost + 1:
            found[name] = int(first)
    return found


def has_a_reading(settled: Settled, fields: Fields, settings: StreamSettings) -> bool:
    """Whether a lost message has an estimate of more than states. Else it is not rebuilt."""
    if settings.declares_measurements and not settled.sample.numbers:
        return bool(settled.estimates)
    numbers = (fields.numbers.get(name) for name, each in settled.estimates.items() if each.digits)
    return any(s and (settings.declares_measurements or s.could_measure) for s in numbers)


def rebuild(
    settled: Settled, fields: Fields, format: Format, context: Context, *, at_once: bool
) -> bool:
    """Publish a lost message, made from the one before it. False if there is nothing to say.

    Unless it is to go `at_once`, it goes out with the real message that follows it.
    """
    before, lost = settled.sample, settled.lost
    assert lost
    if lost.arrived or not (before.payload and has_a_reading(settled, fields, context.settings)):
        return False
    edit = _edit(settled, fields, None if lost.time else lost.wall)
    old = decoding.values_of(format.decode(before.payload)[before.payload_index], context.settings)
    values = {**edit.values, **lost.spelled}
    if lost.sequence:
        values[lost.sequence] = str(lost.count)
    if lost.time in lost.spelled:
        like = old[lost.time]
        values[lost.time] = lost.spelled[lost.time].zfill(len(like) if type(like) is str else 0)
    elif lost.time:
        unit_ns, zone = timestamps.unit_from_name(lost.time), context.settings.timezone
        time = timestamps.spell(lost.time_ns, old[lost.time], unit_ns, zone, lost.resolution_ns)
        if lost.is_monthly:
            time = derived.on_the_same_day(time, old[lost.time])
        values[lost.time] = time
    omit = frozenset(old).difference(values, lost.copied, settled.estimates)
    edit = Edit(values, edit.mark, omit, edit.quoted, edit.unsigned)
    payload = format.rebuild(before.payload, before.payload_index, edit)
    ahead_of = lost.before if settled.sent < 0 else None
    if (format.joins_items or before.per_message > 1) and ahead_of is not None:
        device = None if format.joins_items else fields.full_name("")
        context.publish_item(format, payload, ahead_of, lost.remaining, device)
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
