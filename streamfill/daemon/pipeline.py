"""From the broker back to the broker, losing nothing on the way.

    message -> journal -> acknowledged -> relay -> outbox -> confirmed -> forgotten

Whatever the relay is to be told is first written to the journal as a record. When the outbox is
full, records wait on disk. When the journal is full, messages go unacknowledged, so the broker
waits.
"""

import logging
import math
import time
from collections import Counter
from contextlib import suppress

from streamfill.daemon.outbox import Outbox
from streamfill.daemon.runner import Runner
from streamfill.daemon.store.journal import Journal, WriteError
from streamfill.daemon.store.refused import Publish, Refused
from streamfill.daemon.store.rows import RECORD_MESSAGES, Record
from streamfill.rate_limit import TokenBucket
from streamfill.relay.messages import Kind, Message, Signal
from streamfill.relay.topics import EventLimit, Topics
from streamfill.settings.model import Settings
from streamfill.streams.core import Core

log = logging.getLogger("streamfill")

OUTBOX_BYTES = 8 * 2**20
INBOX_BYTES = 16 * 2**20
_RECORD_BYTES = 2**16  # of payloads, unless one is larger: it bounds how long a record can take
_MESSAGE_BYTES = 256  # of memory, beyond its payload
_PROGRESS_EVERY = 64  # confirmed messages; a crash sends those since then again
_REAL = Kind.REAL  # looking up a member of an enum is slow
_EVENT_LEVELS = {Kind.EVENT: logging.INFO, Kind.FURTHER_EVENT: logging.DEBUG}
_OUR_COUNTS = ("received", "forwarded")  # the relay's stop short of the broker


