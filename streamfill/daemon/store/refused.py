"""Publishes that the broker refused, kept on disk to be tried again.

They wait in lines. A topic that is refused has a line of its own, which its later output joins,
so that it keeps its order. A message refused for what it is (too large, say) waits in a common
line instead, and holds up nothing.
"""

import msgspec
from msgspec import Struct

from streamfill.daemon.store.journal import Journal
from streamfill.daemon.store.rows import sealed, unsealed

COMMON = ""  # no topic has this name
_RETRY_TOPIC_S = 5.0
_RETRY_COMMON_S = 600.0  # a try may cost the connection
_BATCH = 64


class Publish(Struct, array_like=True, gc=False):
    """A publish. Parked ones are stored: add fields only at the end."""

    topic: str
    payload: bytes
    retain: bool
    properties: bytes
    real: bool  # a message that was taken in, rather than an estimate or an event
    step: int = 0  # that produced it
    order: int = 0  # among all the publishes of this run
    packet_id: int = 0  # once it has been sent
    row: int = 0  # where it is parked, if it is
    line: str = COMMON

    @property
    def weight(self) -> int:
        return 256 + len(self.payload) + len(self.properties)


class Refused:
    def __init__(self, journal: Journal, cap_bytes: int) -> None:
        self._journal, self._cap_bytes = journal, cap_bytes
        rows = journal.query("SELECT line, sum(real), sum(length(body)) FROM parked GROUP BY 1")
        self.lines = {line: 0.0 for line, _, _ in rows}  # when each is tried next
        self.real: int = sum(real for _, real, _ in rows)
        self._bytes = sum(size for _, _, size in rows)
        self._out: dict[str, set[int]] = {}  # the rows of each line that are being tried

    def close(self, line: str, now: float) -> None:
        """The broker has refused a publish of this line."""
        self.lines[line] = now + (_RETRY_TOPIC_S if line else _RETRY_COMMON_S)

    def store(self, publish: Publish) -> bool:
        """False if there is no room. Raises WriteError."""
        body = sealed(msgspec.msgpack.encode(publish))
        if self._bytes + len(body) > self._cap_bytes:
            return False
        self._journal.write(
            "INSERT INTO parked VALUES (NULL, ?, ?, ?)", publish.line, publish.real, body
        )
        self.lines.setdefault(publish.line, 0.0)
        self._bytes += len(body)
        self.real += publish.real
        return True

    def due(self, now: float) -> list[Publish]:
        """The first publish of each line whose time has come."""
        lines = [line for line, at in self.lines.items() if at <= now and line not in self._out]
        return [publish for line in lines[:_BATCH] for publish in self._load(line, 1)]

    def returned(self, publish: Publish) -> None:
        """It was refused again. In the common line it goes to the back. Raises WriteError."""
        self._came_back(publish)
        if publish.line == COMMON:
            sql = "UPDATE parked SET number = (SELECT max(number) + 1 FROM parked) WHERE number = ?"
            self._journal.write(sql, publish.row)

    def delivered(self, publish: Publish) -> list[Publish]:
        """Forget it, and give the publishes to try next. Raises WriteError."""
        last = self._came_back(publish)
        [(size,)] = self._journal.query(
            "SELECT length(body) FROM parked WHERE number = ?", publish.row
        )
        self._journal.write("DELETE FROM parked WHERE number = ?", publish.row)
        self._bytes -= size
        self.real -= publish.real
        return self._load(publish.line, _BATCH if publish.line else 1) if last else []

    def _came_back(self, publish: Publish) -> bool:
        self._out[publish.line].remove(publish.row)
        if last := not self._out[publish.line]:
            del self._out[publish.line]
        return last

    def _load(self, line: str, count: int) -> list[Publish]:
        sql = "SELECT number, body FROM parked WHERE line = ? ORDER BY number LIMIT ?"
        publishes = []
        for number, body in self._journal.query(sql, line, count):
            publishes.append(publish := msgspec.msgpack.decode(unsealed(body), type=Publish))
            publish.row, publish.packet_id = number, 0
            self._out.setdefault(line, set()).add(number)
        if not publishes:
            del self.lines[line]
        return publishes
