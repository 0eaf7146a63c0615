"""What both directions of the bridge share: stay connected to MQTT until told to stop."""

import asyncio
import logging
import signal
import time
from contextlib import suppress
from typing import Protocol

from streamfill.cluster.bridge.monitor import Figures, Monitor
from streamfill.daemon.web.http import serve
from streamfill.errors import ConfigError
from streamfill.mqtt import negotiation
from streamfill.mqtt.backoff import Backoff
from streamfill.mqtt.credentials import endpoint
from streamfill.mqtt.failures import LinkError
from streamfill.mqtt.link import Link, Listener
from streamfill.mqtt.session import Session
from streamfill.rate_limit import TokenBucket
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

POLL_S = 0.1  # no wait is longer, so that a stop or a lost connection is noticed


class Carrier(Listener, Figures, Protocol):
    async def carry(self, link: Link, stop: asyncio.Event) -> None:
        """Work until `stop` is set or the link ends."""

    async def closed(self) -> bool:
        """A connection has ended or failed. True if a publish may have ended it."""


class Complaints:
    """Errors that may come with every message, logged a few times a minute."""

    def __init__(self) -> None:
        self._allowance = TokenBucket()

    def tell(self, text: str) -> None:
        if self._allowance.spend(time.monotonic(), burst=3, refill_s=60):
            more = self._allowance.take_suppressed()
            log.error("%s%s", text, f" ({more} more errors were not logged)" if more else "")


async def run(settings: Settings, session: Session, carrier: Carrier) -> None:
    endpoint(settings)  # a wrong setting ends the start; later, a certificate may be in renewal
    monitor = Monitor(carrier)
    async with serve(settings.http, monitor.respond, "metrics", "/metrics", required=True):
        await _stay_connected(settings, session, carrier, monitor)


async def _stay_connected(
    settings: Settings, session: Session, carrier: Carrier, monitor: Monitor
) -> None:
    stop, complaints, backoff = asyncio.Event(), Complaints(), Backoff()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    while not stop.is_set():
        try:
            async with negotiation.connect(settings, session, carrier) as link:
                monitor.online = True
                await carrier.carry(link, stop)
                if not stop.is_set():
                    raise await link.ended()
        except (LinkError, ConfigError) as error:
            monitor.online = False
            complaints.tell(f"{error}. Retrying")
            await wait(stop, backoff.next_delay_s(at_once=await carrier.closed()))
    log.info("stopped")


async def wait(event: asyncio.Event, at_most_s: float = POLL_S) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(at_most_s):
            await event.wait()
