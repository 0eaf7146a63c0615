"""Say how far a run of planned messages may go, and have its stream learn from it."""

import math
from collections.abc import Iterable
from itertools import pairwise
from operator import sub
from typing import TYPE_CHECKING
from zlib import crc32

from streamfill.formats import detect
from streamfill.formats.timestamps import SECOND
from streamfill.settings.model import StreamSettings
from streamfill.streams.plan.plan import Plan, Planned
from streamfill.streams.sample import Sample
from streamfill.streams.stream import Stream

if TYPE_CHECKING:
    from streamfill.streams.topic import Topic

_RUN_BYTES = 2**14  # of payloads, which `max_held` does not count


def begin(plan: Plan, topic: "Topic") -> bool:
    """Work out what the next messages must be like. False if the next needs the ordinary way."""
    stream, settings = plan.stream, topic.settings
    timeline, head = stream.timeline, stream.head
    if head is None or timeline.latest_ns is None or not _is_at_rest(plan, topic):
        return False
    if (intervals := timeline.plain_intervals(head)) is None:
        return False
    plan.time_ns, (plan.soonest_ns, plan.latest_ns) = timeline.latest_ns, intervals
    plan.count, plan.step, plan.tick_ns = head.count or 0, timeline.counter.step, 0
    room = _room_behind_a_gap(stream, settings) if stream.waiting else stream.fields.until_fed
    plan.room = min(room, timeline.plain_steps(head), _RUN_BYTES // plan.longest + 1)
    plan.holds = int(bool(stream.waiting) and _is_held(stream))
    plan.due = stream.waiting[0].due if stream.waiting else math.inf
    plan.silence_s = stream.wake_after_s(settings)
    return plan.room > 0


def catch_up(plan: Plan, topic: "Topic") -> None:
    """Leave the stream as if it had taken each message of the run in the ordinary way.

    Only the last of a full run can close a gap's look-ahead. Its caller sees to that.
    """
    stream, run, plan.run = plan.stream, plan.run, []
    digests = [crc32(each.payload) for each in run]
    events = _inform_detectors(plan, run, digests[-1])
    columns = {}
    for name, _, _ in plan.numbers:
        columns[name] = stream.fields.numbers[name].read_run([each.values[name] for each in run])
    for name in plan.gists:
        stream.fields.texts[name].seen += len(run)
    positions = _extend_timeline(plan, run, columns, digests)
    first = 0 if stream.waiting else max(0, len(run) - 2)  # those that pass need not all be made
    marks = zip(run[first:], digests[first:], events[first:], positions[first:], strict=True)
    samples = _samples(plan, topic, marks)
    for name, column in columns.items():
        for sample, number in zip(samples, column[first:], strict=True):
            sample.numbers[name] = number
    newest = run[-1].moment
    stream.heard, stream.heard_wall, stream.stale = newest.now, newest.wall, False
    if stream.waiting:
        stream.waiting += samples
    else:
        times_s = [each.time_ns / SECOND if plan.time else each.moment.wall for each in run]
        stream.settle_run(columns, times_s, samples, topic.settings)
    plan.has_served = True


def _is_at_rest(plan: Plan, topic: "Topic") -> bool:
    """Nothing has happened that the stream's next reading would have to clear up."""
    stream = plan.stream
    if stream.settled or not plan.trusts_its_clock or plan.key_fields != topic.keys.fields:
        return False
    return not (stream.said_irregular and stream.timeline.sequence)


def _room_behind_a_gap(stream: Stream, settings: StreamSettings) -> int:
    """A gap in a counter that steps by more than one is judged again with every message."""
    first = stream.waiting[0]
    may_be_judged_otherwise = stream.timeline.counter.step > 1 and stream.key
    if not (first.lost and first.numbers) or may_be_judged_otherwise:
        return 0
    return settings.lookahead - len(stream.waiting)


def _is_held(stream: Stream) -> bool:
    """A bare number's estimates go elsewhere, so it has nothing to wait for."""
    return stream.format != detect.NUMBER.name


def _inform_detectors(plan: Plan, run: list[Planned], last_digest: int) -> list[bool]:
    """Gives whether each message tells of an event."""
    stream = plan.stream
    stream.clocks.seen += len(run)
    stream.clocks.last_digest = last_digest
    if plan.trial and plan.sequence:
        for each in run:
            plan.trial.observe(each.values[plan.sequence], hinted=True)
    if plan.watch:
        plan.watch.note_moves(len(run), plan.time_ns - stream.timeline.shift_ns, run[-1].moment.now)
    if plan.roles.actions or stream.evidence.event_share:
        return [stream.evidence.observe(each.values, plan.roles) for each in run]
    stream.evidence.seen += len(run)
    return [False] * len(run)


def _extend_timeline(
    plan: Plan, run: list[Planned], columns: dict[str, list[float]], digests: list[int]
) -> list[int]:
    """Gives the positions."""
    timeline, head = plan.stream.timeline, plan.stream.head
    assert head
    positions = times_ns = [each.time_ns for each in run]
    intervals_ns = list(map(sub, times_ns, [timeline.latest_ns or 0, *times_ns]))
    if plan.sequence:
        first = head.position + plan.step
        positions = list(range(first, first + plan.step * len(run), plan.step))
        unchanged = [False] * len(run)
    elif columns:
        numbers = [tuple(head.numbers.values()), *zip(*columns.values(), strict=True)]
        unchanged = [one == other for one, other in pairwise(numbers)]
    else:
        unchanged = [True] * len(run)
    timeline.extend(positions, digests, intervals_ns, unchanged)
    return positions


def _samples(
    plan: Plan, topic: "Topic", run: Iterable[tuple[Planned, int, bool, int]]
) -> list[Sample]:
    """Still without their numbers. Each message has its digest, its `is_event` and its position."""
    is_held, max_delay = _is_held(plan.stream), topic.settings.max_delay
    pauses = topic.pauses + plan.stream.evidence.pauses
    ordinal = topic.groups.get("", 0) if topic.pauses else 0
    return [
        Sample(
            each.number if is_held else None,
            0,
            each.payload,
            0,
            digest,
            each.moment.now,
            each.moment.wall,
            each.moment.now + max_delay,
            each.values[plan.sequence] if plan.sequence else None,
            each.time_ns if plan.time else None,
            {},
            plan.gists,
            each.skipped,
            pauses,
            ordinal,
            is_event,
            position,
        )
        for each, digest, is_event, position in run
    ]
