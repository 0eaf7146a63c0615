"""Numbered values of any size, as the small keys and values that a changelog can carry.

A value is cut into parts and never overwritten, so one that a crash cut short is simply absent.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum

from streamfill.streams.state import NewerState

VERSION = 3  # like 2, but for the learned state in it, which an older worker would discard
PART_BYTES = 2**19  # by default Kafka refuses a record of twice that
_TAG = b"SFC"
_KEY = struct.Struct(">BQII")  # sort, number, parts, part

Change = tuple[bytes, bytes | None]  # None deletes the key


class Sort(IntEnum):
    PAGE = 1
    SNAPSHOT = 2


class Blobs:
    """Holds how many parts each stored value has, and the changes not yet handed over."""

    def __init__(self) -> None:
        self._parts: dict[tuple[int, int], int] = {}
        self._writes: list[Change] = []
        self._deletes: set[bytes] = set()

    def load(
        self, items: Iterable[tuple[bytes, bytes]]
    ) -> dict[Sort, dict[int, tuple[int, bytes]]]:
        """Each value with its format's version, in the order of the keys. Raises ValueError."""
        pieces: dict[tuple[int, int, int], list[bytes]] = defaultdict(list)
        for key, value in items:
            if value[:3] != _TAG or len(value) < 4 or len(key) != _KEY.size:
                raise ValueError("it holds a record that streamfill did not write")
            if value[3] > VERSION:
                raise NewerState(f"store format {value[3]} is newer than this release's {VERSION}")
            pieces[_KEY.unpack(key)[:3]].append(value[3:])
        whole: dict[Sort, dict[int, tuple[int, bytes]]] = {sort: {} for sort in Sort}
        while pieces:
            (sort, number, parts), found = pieces.popitem()
            if len(found) == parts and len({part[0] for part in found}) == 1:
                whole[Sort(sort)][number] = found[0][0], b"".join(part[1:] for part in found)
                self._parts[sort, number] = parts
            else:
                self._deletes.update(_keys(sort, number, parts))
        return {sort: dict(reversed(values.items())) for sort, values in whole.items()}

    def put(self, sort: Sort, number: int, data: bytes) -> None:
        starts = range(0, len(data), PART_BYTES)
        self._parts[sort, number] = len(starts)
        for key, start in zip(_keys(sort, number, len(starts)), starts, strict=True):
            self._writes.append((key, _TAG + bytes([VERSION]) + data[start : start + PART_BYTES]))
            self._deletes.discard(key)

    def remove(self, sort: Sort, number: int) -> None:
        self._deletes.update(_keys(sort, number, self._parts.pop((sort, number))))

    def changes(self) -> list[Change]:
        """The changes since the last call: the writes in their order, and then the deletions."""
        changes = self._writes + [(key, None) for key in self._deletes]
        self._writes, self._deletes = [], set()
        return changes


def _keys(sort: int, number: int, parts: int) -> list[bytes]:
    return [_KEY.pack(sort, number, parts, part) for part in range(parts)]
