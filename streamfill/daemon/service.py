"""The daemon's life: start, stay connected, reload, and stop cleanly."""

import asyncio
import gc
import logging
import random
import signal
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, closing, suppress
from typing import Any

from msgspec.structs import replace

from streamfill.daemon import systemd
from streamfill.daemon.compiler import compile_engine
from streamfill.daemon.driver import Driver
from streamfill.daemon.guard import guarded
from streamfill.daemon.pipeline import Pipeline
from streamfill.daemon.status import Status
from streamfill.daemon.store.journal import Journal, WriteError
from streamfill.daemon.topics import ANNOUNCEMENTS
from streamfill.daemon.web.http import serve
from streamfill.daemon.web.routes import Routes
from streamfill.errors import ConfigError, StreamfillError
from streamfill.mqtt import link as links
from streamfill.mqtt.credentials import endpoint
from streamfill.mqtt.link import Link, LinkError, Session
from streamfill.mqtt.reasons import FAILURE, reason
from streamfill.relay.messages import Signal
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 10.0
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
        await stack.enter_async_context(serve(settings.http, Routes(pipeline, status).respond))
        stack.callback(asyncio.create_task(systemd.watchdog(), name="watchdog").cancel)
        if await _compile(stop):
            # A full collection stalls every stream, and the streams make no cycles to collect.
            gc.freeze()
            gc.set_threshold(5000, 20, 100)
            with guarded():
                await Daemon(pipeline, status, stop).run(reload, load_again)


async def _compile(stop: asyncio.Event) -> bool:
    """False if told to stop first."""
    log.info("compiling the kernels; the first start takes up to a minute, later ones seconds")
    await _first_of(asyncio.create_task(compile_engine()), asyncio.create_task(stop.wait()))
    return not stop.is_set()


async def _first_of(*futures: asyncio.Future[Any]) -> None:
    """Wait for one of them, and raise its error if it has one."""
    done, _ = await asyncio.wait(futures, return_when=asyncio.FIRST_COMPLETED)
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
        self._set_status("connecting", f"connecting to {self._status.broker}")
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
        settings, retry_s = self._pipeline.settings, _FIRST_RETRY_S
        session = Session(settings.client_id, True, self._pipeline.topics.status)
        while not self._stop.is_set():
            began = time.monotonic()
            try:
                async with links.connect(settings, session, self._driver) as link:
                    await self._serve(link)
            except (LinkError, ConfigError) as error:  # a certificate may be in mid-renewal
                self._complain("disconnected", f"{error}. Retrying")
            finally:
                self._driver.closed()
            lasted = time.monotonic() - began > _LAST_RETRY_S
            retry_s = _FIRST_RETRY_S if lasted else min(2 * retry_s, _LAST_RETRY_S)
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))

    async def _serve(self, link: Link) -> None:
        if not link.session_present and self._pipeline.journal.subscriptions():
            log.warning("the broker has forgotten our session, and what it had queued for us")
        ended = asyncio.create_task(link.ended(), name="ended")
        try:
            while not ended.done():
                self._resubscribe.clear()
                subscribed = await self._subscribe(link)
                again = asyncio.create_task(self._resubscribe.wait(), name="resubscribe")
                timeout = None if subscribed else _LAST_RETRY_S / 2
                await asyncio.wait([ended, again], timeout=timeout, return_when="FIRST_COMPLETED")
                again.cancel()
            raise ended.result()
        finally:
            ended.cancel()

    async def _subscribe(self, link: Link) -> bool:
        journal, topics = self._pipeline.journal, self._pipeline.topics
        wanted = topics.subscriptions + [ANNOUNCEMENTS] * topics.could_loop
        # The session outlives the process, and with it filters that are no longer wanted.
        stale = sorted(set(journal.subscriptions()) - set(wanted))
        with suppress(WriteError):
            journal.set_subscriptions({*stale, *wanted})
        if topics.could_loop:  # first, so that a peer is known before its retained output comes
            await link.subscribe([ANNOUNCEMENTS])
        granted = await link.subscribe(topics.subscriptions)
        self._driver.resume()
        if stale:
            await link.unsubscribe(stale)
            with suppress(WriteError):
                journal.set_subscriptions(set(wanted))
        if refused := [(p, code) for p, code in granted.items() if code >= FAILURE]:
            listed = ", ".join(f"{pattern!r} ({reason(code)})" for pattern, code in refused)
            cure = "check its access rules. Retrying"
            self._complain("refused", f"the broker refused the subscription to {listed}; {cure}")
            return False
        if 0 in granted.values():
            log.warning("the broker granted only QoS 0, so it will not resend what a crash loses")
        if not self._stop.is_set():
            self._driver.set_status(b"online")
            version = "5" if link.v5 else "3.1.1"
            patterns = ", ".join(self._pipeline.settings.topics)
            self._set_status("online", f"online at {link.label} (MQTT {version}) for {patterns}")
            log.info("%s", self._status.detail)
            self._complained = ("", 0.0)
        return True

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
        self._set_status("stopping", "stopping")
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
        pipeline.runner.checkpoints.begin(self._driver.now)
        while pipeline.keep_house(self._driver.now) and time.monotonic() < deadline:
            pass
        held = pipeline.totals()["held"]
        log.info("stopped%s", f"; {held} messages wait in the journal" if held else "")

    def _complain(self, state: str, detail: str) -> None:
        """Log a cause once, and then only now and again."""
        self._set_status(state, detail)
        last, at = self._complained
        if not self._stop.is_set() and (detail != last or time.monotonic() > at + _REMIND_S):
            self._complained = detail, time.monotonic()
            log.warning("%s", detail)

    def _set_status(self, state: str, detail: str) -> None:
        self._status.state, self._status.detail = state, detail
        systemd.notify(f"STATUS={detail}")
