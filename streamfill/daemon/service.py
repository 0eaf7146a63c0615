"""The daemon's life: start, stay connected, reload, and stop cleanly."""

import asyncio
import gc
import logging
import signal
import time
from asyncio import FIRST_COMPLETED
from collections.abc import Callable
from contextlib import AsyncExitStack, closing, suppress
from typing import Any

from msgspec.structs import replace

from streamfill.daemon import systemd
from streamfill.daemon.compiler import compile_engine
from streamfill.daemon.driver import Driver
from streamfill.daemon.guard import guarded
from streamfill.daemon.pipeline import Pipeline
from streamfill.daemon.shedding import shed_the_compiler
from streamfill.daemon.status import Status
from streamfill.daemon.store.journal import Journal, WriteError
from streamfill.daemon.subscribing import subscribe
from streamfill.daemon.web.http import serve
from streamfill.daemon.web.routes import Routes
from streamfill.errors import ConfigError, StreamfillError
from streamfill.mqtt import negotiation, subscriptions
from streamfill.mqtt.backoff import Backoff
from streamfill.mqtt.credentials import endpoint
from streamfill.mqtt.failures import Ending, LinkError
from streamfill.mqtt.link import Link
from streamfill.mqtt.session import Session
from streamfill.mqtt.subscriptions import Refusals
from streamfill.relay.messages import Signal
from streamfill.relay.topics import ANNOUNCEMENTS
from streamfill.settings.model import DEFAULT_HTTP, Settings

log = logging.getLogger("streamfill")

_REMIND_S = 600.0
_RELOADED = ("topics", "exclude", "streams", "fallback")


async def run(settings: Settings, load_again: Callable[[], Settings]) -> None:
    """Returns after SIGTERM or SIGINT."""
    status = Status(endpoint(settings).label)
    stop, reload = asyncio.Event(), asyncio.Event()
    loop = asyncio.get_running_loop()
    for number, event in ((signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, reload)):
        loop.add_signal_handler(number, event.set)
    async with AsyncExitStack() as stack:
        pipeline = stack.enter_context(closing(Pipeline(settings, Journal(settings))))
        respond, chosen = Routes(pipeline, status).respond, settings.http != DEFAULT_HTTP
        server = serve(settings.http, respond, "status page", "/", required=chosen)
        await stack.enter_async_context(server)
        stack.callback(asyncio.create_task(systemd.watchdog(), name="watchdog").cancel)
        if await _compile(stop):
            # A full collection stalls every stream, and the streams make no cycles to collect.
            gc.freeze()
            gc.set_threshold(5000, 20, 100)
            shed_the_compiler()
            with guarded():
                await Daemon(pipeline, status, stop).run(reload, load_again)


async def _compile(stop: asyncio.Event) -> bool:
    """False if told to stop first."""
    log.info("compiling the kernels; the first start takes up to a minute, later ones seconds")
    await _first_of(asyncio.create_task(compile_engine()), asyncio.create_task(stop.wait()))
    return not stop.is_set()


async def _first_of(*futures: asyncio.Future[Any]) -> None:
    """Wait for one of them, and raise its error if it has one."""
    done, _ = await asyncio.wait(futures, return_when=FIRST_COMPLETED)
    for future in done:
        future.result()


