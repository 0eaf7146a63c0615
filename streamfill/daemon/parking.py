"""Publishes that the broker refused, kept on disk to be tried again.

They wait in lines. A topic that is refused has a line of its own, which its later output joins,
so that it keeps its order. A message refused for what it is (too large, say) waits in a common
line instead, and holds up nothing.
"""

import msgspec
from msgspec import Struct

from streamfill.daemon.journal import Journal, sealed, unsealed

COMMON = ""  # no topic has this name
_RETRY_TOPIC_S = 5.0
_RETRY_COMMON_S = 600.0  # a try may cost the connection
_BATCH = 64


class Letter(Struct, array_like=True, gc=False):
    """A publish. Parked ones are stored: add fields only at the end."""

    topic: str
    payload: bytes
    retain: bool
    properties: bytes
    real: bool  # a message that was taken in, rather than an estimate or an event
    step: int = 0  # that produced it
    order: int = 0  # among all the letters of this run
    packet_id: int = 0  # once it has been sent
    row: int = 0  # where it is parked, if it is
    line: str = COMMON

    @property
    def weight(self) -> int:
        return 256 + len(self.payload) + len(self.properties)


class Parking:
    def __init__(self, journal: Journal, cap_bytes: int) -> None:
        self._journal, self._cap_bytes = journal, cap_bytes
        rows = journal.query("SELECT line, sum(real), sum(length(body)) FROM parked GROUP BY 1")
        self.lines = {line: 0.0 for line, _, _ in rows}  # when each is tried next
        self.real: int = sum(real for _, real, _ in rows)
        self._bytes = sum(size for _, _, size in rows)
        self._out: dict[str, set[int]] = {}  # the rows of each line that are being tried

    def close(self, line: str, now: float) -> None:
        """The broker has refused a letter of this line."""
        self.lines[line] = now + (_RETRY_TOPIC_S if line else _RETRY_COMMON_S)

    def store(self, letter: Letter) -> bool:
        """False if there is no room. Raises WriteError."""
        body = sealed(msgspec.msgpack.encode(letter))
        if self._bytes + len(body) > self._cap_bytes:
            return False
        self._journal.write(
            "INSERT INTO parked VALUES (NULL, ?, ?, ?)", letter.line, letter.real, body
        )
        self.lines.setdefault(letter.line, 0.0)
        self._bytes += len(body)
        self.real += letter.real
        return True

    def due(self, now: float) -> list[Letter]:
        """The first letter of each line whose time has come."""
        lines = [line for line, at in self.lines.items() if at <= now and line not in self._out]
        return [letter for line in lines[:_BATCH] for letter in self._load(line, 1)]

    def returned(self, letter: Letter) -> None:
        """It was refused again. In the common line it goes to the back. Raises WriteError."""
        self._came_back(letter)
        if letter.line == COMMON:
            sql = "UPDATE parked SET number = (SELECT max(number) + 1 FROM parked) WHERE number = ?"
            self._journal.write(sql, letter.row)

    def delivered(self, letter: Letter) -> list[Letter]:
        """Forget it, and give the letters to try next. Raises WriteError."""
        last = self._came_back(letter)
        [(size,)] = self._journal.query(
            "SELECT length(body) FROM parked WHERE number = ?", letter.row
        )
        self._journal.write("DELETE FROM parked WHERE number = ?", letter.row)
        self._bytes -= size
        self.real -= letter.real
        return self._load(letter.line, _BATCH if letter.line else 1) if last else []

    def _came_back(self, letter: Letter) -> bool:
        self._out[letter.line].remove(letter.row)
        if last := not self._out[letter.line]:
            del self._out[letter.line]
        return last

    def _load(self, line: str, count: int) -> list[Letter]:
        sql = "SELECT number, body FROM parked WHERE line = ? ORDER BY number LIMIT ?"
        letters = []
        for number, body in self._journal.query(sql, line, count):
            letters.append(letter := msgspec.msgpack.decode(unsealed(body), type=Letter))
            letter.row, letter.packet_id = number, 0
            self._out.setdefault(line, set()).add(number)
        if not letters:
            del self.lines[line]
        return letters
