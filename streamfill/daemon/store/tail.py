"""The journal's newest steps, in a plain file, until they are moved into the database together.

A commit to SQLite costs more than all else that a lone message needs, and appending costs one
system call. A record is a checksum, a step's number, a length and the step. As in SQLite's own log,
what follows a record that is cut short or garbled was never written whole, and does not count.

The file is written over from its start once the database has its steps. Zeros follow the newest
record, so that no part of an old payload can be taken for the next.
"""

import logging
import os
import struct
from pathlib import Path
from zlib import crc32

log = logging.getLogger("streamfill")

FILE, DAMAGED = "tail", "tail.damaged"
_CHECKSUM, _HEAD = struct.Struct("<I"), struct.Struct("<qI")
_END = bytes(_CHECKSUM.size + _HEAD.size)


class Tail:
    """Holds the open file, and a copy of the steps in it."""

    def __init__(self, directory: Path, last: int) -> None:
        """`last` is the database's last step. Raises OSError."""
        self.steps: list[tuple[int, bytes]] = []  # number and body
        self.bytes = 0
        self._descriptor = os.open(directory / FILE, os.O_CREAT | os.O_RDWR, 0o600)
        try:
            self._recover(data := (directory / FILE).read_bytes(), last)
            if self._has_later_step(data, last):
                (directory / DAMAGED).touch(0o600)
                (directory / DAMAGED).write_bytes(data)
                log.error("the newest steps are damaged and left out; %s has a copy", DAMAGED)
            # Nothing of an earlier life may be taken for a step of this one.
            os.ftruncate(self._descriptor, self.bytes)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        os.close(self._descriptor)

    def append(self, number: int, body: bytes) -> None:
        """Raises OSError, and then the next step takes this one's place."""
        record = _HEAD.pack(number, len(body)) + body
        record = _CHECKSUM.pack(crc32(record)) + record
        if os.pwrite(self._descriptor, record + _END, self.bytes) < len(record) + len(_END):
            raise OSError("a write was cut short")
        self.steps.append((number, body))
        self.bytes += len(record)

    def clear(self) -> None:
        """The database has committed its steps."""
        self.steps, self.bytes = [], 0

    def _recover(self, data: bytes, last: int) -> None:
        while (start := self.bytes + _CHECKSUM.size + _HEAD.size) <= len(data):
            [checksum] = _CHECKSUM.unpack_from(data, self.bytes)
            number, length = _HEAD.unpack_from(data, head := self.bytes + _CHECKSUM.size)
            is_whole = crc32(data[head : start + length]) == checksum
            if not is_whole or number != last + len(self.steps) + 1:
                return
            self.steps.append((number, data[start : start + length]))
            self.bytes = start + length

    def _has_later_step(self, data: bytes, last: int) -> bool:
        """Whether the step after the first that could not be read is there: no crash does that."""
        number = struct.pack("<q", last + len(self.steps) + 2)
        head = data.find(number, self.bytes + _CHECKSUM.size)
        if head < 0 or head + _HEAD.size > len(data):
            return False
        end = head + _HEAD.size + _HEAD.unpack_from(data, head)[1]
        return _CHECKSUM.pack(crc32(data[head:end])) == data[head - _CHECKSUM.size : head]
