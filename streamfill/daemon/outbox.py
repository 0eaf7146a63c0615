"""Output on its way to the broker, kept until the broker confirms it or it is parked on disk."""

import logging
from collections import Counter, deque
from contextlib import suppress

from streamfill.daemon.journal import WriteError
from streamfill.daemon.link import Link, Unsendable
from streamfill.daemon.parking import COMMON, Letter, Parking
from streamfill.daemon.reasons import BAD_PAYLOAD, FAILURE, TOO_LARGE, reason
from streamfill.streams.events import Allowance

log = logging.getLogger("streamfill")

_FLIGHT_BYTES = 4 * 2**20
_HANGUPS = 3  # on one message, sent alone, before it counts as refused


class Outbox:
    def __init__(self, parking: Parking, counts: Counter[str]) -> None:
        self.parking = parking
        self.bytes = 0  # in memory
        self._counts = counts
        self._queue: deque[Letter] = deque()
        self._flying: dict[int, Letter] = {}
        self._flying_bytes = 0
        self._refused: deque[Letter] = deque()  # yet to be parked, in order
        self._added = self._sent = self._hangups = 0
        self._complaints = Allowance()

    @property
    def held(self) -> int:
        waiting = (*self._queue, *self._flying.values(), *self._refused)
        return self.parking.real + sum(letter.real and not letter.row for letter in waiting)

    @property
    def in_flight(self) -> int:
        return len(self._flying)

    @property
    def oldest_step(self) -> int | None:
        """The earliest step that has output neither confirmed nor parked."""
        steps = [letter.step for letter in self._flying.values() if not letter.row]
        if self._refused:
            steps.append(self._refused[0].step)
        for letter in self._queue:
            if not letter.row:
                steps.append(letter.step)
                break
        return min(steps, default=None)

    def add(self, letter: Letter) -> None:
        letter.order = self._added = self._added + 1
        self._queue.append(letter)
        self.bytes += letter.weight

    def send(self, link: Link, reserve: int, now: float) -> None:
        """Publish what the broker's window allows, less `reserve` places."""
        window = (1 if self._hangups else link.window) - reserve
        while self._queue and len(self._flying) < window and self._flying_bytes < _FLIGHT_BYTES:
            letter = self._queue.popleft()
            if letter.topic in self.parking.lines and not letter.row:
                letter.line = letter.topic
                self._to_park(letter)
                continue
            resent = bool(letter.packet_id)
            letter.packet_id = packet_id = letter.packet_id or self._new_packet_id()
            try:
                link.publish(
                    letter.topic,
                    letter.payload,
                    letter.retain,
                    letter.properties,
                    packet_id,
                    resent,
                )
            except Unsendable:
                self._refuse(letter, COMMON, reason(TOO_LARGE), now)
            else:
                self._flying[packet_id] = letter
                self._flying_bytes += letter.weight

    def answer(self, packet_id: int, code: int, now: float) -> None:
        if (letter := self._flying.pop(packet_id, None)) is None:
            return
        self._flying_bytes -= letter.weight
        self._hangups = 0
        if code >= FAILURE:
            self._refuse(letter, COMMON if code == BAD_PAYLOAD else letter.topic, reason(code), now)
            return
        self.bytes -= letter.weight
        if letter.row:
            try:
                self._unpark(letter)
            except WriteError:
                return  # it stays parked, and is repeated
        self._counts["forwarded"] += letter.real

    def reclaim(self, now: float, *, hung_up: bool) -> None:
        """The connection has ended: what was in flight goes again.

        An MQTT 3.1.1 broker can refuse a publish only by hanging up.
        """
        letters = list(self._flying.values())
        self._flying, self._flying_bytes = {}, 0
        self._hangups += hung_up and bool(letters)
        if letters and (self._hangups > _HANGUPS or (letters[0].row and not letters[0].line)):
            self._hangups = 0
            self._refuse(letters.pop(0), COMMON, "it hangs up on this message", now)
        self._queue.extendleft(reversed(letters))

    def park(self) -> None:
        """Move refused letters to the disk. Raises WriteError."""
        if not self._refused:
            return
        # One still in flight may be refused too, and belongs before those that were never sent.
        flying = next((letter.order for letter in self._flying.values() if not letter.row), None)
        while self._refused and (flying is None or self._refused[0].order < flying):
            if not self.parking.store(self._refused[0]):
                self._counts["dropped:refused"] += self._refused[0].real
            self.bytes -= self._refused.popleft().weight

    def retry(self, now: float) -> None:
        for letter in self.parking.due(now):
            self.add(letter)

    def _new_packet_id(self) -> int:
        """From the upper half, since the link numbers its own packets from 1."""
        self._sent += 1
        return 0x8000 | self._sent & 0x7FFF

    def _unpark(self, letter: Letter) -> None:
        for following in self.parking.delivered(letter):
            self.add(following)
        if letter.line and letter.line not in self.parking.lines:  # its topic is open again
            behind = [waiting for waiting in self._refused if waiting.line == letter.line]
            self._refused = deque(w for w in self._refused if w.line != letter.line)
            self._queue.extendleft(reversed(behind))

    def _to_park(self, letter: Letter) -> None:
        at = len(self._refused)
        while at and self._refused[at - 1].order > letter.order:
            at -= 1
        self._refused.insert(at, letter)

    def _refuse(self, letter: Letter, line: str, cause: str, now: float) -> None:
        self._counts["refusals"] += 1
        if self._complaints.spend(now, burst=3, refill_s=60):
            log.error(
                "the broker refused a publish on %r (%s); it is kept and tried again. "
                "Check the broker's access rules and size limits",
                letter.topic[:200],
                cause,
            )
        if letter.row:
            self.bytes -= letter.weight
            with suppress(WriteError):  # it only keeps its place
                self.parking.returned(letter)
        else:
            # From the common line it may arrive after newer readings, and must not replace them.
            letter.line, letter.retain, letter.packet_id = line, letter.retain and bool(line), 0
            self._to_park(letter)
        self.parking.close(letter.line, now)
