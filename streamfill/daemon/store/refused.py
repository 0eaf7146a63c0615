"""Publishes that the broker refused, kept on disk to be tried again.

They wait in retry queues. A refused topic has a queue of its own, which its later output joins, so
that it keeps its order. A publish that is refused for what it is (too large, say) is set aside in a
common queue, where it holds up nothing. The table is named `parked`, and the queue's column `line`.
"""

import sqlite3
from collections.abc import Iterator
from typing import Any, Protocol

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamfill.daemon.store.rows import sealed, unsealed

ASIDE = ""  # the common queue; no topic has this name
OVERHEAD_BYTES = 256
_LAST_ROW = 2**63 - 1
_PROBE_AMONG = 64


class Publish(Struct, array_like=True, gc=False):
    """Refused ones are stored: add fields only at the end."""

    topic: str
    payload: bytes
    retain: bool
    properties: bytes
    real: bool  # a message that was taken in, rather than an estimate or an event
    record: int = 0  # that produced it
    order: int = 0  # among all the publishes of this run
    packet_id: int = 0  # once it has been sent
    row: int = 0  # where it is stored, if it is
    queue: str = ASIDE  # in which it is stored, or is to be
    overtaken: bool = False  # the broker has taken a later publish on its topic
    suspect: bool = False  # the broker may have hung up over it, so it goes alone
    ignored: bool = False  # the broker has once left it unanswered
    dead_letter: bool = False  # set aside, and only a change to the broker will let it pass

    @property
    def size(self) -> int:
        return len(self.topic) + len(self.payload) + len(self.properties)

    @property
    def weight(self) -> int:
        """What it costs in memory."""
        return OVERHEAD_BYTES + len(self.payload) + len(self.properties)

    def give_way_to(self, later: "Publish") -> bool:
        """Keep this publish from replacing a newer retained one. True if that changes it."""
        changed = not self.overtaken or (self.retain and later.retain)
        self.overtaken, self.retain = True, self.retain and not later.retain
        return changed


class Database(Protocol):
    def query(self, sql: str, *values: object) -> list[tuple[Any, ...]]: ...

    def write(self, sql: str, *values: object) -> None:
        """Raises WriteError."""


class InMemory:
    """A database for a process that can read its publishes again after a crash."""

    def __init__(self) -> None:
        self._db = sqlite3.connect(":memory:", isolation_level=None)
        self.write("CREATE TABLE parked (number INTEGER PRIMARY KEY, line, real, body)")
        self.write("CREATE INDEX parked_by_line ON parked (line)")

    def query(self, sql: str, *values: object) -> list[tuple[Any, ...]]:
        return self._db.execute(sql, values).fetchall()

    def write(self, sql: str, *values: object) -> None:
        self._db.execute(sql, values)


class Refused:
    """The rows, and their totals. Whatever changes a row raises WriteError."""

    def __init__(self, journal: Database, cap_bytes: int) -> None:
        self._journal, self._cap_bytes = journal, cap_bytes
        [(real, size)] = journal.query("SELECT total(real), total(length(body)) FROM parked")
        self.real, self.bytes = int(real), int(size)

    def queues(self) -> list[str]:
        return [queue for (queue,) in self._journal.query("SELECT DISTINCT line FROM parked")]

    def store(self, publish: Publish) -> bool:
        """False if there is no room."""
        body = _encode(publish)
        if self.bytes + len(body) > self._cap_bytes:
            return False
        sql = "INSERT INTO parked VALUES (NULL, ?, ?, ?)"
        self._journal.write(sql, publish.queue, publish.real, body)
        self.bytes += len(body)
        self.real += publish.real
        return True

    def first(self, queue: str, count: int) -> list[Publish]:
        return list(self._between(queue, 0, _LAST_ROW, count))

    def probe(self, queue: str, after_row: int, below_size: float) -> Publish | None:
        """The later publish that is likeliest to pass: a real one, and a small one if any is."""
        later = self._between(queue, after_row, _LAST_ROW, _PROBE_AMONG)
        return min(later, key=lambda p: (not p.real, p.size >= below_size), default=None)

    def delete(self, publish: Publish) -> None:
        size = self._stored_size(publish)
        self._journal.write("DELETE FROM parked WHERE number = ?", publish.row)
        self.bytes -= size
        self.real -= publish.real

    def set_aside(self, publish: Publish) -> None:
        """Move a stored publish to the back of the common queue."""
        [(last_row,)] = self._journal.query("SELECT max(number) FROM parked")
        moved = replace(publish, queue=ASIDE, retain=False, suspect=False, ignored=False)
        self._rewrite(moved, last_row + 1)

    def overtake(self, taken: Publish) -> None:
        """The broker has taken this, ahead of what was stored before it on its topic."""
        for earlier in self._between(taken.topic, 0, taken.row or _LAST_ROW):
            if earlier.give_way_to(taken):
                self._rewrite(earlier, earlier.row)

    def _between(self, queue: str, after: int, before: int, count: int = -1) -> Iterator[Publish]:
        sql = (
            "SELECT number, body FROM parked WHERE line = ? AND number > ? AND number < ? "
            "ORDER BY number LIMIT ?"
        )
        for row, body in self._journal.query(sql, queue, after, before, count):
            publish = decode(body)
            publish.row, publish.packet_id = row, 0
            yield publish

    def _rewrite(self, publish: Publish, new_row: int) -> None:
        old_size, body = self._stored_size(publish), _encode(publish)
        sql = "UPDATE parked SET number = ?, line = ?, body = ? WHERE number = ?"
        self._journal.write(sql, new_row, publish.queue, body, publish.row)
        self.bytes += len(body) - old_size

    def _stored_size(self, publish: Publish) -> int:
        sql = "SELECT length(body) FROM parked WHERE number = ?"
        [(size,)] = self._journal.query(sql, publish.row)
        return int(size)


def decode(body: bytes) -> Publish:
    return msgspec.msgpack.decode(unsealed(body), type=Publish)


def _encode(publish: Publish) -> bytes:
    return sealed(msgspec.msgpack.encode(publish))
