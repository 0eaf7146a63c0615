"""Drive the pipeline from the connection and from timers."""

import asyncio
import math
import time

from streamfill.daemon.pipeline import Pipeline
from streamfill.daemon.sender import Sender
from streamfill.mqtt.link import Link
from streamfill.relay.messages import Message, Signal

_MAINTENANCE_S = 0.1
_SLICE_S = 0.002
_OUTPUT_FIRST_S = 0.04  # at most, that deadlines wait for earlier output to be sent


class Driver:
    """The streams' clock runs only while connected, so an outage times out no gap."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.link: Link | None = None
        self._loop = asyncio.get_running_loop()
        self.failure: asyncio.Future[None] = self._loop.create_future()
        self._clock = pipeline.journal.now  # while away; while connected, its offset
        self._to_acknowledge: list[int] = []
        self._sender = Sender(pipeline.outbox)
        self._timer: asyncio.TimerHandle | None = None
        self._wake_at = math.inf
        self._output_first_until = 0.0
        self._wake()

    @property
    def now(self) -> float:
        return self._clock + time.monotonic() if self.link else self._clock

    @property
    def settled(self) -> bool:
        """The broker has confirmed all that there is to send."""
        return self.pipeline.settled and self._sender.notices.settled

    def opened(self, link: Link) -> None:
        self.closed()
        self._clock, self.link = self._clock - time.monotonic(), link
        self.pipeline.signal(Signal.INTERRUPT)
        self._schedule(0)

    def closed(self) -> bool:
        """True if a publish may have ended the connection."""
        if not (link := self.link):
            return False
        self._clock, self.link, self._to_acknowledge = self.now, None, []
        return self._sender.closed(link)

    def received(
        self, messages: list[Message], to_acknowledge: list[int], replies: list[tuple[int, int]]
    ) -> None:
        try:
            if replies and self.link:
                self._sender.answer(self.link, replies)
            if messages or to_acknowledge:
                self._to_acknowledge += to_acknowledge
                self.pipeline.offer(messages, at_most_once=not to_acknowledge)
            elif not (self._sender.waits_for_replies or self.pipeline.can_catch_up):
                return
            self.turn()
        except Exception as error:
            self._fail(error)

    def resume(self) -> None:
        """Start publishing, now that the broker has answered on this connection."""
        self._sender.resume(self.pipeline.topics)
        self.turn()

    def set_status(self, status: bytes) -> None:
        self._sender.notices.post(self.pipeline.topics.status, status, time.monotonic())
        self.turn()

    def turn(self) -> None:
        pipeline, link, time_s = self.pipeline, self.link, time.monotonic()
        now = self._clock + time_s if link else self._clock
        is_output_first = time_s < self._output_first_until and pipeline.outbox.has_unsent
        pipeline.turn(now, time.time(), serve_deadlines=not is_output_first)
        is_behind = pipeline.can_catch_up
        if link and link.alive:
            # First, or a broker that hangs up on the output would send its input again for ever.
            if self._to_acknowledge and pipeline.accepted:
                link.acknowledge(self._to_acknowledge)
                self._to_acknowledge = []
            self._sender.send(link, time_s)
            self._sender.limit_wake_ups(link, is_behind)
        if is_behind:
            self._schedule(0)
        elif link and pipeline.core.relay.is_due(self._clock + self._wake_at):
            self._schedule_deadline(pipeline.next_due - now, is_output_first)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _schedule_deadline(self, delay_s: float, is_output_first: bool) -> None:
        """A slice can fill several windows, and every topic would wait behind a pile of them."""
        if self.pipeline.outbox.has_unsent:
            time_s = time.monotonic()
            if not is_output_first:
                self._output_first_until = time_s + _OUTPUT_FIRST_S
            delay_s = max(delay_s, self._output_first_until - time_s)
        self._schedule(delay_s)

    def _schedule(self, delay_s: float) -> None:
        delay_s = min(delay_s, _MAINTENANCE_S)
        if (wake_at := time.monotonic() + delay_s) < self._wake_at:
            self.stop()
            self._timer, self._wake_at = self._loop.call_later(delay_s, self._wake), wake_at

    def _wake(self) -> None:
        try:
            if self.link:
                self.link.poll()
            self.stop()
            self._wake_at = math.inf
            pipeline, time_s = self.pipeline, time.monotonic()
            while pipeline.can_catch_up and time.monotonic() < time_s + _SLICE_S:
                pipeline.catch_up()
            if self.link:
                pipeline.outbox.retry(time_s)
            more = pipeline.maintain(self.now)
            pipeline.journal.sync_if_due(time_s)
            self.turn()
            # A checkpoint takes at most half of the time, so that messages flow between its slices.
            spent_s = time.monotonic() - time_s
            waiting = pipeline.runner.checkpoints.busy and self.link
            self._schedule(spent_s if more else 0.005 if waiting else _MAINTENANCE_S)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        """Nothing more is acknowledged, so a restart finds all in the journal or the broker."""
        self._to_acknowledge, self.link = [], None
        if not self.failure.done():
            self.failure.set_exception(error)
