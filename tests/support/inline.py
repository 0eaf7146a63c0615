"""The real daemon on the test's own event loop, which spares the seconds that a process takes."""

import asyncio
import time

from streamfill.daemon import service
from streamfill.daemon.pipeline import Pipeline
from streamfill.daemon.status import Status
from streamfill.daemon.store.journal import Journal
from streamfill.daemon.web.routes import Routes
from streamfill.settings.load import load


async def eventually(condition, what="the condition", timeout=40.0):
    """Poll until the condition gives something true. The timeout only ends a failing test."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what() if callable(what) else what}")
        await asyncio.sleep(0.005)
    return result


class Inline:
    def __init__(self, folder, caplog, url, **flags):
        defaults = {"broker": url, "client_id": "gw", "topic": ["s/#"], "drain_timeout": "0.2"}
        settings = load(None, defaults | flags | {"state_dir": str(folder)})
        self._caplog = caplog
        self.pipeline, self.status = Pipeline(settings, Journal(settings)), Status(url)
        self._routes, self._stop = Routes(self.pipeline, self.status), asyncio.Event()
        daemon = service.Daemon(self.pipeline, self.status, self._stop)
        self._task = asyncio.create_task(daemon.run(asyncio.Event(), lambda: settings))

    @property
    def log(self):
        return "\n".join(self._caplog.messages)

    async def until(self, condition):
        def holds():
            assert not self._task.done(), self._task.result()
            return condition()

        return await eventually(holds, lambda: f"a condition; the log:\n{self.log}")

    async def online(self):
        await self.until(lambda: self.status.state == "online")
        return self

    async def expect_log(self, text):
        await self.until(lambda: text in self.log)

    async def readiness(self):
        response = await self._routes.respond("/readyz")
        return response.status, response.body.decode()

    async def stop(self):
        if not self._stop.is_set():
            self._stop.set()
            await self._task
            self.pipeline.close()
