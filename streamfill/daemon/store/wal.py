"""The write-ahead log: the newest records and progress, until the database takes them together.

A commit to SQLite costs more than all else that a lone message needs, and appending costs one
system call. Most held messages have left again by then, and so never get a row. A frame is a
checksum, a record's number (0 for progress), a length and a body. A frame that is cut short or
garbled costs only itself: a blank stands in for a record, so that the later ones keep their
numbers, and without a note of progress more is repeated.

The file is written over from its start once the database has its frames. Zeros follow the newest
frame, so that no part of an old payload can be taken for the next.
"""

import logging
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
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
_NUMBERS = 2**48  # no record has a higher one
_MOST_MISSING = (
    2**18
)  # records; more than one sync holds, so a log further ahead is another store's


class WriteAheadLog:
    """Holds the open file, a copy of the records in it, and the sum of its progress."""

    def __init__(self, directory: Path, last: int, confirmed: int) -> None:
        """`last` and `confirmed` are the database's. Raises OSError."""
        self.records: list[tuple[int, bytes]] = []  # number and body
        self.confirmed, self.changes = confirmed, Changes()
        self.bytes = 0
        self.is_behind = False  # the file lacks some of `records`, so no frame may follow
        self.was_damaged = False
        self._descriptor = os.open(directory / FILE, os.O_CREAT | os.O_RDWR, 0o600)
        try:
            self._recover(data := (directory / FILE).read_bytes(), last)
            if self.was_damaged:
                log.error("some of the newest records are damaged or lost; %s has a copy", DAMAGED)
                with suppress(OSError):
                    (directory / DAMAGED).touch(0o600)
                    (directory / DAMAGED).write_bytes(data)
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
            os.pwrite(self._descriptor, _END, self.bytes)
            raise OSError("a write was cut short")
        self.bytes += _HEAD_BYTES + len(body)
        if number != _PROGRESS:
            self.records.append((number, body))

    def remember(self, number: int, body: bytes) -> None:
        """Keep a record that cannot be written, for the database to take."""
        self.records.append((number, body))
        self.is_behind = True

    def confirm(self, record: int, changes: Changes) -> None:
        """Raises OSError, as `append` does."""
        self.append(_PROGRESS, rows.encode_progress(rows.Progress(self.confirmed, record, changes)))
        self.confirmed = record
        self.changes.add(changes)

    def clear(self, confirmed: int) -> None:
        """The database has committed its frames, and is confirmed up to this record."""
        self.records, self.bytes, self.is_behind = [], 0, False
        self.confirmed, self.changes = confirmed, Changes()

    def _recover(self, data: bytes, last: int) -> None:
        """Take the frames that follow the database, and end the log after the last of them."""
        frames = list(_frames(data))
        for end, number, body in frames:
            if number > last:
                self.was_damaged |= number > last + 1
                if number > last + _MOST_MISSING:
                    return
                self._add_after_blanks(range(last + 1, number), number, body)
                last, self.bytes = number, end
        # Afterwards, since progress may cover a damaged record, and hold some of its messages.
        for end, number, body in frames:
            progress = rows.decode_progress(body) if number == _PROGRESS else None
            if progress and progress.since == self.confirmed and progress.confirmed <= last:
                self.confirmed, self.bytes = progress.confirmed, max(self.bytes, end)
                self.changes.add(progress.changes)

    def _add_after_blanks(self, missing: range, number: int, body: bytes) -> None:
        if missing:
            record = rows.decode_record(body)
            blank = rows.encode_record(rows.Record(record.now, record.wall))
            self.records += [(each, blank) for each in missing]
        self.records.append((number, body))


def _frames(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Where each whole frame ends, its number and its body."""
    at = 0
    while at + _HEAD_BYTES <= len(data) and not data.startswith(_END, at):
        if frame := _frame_at(data, at):
            at += _HEAD_BYTES + len(frame[1])
            yield at, *frame
        else:
            starts = range(at + _HEAD_BYTES, len(data))  # its length may be the damage
            at = next((start for start in starts if _frame_at(data, start)), len(data))


def _frame_at(data: bytes, at: int) -> tuple[int, bytes] | None:
    """The number and the body of the frame that starts here, if it is whole."""
    if (start := at + _HEAD_BYTES) > len(data):
        return None
    [checksum] = _CHECKSUM.unpack_from(data, at)
    number, length = _HEAD.unpack_from(data, head := at + _CHECKSUM.size)
    if not (0 <= number < _NUMBERS and 0 < length <= len(data) - start):
        return None
    is_whole = crc32(data[head : start + length]) == checksum
    return (number, data[start : start + length]) if is_whole else None
