"""Save the topics' states a few at a time, and forget the steps that they cover."""

from time import perf_counter

from streamfill.daemon.store.journal import Journal
from streamfill.streams import snapshot as state
from streamfill.streams.router import Router

_EVERY_S = 900.0
_LEAST_BYTES = 4 * 2**20
_SLICE_S = 0.001


class Checkpoints:
    def __init__(self, journal: Journal, router: Router, cap_bytes: int) -> None:
        self._journal, self._router, self._cap_bytes = journal, router, cap_bytes
        self._goal: int | None = None  # the sweep ends when the steps before this are forgotten
        self._began = 0.0
        self._swept_bytes = 0
        self._states: dict[str, bytes | None] = {}  # taken, and waiting to be written
        self._states_step = 0

    @property
    def busy(self) -> bool:
        return self._goal is not None

    def begin(self, last: int, now: float) -> None:
        """Start a sweep that leaves only the step `last`, which carries the clock."""
        self._goal, self._began, self._swept_bytes = last, now, 0

    def is_due(self, now: float) -> bool:
        # A sweep rewrites each live topic, so it waits for as much journal as it wrote last time.
        threshold = min(max(_LEAST_BYTES, self._swept_bytes), self._cap_bytes / 4)
        old = now - self._began > _EVERY_S and bool(self._router.unsaved)
        return not self.busy and (old or self._journal.bytes > threshold)

    def work(self, applied: int, confirmed: int) -> bool:
        """Do about a millisecond of the sweep. False if it must wait. Raises WriteError."""
        if self._goal is None:
            return False
        if self._states:
            # A state has let go of its messages, so it is written only once they are confirmed.
            if confirmed < self._states_step:
                return False
            self._journal.save(self._states, self._states_step)
            self._states = {}
        oldest = next(iter(self._router.unsaved.values()), applied + 1)
        if self._journal.trim(min(oldest, confirmed + 1, self._goal)):
            return True
        if oldest <= min(self._goal, applied):
            self._take_states(applied)
            return True
        if confirmed >= self._goal:
            self._goal = None
        return False

    def _take_states(self, applied: int) -> None:
        unsaved, deadline = self._router.unsaved, perf_counter() + _SLICE_S
        self._states_step = applied
        while unsaved and next(iter(unsaved.values())) <= (self._goal or 0):
            name, _ = unsaved.popitem(last=False)
            topic = self._router.topics.get(name)
            self._states[name] = body = state.save(topic) if topic else None
            self._swept_bytes += len(body or b"")
            if perf_counter() > deadline:
                break
