"""Publish messages at a steady rate, and see each one confirmed."""

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Protocol

from streamfill.errors import StreamfillError

_PATIENCE_S = 30.0
_POLL_S = 0.25
_FIRST_REFUSAL = 0x80  # of MQTT's reason codes


class Link(Protocol):
    """What this needs of the daemon's connection."""

    label: str
    window: int

    @property
    def alive(self) -> bool: ...

    def publish(self, topic: str, payload: bytes, retain: bool) -> int: ...

    def flush(self) -> None: ...

    async def ended(self) -> StreamfillError: ...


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
                await self._confirm(link, all_but=link.window - 1)
                link.publish(self.topic, payload, False)
                self.sent += 1
        await self._confirm(link, all_but=0)

    async def _confirm(self, link: Link, all_but: int) -> None:
        deadline_s = time.monotonic() + _PATIENCE_S
        while link.alive and self.sent - self._confirmed > all_but:
            if time.monotonic() > deadline_s:
                raise StreamfillError(f"{link.label} has stopped confirming messages; see its log")
            link.flush()
            self._answered.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    await self._answered.wait()
        if self._worst_code >= _FIRST_REFUSAL:
            raise StreamfillError(
                f"{link.label} refused a message with reason code {self._worst_code}; "
                f"check that this user may publish on {self.topic}"
            )
        if not link.alive:
            raise await link.ended()
