"""The write-ahead log: the newest records and progress, until the database takes them together.

A commit to SQLite costs more than all else that a lone message needs, and appending costs one
system call. Most held messages have left again by then, and so never get a row. A frame is a
checksum, a record's number (0 for progress), a length and a body. As in SQLite's own log, what
follows a frame that is cut short, garbled or out of turn does not count. Only garbled progress
is stepped over, since the records after it lose nothing by its loss.

The file is written over from its start once the database has its frames. Zeros follow the newest
frame, so that no part of an old payload can be taken for the next.
"""

import logging
import os
import struct
from pathlib import Path
from zlib import crc32

from streamfill.daemon.store import rows
from streamfill.relay.relay import Changes

log = logging.getLogger("streamfill")

FILE, DAMAGED = "tail", "tail.damaged"
_CHECKSUM, _HEAD = struct.Struct("<I"), struct.Struct("<qI")
_HEAD_BYTES = _CHECKSUM.size + _HEAD.size
_END = bytes(_HEAD_BYTES)
_PROGRESS = 0


class WriteAheadLog:
    """Holds the open file, a copy of the records in it, and the sum of its progress."""

    def __init__(self, directory: Path, last: int, confirmed: int) -> None:
        """`last` and `confirmed` are the database's. Raises OSError."""
        self.records: list[tuple[int, bytes]] = []  # number and body
        self.confirmed, self.changes = confirmed, Changes()
        self.bytes = 0
        self._descriptor = os.open(directory / FILE, os.O_CREAT | os.O_RDWR, 0o600)
        try:
            self._recover(data := (directory / FILE).read_bytes(), last)
            if self._is_damaged(data, last + len(self.records)):
                (directory / DAMAGED).touch(0o600)
                (directory / DAMAGED).write_bytes(data)
                log.error("the newest records are damaged and left out; %s has a copy", DAMAGED)
            # Nothing of an earlier life may be taken for a frame of this one.
            os.ftruncate(self._descriptor, self.bytes)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        os.close(self._descriptor)

    def append(self, number: int, body: bytes) -> None:
        """Raises OSError, and then the next frame takes this one's place."""
        frame = _HEAD.pack(number, len(body)) + body
        frame = _CHECKSUM.pack(crc32(frame)) + frame + _END
        if os.pwrite(self._descriptor, frame, self.bytes) < len(frame):
            raise OSError("a write was cut short")
        self.bytes += _HEAD_BYTES + len(body)
        if number != _PROGRESS:
            self.records.append((number, body))

    def confirm(self, record: int, changes: Changes) -> None:
        """Raises OSError, as `append` does."""
        self.append(_PROGRESS, rows.encode_progress(rows.Progress(self.confirmed, record, changes)))
        self.confirmed = record
        self.changes.add(changes)

    def clear(self, confirmed: int) -> None:
        """The database has committed its frames, and is confirmed up to this record."""
        self.records, self.bytes = [], 0
        self.confirmed, self.changes = confirmed, Changes()

    def _recover(self, data: bytes, last: int) -> None:
        follows_progress = True  # without it, more is repeated and nothing lost
        while frame := _frame_at(data, self.bytes) or _garbled_progress_at(data, self.bytes):
            number, body = frame
            if number == last + 1:
                self.records.append(frame)
                last = number
            elif number != _PROGRESS:
                return
            elif not (follows_progress and (progress := rows.decode_progress(body))):
                follows_progress = False
            elif progress.since == self.confirmed and progress.confirmed <= last:
                self.confirmed = progress.confirmed
                self.changes.add(progress.changes)
            else:
                return
            self.bytes += _HEAD_BYTES + len(body)

    def _is_damaged(self, data: bytes, last: int) -> bool:
        """Whether a later record follows a frame that could not be read: no crash does that."""
        if _frame_at(data, self.bytes):
            return False
        for number in (last + 1, last + 2):
            head = data.find(struct.pack("<q", number), self.bytes + _HEAD_BYTES)
            while head >= 0:
                if _frame_at(data, head - _CHECKSUM.size):
                    return True
                head = data.find(struct.pack("<q", number), head + 1)
        return False


def _garbled_progress_at(data: bytes, at: int) -> tuple[int, bytes] | None:
    """A blank in place of garbled progress, if its head still leads to a whole frame."""
    if at + _HEAD_BYTES > len(data):
        return None
    number, length = _HEAD.unpack_from(data, at + _CHECKSUM.size)
    leads_on = number == _PROGRESS and length and _frame_at(data, at + _HEAD_BYTES + length)
    return (number, bytes(length)) if leads_on else None


def _frame_at(data: bytes, at: int) -> tuple[int, bytes] | None:
    """The number and the body of the frame that starts here, if it is whole."""
    if (start := at + _HEAD_BYTES) > len(data):
        return None
    [checksum] = _CHECKSUM.unpack_from(data, at)
    number, length = _HEAD.unpack_from(data, head := at + _CHECKSUM.size)
    is_whole = start + length <= len(data) and crc32(data[head : start + length]) == checksum
    return (number, data[start : start + length]) if is_whole else None
