"""Listen under a client id of our own, and then report what a real run would do."""

import asyncio
import logging
import secrets
import signal
import time

from streamfill.daemon.dry_run import volume
from streamfill.daemon.dry_run.findings import Findings
from streamfill.daemon.subscribing import subscribe
from streamfill.errors import StreamfillError
from streamfill.mqtt import negotiation, subscriptions
from streamfill.mqtt.link import Link
from streamfill.mqtt.session import Session
from streamfill.relay.messages import Message, Moment, Signal
from streamfill.relay.topics import Topics
from streamfill.settings.model import Settings
from streamfill.streams.core import Core

log = logging.getLogger("streamfill")


def run(settings: Settings, duration_s: float) -> str:
    # The streams run afterwards: compiling their kernels meanwhile would distort arrival times.
    began = time.monotonic()
    heard = asyncio.run(_listen(settings, duration_s))
    return report(settings, heard, time.monotonic() - began)


def report(settings: Settings, heard: list[tuple[Moment, Message]], seconds: float) -> str:
    core, moment = Core(settings), Moment(0, 0.0, 0.0)
    for number, (moment, message) in enumerate(heard):
        core.step(moment, [message], number)
        core.relay.collect()  # nothing is published
    core.step(moment, signal=Signal.FLUSH)
    volumes = volume.measure(message for _, message in heard)
    return Findings(settings, core.processor.topics, volumes, seconds).text()


class _Recorder:
    def __init__(self, settings: Settings) -> None:
        self.heard: list[tuple[Moment, Message]] = []
        self.enough = asyncio.Event()
        self._topics = Topics(settings)
        self._room_bytes = settings.max_held
        self._began = time.monotonic()

    def opened(self, link: Link) -> None:
        self._link = link

    def received(
        self, messages: list[Message], to_acknowledge: list[int], replies: list[tuple[int, int]]
    ) -> None:
        self._link.acknowledge(to_acknowledge)
        self._link.flush()
        for message in messages:
            self._topics.hear(message)
        wanted = [message for message in messages if self._topics.wants(message.topic)]
        moment = Moment(0, time.monotonic() - self._began, time.time())
        self.heard += [(moment, message) for message in wanted]
        self._room_bytes -= sum(512 + len(message.payload) for message in wanted)
        if self._room_bytes < 0:
            self.enough.set()


async def _listen(settings: Settings, duration_s: float) -> list[tuple[Moment, Message]]:
    recorder = _Recorder(settings)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, recorder.enough.set)
    session = Session(f"{settings.client_id}-dry-{secrets.token_hex(3)}")
    async with negotiation.connect(settings, session, recorder) as link:
        if refusals := await subscribe(link, Topics(settings)):
            raise StreamfillError(subscriptions.explain(refusals))
        log.info("listening to %s for %g s; Ctrl-C reports sooner", link.label, duration_s)
        ended, enough = (
            asyncio.create_task(link.ended()),
            asyncio.create_task(recorder.enough.wait()),
        )
        await asyncio.wait([ended, enough], timeout=duration_s, return_when="FIRST_COMPLETED")
        if ended.done():
            log.warning("%s; reporting on what was heard", ended.result())
    return recorder.heard
