"""Publish messages at a steady rate, and see each one confirmed."""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from streamfill.errors import StreamfillError
from streamfill.mqtt import failures, reasons
from streamfill.mqtt.link import Link

_POLL_S = 0.05


class Publisher:
    """Also the link's listener."""

    def __init__(self, topic: str, rate_hz: float) -> None:
        self.topic, self.rate_hz = topic, rate_hz
        self.sent = self.dropped = 0
        self._confirmed = self._worst_code = 0
        self._answered = asyncio.Event()

    def opened(self, link: object) -> None:
        """Nothing is subscribed to."""

    def received(self, messages: object, ids: object, replies: list[tuple[int, int]]) -> None:
        self._confirmed += len(replies)
        self._worst_code = max([self._worst_code, *(code for _, code in replies)])
        self._answered.set()

    async def publish(self, link: Link, payloads: Iterable[bytes | None]) -> None:
        """A None is a message that is dropped: its time passes, and nothing is sent."""
        start_s = time.monotonic()
        for number, payload in enumerate(payloads):
            if (wait_s := start_s + number / self.rate_hz - time.monotonic()) > 0:
                link.flush()
                await asyncio.sleep(wait_s)
            if payload is None:
                self.dropped += 1
            else:
                await self._wait(link, until=lambda: self._in_flight < link.window)
                link.publish(self.topic, payload, False)
                self.sent += 1
        await self._wait(link, until=lambda: not self._in_flight)

    @property
    def _in_flight(self) -> int:
        return self.sent - self._confirmed

    async def _wait(self, link: Link, until: Callable[[], bool]) -> None:
        """The link ends by itself if an answer is overdue."""
        while link.alive and not until():
            link.flush()
            self._answered.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    await self._answered.wait()
        if (code := self._worst_code) >= reasons.FAILURE:
            refusal = f"{link.label} refused a publish on {self.topic!r} ({reasons.reason(code)})"
            raise StreamfillError(f"{refusal}; {failures.cure(code)}")
        if not link.alive:
            raise await link.ended()
