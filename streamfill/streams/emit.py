"""Send a stream's settled samples: release the real ones, and publish the estimates among them.

A sample waits here only while one of its own values is missing and may yet be filled. A long fill
goes out in slices, with pauses in which other streams are served. The real message behind it stays
held meanwhile. If its `max_delay` runs out, the rest goes without pauses.
"""

import math
from itertools import islice

from msgspec import Struct

from streamfill.formats.base import Format
from streamfill.streams import estimates
from streamfill.streams.budget import MESSAGE_MS
from streamfill.streams.context import Context
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fill import Filled
from streamfill.streams.policy import SLICE, SLICE_PAUSE_S
from streamfill.streams.records import Settled, Unfilled
from streamfill.streams.reorder import KEPT_BYTES

_KEPT_FOR_EACH = 512  # bytes for each sample that `max_gap` allows, if that makes over KEPT_BYTES
_WEIGHED_EVERY = 32  # samples, in a long run of small ones


class Emitted(Struct, gc=False):
    rebuilt: int = 0  # messages
    unfilled: list[Unfilled] = []  # values whose message had been let go


class Emitter(Struct, gc=False):
    """Holds the samples whose place is final, until no more can be said of them."""

    settled: list[Settled] = []
    resume_at: float = math.inf  # when the next slice of a long fill is to go out
    has_attached: bool = False  # some of that fill waits in the relay, so the rest must too
    has_news: bool = False  # samples that have been sent may have estimates to be sent again with

    @property
    def is_holding(self) -> bool:
        return bool(self.settled) and self.settled[-1].sent < 0

    @property
    def due(self) -> float:
        if self.resume_at < math.inf or not self.is_holding:
            return self.resume_at
        return self.settled[self._first_unsent()].due

    @property
    def rebuilding(self) -> int:
        """How many messages of a long fill have yet to go out."""
        return len(self.settled) - 1 if self.resume_at < math.inf else 0

    def has_overdue(self, now: float) -> bool:
        return any(each.sent < 0 and each.due <= now for each in self.settled)

    def held_messages(self, after: float = -math.inf) -> list[int]:
        """The numbers of those that wait, in order, from a position on."""
        unsent = (each.sample for each in self.settled if each.sent < 0 and not each.lost)
        return [s.message for s in unsent if s.message is not None and s.position > after]

    def add(self, filled: Filled, context: Context) -> None:
        self.settled += filled.settled
        for name, run in filled.estimates.items():
            for each, estimate in zip(self.settled[-len(run) :], run, strict=True):
                if estimate:
                    each.estimates[name] = estimate
        self.has_news |= bool(filled.values)
        if context.is_sliced(filled.longest):
            self.resume_at = min(self.resume_at, context.moment.now + SLICE_PAUSE_S)

    def withdraw(self, position: int, reach: float) -> bool:
        """A lost message has come after all. False if it must follow its estimate all the same."""
        is_unsent = False
        for each in self.settled:
            if each.lost and abs(each.lost.position - position) < reach:
                each.lost.arrived, is_unsent = True, each.sent < 0
        return is_unsent or not self.has_attached

    def emit(
        self, now: float, fields: Fields, format: Format, max_gap: int, context: Context
    ) -> Emitted:
        """Send the samples that no open gap reaches, and those that are due by `now`."""
        emitted, is_sliced = Emitted(), self.resume_at < math.inf
        if is_sliced and now < self.resume_at:
            return emitted
        closed = max(0, len(self.settled) - fields.longest_open(max_gap))
        first = 0 if self.has_news or is_sliced else self._first_unsent()
        room = SLICE if is_sliced and (now < math.inf or context.may_pause) else math.inf
        self.resume_at, self.has_news = math.inf, False
        for at, each in enumerate(islice(self.settled, first, None), first):
            if at >= closed and each.sent < 0 and each.due > now:
                break
            if each.sent >= len(each.estimates):
                continue
            # What is published at once would pass the real messages that this call has released.
            has_released = bool(context.actions.releases)
            if room == 0 or (each.lost and room < SLICE and has_released):
                closed, self.resume_at = min(closed, at), context.moment.now + SLICE_PAUSE_S
                break
            room -= 1
            is_next_out = context.may_publish_ahead and not (has_released or self.has_attached)
            self._send(each, fields, format, context, emitted, at_once=is_sliced and is_next_out)
        del self.settled[:closed]
        self.has_attached &= self.resume_at < math.inf
        if self.settled and not self.is_holding:
            self._let_payloads_go(max_gap)
        return emitted

    def cut(self) -> None:
        """No value that is still missing will be filled."""
        self.settled = []

    def _first_unsent(self) -> int:
        """Samples are sent in order, so all from this one on are unsent."""
        at = len(self.settled)
        if at and self.settled[0].sent < 0:
            return 0
        while at and self.settled[at - 1].sent < 0:
            at -= 1
        return at

    def _send(
        self,
        each: Settled,
        fields: Fields,
        format: Format,
        context: Context,
        emitted: Emitted,
        *,
        at_once: bool,
    ) -> None:
        is_new = each.sent < 0
        context.spend(MESSAGE_MS if each.estimates else 0.0)
        if each.lost:
            self.has_attached |= is_new and not at_once
            if each.estimates and estimates.rebuild(each, fields, format, context, at_once=at_once):
                emitted.rebuilt += each.sent <= 0
        else:
            if each.estimates and not estimates.fill(each, fields, format, context):
                emitted.unfilled.append(Unfilled(1, fields=list(each.estimates)))
            if is_new and each.sample.message is not None:
                context.release([each.sample.message])
        each.sent = len(each.estimates)  # if it stays, more estimates may send it again

    def _let_payloads_go(self, max_gap: int) -> None:
        """`max_held` no longer counts what has left the relay, so little of it may be kept."""
        settled = self.settled
        is_weighed = len(settled) <= _WEIGHED_EVERY or len(settled) % _WEIGHED_EVERY == 0
        if not is_weighed and len(settled[-1].sample.payload) <= _KEPT_FOR_EACH:
            return
        room_bytes = max(KEPT_BYTES, _KEPT_FOR_EACH * max_gap)
        for each in reversed(settled):
            each.sample = each.sample.within(room_bytes)
            room_bytes -= len(each.sample.payload)
