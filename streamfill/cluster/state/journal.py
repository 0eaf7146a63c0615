"""Decide what a partition writes to its store, and read it back.

A record costs one journal entry. A key's snapshot is written only when its oldest entry has fallen
far behind, which lets the old pages go. A save writes pages, then snapshots, then deletions;
wherever a crash cuts that short, what is there can be restored.
"""

from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import takewhile

import msgspec
from msgspec import Struct

from streamfill.cluster.state import migration
from streamfill.cluster.state.blobs import PART_BYTES, Blobs, Change, Sort
from streamfill.cluster.state.entries import (
    AnyEntry,
    Expire,
    Forget,
    KeySnapshot,
    Page,
    Reconfigure,
    Take,
)
from streamfill.relay.queue import Held

ENTRIES_PER_KEY = 64  # trades the cost of snapshots against the time that a takeover replays
SPARE_ENTRIES = 1024
_ENTRIES_PER_SNAPSHOT = ENTRIES_PER_KEY // 4  # keys that fall due together are spread over saves

_encode = msgspec.msgpack.Encoder().encode
_decode_page = msgspec.msgpack.Decoder(Page).decode
_decode_snapshot = msgspec.msgpack.Decoder(KeySnapshot).decode


class Stored(Struct):
    """What a store holds."""

    keys: dict[str, KeySnapshot] = {}
    pages: dict[int, Page] = {}  # to run again over the keys
    held: list[Held] | None = []  # after the last page; None if that is of format 1
    old_keys: dict[str, migration.OldKey] = {}  # those of the keys that are of format 1


