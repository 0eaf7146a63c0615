"""Output on its way to the broker, kept until the broker confirms it or it is stored as refused.

A broker refuses with a reason code, by hanging up, or by never answering. The last two may be
accidents, so they count only the second time. Hanging up names no publish, so all that were in
flight go again one at a time. A refusal blocks its topic and no other: that topic's later output
waits on disk behind it, and `Retries` says when to try again.
"""

import logging
from bisect import insort
from collections import Counter, deque
from collections.abc import Iterable
from contextlib import suppress
from operator import attrgetter

from streamfill.daemon.store.journal import WriteError
from streamfill.daemon.store.refused import ASIDE, OVERHEAD_BYTES, Publish, Refused
from streamfill.daemon.store.retries import Refusal, Retries, SizeLimit
from streamfill.mqtt import failures, reasons
from streamfill.mqtt.link import OWN_PACKET_IDS, Link, Unsendable
from streamfill.rate_limit import TokenBucket

log = logging.getLogger("streamfill")

_IN_FLIGHT_BYTES = 4 * 2**20
_ABOUT_THE_MESSAGE = (reasons.TOO_LARGE, reasons.BAD_PAYLOAD)
_ABOUT_THE_TOPIC = (reasons.NOT_AUTHORIZED, reasons.BAD_TOPIC)
_ABOUT_THE_MOMENT = (reasons.QUOTA_EXCEEDED, reasons.RATE_TOO_HIGH, reasons.BUSY)
_OVERDUE = "the broker left publishes unanswered, and has answered none since they were sent again"
_STALLED = (
    "publishes have long gone unanswered, perhaps behind a backlog; check the broker and the link"
)
_UNEXPLAINED = (
    "check its access rules, and its limits on size and on a topic's depth and length, "
    "prefix included; or, for a large message on a slow link, raise keepalive"
)
_by_order = attrgetter("order")


