"""One seeded life of the real pipeline and journal, between a simulated broker and the model.

python -m tests.simulation.schedule FIRST_SEED COUNT
"""

import json
import logging
import os
import sys
from collections import Counter, deque
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from unittest.mock import patch

from msgspec.structs import replace

from streamfill.daemon.pipeline import Pipeline
from streamfill.daemon.store import rows, wal
from streamfill.daemon.store.journal import Journal, WriteError
from streamfill.relay.messages import Message, Signal
from streamfill.settings.model import Settings, StreamSettings
from tests.simulation.mischief import Killed, mischievous
from tests.simulation.model import Model, Sent
from tests.support.rig import Rig

WALL = 1790000000
# No schedule cuts the power, so a real disk would add nothing but its waits.
IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
EXPENDABLE = ("topics", "devices", "fatal", "progress")  # tables whose loss costs no message
DEVICES = [("shared", "a"), ("shared", "b"), ("shared", "c"), ("alone", "d")]


class Sensors:
    """Devices that lose, swap and repeat readings, with events and deletions among them."""

    def __init__(self, random):
        self._random, self._tags = random, 0
        self._counts = {name: 1000 * at for at, (_, name) in enumerate(DEVICES)}
        self._delayed, self._recent = [], deque(maxlen=4)
        self._retain_share = random.choice([0, 0.5, 1])

    def next(self):
        random, draw = self._random, self._random.random()
        if draw < 0.1 and self._delayed:
            return self._delayed.pop(0)
        if draw < 0.17 and self._recent:
            original = random.choice(self._recent)
            return Sent(*(getattr(original, n) for n in list(vars(original))[:6]))
        if draw < 0.3:
            payload = random.choice([b'{"event":"press"}', b"", b"\xff"])
            sent = self._tagged(random.choice(["shared", "events"]), payload)
        else:
            sent = self._reading()
        self._recent.append(sent)
        return sent

    def _reading(self):
        random = self._random
        topic, device = random.choice(DEVICES)
        while True:
            count = self._counts[device] = self._counts[device] + 1
            value = None if random.random() < 0.1 else 20 + count % 7 / 4
            body = {"device": device, "seq": count, "temp": value}
            sent = self._tagged(topic, json.dumps(body).encode(), device, count)
            if (draw := random.random()) > 0.25:
                return sent
            self._delayed += [sent] * (draw < 0.12)

    def _tagged(self, topic, payload, *place):
        self._tags += 1
        retain = self._random.random() < self._retain_share
        return Sent(b"%d" % self._tags, topic, payload, retain, *place)


