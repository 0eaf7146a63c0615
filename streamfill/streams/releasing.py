"""Send a stream's settled samples: the real ones on their way, and the estimates among them.

A long fill goes out in slices, with pauses in which other streams are served. The real message
behind it stays held meanwhile. If its `max_delay` runs out, the rest goes at once.
"""

import math
from itertools import islice
from typing import TYPE_CHECKING

from msgspec.structs import replace

from streamfill.formats import detect
from streamfill.streams import estimates
from streamfill.streams.call import Call
from streamfill.streams.sample import Sample, Settled

if TYPE_CHECKING:
    from streamfill.streams.stream import Stream

SLICE = 128  # messages
PAUSE_S = 0.012  # from the start of one to the next, so that the link keeps up with them
KEPT_BYTES = 2**16  # of payloads that have left the relay, kept as shapes for estimates,
_KEPT_FOR_EACH = 512  # or this many for each sample that max_gap allows, if that is more
_WEIGHED_EVERY = 32  # samples, in a long run of small ones


def release(stream: "Stream", now: float, call: Call, *, estimated: bool = False) -> None:
    """Let go of the settled samples that no open gap reaches, and of those due by `now`.

    `estimated` says that some which have been sent may have estimates to be sent again with.
    """
    settled, is_sliced = stream.settled, stream.resume_at < math.inf
    if is_sliced and now < stream.resume_at:
        return
    max_gap = stream.max_gap(call.settings)
    closed = max(0, len(settled) - stream.fields.longest_open(max_gap))
    first = 0 if estimated or is_sliced else first_unsent(settled)
    room = SLICE if is_sliced and now < math.inf else math.inf
    stream.resume_at = math.inf
    for at, each in enumerate(islice(settled, first, None), first):
        if at >= closed and each.sent < 0 and each.due > now:
            break
        if each.sent >= len(each.estimates):
            continue
        # What is published at once would pass the real messages that this call has released.
        is_next_out = is_sliced and call.is_only_stream and not call.advice.releases
        is_next_out &= not stream.has_attached
        if room == 0 or (each.lost and room < SLICE and call.advice.releases):
            closed, stream.resume_at = min(closed, at), now + PAUSE_S
            break
        room -= 1
        stream.has_attached |= bool(each.lost) and each.sent < 0 and not is_next_out
        _send(stream, each, call, at_once=is_next_out)
        each.sent = len(each.estimates)  # if it stays, more estimates may send it again
    del settled[:closed]
    stream.has_attached &= stream.resume_at < math.inf
    if not settled or settled[-1].sent >= 0:
        _let_payloads_go(stream, max_gap)


def first_unsent(settled: list[Settled]) -> int:
    """They are sent in order, so all from there on are unsent."""
    at = len(settled)
    if at and settled[0].sent < 0:
        return 0
    while at and settled[at - 1].sent < 0:
        at -= 1
    return at


def within(room: int, sample: Sample) -> Sample:
    """The sample, or if its payload is larger than this, a copy without it and its blocks."""
    if len(sample.payload) <= room:
        return sample
    blocks = (name for name, value in sample.numbers.items() if isinstance(value, list))
    return replace(sample, payload=b"", numbers=sample.numbers | dict.fromkeys(blocks))


def _send(stream: "Stream", settled: Settled, call: Call, *, at_once: bool) -> None:
    if settled.estimates:
        format, fields = call.rows or detect.named(stream.format), stream.fields
        if not settled.lost:
            if not estimates.fill(settled, fields, format, call):
                stream.report_gap(call, missing=1, fields=list(settled.estimates))
        elif estimates.rebuild(settled, settled.lost, fields, format, call, at_once=at_once):
            stream.tally.rebuilt += settled.sent <= 0
    if settled.sent < 0 and not settled.lost:
        call.release(settled.sample.message)


def _let_payloads_go(stream: "Stream", max_gap: int) -> None:
    """`max_held` no longer counts what has left the relay, so little of it may be kept."""
    settled = stream.settled
    if stream.last:
        stream.last = within(KEPT_BYTES, stream.last)
    is_long = len(settled) > _WEIGHED_EVERY and len(settled) % _WEIGHED_EVERY
    if is_long and len(settled[-1].sample.payload) <= _KEPT_FOR_EACH:
        return
    room = max(KEPT_BYTES, _KEPT_FOR_EACH * max_gap)
    for each in reversed(settled):
        each.sample = within(room, each.sample)
        room -= len(each.sample.payload)