class Outbox:
    """Each publish is in one place: waiting to be sent, in flight, or waiting to be stored."""

    def __init__(self, refused: Refused, counts: Counter[str]) -> None:
        self.refused = refused
        self.bytes = 0  # in memory
        self.trouble: str | None = None  # why output is not getting through
        self._counts = counts
        self._retries, self._size_limit = Retries(refused), SizeLimit()
        self._to_send: deque[Publish] = deque()  # by their order
        self._to_store: deque[Publish] = deque()  # likewise
        self._in_flight: dict[int, Publish] = {}  # by packet id
        self._in_flight_bytes = 0
        self._alone = False  # the publish in flight is a suspect, so nothing may follow it
        self._last_order = self._last_packet_id = 0
        self._complaints = TokenBucket()

    @property
    def held(self) -> int:
        waiting = (*self._to_send, *self._in_flight.values(), *self._to_store)
        return self.refused.real + sum(publish.real and not publish.row for publish in waiting)

    @property
    def in_flight(self) -> int:
        return len(self._in_flight)

    @property
    def has_unsent(self) -> bool:
        return bool(self._to_send)

    @property
    def oldest_record(self) -> int | None:
        """The earliest record that has output neither confirmed nor stored."""
        records = [publish.record for publish in self._unanswered()]
        if self._to_store:
            records.append(self._to_store[0].record)
        return min(records, default=None)

    @property
    def waits_for_replies(self) -> bool:
        """Some publish has yet to be sent, stored or tried again."""
        return bool(self._to_send or self._to_store or self._retries.queues)

    def replies_worth_waking_for(self, link: Link) -> int:
        """How many replies to wait for. Behind a full window, each would cost a read and a send."""
        is_full = self._to_send and len(self._in_flight) >= link.grant.window
        has_refusals = self._to_store or self._retries.queues
        return 3 * len(self._in_flight) // 4 if is_full and not has_refusals else 1

    def add(self, publishes: Iterable[Publish]) -> None:
        for publish in publishes:
            publish.order = self._last_order = self._last_order + 1
            self._to_send.append(publish)
            self.bytes += OVERHEAD_BYTES + len(publish.payload) + len(publish.properties)

    def send(self, link: Link, reserve: int, now: float) -> None:
        """Publish what the broker's window allows, less `reserve` places."""
        to_send, in_flight, retries = self._to_send, self._in_flight, self._retries
        window = link.window - reserve if to_send else 0
        while to_send and len(in_flight) < window:
            if self._alone or self._in_flight_bytes >= _IN_FLIGHT_BYTES:
                return
            publish = to_send[0]
            has_refusals = retries.queues or retries.wary_until or self._size_limit.at_fault
            if not (has_refusals or publish.row or publish.suspect):
                self._publish(link, to_send.popleft(), now)
            elif not self._send_with_care(link, publish, reserve, now):
                return

    def answer(self, replies: Iterable[tuple[int, int]], now: float) -> None:
        """Each reply is a packet id and a reason code."""
        in_flight, forwarded = self._in_flight, 0
        for packet_id, code in replies:
            skipped_some = next(iter(in_flight), None) != packet_id
            if (publish := in_flight.pop(packet_id, None)) is None:
                continue
            content_bytes = len(publish.payload) + len(publish.properties)
            self._in_flight_bytes -= content_bytes
            self._alone, self.trouble = False, None
            if code >= reasons.FAILURE:
                self._note_refusal(publish, code, now)
                continue
            if len(publish.topic) + content_bytes > self._size_limit.largest_accepted:
                self._size_limit.accepted(publish)
            if skipped_some or publish.topic in self._retries.queues:
                self._overtake(publish)
            if publish.row:
                self._confirm_stored(publish, now)
            else:
                self.bytes -= OVERHEAD_BYTES + content_bytes
                forwarded += publish.real
        self._counts["forwarded"] += forwarded

    def check_for_a_stall(self, link: Link) -> None:
        if self._in_flight and not self.trouble and link.stalled:
            self.trouble = _STALLED
            log.warning("%s", _STALLED)

    def reclaim(self, now: float, *, hung_up: bool, overdue: bool = False, code: int = 0) -> None:
        """The connection has ended, with the broker's reason `code` if it gave one.

        What was in flight goes again, unless the same has happened to it before.
        """
        publishes = list(self._in_flight.values())
        self._in_flight, self._in_flight_bytes, self._alone = {}, 0, False
        if overdue and publishes:
            self.trouble = _OVERDUE
        again = []
        for publish in publishes:
            if hung_up and publish.suspect:
                self._refuse(publish, Refusal.HANGUP, code, now)
            elif overdue and publish.ignored:
                self._refuse(publish, Refusal.SILENCE, code, now)
            else:
                publish.suspect = hung_up or (publish.suspect and not overdue)
                publish.ignored |= overdue
                again.append(publish)
        self._send_again(again)

    def store_refused(self) -> None:
        """Move refused publishes to the disk. Raises WriteError."""
        if not self._to_store:
            return
        # One that is unanswered may be refused too, and belongs before those that came after it.
        first_unanswered = min(map(_by_order, self._unanswered()), default=self._last_order + 1)
        while self._to_store and (publish := self._to_store[0]).order < first_unanswered:
            if self.refused.store(publish):
                self._retries.stored(publish)
            else:
                self._counts["dropped:refused"] += publish.real
            self.bytes -= self._to_store.popleft().weight

    def retry(self, now: float) -> None:
        if due := self._retries.due(now):
            busy_topics = {publish.topic for publish in self._in_flight.values()}
            for name in due:
                if name not in busy_topics:
                    self._try_queue(name, now)

    def discard_dead_letters(self) -> list[Publish]:
        """Give up the publishes that the broker will never take. Raises WriteError."""
        if (queue := self._retries.queues.get(ASIDE)) is None or queue.trying:
            return []
        publishes = [publish for publish in self.refused.first(ASIDE, -1) if publish.dead_letter]
        for publish in publishes:
            self.refused.delete(publish)
        return publishes

    def _unanswered(self) -> list[Publish]:
        """The publishes in flight and the first yet to be sent, leaving out stored ones."""
        found = [publish for publish in self._in_flight.values() if not publish.row]
        if first := next((publish for publish in self._to_send if not publish.row), None):
            found.append(first)
        return found

    def _send_with_care(self, link: Link, publish: Publish, reserve: int, now: float) -> bool:
        """Send or store the next publish, given what was refused. False if it must wait."""
        is_aside = publish.row and publish.queue == ASIDE
        if publish.row and self._retries.is_withdrawn(publish):
            self._take_back(self._to_send.popleft())
        elif not publish.row and publish.topic in self._retries.queues:
            self._store_later(self._to_send.popleft(), publish.topic)
        elif self._must_wait(publish, reserve):
            return False
        elif not (publish.real or is_aside) and self._size_limit.excludes(publish):
            self._refuse(self._to_send.popleft(), Refusal.HANGUP, reasons.TOO_LARGE, now)
        else:
            self._publish(link, self._to_send.popleft(), now)
        return True

    def _must_wait(self, publish: Publish, reserve: int) -> bool:
        if publish.real and self._size_limit.excludes(publish):
            publish.suspect = True
        if publish.suspect:
            return bool(self._in_flight or reserve)
        if publish.topic in self._retries.wary_until:
            return any(other.topic == publish.topic for other in self._in_flight.values())
        return False

    def _publish(self, link: Link, publish: Publish, now: float) -> None:
        packet_id = publish.packet_id
        if not (resent := packet_id > 0):
            while not packet_id or packet_id in self._in_flight:
                self._last_packet_id = self._last_packet_id % OWN_PACKET_IDS + 1
                packet_id = publish.packet_id = OWN_PACKET_IDS + self._last_packet_id
        payload, properties = publish.payload, publish.properties
        try:
            link.publish(publish.topic, payload, publish.retain, properties, packet_id, resent)
        except Unsendable:
            self._refuse(publish, Refusal.PLAIN, reasons.TOO_LARGE, now)
        else:
            self._in_flight[packet_id] = publish
            self._in_flight_bytes += len(payload) + len(properties)
            self._alone = publish.suspect

    def _send_again(self, publishes: list[Publish]) -> None:
        """Put publishes back in their order, which is at or near the front."""
        last_order = max(map(_by_order, publishes), default=0)
        while self._to_send and self._to_send[0].order < last_order:
            publishes.append(self._to_send.popleft())
        self._to_send.extendleft(sorted(publishes, key=_by_order, reverse=True))

    def _overtake(self, taken: Publish) -> None:
        """Tell the earlier publishes on its topic, if there are any, that the broker has it."""
        if taken.row and taken.queue == ASIDE:
            return
        blocked = taken.topic in self._retries.queues
        unstored = self._to_store if blocked and not taken.row else ()  # rows precede all of these
        for earlier in (*self._in_flight.values(), *unstored):
            if earlier.topic == taken.topic and earlier.order < taken.order:
                earlier.give_way_to(taken)
        if blocked:
            with suppress(WriteError):
                self.refused.overtake(taken)

    def _confirm_stored(self, publish: Publish, now: float) -> None:
        self._take_back(publish)
        self._retries.accepted(publish)
        with suppress(WriteError):  # it then stays stored, and is repeated
            self.refused.delete(publish)
            self._counts["forwarded"] += publish.real
            self._try_queue(publish.queue, now)

    def _take_back(self, publish: Publish) -> None:
        """Drop a stored publish from memory."""
        self.bytes -= publish.weight
        self._retries.came_back(publish)

    def _try_queue(self, name: str, now: float) -> None:
        if not self._retries.is_due(name, now):
            return
        self.add(self._retries.take(name, now))
        if name != ASIDE and name not in self._retries.queues:  # the topic is open again
            behind = [publish for publish in self._to_store if publish.queue == name]
            self._to_store = deque(publish for publish in self._to_store if publish.queue != name)
            self._send_again(behind)

    def _store_later(self, publish: Publish, queue: str) -> None:
        publish.queue, publish.packet_id = queue, 0
        publish.suspect = publish.ignored = False
        if queue == ASIDE:  # from there it may arrive after newer ones, and must not replace them
            publish.retain = False
        if self._to_store and self._to_store[-1].order > publish.order:
            insort(self._to_store, publish, key=_by_order)
        else:
            self._to_store.append(publish)

    def _note_refusal(self, publish: Publish, code: int, now: float) -> None:
        if code not in _ABOUT_THE_MESSAGE + _ABOUT_THE_TOPIC:
            self._retries.be_wary(publish.topic, now)
        kind = Refusal.QUOTA if code in _ABOUT_THE_MOMENT else Refusal.PLAIN
        self._refuse(publish, kind, code, now)

    def _refuse(self, publish: Publish, kind: Refusal, code: int, now: float) -> None:
        self._counts["refusals"] += 1
        self._complain(publish, code, now)
        if publish.row:
            self._take_back(publish)
        may_pass = kind is Refusal.QUOTA
        too_large = self._size_limit.excludes(publish) and not may_pass
        if publish.row and publish.queue == ASIDE:
            publish.dead_letter = not may_pass
            self._retries.refused(publish, kind, now)
            with suppress(WriteError):  # it only keeps its place
                self.refused.set_aside(publish)
        elif code in _ABOUT_THE_MESSAGE or too_large:
            publish.dead_letter = True
            self._set_aside(publish, kind, now)
        elif self._retries.is_at_fault(publish, kind):
            self._size_limit.found_at_fault(publish)
            self._set_aside(publish, kind, now)
        else:
            if not publish.row:
                self._store_later(publish, publish.topic)
            self._retries.refused(publish, kind, now)

    def _set_aside(self, publish: Publish, kind: Refusal, now: float) -> None:
        self._retries.set_aside(publish, kind, now)
        if not publish.row:
            self._store_later(publish, ASIDE)
            return
        with suppress(WriteError):  # it only keeps its place
            self.refused.set_aside(publish)

    def _complain(self, publish: Publish, code: int, now: float) -> None:
        if self._complaints.spend(now, burst=3, refill_s=60):
            cause = reasons.reason(code) if code else "it hangs up, or never answers"
            log.error(
                "the broker refused a publish on %r (%s); it is kept and tried again; %s",
                publish.topic[:200],
                cause,
                failures.cure(code) if code else _UNEXPLAINED,
            )
