"""What both directions of the bridge share: stay connected to MQTT until told to stop."""

import asyncio
import logging
import random
import signal
import time
from collections.abc import Callable
from typing import Protocol

from streamfill.errors import ConfigError
from streamfill.mqtt import link as links
from streamfill.mqtt.credentials import endpoint
from streamfill.mqtt.link import Link, LinkError, Listener, Session
from streamfill.rate_limit import TokenBucket
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

POLL_S = 0.1  # no wait is longer, so that a stop or a lost connection is noticed
_RETRY_S = 2.0


class Carrier(Listener, Protocol):
    async def carry(self, link: Link, stop: asyncio.Event) -> None:
        """Work until `stop` is set or the link ends. Raises LinkError to be tried again."""


class Complaints:
    """Errors that may come with every message, logged a few times a minute."""

    def __init__(self) -> None:
        self._allowance = TokenBucket()

    def tell(self, text: str) -> None:
        if self._allowance.spend(time.monotonic(), burst=3, refill_s=60):
            more, self._allowance.suppressed = self._allowance.suppressed, 0
            log.error("%s%s", text, f" ({more} more errors were not logged)" if more else "")


async def run(settings: Settings, session: Session, new_carrier: Callable[[], Carrier]) -> None:
    """Each connection gets a new carrier: what the last left unconfirmed is delivered again."""
    endpoint(settings)  # a wrong setting ends the start; later, a certificate may be in renewal
    stop, complaints = asyncio.Event(), Complaints()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    while not stop.is_set():
        try:
            async with links.connect(settings, session, carrier := new_carrier()) as link:
                await carrier.carry(link, stop)
                if not stop.is_set():
                    raise await link.ended()
        except (LinkError, ConfigError) as error:
            complaints.tell(f"{error}. Retrying")
            await asyncio.sleep(_RETRY_S * random.uniform(0.5, 1))
    log.info("stopped")