class Daemon:
    def __init__(self, pipeline: Pipeline, status: Status, stop: asyncio.Event) -> None:
        self._pipeline, self._status, self._stop = pipeline, status, stop
        self._driver = Driver(pipeline)
        self._resubscribe = asyncio.Event()
        self._complained = ("", 0.0)

    async def run(self, reload: asyncio.Event, load_again: Callable[[], Settings]) -> None:
        # Ready means started: a broker that is away must not make systemd give up on us.
        systemd.notify("READY=1")
        self._status.move_to("connecting", f"connecting to {self._status.broker}")
        tasks = [
            asyncio.create_task(self._stay_connected(), name="connection"),
            asyncio.create_task(self._reload_on(reload, load_again), name="reload"),
            asyncio.create_task(self._stop.wait(), name="stop"),
        ]
        try:
            await _first_of(*tasks, self._driver.failure)
            deadline = time.monotonic() + self._pipeline.settings.drain_timeout
            await self._drain(deadline)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            self._driver.stop()
        self._save(deadline)

    async def _stay_connected(self) -> None:
        settings, backoff = self._pipeline.settings, Backoff()
        session = Session(settings.client_id, True, self._pipeline.topics.status)
        while not self._stop.is_set():
            try:
                async with negotiation.connect(settings, session, self._driver) as link:
                    await self._serve(link)
            except (LinkError, ConfigError) as error:  # a certificate may be in mid-renewal
                self._complain("disconnected", f"{error}. Retrying")
            finally:
                blamed = self._driver.closed()
            await asyncio.sleep(backoff.next_delay_s(at_once=blamed))

    async def _serve(self, link: Link) -> None:
        if not link.session_present and self._pipeline.journal.subscriptions():
            log.warning("the broker has forgotten our session, and what it had queued for us")
        ended = asyncio.create_task(link.ended(), name="ended")
        refusals: Refusals = {}
        self._resubscribe.set()
        try:
            while not ended.done():
                if self._resubscribe.is_set():
                    self._resubscribe.clear()
                    refusals = await self._subscribe(link)
                else:  # only those, or the others might be sent their stored messages again
                    refusals = await subscriptions.subscribe(link, list(refusals))
                self._report(link, refusals)
                self._driver.resume()
                again = asyncio.create_task(self._resubscribe.wait(), name="resubscribe")
                timeout = subscriptions.RETRY_S if refusals else None
                try:
                    await asyncio.wait([ended, again], timeout=timeout, return_when=FIRST_COMPLETED)
                finally:
                    again.cancel()
            raise ended.result()
        finally:
            ended.cancel()

    async def _subscribe(self, link: Link) -> Refusals:
        journal, topics = self._pipeline.journal, self._pipeline.topics
        wanted = {*topics.subscriptions, *[ANNOUNCEMENTS] * topics.could_loop}
        # The session outlives the process, and with it filters that are no longer wanted.
        stale = set(journal.subscriptions()) - wanted
        with suppress(WriteError):
            journal.set_subscriptions(stale | wanted)
        refusals = await subscribe(link, topics)
        try:
            await subscriptions.unsubscribe(link, sorted(stale))
        except LinkError as error:
            # Asking again would cost every connection, and what they bring is ignored anyway.
            if error.ending not in (Ending.HUNG_UP, Ending.OVERDUE):
                raise
        with suppress(WriteError):
            journal.set_subscriptions(wanted)
        return refusals

    def _report(self, link: Link, refusals: Refusals) -> None:
        if self._stop.is_set() or not link.alive:
            return
        if refusals:
            self._complain("refused", f"{subscriptions.explain(refusals)}. Retrying")
            return
        self._driver.set_status(b"online")
        version = "5" if link.offer.v5 else "3.1.1"
        patterns = ", ".join(self._pipeline.settings.topics)
        self._status.move_to("online", f"online at {link.label} (MQTT {version}) for {patterns}")
        log.info("%s", self._status.detail)
        self._complained = ("", 0.0)

    async def _reload_on(self, reload: asyncio.Event, load_again: Callable[[], Settings]) -> None:
        while await reload.wait():
            reload.clear()
            try:
                new, old = load_again(), self._pipeline.settings
            except StreamfillError as error:
                log.error("reload failed, and the old settings stay: %s", error)
                continue
            merged = replace(old, **{name: getattr(new, name) for name in _RELOADED})
            if fixed := [f for f in old.__struct_fields__ if getattr(merged, f) != getattr(new, f)]:
                log.warning("a change of %s needs a restart", ", ".join(fixed))
            self._pipeline.reconfigure(merged)
            self._driver.turn()
            if merged.topics != old.topics:
                self._resubscribe.set()
            log.info("reloaded the stream settings")

    async def _drain(self, deadline: float) -> None:
        """Release what is held. Without a broker it stays in the journal instead."""
        systemd.notify("STOPPING=1")
        self._status.move_to("stopping", "stopping")
        driver, pipeline = self._driver, self._pipeline
        if driver.link:
            pipeline.signal(Signal.FLUSH)
            driver.turn()
            pipeline.stop()
            await self._until_settled(deadline - 0.1 * pipeline.settings.drain_timeout)
            driver.set_status(b"offline")
            await self._until_settled(max(deadline, time.monotonic() + 0.5))

    async def _until_settled(self, deadline: float) -> None:
        while self._driver.link and not self._driver.settled and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.005)

    def _save(self, deadline: float) -> None:
        """Saving only shortens the next start: the journal has what does not get saved."""
        pipeline = self._pipeline
        pipeline.journal.syncer.wait()
        pipeline.runner.checkpoints.begin(self._driver.now)
        while pipeline.maintain(self._driver.now) and time.monotonic() < deadline:
            pass
        with suppress(WriteError):  # the next start finds them in the write-ahead log
            pipeline.journal.commit_wal()
        held = pipeline.totals()["held"]
        log.info("stopped%s", f"; {held} messages wait in the journal" if held else "")

    def _complain(self, state: str, detail: str) -> None:
        """Log a cause once, and then only now and again."""
        self._status.move_to(state, detail)
        last, at = self._complained
        if not self._stop.is_set() and (detail != last or time.monotonic() > at + _REMIND_S):
            self._complained = detail, time.monotonic()
            log.warning("%s", detail)