class Pipeline:
    """Holds the messages not yet in the journal, and joins journal, runner and outbox."""

    def __init__(self, settings: Settings, journal: Journal) -> None:
        self.journal = journal
        self.core = Core(settings, fatal=journal.fatal())
        self.runner = Runner(self.core, journal, settings.max_journal)
        self.counts: Counter[str] = Counter()
        self.outbox = Outbox(Refused(journal, settings.max_journal // 4), self.counts)
        self.topics = Topics(settings)
        self.trouble: str | None = None  # why messages are not being taken
        self._stop_at: int | None = None  # later records are left for the next start
        self._inbox: list[Message] = []  # not yet written
        self._inbox_bytes = 0
        self._signals: list[Signal] = []
        unconfirmed = range(journal.confirmed + 1, journal.last + 1)
        self._backlog = sum(len(journal.read(number).messages) for number in unconfirmed)
        self._forwarded_at_progress = 0
        self._events = EventLimit()
        self._complaints = TokenBucket()
        self.counts["received"] = self.runner.held + self.outbox.held + self._backlog
        for topic, announcement in journal.peers().items():
            self.topics.hear(Message(topic, announcement))
        self.reconfigure(settings)

    @property
    def confirmed(self) -> int:
        """The broker has all the output of the records up to this one."""
        oldest = self.outbox.oldest_record
        return max(self.journal.confirmed, self.runner.applied if oldest is None else oldest - 1)

    @property
    def accepted(self) -> bool:
        """All that was offered is in the journal, so it may be acknowledged."""
        return not (self._inbox or self._signals)

    @property
    def settled(self) -> bool:
        """The broker has confirmed all that there is to send."""
        return self.confirmed >= self._last_to_run

    @property
    def can_catch_up(self) -> bool:
        if (applied := self.runner.applied) >= self.journal.last:
            return False
        return applied < self._last_to_run and self.outbox.bytes < OUTBOX_BYTES

    @property
    def disk_trouble(self) -> str | None:
        return self.trouble or self.journal.syncer.trouble

    @property
    def next_due(self) -> float:
        """When `turn` next has a deadline to serve."""
        return self.core.relay.next_due() if self._is_idle else math.inf

    def totals(self) -> Counter[str]:
        """Counts since the start. received = forwarded + held + dropped."""
        relayed = {} if self.runner.relearning else self.core.counts
        totals = Counter({name: n for name, n in relayed.items() if name not in _OUR_COUNTS})
        totals.update(self.counts)
        totals["sync_failures"] = self.journal.syncer.failures
        totals["held"] = len(self._inbox) + self._backlog + self.runner.held + self.outbox.held
        return totals

    def close(self) -> None:
        self.runner.close()
        self.journal.close()

    def reconfigure(self, settings: Settings) -> None:
        self.settings, self.topics = settings, Topics(settings, self.topics.peers)
        self.core.configure(settings)
        self.signal(Signal.RECONFIGURE)

    def signal(self, signal: Signal) -> None:
        if signal not in self._signals:
            self._signals.append(signal)

    def stop(self) -> None:
        """Run no record that is written from now on."""
        self._stop_at = self.journal.last

    def offer(self, messages: list[Message], *, at_most_once: bool) -> None:
        topics, received = self.topics, len(messages)
        for message in messages:
            if not topics.wants(message.topic):
                self._ignore(message)
                received -= 1
            # The broker's window bounds the rest, but nothing slows down a QoS 0 publisher.
            elif at_most_once and self._inbox_bytes > INBOX_BYTES:
                self.counts["dropped:overload"] += 1
            else:
                self._inbox.append(message)
                self._inbox_bytes += _MESSAGE_BYTES + len(message.payload)
        self.counts["received"] += received

    def turn(self, now: float, wall: float, *, serve_deadlines: bool = True) -> None:
        """Write records for what was offered, or for a deadline that has passed. Run the first."""
        last = self.journal.last
        if self._signals:
            self._write_signals(now, wall)
        try:
            self.outbox.store_refused()
            self._write_messages(now, wall)
            if self.journal.last == last and serve_deadlines:
                self._serve_deadlines(now, wall)
                self._make_room(now, wall)
            if self.counts["forwarded"] >= self._forwarded_at_progress + _PROGRESS_EVERY:
                self._write_progress()
        except WriteError as error:
            self._serve_deadlines(now, wall)
            return self._report(str(error))
        if self._inbox:
            return self._report("the journal has reached max_journal")
        self._inbox_bytes = 0
        has_written = self.journal.last > last and not self.journal.is_behind
        return self._report(None) if self.trouble and has_written else None

    def catch_up(self) -> None:
        """Run the next record that waits on disk."""
        self._run(self.journal.read(self.runner.applied + 1))

    def maintain(self, now: float) -> bool:
        """Write down progress, and do a slice of a checkpoint. True if more is to be done now."""
        if self.runner.relearning or self.journal.syncer.busy:  # a commit would wait for a sync
            return False
        checkpoints = self.runner.checkpoints
        try:
            if checkpoints.is_due(now):
                checkpoints.begin(now)
            self._write_progress()
            has_more = checkpoints.work(self.runner.applied)
        except WriteError as error:
            self._report(str(error))
            return False
        if self.accepted and not (checkpoints.busy or self.journal.is_behind):
            self._report(None)  # nothing waits to be written, and no message may come to show it
        return has_more

    @property
    def _last_to_run(self) -> int:
        return self.journal.last if self._stop_at is None else self._stop_at

    @property
    def _is_idle(self) -> bool:
        return self.runner.applied == self.journal.last and self._stop_at is None

    def _ignore(self, message: Message) -> None:
        self.counts["ignored"] += 1
        if self.topics.hear(message):
            with suppress(WriteError):  # it is announced again at the peer's next connection
                self.journal.set_peers(self.topics.peers_as_payloads())

    def _write_signals(self, now: float, wall: float) -> None:
        while self._signals:
            self._write(Record(now, wall, signal=self._signals[0]))
            if self._signals.pop(0) is Signal.RECONFIGURE:
                self.runner.checkpoints.begin(now)

    def _write_messages(self, now: float, wall: float) -> None:
        """One record is run here and the rest in slices, between which the link is served."""
        inbox, is_first = self._inbox, True
        while inbox and self.journal.bytes < self.settings.max_journal:
            is_small = self._inbox_bytes <= _RECORD_BYTES and len(inbox) <= RECORD_MESSAGES
            count = len(inbox) if is_small else _one_record_of(inbox)
            self._write(Record(now, wall, inbox[:count]), may_run=is_first)
            del inbox[:count]
            is_first = False

    def _serve_deadlines(self, now: float, wall: float) -> None:
        if self._is_idle and self.core.relay.is_due(now):
            self._write(Record(now, wall))

    def _make_room(self, now: float, wall: float) -> None:
        """A full journal always keeps its last record, so that must be an empty one."""
        if self._inbox and self._is_idle and not self.runner.checkpoints.busy:
            self._write(Record(now, wall))
            self.runner.checkpoints.begin(now)

    def _write(self, record: Record, *, may_run: bool = True) -> None:
        runs_now = may_run and self._is_idle and self.outbox.bytes < OUTBOX_BYTES
        self.journal.append(record)
        self._backlog += len(record.messages)
        if runs_now:
            self._run(record)

    def _run(self, record: Record) -> None:
        if not self.runner.relearning:
            self._backlog -= len(record.messages)
        outputs, publishes = self.runner.run(record), []
        number, prefix = self.runner.applied, self.topics.output_prefix
        for out in outputs:
            if real := out.kind is _REAL:
                topic = prefix + out.topic
            elif self._events.allows(out, record.now):
                topic = self.topics.of(out)
                if level := _EVENT_LEVELS.get(out.kind):
                    log.log(level, "event %s", out.payload.decode())
            else:
                continue
            publishes.append(Publish(topic, out.payload, out.retain, out.properties, real, number))
        if publishes:
            self.outbox.add(publishes)

    def _write_progress(self) -> None:
        if (confirmed := self.confirmed) > self.journal.confirmed:
            self.runner.confirm(confirmed)
        self._forwarded_at_progress = self.counts["forwarded"]

    def _report(self, trouble: str | None) -> None:
        if trouble and not self.trouble and self._complaints.spend(time.monotonic(), 3, 60):
            log.error("%s. New messages are left with the broker until this clears", trouble)
        self.trouble = trouble


def _one_record_of(messages: list[Message]) -> int:
    """How many of them the next record takes."""
    size = 0
    for count, message in enumerate(messages[:RECORD_MESSAGES]):
        size += len(message.payload)
        if count and size > _RECORD_BYTES:
            return count
    return min(len(messages), RECORD_MESSAGES)
