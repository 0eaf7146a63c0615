"""From the broker back to the broker, losing nothing on the way.

    message -> journal -> acknowledged -> router -> outbox -> confirmed -> saved -> forgotten

Each call on the router is first written to the journal as a numbered step. The router is
deterministic, so after a crash the saved states and the later steps give the same output again;
that of the steps already confirmed is skipped. When the outbox is full, steps wait on disk. When
the journal is full, messages go unacknowledged, which makes the broker wait.
"""

import logging
import time
from collections import Counter
from zlib import crc32

import msgspec

from streamfill import __version__
from streamfill.daemon.outbox import Outbox
from streamfill.daemon.store.checkpoints import Checkpoints
from streamfill.daemon.store.journal import Journal, WriteError
from streamfill.daemon.store.refused import Publish, Refused
from streamfill.daemon.topics import Topics
from streamfill.rate_limit import TokenBucket
from streamfill.relay.messages import Kind, Message, Turn
from streamfill.settings.model import Settings
from streamfill.streams.router import Router, Signal, Step

log = logging.getLogger("streamfill")

OUTBOX_BYTES = 8 * 2**20
INBOX_BYTES = 16 * 2**20
EVENTS_PER_S = 100
_STEP_MESSAGES = 256


class Pipeline:
    def __init__(self, settings: Settings, journal: Journal) -> None:
        progress = journal.progress
        self.journal = journal
        self.topics = Topics(settings)
        self.router = Router(settings)
        self.counts: Counter[str] = Counter()
        self.outbox = Outbox(Refused(journal, settings.max_journal // 4), self.counts)
        self.checkpoints = Checkpoints(journal, self.router, settings.max_journal)
        self.last = progress.last  # steps: the last written, and the last run
        self.applied = progress.first - 1
        self.stop_at: int | None = None  # later steps are left for the next start
        self.trouble: str | None = None  # why messages are not being taken
        self._inbox: list[Message] = []  # not yet written
        self._inbox_bytes = 0
        self._signals: list[Signal] = []
        self._backlog = progress.messages  # written, not yet run
        self._events = TokenBucket(EVENTS_PER_S)
        self._complaints = TokenBucket()
        self._warned: set[str] = set()
        self._skip_to = self._recorded = progress.confirmed
        self._unrecorded: tuple[int, Step] | None = None
        for topic, step in sorted(journal.take_topics(), key=lambda saved: saved[0].heard):
            self.router.restore(topic, step)
        self.counts["received"] = self.router.held + self.outbox.refused.real + self._backlog
        self.reconfigure(settings)

    @property
    def settings(self) -> Settings:
        return self.router.settings

    @property
    def confirmed(self) -> int:
        oldest = self.outbox.oldest_step
        # A step whose verdicts could not be written must not be skipped in a replay.
        return self.applied - bool(self._unrecorded) if oldest is None else oldest - 1

    @property
    def accepted(self) -> bool:
        """All that was offered is in the journal, so it may be acknowledged."""
        return not (self._inbox or self._signals)

    @property
    def can_catch_up(self) -> bool:
        limit = self.last if self.stop_at is None else self.stop_at
        return self.applied < limit and self.outbox.bytes < OUTBOX_BYTES and not self._unrecorded

    def totals(self) -> Counter[str]:
        """Counts since the start. received = forwarded + held + dropped."""
        totals = Counter({k: n for k, n in self.router.counts.items() if k not in _OUR_COUNTS})
        totals.update(self.counts)
        totals["held"] = len(self._inbox) + self._backlog + self.router.held + self.outbox.held
        return totals

    def reconfigure(self, settings: Settings) -> None:
        self.router.settings, self.topics = settings, Topics(settings, self.topics.peers)
        setup = [__version__, settings.streams, settings.fallback, settings.max_payload]
        self._setup = crc32(msgspec.msgpack.encode(setup))
        # Another release or other settings may let a message go at another step than it went.
        if self.journal.progress.setups - {self._setup}:
            self._skip_to = 0
        self.signal(Signal.RECONFIGURE)

    def signal(self, signal: Signal) -> None:
        if signal not in self._signals:
            self._signals.append(signal)

    def offer(self, messages: list[Message], *, at_most_once: bool) -> None:
        for message in messages:
            if not self.topics.wants(message.topic):
                self.counts["ignored"] += 1
                self.topics.hear(message)
                continue
            self.counts["received"] += 1
            # The broker's window bounds the rest, but nothing slows down a QoS 0 publisher.
            if at_most_once and self._inbox_bytes > INBOX_BYTES:
                self.counts["dropped:overload"] += 1
            else:
                self._inbox.append(message)
                self._inbox_bytes += 256 + len(message.payload)

    def turn(self, now: float, wall: float) -> None:
        """Write and run a step for what was offered, or for a deadline that has passed."""
        last = self.last
        try:
            if self._unrecorded:
                self._record_verdicts(*self._unrecorded)
            self.outbox.store_refused()
            while self._signals:
                self._write(Step(now, wall, signal=self._signals[0]))
                if self._signals.pop(0) is Signal.RECONFIGURE:
                    self.checkpoints.begin(self.last, now)
            while self._inbox and self.journal.bytes < self.settings.max_journal:
                self._write(Step(now, wall, self._inbox[:_STEP_MESSAGES]))
                del self._inbox[:_STEP_MESSAGES]
            idle = self.applied == self.last and self.stop_at is None
            if idle and self.router.earliest <= now and self.router.next_due() <= now:
                self._write(Step(now, wall))
            elif idle and self._inbox and not self.checkpoints.busy:
                self._write(Step(now, wall))  # the last step is always kept, so make it small
                self.checkpoints.begin(self.last, now)
        except WriteError as error:
            return self._report(str(error))
        if self._inbox:
            return self._report("the journal has reached max_journal")
        self._inbox_bytes = 0
        return self._report(None) if self.trouble and self.last > last else None

    def catch_up(self) -> None:
        """Run the next step that waits on disk."""
        step = self.journal.read(self.applied + 1)
        try:
            self._run(step)
        except WriteError as error:
            self._report(str(error))

    def keep_house(self, now: float) -> bool:
        """Record progress, and do a slice of saving. True if there is more to do right away."""
        try:
            if self.checkpoints.is_due(now):
                self.checkpoints.begin(self.last, now)
            if (confirmed := self.confirmed) > self._recorded:
                self.journal.confirm(self.last, confirmed)
                self._recorded = confirmed
            return self.checkpoints.work(self.applied, confirmed)
        except WriteError as error:
            self._report(str(error))
            return False

    def _write(self, step: Step) -> None:
        confirmed = max(self.confirmed, self._skip_to)
        self.journal.append(self.last + 1, step, confirmed, self._setup)
        self.last, self._recorded = self.last + 1, confirmed
        self._backlog += len(step.messages)
        if self.applied + 1 == self.last and self.can_catch_up:
            try:
                self._run(step)
            except WriteError as error:  # the step itself is safe
                self._report(str(error))

    def _run(self, step: Step) -> None:
        number = self.applied = self.applied + 1
        self._backlog -= len(step.messages)
        replay, verdicts = number <= self._skip_to, step.verdicts
        taken = self.router.counts["received"]
        turn = self.router.apply(number, step, replay=replay)
        # Messages that a saved state already covers were never this run's to forward.
        self.counts["received"] -= len(step.messages) - (self.router.counts["received"] - taken)
        if replay:
            self.counts["forwarded"] += sum(output.kind is Kind.REAL for output in turn.outputs)
            return
        self._post(turn, number)
        if step.verdicts != verdicts:
            self._record_verdicts(number, step)

    def _record_verdicts(self, number: int, step: Step) -> None:
        self._unrecorded = number, step
        self.journal.rewrite(number, step)
        self._unrecorded = None

    def _post(self, turn: Turn, number: int) -> None:
        for output in turn.outputs:
            kind = output.kind
            if kind is Kind.FURTHER_EVENT and not self._events.spend(
                turn.now, EVENTS_PER_S, 1 / EVENTS_PER_S
            ):
                continue
            if kind is Kind.EVENT or kind is Kind.FURTHER_EVENT:
                level = logging.INFO if kind is Kind.EVENT else logging.DEBUG
                log.log(level, "event %s", output.payload.decode())
            topic, real = self.topics.of(output), kind is Kind.REAL
            self.outbox.add(
                Publish(topic, output.payload, output.retain, output.properties, real, number)
            )
        for topic in turn.cut_short:
            settings = self.router.topics[topic].settings if topic in self.router.topics else None
            if settings and settings.topic not in self._warned:
                self._warned.add(settings.topic)
                log.warning(
                    "max_delay (%gs) cut short the lookahead (%d) of method %s on %r; "
                    "raise max_delay, or use method auto",
                    *(settings.max_delay, settings.lookahead, settings.method, topic),
                )

    def _report(self, trouble: str | None) -> None:
        if trouble and not self.trouble and self._complaints.spend(time.monotonic(), 3, 60):
            log.error("%s. New messages are left with the broker until this clears", trouble)
        self.trouble = trouble


_OUR_COUNTS = ("received", "forwarded")  # the router's stop short of the broker