class Schedule(Rig):
    """It is the broker: it sends again what was not acknowledged, and confirms when it likes."""

    window = 8

    def __init__(self, seed, folder, happened):
        self.random = random = Random(seed)
        self.model, self.sensors, self.happened = Model(), Sensors(random), happened
        self.honest, self.roomy = random.random() < 0.5, random.random() < 0.6
        tight = {"max_streams": random.choice([1, 2, 4]), "max_held": random.choice([1500, 2**20])}
        self.settings = Settings(
            client_id="gw",
            state_dir=folder,
            topics=("#",),
            fallback=self._stream_settings(),
            **({} if self.roomy else tight),
        )
        self.unacknowledged, self.now, self.pipeline = [], 0.0, None
        self.failing_writes = self.writes_until_kill = 0
        self.disk_is_full = False

    def live(self, actions):
        weights = {
            self.receive: 20,
            self.wait: 5,
            self.answer: 6,
            self.maintain: 4,
            self.checkpoint: 2,
            self.settle: 2,
            self.reload: 1,
            self.reconnect: 1,
            self.spoil_disk: 1,
            self.fill_disk: 0.5,
            self.sync: 0.5,
            self.doom: 1,
            self.kill: 0.5,
        }
        self._start()
        for action in self.random.choices(list(weights), list(weights.values()), k=actions):
            self._survive(action)
        self.now += 10
        while not (self._survive(self.settle) and self.pipeline.totals()["held"] == 0):
            self.now += 10
            assert self.now < 10**5, "it never settles"
        totals = self.pipeline.totals()
        self.pipeline.close()
        assert totals["received"] == totals["forwarded"] + totals["dropped:repeat"], totals
        assert not (self.honest and totals["faults"]), "the streams failed"
        self.model.check_all(honest=self.honest, roomy=self.roomy)
        self.happened["messages"] += sum(map(len, self.model.taken.values()))

    # What can happen

    def receive(self):
        batch = [self.sensors.next() for _ in range(self.random.choice([1, 1, 1, 2, 5]))]
        self.unacknowledged += batch
        self._offer(batch)

    def wait(self):
        self.now += self.random.choice([0.1, 0.1, 0.5, 0.5, 1, 3, 60])
        self.turn()

    def answer(self):
        self.confirm(self.random.randrange(12))

    def maintain(self):
        self.pipeline.maintain(self.now)

    def checkpoint(self):
        self.confirm(1000)
        self.save()

    def settle(self):
        """With a sound disk and a prompt broker, nothing that is due may still be inside."""
        self.failing_writes, self.disk_is_full = 0, False
        self._check_deadlines()

    def fill_disk(self):
        """It stays full until `settle`, and what is due leaves all the same."""
        self.happened["full disks"] += 1
        self.disk_is_full = True
        self.receive()
        self.wait()
        self._check_deadlines()

    def sync(self):
        journal = self.pipeline.journal
        for time_s in (self.now, self.now + 100):
            journal.sync_if_due(time_s)
        journal.syncer.wait()  # or the seed would not decide what follows

    def _check_deadlines(self):
        for _ in range(3):
            self.turn()
            for _ in range(1000):  # the driver comes straight back while a deadline is due
                if self.pipeline.next_due > self.now:
                    break
                self.turn()
            self.confirm(1000)
        self.model.check_deadlines(self.now, never_held={"events"} if self.honest else ())

    def reload(self):
        self.happened["reloads"] += 1
        self._change_settings()
        self.pipeline.reconfigure(self.settings)
        self.turn()

    def reconnect(self):
        self.unconfirmed = []
        self.pipeline.outbox.reclaim(self.now, hung_up=False)
        self.pipeline.signal(Signal.INTERRUPT)
        self.turn()

    def spoil_disk(self):
        self.failing_writes = self.random.randrange(1, 12)

    def doom(self):
        self.writes_until_kill = self.random.randrange(1, 10)

    def kill(self):
        raise Killed

    # The broker and the disk

    def publish(self, topic, payload, retain, properties, packet_id, *_, **__):
        self.unconfirmed.append(packet_id)
        self.in_flight[packet_id] = topic, payload, retain, properties

    def confirm(self, count):
        """What is in flight reaches the broker only now."""
        for _ in range(count):
            if not self.unconfirmed:
                return
            topic, *rest = self.in_flight[self.unconfirmed[0]]
            if topic.startswith("repaired/"):
                self.model.published(topic.removeprefix("repaired/"), *rest)
                self.happened["estimates"] += not rest[-1]
            super().confirm(1)

    def turn(self):
        super().turn()
        if self.pipeline.accepted:
            self._acknowledge()

    def _acknowledge(self):
        for sent in self.unacknowledged:
            self.model.acknowledged(sent, self.now, self.longest_delay)
        self.unacknowledged = []
        self.longest_delay = self.settings.fallback.max_delay

    def _offer(self, batch):
        flags = ((sent, sent.retain, False, sent.redelivered, sent.tag) for sent in batch)
        messages = [Message(sent.topic, sent.payload, *rest) for sent, *rest in flags]
        self.pipeline.offer(messages, at_most_once=False)
        self.turn()

    def _write(self, write, *arguments):
        self.writes_until_kill -= 1
        if self.writes_until_kill == 0:
            raise Killed
        if self.disk_is_full:
            raise WriteError("on purpose")
        if self.failing_writes and self.random.random() < 0.5:
            self.failing_writes -= 1
            self.happened["failed writes"] += 1
            raise WriteError("on purpose")
        write(*arguments)

    # Lives and deaths

    def _stream_settings(self):
        lookahead, max_delay = self.random.choice([1, 3, 32]), self.random.choice([0, 0.5, 2, 2, 5])
        self.longest_delay = max(getattr(self, "longest_delay", 0), max_delay)
        return StreamSettings(lookahead=lookahead, max_delay=max_delay, method="linear")

    def _change_settings(self):
        self.settings = replace(self.settings, fallback=self._stream_settings())
        self.model.reloaded(self.settings.fallback.max_delay)

    def _start(self):
        journal = Journal(self.settings)
        journal.write = partial(self._write, journal.write)
        journal.write_ahead = partial(self._write, journal.write_ahead)
        self.pipeline = Pipeline(self.settings, journal)
        self.unconfirmed, self.in_flight = [], {}

    def _close_and_flip_a_bit(self):
        """It falls where it may cost no message: in a table, or in a frame that owes none."""
        journal, size = self.pipeline.journal, rows.PAGE_BYTES
        roots = journal.query("SELECT tbl_name, rootpage FROM sqlite_master")
        written = 0 if journal.is_behind else journal.last
        self.pipeline.close()
        path = Path(self.settings.state_dir, wal.FILE)
        # Only a later record shows that one is missing.
        frames, newest = wal._frames(path.read_bytes()), min(journal.confirmed, written - 1)
        spans = [range(end - len(body) - 16, end) for end, n, body in frames if n <= newest]
        if not spans or self.random.random() < 0.5:
            path, pages = journal.path, [page for table, page in roots if table in EXPENDABLE]
            spans = [range(p * size - 24, p * size) for p in pages]  # the first row
            spans += [range((p - 1) * size, (p - 1) * size + 12) for p in pages]  # the page's head
        data = bytearray(path.read_bytes())
        data[self.random.choice(self.random.choice(spans))] ^= 1 << self.random.randrange(8)
        path.write_bytes(data)
        self.model.damaged = True
        self.happened["flipped bits"] += 1

    def _survive(self, action):
        """False if the process died on the way, and was started again."""
        try:
            action()
            return True
        except Killed:
            self.happened["crashes"] += 1
        self.model.crashed = True
        if self.random.random() < 0.1 and not self.model.damaged:
            self._close_and_flip_a_bit()
        else:
            self.pipeline.close()
        if self.random.random() < 0.2:
            self._change_settings()
        self._start()
        self.pipeline.signal(Signal.INTERRUPT)
        for sent in self.unacknowledged:
            sent.redelivered = True
        self._survive(lambda: self._offer(self.unacknowledged))
        return False


