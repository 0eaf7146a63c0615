"""Run the journal's steps through the relay, in order, and keep its changes until they are stored.

After a start the confirmed steps come first. They are run only so that the streams learn again what
was not saved, and their output is thrown away. Then the relay is given the stored rows, and from
there on every step counts.
"""

import logging
from collections import Counter, deque
from contextlib import suppress
from functools import partial

from streamfill.daemon.store import rows
from streamfill.daemon.store.checkpoints import Checkpoints
from streamfill.daemon.store.journal import Journal, WriteError
from streamfill.daemon.store.rows import Step
from streamfill.daemon.store.suspect import Suspect
from streamfill.relay.messages import Moment, Output
from streamfill.relay.relay import Changes, Relay
from streamfill.settings.model import Settings
from streamfill.streams.processor import StreamProcessor
from streamfill.streams.state import keeping

log = logging.getLogger("streamfill")


class Runner:
    """Holds the relay and its adviser, and the changes of the steps not yet recorded."""

    def __init__(self, settings: Settings, journal: Journal) -> None:
        self.counts: Counter[str] = Counter()
        self.streams = StreamProcessor(settings, self.counts)
        self.relay = Relay(settings, self.streams, self.counts, fatal=journal.fatal())
        self.checkpoints = Checkpoints(journal, self.streams, settings.max_journal)
        self.applied = journal.first - 1  # the last step that was run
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
        return len(self._rows) if self.relearning else self.relay.held

    def close(self) -> None:
        self._suspect.close()

    def configure(self, settings: Settings) -> None:
        self.relay.configure(settings)
        self.streams.configure(settings)

    def run(self, step: Step) -> list[Output]:
        """Run the step after `applied`, and give what is to be published."""
        number = self.applied + 1
        self._suspect.enter(number)
        if number == self._suspect.step and not step.unrepaired:
            self._try_suspect(number, step)
        else:
            self._apply(number, step)
        self._suspect.leave(number)
        self.applied = number
        self.checkpoints.note(self.relay.advised_topics(), number)
        outputs, changes = self.relay.outputs(), self.relay.changes()
        if number <= self._resumes_at:
            if not self.relearning:
                self._resume()
            return []
        if changes.held or changes.retained:
            self._changes.append((number, changes))
        return outputs

    def record(self, confirmed: int) -> None:
        """The broker has all the output of the steps up to this one. Raises WriteError."""
        merged = Changes()
        while self._changes and self._changes[0][0] <= confirmed:
            merged.add(self._changes.popleft()[1])
        self._changes.appendleft((confirmed, merged))  # until it is written
        self._journal.confirm(confirmed, merged)
        self._changes.popleft()

    def _load(self) -> None:
        for name in self._journal.retained():
            self.relay.recent.retain(name)
        for name, step, body, devices in self._journal.snapshots():
            if topic := keeping.load(name, body, devices):
                self.streams.adopt(topic, step)
                self.relay.expect(name, topic.wake_at)
            else:
                self.checkpoints.note([name], self.applied)  # so that its remains are deleted

    def _resume(self) -> None:
        self.relay.restore(self._rows)
        self._rows = []
        self.counts.clear()

    def _try_suspect(self, number: int, step: Step) -> None:
        step.unrepaired = self._suspect.is_fatal(partial(self._apply, number, step))
        self._apply(number, step)
        if step.unrepaired:
            log.error(
                "repairing a batch on %.200r killed or hung the daemon, so it is forwarded "
                "unrepaired, with whatever was held or due beside it; please report this",
                sorted({message.topic for message in step.messages}),
            )
            with suppress(WriteError):  # then it may cost one more start
                self._journal.mark_unrepaired(number, step, self.relay.fatal)

    def _apply(self, number: int, step: Step) -> None:
        relay, moment = self.relay, Moment(number, step.now, step.wall)
        relay.use_adviser(not step.unrepaired)
        relay.expire(moment)
        for each, message in enumerate(step.messages, rows.first_message_of(number)):
            relay.take(each, message, moment)
        if step.signal:
            relay.signal(step.signal, moment)
