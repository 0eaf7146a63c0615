"""Drive the pipeline from the connection and from timers."""

import asyncio
import logging
import time

from streamfill.daemon.pipeline import Pipeline
from streamfill.mqtt.link import Link
from streamfill.mqtt.reasons import FAILURE, reason
from streamfill.relay.messages import Message, Signal

log = logging.getLogger("streamfill")

_HOUSEKEEPING_S = 0.1
_SYNC_S = 30.0
_SYNC_BYTES = 4 * 2**20
_SLICE_S = 0.002


class Driver:
    """The streams' clock runs only while connected, so an outage times out no gap."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.link: Link | None = None
        self._loop = asyncio.get_running_loop()
        self.failure: asyncio.Future[None] = self._loop.create_future()
        self._clock = pipeline.journal.now  # while away; while connected, its offset
        self._to_acknowledge: list[int] = []
        self._notices: dict[str, bytes] = {}  # retained news of the daemon itself, yet to be sent
        self._notices_in_flight: dict[int, tuple[str, bytes]] = {}
        self._answered = False  # so a hangup from now on may be about something we published
        self._timer: asyncio.TimerHandle | None = None
        self._synced = self._loop.time()
        self._wake()

    @property
    def now(self) -> float:
        return self._clock + self._loop.time() if self.link else self._clock

    @property
    def settled(self) -> bool:
        """The broker has confirmed all that there is to send."""
        return self.pipeline.settled and not (self._notices or self._notices_in_flight)

    def opened(self, link: Link) -> None:
        self.closed()
        self._clock, self.link, self._answered = self._clock - self._loop.time(), link, False
        self.pipeline.signal(Signal.INTERRUPT)
        self._schedule(0)

    def closed(self) -> None:
        if self.link:
            self._clock, self.link = self.now, None
            self.pipeline.outbox.reclaim(self._loop.time(), hung_up=self._answered)
            self._to_acknowledge, self._notices, self._notices_in_flight = [], {}, {}

    def received(
        self, messages: list[Message], to_acknowledge: list[int], replies: list[tuple[int, int]]
    ) -> None:
        try:
            for packet_id, code in replies:
                self._answer(packet_id, code)
            self._to_acknowledge += to_acknowledge
            self.pipeline.offer(messages, at_most_once=not to_acknowledge)
            self.turn()
        except Exception as error:
            self._fail(error)

    def resume(self) -> None:
        """Start publishing, now that the broker has answered on this connection."""
        topics = self.pipeline.topics
        self._answered, self._notices[topics.announces_on] = True, topics.announcement
        self.turn()

    def set_status(self, status: bytes) -> None:
        self._notices[self.pipeline.topics.status] = status
        self.turn()

    def turn(self) -> None:
        pipeline, link, now = self.pipeline, self.link, self.now
        pipeline.turn(now, time.time())
        if link and link.alive:
            self._send(link)
        if pipeline.can_catch_up:
            self._schedule(0)
        elif link:
            self._schedule(pipeline.next_due - now)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _send(self, link: Link) -> None:
        outbox, in_flight = self.pipeline.outbox, self._notices_in_flight
        # First, or a broker that hangs up on the output would send its input again for ever.
        if self._to_acknowledge and self.pipeline.accepted:
            link.acknowledge(self._to_acknowledge)
            self._to_acknowledge = []
        # Notices take the next free places in the broker's window, ahead of any output.
        while self._notices and outbox.in_flight + len(in_flight) < link.window:
            topic, payload = self._notices.popitem()
            in_flight[link.publish(topic, payload, retain=True)] = topic, payload
        if self._answered and not self._notices:
            outbox.send(link, len(in_flight), self._loop.time())
        link.flush()

    def _answer(self, packet_id: int, code: int) -> None:
        if packet_id not in self._notices_in_flight:
            return self.pipeline.outbox.answer(packet_id, code, self._loop.time())
        topic, payload = self._notices_in_flight.pop(packet_id)
        if code >= FAILURE:
            cause = reason(code)
            log.error(
                "the broker refused a publish on %r (%s); check its access rules", topic, cause
            )
        elif payload == b"offline" and self.link:
            self.link.needs_will = False
        return None

    def _schedule(self, delay_s: float) -> None:
        when = self._loop.time() + min(delay_s, _HOUSEKEEPING_S)
        if self._timer is None or when < self._timer.when():
            self.stop()
            self._timer = self._loop.call_at(when, self._wake)

    def _wake(self) -> None:
        self._timer = None
        try:
            pipeline, time_s = self.pipeline, self._loop.time()
            while pipeline.can_catch_up and self._loop.time() < time_s + _SLICE_S:
                pipeline.catch_up()
            if self.link:
                pipeline.outbox.retry(time_s)
            written = pipeline.journal.written
            if written > _SYNC_BYTES or (written and time_s > self._synced + _SYNC_S):
                self._synced = time_s
                pipeline.journal.sync_in_background()
            more = pipeline.keep_house(self.now)
            self.turn()
            # A sweep takes at most half of the time, so that messages flow between its slices.
            spent_s = self._loop.time() - time_s
            waiting = pipeline.runner.checkpoints.busy and self.link
            self._schedule(spent_s if more else 0.005 if waiting else _HOUSEKEEPING_S)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        """Nothing more is acknowledged, so a restart finds all in the journal or the broker."""
        self._to_acknowledge, self.link = [], None
        if not self.failure.done():
            self.failure.set_exception(error)
