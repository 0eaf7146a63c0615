"""Output on its way to the broker, kept until the broker confirms it or it is parked on disk."""

import logging
from collections import Counter, deque
from contextlib import suppress

from streamfill.daemon.store.journal import WriteError
from streamfill.daemon.store.refused import COMMON, Publish, Refused
from streamfill.mqtt.link import Link, Unsendable
from streamfill.mqtt.reasons import BAD_PAYLOAD, FAILURE, TOO_LARGE, reason
from streamfill.rate_limit import TokenBucket

log = logging.getLogger("streamfill")

_FLIGHT_BYTES = 4 * 2**20
_HANGUPS = 3  # on one message, sent alone, before it counts as refused


class Outbox:
    def __init__(self, refused: Refused, counts: Counter[str]) -> None:
        self.refused = refused
        self.bytes = 0  # in memory
        self._counts = counts
        self._queue: deque[Publish] = deque()
        self._flying: dict[int, Publish] = {}
        self._flying_bytes = 0
        self._to_store: deque[Publish] = deque()  # yet to be parked, in order
        self._added = self._sent = self._hangups = 0
        self._complaints = TokenBucket()

    @property
    def held(self) -> int:
        waiting = (*self._queue, *self._flying.values(), *self._to_store)
        return self.refused.real + sum(publish.real and not publish.row for publish in waiting)

    @property
    def in_flight(self) -> int:
        return len(self._flying)

    @property
    def oldest_step(self) -> int | None:
        """The earliest step that has output neither confirmed nor parked."""
        steps = [publish.step for publish in self._flying.values() if not publish.row]
        if self._to_store:
            steps.append(self._to_store[0].step)
        for publish in self._queue:
            if not publish.row:
                steps.append(publish.step)
                break
        return min(steps, default=None)

    def add(self, publish: Publish) -> None:
        publish.order = self._added = self._added + 1
        self._queue.append(publish)
        self.bytes += publish.weight

    def send(self, link: Link, reserve: int, now: float) -> None:
        """Publish what the broker's window allows, less `reserve` places."""
        window = (1 if self._hangups else link.window) - reserve
        while self._queue and len(self._flying) < window and self._flying_bytes < _FLIGHT_BYTES:
            publish = self._queue.popleft()
            if publish.topic in self.refused.lines and not publish.row:
                publish.line = publish.topic
                self._set_aside(publish)
                continue
            resent = bool(publish.packet_id)
            publish.packet_id = packet_id = publish.packet_id or self._new_packet_id()
            try:
                link.publish(
                    publish.topic,
                    publish.payload,
                    publish.retain,
                    publish.properties,
                    packet_id,
                    resent,
                )
            except Unsendable:
                self._refuse(publish, COMMON, reason(TOO_LARGE), now)
            else:
                self._flying[packet_id] = publish
                self._flying_bytes += publish.weight

    def answer(self, packet_id: int, code: int, now: float) -> None:
        if (publish := self._flying.pop(packet_id, None)) is None:
            return
        self._flying_bytes -= publish.weight
        self._hangups = 0
        if code >= FAILURE:
            self._refuse(
                publish, COMMON if code == BAD_PAYLOAD else publish.topic, reason(code), now
            )
            return
        self.bytes -= publish.weight
        if publish.row:
            try:
                self._forget_stored(publish)
            except WriteError:
                return  # it stays parked, and is repeated
        self._counts["forwarded"] += publish.real

    def reclaim(self, now: float, *, hung_up: bool) -> None:
        """The connection has ended: what was in flight goes again.

        An MQTT 3.1.1 broker can refuse a publish only by hanging up.
        """
        publishes = list(self._flying.values())
        self._flying, self._flying_bytes = {}, 0
        self._hangups += hung_up and bool(publishes)
        if publishes and (self._hangups > _HANGUPS or (publishes[0].row and not publishes[0].line)):
            self._hangups = 0
            self._refuse(publishes.pop(0), COMMON, "it hangs up on this message", now)
        self._queue.extendleft(reversed(publishes))

    def store_refused(self) -> None:
        """Move refused publishes to the disk. Raises WriteError."""
        if not self._to_store:
            return
        # One still in flight may be refused too, and belongs before those that were never sent.
        flying = next((publish.order for publish in self._flying.values() if not publish.row), None)
        while self._to_store and (flying is None or self._to_store[0].order < flying):
            if not self.refused.store(self._to_store[0]):
                self._counts["dropped:refused"] += self._to_store[0].real
            self.bytes -= self._to_store.popleft().weight

    def retry(self, now: float) -> None:
        for publish in self.refused.due(now):
            self.add(publish)

    def _new_packet_id(self) -> int:
        """From the upper half, since the link numbers its own packets from 1."""
        self._sent += 1
        return 0x8000 | self._sent & 0x7FFF

    def _forget_stored(self, publish: Publish) -> None:
        for following in self.refused.delivered(publish):
            self.add(following)
        if publish.line and publish.line not in self.refused.lines:  # its topic is open again
            behind = [waiting for waiting in self._to_store if waiting.line == publish.line]
            self._to_store = deque(w for w in self._to_store if w.line != publish.line)
            self._queue.extendleft(reversed(behind))

    def _set_aside(self, publish: Publish) -> None:
        at = len(self._to_store)
        while at and self._to_store[at - 1].order > publish.order:
            at -= 1
        self._to_store.insert(at, publish)

    def _refuse(self, publish: Publish, line: str, cause: str, now: float) -> None:
        self._counts["refusals"] += 1
        if self._complaints.spend(now, burst=3, refill_s=60):
            log.error(
                "the broker refused a publish on %r (%s); it is kept and tried again. "
                "Check the broker's access rules and size limits",
                publish.topic[:200],
                cause,
            )
        if publish.row:
            self.bytes -= publish.weight
            with suppress(WriteError):  # it only keeps its place
                self.refused.returned(publish)
        else:
            # From the common line it may arrive after newer readings, and must not replace them.
            publish.line, publish.retain, publish.packet_id = line, publish.retain and bool(line), 0
            self._set_aside(publish)
        self.refused.close(publish.line, now)
