"""Get the engine compiled without blocking the event loop, or keeping the compiler's memory."""

import asyncio
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress

from streamfill.engine.advance import advance
from streamfill.engine.channel import warm_up
from streamfill.jit.loading import can_be_cached, runs_without_compiling

_FILL_CACHE = "import gc; gc.disable(); import streamfill.engine.channel as c; c.warm_up()"


async def compile_engine() -> None:
    # Compiling leaves over 100 MiB behind, so a child does it wherever there is a cache to fill.
    if can_be_cached(advance) and not runs_without_compiling(warm_up):
        child = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-c", _FILL_CACHE, stderr=asyncio.subprocess.DEVNULL
        )
        try:
            await child.wait()  # if it fails, so will the attempt below, and say why
        finally:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()
    await asyncio.wrap_future(_warm_up_in_thread())


def _warm_up_in_thread() -> Future[None]:
    """Warm up in a daemon thread, since an executor's threads are waited for at exit."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def work() -> None:
        try:
            warm_up()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, name="compile", daemon=True).start()
    return done
