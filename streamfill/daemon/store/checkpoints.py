"""Save what the topics have learned, a few at a time, and forget the records that this covers."""

from collections import OrderedDict
from collections.abc import Iterable
from time import perf_counter

from streamfill.daemon.store.journal import Journal
from streamfill.streams.core import Core
from streamfill.streams.state import Snapshot

_EVERY_S = 900.0
_LEAST_BYTES = 4 * 2**20
_SLICE_S = 0.001
_LEAST_TOPICS = 4  # in a slice; neighbours that are saved together replay exactly


class Checkpoints:
    """Holds which topics have changed since they were saved, and the checkpoint under way."""

    def __init__(self, journal: Journal, core: Core, cap_bytes: int) -> None:
        self._journal, self._core, self._cap_bytes = journal, core, cap_bytes
        self._unsaved: OrderedDict[str, int] = (
            OrderedDict()
        )  # by the first record that changed each
        self._goal: int | None = (
            None  # the checkpoint ends when the records before this are forgotten
        )
        self._began = 0.0
        self._written_bytes = 0
        self._taken: dict[str, Snapshot | None] = {}  # and waiting to be written
        self._taken_at = 0

    @property
    def busy(self) -> bool:
        return self._goal is not None

    def note(self, topics: Iterable[str], record: int) -> None:
        """This record has changed these topics."""
        for topic in topics:
            if topic not in self._unsaved:
                self._unsaved[topic] = record

    def begin(self, now: float) -> None:
        """Start a checkpoint that leaves only the record that is now the last."""
        self._goal, self._began, self._written_bytes = self._journal.last, now, 0

    def is_due(self, now: float) -> bool:
        # A checkpoint rewrites each live topic, so it waits for as much journal as the last wrote.
        threshold = min(max(_LEAST_BYTES, self._written_bytes), self._cap_bytes / 4)
        old = now - self._began > _EVERY_S and bool(self._unsaved)
        return not self.busy and (old or self._journal.bytes > threshold)

    def work(self, applied: int) -> bool:
        """Do about a millisecond of the checkpoint. False if it must wait. Raises WriteError."""
        if self._goal is None:
            return False
        if self._taken:
            # A snapshot is past its actions, so it is written only once their output is confirmed.
            if self._journal.confirmed < self._taken_at:
                return False
            self._journal.save(self._taken, self._taken_at)
            self._taken = {}
        oldest = next(iter(self._unsaved.values()), applied + 1)
        if self._journal.trim(min(oldest, self._goal)):
            return True
        if oldest <= min(self._goal, applied):
            self._take_snapshots(self._goal, applied)
            return True
        if self._journal.confirmed >= self._goal:
            self._goal = None
        return False

    def _take_snapshots(self, goal: int, applied: int) -> None:
        deadline, self._taken_at = perf_counter() + _SLICE_S, applied
        while self._unsaved and next(iter(self._unsaved.values())) <= goal:
            name, _ = self._unsaved.popitem(last=False)
            self._taken[name] = snapshot = self._core.save_changes(name)
            if snapshot:
                self._written_bytes += sum(len(body or b"") for body in snapshot.devices.values())
            if perf_counter() > deadline and len(self._taken) >= _LEAST_TOPICS:
                break
