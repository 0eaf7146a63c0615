"""Decide what a partition writes to its store, and read it back.

A record costs one journal entry. A key's whole state is written only when its oldest entry has
fallen far behind, which lets the old pages go. A save writes pages, then snapshots, then deletions;
wherever a crash cuts that short, what is there can be restored.
"""

from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator, Mapping

import msgspec

from streamfill import __version__
from streamfill.cluster.lane import Lane
from streamfill.cluster.state.blobs import PART_BYTES, Change, Shelf, Sort
from streamfill.cluster.state.entries import AnyEntry, Expire, Forget, Page, Snapshot, Take
from streamfill.settings.model import Settings

ENTRIES_PER_KEY = 64  # trades the cost of snapshots against the time that a takeover replays
SPARE_ENTRIES = 1024
_ENTRIES_PER_SNAPSHOT = ENTRIES_PER_KEY // 4  # keys that fall due together are spread over saves

_encode = msgspec.msgpack.Encoder().encode
_decode_page = msgspec.msgpack.Decoder(Page).decode
_decode_snapshot = msgspec.msgpack.Decoder(Snapshot).decode


class Ledger:
    def __init__(self, settings: Settings) -> None:
        self.number = 0  # of the last entry or page
        self.intents: list[Expire] = []
        self.urgent: set[str] = set()  # keys whose snapshot the next save must write
        self._settings = settings
        self._setup = f"{__version__} {settings.max_payload}"
        self._shelf = Shelf()
        self._entries: list[AnyEntry] = []
        self._entry_bytes = 0
        self._pages: deque[int] = deque()
        self._snapshots: dict[str, int] = {}
        self._unsaved: OrderedDict[str, int] = OrderedDict()  # first entry since the snapshot
        self._covered = self._saved = 0
        self._first_offset = self.last_offset = -1
        self._committed = True

    def load(self, items: Iterable[tuple[bytes, bytes]]) -> tuple[list[Lane], dict[int, Page]]:
        """The saved keys, and the pages to replay over them. Raises ValueError."""
        stored, lanes = self._shelf.load(items), {}
        for number in list(stored[Sort.SNAPSHOT]):
            snapshot = _decode_snapshot(stored[Sort.SNAPSHOT].pop(number))
            lane = Lane.load(self._settings, number, snapshot)
            self._drop_snapshot(name := lane.topic.name)
            lanes[name], self._snapshots[name] = lane, number
        pages = {number: _decode_page(data) for number, data in stored[Sort.PAGE].items()}
        self._pages.extend(pages)
        if pages:
            self.number = self._saved = self._pages[-1]
            last = pages[self.number]
            self._first_offset, self.last_offset = last.first_offset, last.last_offset
            self._covered, self.intents = last.covered, last.intents
        return list(lanes.values()), {n: page for n, page in pages.items() if n > self._covered}

    def replay(self, pages: Mapping[int, Page]) -> Iterator[tuple[int, AnyEntry, bool]]:
        """Each entry that no snapshot has, its number, and whether its output may now differ."""
        for end, page in pages.items():
            for number, entry in enumerate(page.entries, end - len(page.entries)):
                if number > self._snapshots.get(entry.topic, 0):
                    if differs := page.setup != self._setup:
                        self.urgent.add(entry.topic)
                    self._note(number, entry)
                    yield number, entry, differs

    def is_new(self, offset: int) -> bool:
        """False for a record that was saved, by a worker that died before committing its offset."""
        done = self._first_offset <= offset <= self.last_offset
        if self._committed or offset < self._first_offset:
            self._first_offset, self._committed = offset, False
        if not done:
            self.last_offset = offset
        return not done

    def add(self, entry: AnyEntry) -> int:
        self.number += 1
        self._entries.append(entry)
        self._entry_bytes += 64 + (len(entry.message.payload) if isinstance(entry, Take) else 0)
        self._note(self.number, entry)
        return self.number

    def turn_page_if_full(self) -> None:
        if self._entry_bytes > PART_BYTES // 2:
            self._turn_page()

    def save(self, lanes: Mapping[str, Lane], *, committing: bool) -> list[Change]:
        """`committing` means that the input's offset is committed next."""
        self._turn_page()
        while self._pages[0] <= self._covered:
            self._shelf.remove(Sort.PAGE, self._pages.popleft())
        for name in self._due_for_snapshot(len(lanes)):
            del self._unsaved[name]
            self._drop_snapshot(name)
            self._snapshots[name] = number = lanes[name].number
            self._shelf.put(Sort.SNAPSHOT, number, _encode(lanes[name].snapshot()))
        self._covered = next(iter(self._unsaved.values()), self.number + 1) - 1
        self._saved, self.urgent = self.number, set()
        self._committed |= committing
        return self._shelf.changes()

    def _due_for_snapshot(self, keys: int) -> set[str]:
        names = set(self.urgent)
        most = len(names) + 1 + (self.number - self._saved) // _ENTRIES_PER_SNAPSHOT
        for name, first in self._unsaved.items():
            if len(names) >= most or self.number - first < ENTRIES_PER_KEY * keys + SPARE_ENTRIES:
                break
            names.add(name)
        return names

    def _note(self, number: int, entry: AnyEntry) -> None:
        if isinstance(entry, Forget):
            self._unsaved.pop(entry.topic, None)
            self.urgent.discard(entry.topic)
            self._drop_snapshot(entry.topic)
        else:
            self._unsaved.setdefault(entry.topic, number)
            # A snapshot holds the key's settings, so that a replay never runs under others.
            if entry.topic not in self._snapshots:
                self.urgent.add(entry.topic)

    def _drop_snapshot(self, name: str) -> None:
        if name in self._snapshots:
            self._shelf.remove(Sort.SNAPSHOT, self._snapshots.pop(name))

    def _turn_page(self) -> None:
        offsets = self._first_offset, self.last_offset
        page = Page(self._entries, self._setup, *offsets, self._covered, self.intents)
        self.number += 1
        self._shelf.put(Sort.PAGE, self.number, _encode(page))
        self._pages.append(self.number)
        self._entries, self._entry_bytes = [], 0
