"""Output on its way to the broker, kept until the broker confirms it.

A publish that the broker refuses is parked on disk and tried again. Later output for the same
topic is parked behind it, so that the topic keeps its order and the others carry on.
"""

import logging
from collections import Counter, deque

import msgspec
from msgspec import Struct

from streamfill.daemon.journal import Journal, WriteError, sealed, unsealed
from streamfill.daemon.link import FAILURE, Link, Unsendable, reason
from streamfill.streams.events import Allowance

log = logging.getLogger("streamfill")

_FLIGHT_BYTES = 4 * 2**20
_HANGUPS = 3  # on one message, sent alone, before it counts as refused
_RETRY_BATCH = 64


class Letter(Struct, array_like=True, gc=False):
    """Parked letters are stored: add fields only at the end."""

    topic: str
    payload: bytes
    retain: bool
    properties: bytes
    real: bool  # a message that was taken in, rather than an estimate or an event
    step: int = 0  # that produced it
    row: int = 0  # where it is parked

    @property
    def weight(self) -> int:
        return 256 + len(self.payload) + len(self.properties)


class Outbox:
    def __init__(self, journal: Journal, parking_bytes: int, counts: Counter[str]) -> None:
        self.bytes = 0  # in memory
        self._journal, self._parking_bytes, self._counts = journal, parking_bytes, counts
        self._queue: deque[Letter] = deque()
        self._flying: dict[int, Letter] = {}
        self._flying_bytes = 0
        self._refused: deque[Letter] = deque()  # yet to be parked
        self._retrying: Counter[str] = Counter()  # parked letters in the queue or in flight
        self._hangups = 0
        self._complaints = Allowance()
        rows = journal.query("SELECT topic, sum(real), sum(length(body)) FROM parked GROUP BY 1")
        self._parked_topics = dict.fromkeys(topic for topic, _, _ in rows)
        self._parked_bytes = sum(size for _, _, size in rows)
        self.parked: int = sum(real for _, real, _ in rows)  # real messages

    @property
    def held(self) -> int:
        waiting = (*self._queue, *self._flying.values(), *self._refused)
        return self.parked + sum(letter.real and not letter.row for letter in waiting)

    @property
    def in_flight(self) -> int:
        return len(self._flying)

    @property
    def oldest_step(self) -> int | None:
        """The earliest step that has output neither confirmed nor parked."""
        oldest = None
        for letters in (self._refused, self._flying.values(), self._queue):
            for letter in letters:
                if not letter.row:
                    oldest = min(letter.step, oldest or letter.step)
                    if letters is not self._refused:
                        break
        return oldest

    def add(self, letter: Letter) -> None:
        self._queue.append(letter)
        self.bytes += letter.weight

    def send(self, link: Link, reserve: int, now: float) -> None:
        """Publish what the broker's window allows, less `reserve` places."""
        window = (1 if self._hangups else link.window) - reserve
        while self._queue and len(self._flying) < window and self._flying_bytes < _FLIGHT_BYTES:
            letter = self._queue.popleft()
            if not letter.row and letter.topic in self._parked_topics:
                self._refused.append(letter)
                continue
            try:
                packet_id = link.publish(
                    letter.topic, letter.payload, letter.retain, letter.properties
                )
            except Unsendable as refusal:
                self._refuse(letter, reason(refusal.args[0]), now)
            else:
                self._flying[packet_id] = letter
                self._flying_bytes += letter.weight

    def answer(self, packet_id: int, code: int, now: float) -> None:
        if (letter := self._flying.pop(packet_id, None)) is None:
            return None
        self._flying_bytes -= letter.weight
        self._hangups = 0
        if code >= FAILURE:
            return self._refuse(letter, reason(code), now)
        self.bytes -= letter.weight
        if letter.row:
            return self._unpark(letter)
        self._counts["forwarded"] += letter.real
        return None

    def reclaim(self, now: float, *, hung_up: bool) -> None:
        """The connection has ended: what was in flight goes again.

        An MQTT 3.1.1 broker can refuse a publish only by hanging up.
        """
        letters = list(self._flying.values())
        self._flying, self._flying_bytes = {}, 0
        self._hangups += hung_up and bool(letters)
        if self._hangups > _HANGUPS and letters:
            self._hangups = 0
            self._refuse(letters.pop(0), "it hangs up on the message", now)
        self._queue.extendleft(reversed(letters))

    def park(self) -> None:
        """Move refused letters to the disk. Raises WriteError."""
        while self._refused:
            letter = self._refused[0]
            body = sealed(msgspec.msgpack.encode(letter))
            if self._parked_bytes + len(body) > self._parking_bytes:
                self._counts["dropped:refused"] += letter.real
            else:
                sql = "INSERT INTO parked VALUES (NULL, ?, ?, ?)"
                self._journal.write(sql, letter.topic, letter.real, body)
                self._parked_bytes += len(body)
                self.parked += letter.real
            self.bytes -= self._refused.popleft().weight

    def retry(self) -> None:
        """Try the oldest parked letter of some topics, which then go to the back of the line."""
        for topic in list(self._parked_topics)[:_RETRY_BATCH]:
            self._parked_topics[topic] = self._parked_topics.pop(topic)
            if not self._retrying[topic]:
                self._load(topic, 1)

    def _load(self, topic: str, count: int) -> None:
        sql = "SELECT number, body FROM parked WHERE topic = ? ORDER BY number LIMIT ?"
        rows = self._journal.query(sql, topic, count)
        for number, body in rows:
            letter = msgspec.msgpack.decode(unsealed(body), type=Letter)
            letter.row = number
            self.add(letter)
            self._retrying[topic] += 1
        if not rows and all(letter.topic != topic for letter in self._refused):
            del self._parked_topics[topic]

    def _unpark(self, letter: Letter) -> None:
        self._retrying -= Counter([letter.topic])
        try:
            sql = "SELECT length(body) FROM parked WHERE number = ?"
            [(size,)] = self._journal.query(sql, letter.row)
            self._journal.write("DELETE FROM parked WHERE number = ?", letter.row)
        except WriteError:
            return  # it stays parked, and is repeated
        self._parked_bytes -= size
        self.parked -= letter.real
        self._counts["forwarded"] += letter.real
        if not self._retrying[letter.topic]:
            self._load(letter.topic, _RETRY_BATCH)

    def _refuse(self, letter: Letter, cause: str, now: float) -> None:
        self._counts["refusals"] += 1
        if self._complaints.spend(now, burst=3, refill_s=60):
            log.error(
                "the broker refused a publish on %r (%s); it is kept and tried again. "
                "Check the broker's access rules and size limits",
                letter.topic[:200],
                cause,
            )
        self._parked_topics[letter.topic] = None
        if letter.row:
            self._retrying -= Counter([letter.topic])
            self.bytes -= letter.weight
        else:
            self._refused.append(letter)
