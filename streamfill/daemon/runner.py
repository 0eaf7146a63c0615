"""Run the journal's records through the core, in order, and keep its changes until they are stored.

After a start the confirmed records come first. They are run only so that the streams learn again
what was not saved, and their output is thrown away. Then the relay is given the stored rows, and
from there on every record counts.
"""

import logging
from collections import deque
from contextlib import suppress
from functools import partial

from streamfill.daemon.store import rows
from streamfill.daemon.store.checkpoints import Checkpoints
from streamfill.daemon.store.journal import Journal, WriteError
from streamfill.daemon.store.rows import Record
from streamfill.daemon.store.suspect import Suspect
from streamfill.relay.messages import Moment, Output
from streamfill.relay.relay import Changes
from streamfill.streams.core import Core

log = logging.getLogger("streamfill")


class Runner:
    """Holds how far the core has got, and its changes since the last confirmed record."""

    def __init__(self, core: Core, journal: Journal, max_journal: int) -> None:
        self._core, self._relay = core, core.relay
        self.checkpoints = Checkpoints(journal, core, max_journal)
        self.applied = journal.first - 1  # the last record that was run
        self._journal, self._suspect = journal, Suspect(journal.path.parent)
        self._changes: deque[tuple[int, Changes]] = deque()
        self._resumes_at, self._rows = journal.confirmed, journal.held()
        self._load()
        if not self.relearning:
            self._resume()

    @property
    def relearning(self) -> bool:
        return self.applied < self._resumes_at

    @property
    def held(self) -> int:
        return len(self._rows) if self.relearning else self._relay.held

    def close(self) -> None:
        self._suspect.close()

    def run(self, record: Record) -> list[Output]:
        """Run the record after `applied`, and give what is to be published."""
        number = self.applied + 1
        self._suspect.enter(number)
        if number == self._suspect.record and not record.unrepaired:
            self._try_suspect(number, record)
        else:
            self._apply(number, record)
        self._suspect.leave(number)
        self.applied = number
        outcome = self._relay.collect()
        self.checkpoints.note(outcome.topics, number)
        if number <= self._resumes_at:
            if not self.relearning:
                self._resume()
            return []
        if outcome.changes.held or outcome.changes.retained:
            self._changes.append((number, outcome.changes))
        return outcome.outputs

    def confirm(self, confirmed: int) -> None:
        """The broker has all the output of the records up to this one. Raises WriteError."""
        merged = Changes()
        while self._changes and self._changes[0][0] <= confirmed:
            merged.add(self._changes.popleft()[1])
        self._changes.appendleft((confirmed, merged))  # until it is written
        self._journal.confirm(confirmed, merged)
        self._changes.popleft()

    def _load(self) -> None:
        for name in self._journal.retained():
            self._relay.recent.retain(name)
        for name, record, body, devices in self._journal.snapshots():
            if not self._core.load(name, body, devices, record):
                self.checkpoints.note([name], self.applied)  # so that its remains are deleted

    def _resume(self) -> None:
        self._relay.restore(self._rows)
        self._rows = []
        self._core.counts.clear()

    def _try_suspect(self, number: int, record: Record) -> None:
        record.unrepaired = self._suspect.is_fatal(partial(self._apply, number, record))
        self._apply(number, record)
        if record.unrepaired:
            log.error(
                "repairing a batch on %.200r killed or hung the daemon, so it is forwarded "
                "unrepaired, with whatever was held or due beside it; please report this",
                sorted({message.topic for message in record.messages}),
            )
            with suppress(WriteError):  # then it may cost one more start
                self._journal.mark_unrepaired(number, record, self._relay.fatal)

    def _apply(self, number: int, record: Record) -> None:
        self._relay.bypass_processor(record.unrepaired)
        moment = Moment(number, record.now, record.wall)
        self._core.step(moment, record.messages, rows.first_message_of(number), record.signal)