def run(seed, happened, actions=40):
    with ExitStack() as stack:
        schedule = Schedule(seed, stack.enter_context(TemporaryDirectory(dir=IN_MEMORY)), happened)
        if not schedule.honest:
            processor = mischievous(schedule.random, schedule.random.choice([0.02, 0.1, 0.3]))
            stack.enter_context(patch("streamfill.streams.core.StreamProcessor", processor))
        if schedule.random.random() < 0.3:  # so that a step serves only some of its deadlines
            slice_ms = schedule.random.choice([0.001, 0.2])
            for module in ("relay.relay", "streams.context"):
                stack.enter_context(patch(f"streamfill.{module}.SLICE_MS", slice_ms))
        # No process really dies here, so neither can a copy of it.
        verdict = lambda _: schedule.random.random() < 0.5  # noqa: E731
        stack.enter_context(patch("streamfill.daemon.store.suspect.survives", verdict))
        schedule.live(actions)


if __name__ == "__main__":
    logging.disable()
    first, count = map(int, sys.argv[1:])
    happened, failed = Counter(), 0
    for seed in range(first, first + count):
        try:
            run(seed, happened)
        except Exception as error:
            failed += 1
            print(f"seed {seed}: {error!r:.300}", flush=True)
    print(
        f"{count} schedules, {failed} failed;", ", ".join(f"{n} {k}" for k, n in happened.items())
    )
    sys.exit(bool(failed))