class Journal:
    """Holds the entries since the last page, and where each key and each held row is stored."""

    def __init__(self) -> None:
        self.number = 0  # of the last entry or page
        self.last_offset = -1
        self._intents: list[Expire] = []
        self._urgent: set[str] = set()  # keys whose snapshot the next save must write
        self._blobs = Blobs()
        self._entries: list[AnyEntry] = []
        self._entry_bytes = 0
        self._pages: deque[int] = deque()
        self._rows: OrderedDict[int, tuple[int, Held]] = OrderedDict()  # each with its last page
        self._changed_rows: dict[int, Held | None] = {}
        self._snapshots: dict[str, int] = {}
        self._last_entries: dict[str, int] = {}
        self._unsaved: OrderedDict[str, int] = OrderedDict()  # first entry since the snapshot
        self._covered = self._saved = 0
        self._first_offset = -1
        self._committed = True

    def load(self, items: Iterable[tuple[bytes, bytes]]) -> Stored:
        """Raises ValueError."""
        blobs, stored = self._blobs.load(items), Stored()
        for number in list(blobs[Sort.SNAPSHOT]):
            self._load_snapshot(number, *blobs[Sort.SNAPSHOT].pop(number), stored)
        pages = {
            number: migration.page(data) if version == 1 else _decode_page(data)
            for number, (version, data) in blobs[Sort.PAGE].items()
        }
        self._pages.extend(pages)
        if pages:
            self.number = self._saved = self._pages[-1]
            last = pages[self.number]
            self._first_offset, self.last_offset = last.first_offset, last.last_offset
            self._covered, self._intents = last.covered, last.intents
            stored.pages = {number: page for number, page in pages.items() if number > last.covered}
            for number, page in stored.pages.items():
                self._place_rows(page.held or {}, number)
            stored.held = None if last.held is None else [row for _, row in self._rows.values()]
        return stored

    def replay(self, pages: Mapping[int, Page]) -> Iterator[tuple[int, AnyEntry]]:
        """Each entry that no snapshot has, with its number."""
        for end, page in pages.items():
            for number, entry in enumerate(page.entries, end - len(page.entries)):
                if number > self._snapshots.get(entry.topic, 0):
                    self._note(number, entry)
                    yield number, entry

    def is_new(self, offset: int) -> bool:
        """False for a record that was saved, by a worker that died before committing its offset."""
        done = self._first_offset <= offset <= self.last_offset
        if self._committed or offset < self._first_offset:
            self._first_offset, self._committed = offset, False
        if not done:
            self.last_offset = offset
        return not done

    def add(self, entry: AnyEntry) -> None:
        """Add an entry, under the number after `number`."""
        self.number += 1
        self._entries.append(entry)
        self._entry_bytes += 64 + (len(entry.message.payload) if isinstance(entry, Take) else 0)
        self._note(self.number, entry)
        if isinstance(entry, Reconfigure):
            self._urgent.add(entry.topic)

    def note_rows(self, changed: Mapping[int, Held | None]) -> None:
        self._changed_rows |= changed

    def intend(self, intents: list[Expire]) -> None:
        """Store these expiries with the next page, to be given back by `take_intents`."""
        self._intents = intents

    def take_intents(self) -> list[Expire]:
        intents, self._intents = self._intents, []
        return intents

    def turn_page_if_full(self) -> None:
        if self._entry_bytes > PART_BYTES // 2:
            self._turn_page()

    def save(self, snapshot_of: Callable[[str], KeySnapshot], *, committing: bool) -> list[Change]:
        """`committing` means that the input's offset is committed next."""
        self._turn_page()
        while self._pages[0] <= self._covered:
            self._blobs.remove(Sort.PAGE, self._pages.popleft())
        for name in self._due_for_snapshot():
            del self._unsaved[name]
            self._drop_snapshot(name)
            self._snapshots[name] = number = self._last_entries.pop(name)
            self._blobs.put(Sort.SNAPSHOT, number, _encode(snapshot_of(name)))
        self._covered = next(iter(self._unsaved.values()), self.number + 1) - 1
        self._saved, self._urgent = self.number, set()
        self._committed |= committing
        return self._blobs.changes()

    def _load_snapshot(self, number: int, version: int, data: bytes, stored: Stored) -> None:
        """Read a snapshot. It replaces an earlier one of the same key."""
        old = migration.key(number, data) if version == 1 else None
        snapshot = old.snapshot if old else _decode_snapshot(data)
        self._drop_snapshot(snapshot.name)
        stored.keys[snapshot.name], self._snapshots[snapshot.name] = snapshot, number
        if old:
            stored.old_keys[snapshot.name] = old

    def _due_for_snapshot(self) -> set[str]:
        names, behind = set(self._urgent), ENTRIES_PER_KEY * len(self._snapshots) + SPARE_ENTRIES
        most = len(names) + 1 + (self.number - self._saved) // _ENTRIES_PER_SNAPSHOT
        for name, first in self._unsaved.items():
            if len(names) >= most or self.number - first < behind:
                break
            names.add(name)
        return names

    def _note(self, number: int, entry: AnyEntry) -> None:
        if isinstance(entry, Forget):
            self._unsaved.pop(entry.topic, None)
            self._last_entries.pop(entry.topic, None)
            self._urgent.discard(entry.topic)
            self._drop_snapshot(entry.topic)
        else:
            self._unsaved.setdefault(entry.topic, number)
            self._last_entries[entry.topic] = number
            # A snapshot holds the key's settings, so that a replay never runs under others.
            if entry.topic not in self._snapshots:
                self._urgent.add(entry.topic)

    def _drop_snapshot(self, name: str) -> None:
        if name in self._snapshots:
            self._blobs.remove(Sort.SNAPSHOT, self._snapshots.pop(name))

    def _turn_page(self) -> None:
        self.number += 1
        # A row is written again before the page that has it is let go.
        leaving = takewhile(lambda stored: stored[0] <= self._covered, self._rows.values())
        rows: dict[int, Held | None] = {row.number: row for _, row in leaving}
        rows |= {n: row for n, row in self._changed_rows.items() if row or n in self._rows}
        self._place_rows(rows, self.number)
        offsets = self._first_offset, self.last_offset
        page = Page(self._entries, *offsets, self._covered, self._intents, rows)
        self._blobs.put(Sort.PAGE, self.number, _encode(page))
        self._pages.append(self.number)
        self._entries, self._entry_bytes, self._changed_rows = [], 0, {}

    def _place_rows(self, rows: Mapping[int, Held | None], page: int) -> None:
        for number, row in rows.items():
            self._rows.pop(number, None)
            if row:
                self._rows[number] = page, row
