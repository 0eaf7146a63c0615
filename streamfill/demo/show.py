"""Run the demo, and keep its summary on the terminal."""

import asyncio
import json
import os
import signal
import socket
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import aiomqtt
from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

from streamfill.demo.broker import embedded_broker
from streamfill.demo.score import Score
from streamfill.demo.sensors import SENSORS, SILENT_FROM_S, losses
from streamfill.errors import StreamfillError

HOST = "127.0.0.1"
_STATUS = "streamfill/demo/status"
_LOG_EVERY_S = 5
_console = Console(highlight=False, markup=False)


def free_address(wanted: str) -> str:
    """The address itself, or another port on its host if that one is taken."""
    host, _, port = wanted.rpartition(":")
    try:
        probe = socket.create_server((host, int(port)))
    except OSError:
        probe = socket.create_server((host, 0))
    with probe:
        return f"{host}:{probe.getsockname()[1]}"


def run(duration_s: float | None, http: str) -> None:
    port = int(free_address(f"{HOST}:0").rpartition(":")[2])
    with TemporaryDirectory(prefix="streamfill-demo-") as folder, embedded_broker(port):
        try:
            asyncio.run(_demo(port, Path(folder), http, duration_s))
        except aiomqtt.MqttError as error:
            raise StreamfillError(f"the demo's broker failed: {error}") from None


async def _demo(port: int, folder: Path, http: str, duration_s: float | None) -> None:
    stop, online, offline = asyncio.Event(), asyncio.Event(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    scores = {f"repaired/{sensor.topic}": Score(sensor) for sensor in SENSORS}
    nodelay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client(HOST, port, identifier="sensors", socket_options=nodelay) as client:
        await client.subscribe([(_STATUS, 1), *((topic, 1) for topic in scores)])
        watcher = asyncio.create_task(_watch(client, scores, online, offline))
        async with _daemon(port, folder, http, stop):
            await _wait_for_start(online, stop)
            if not stop.is_set():
                _introduce(port, http)
                await _simulate(client, list(scores.values()), stop, duration_s)
        if online.is_set():
            with suppress(TimeoutError):  # it follows the last of what the daemon held
                await asyncio.wait_for(offline.wait(), 2)
            _console.print(_table(list(scores.values())))
        watcher.cancel()


async def _wait_for_start(*events: asyncio.Event) -> None:
    """Show that time passes until one of them is set: on a line that moves, or in a log."""
    waits = [asyncio.create_task(event.wait()) for event in events]
    began, logged_s = time.monotonic(), 0
    _console.print("Starting. The first time, compiling the kernels takes about half a minute.")
    with _console.status("compiling") as status:
        while not (await asyncio.wait(waits, timeout=1, return_when=asyncio.FIRST_COMPLETED))[0]:
            elapsed_s = round(time.monotonic() - began)
            status.update(progress := f"compiling, {elapsed_s} s so far")
            if not _console.is_terminal and elapsed_s >= logged_s + _LOG_EVERY_S:
                _console.print(progress)
                logged_s = elapsed_s


def _configuration() -> str:
    """The sensors that ask for a method, and then every other topic."""
    methods = {sensor.topic: sensor.method for sensor in SENSORS if sensor.method != "auto"}
    return "\n".join(
        f'[[stream]]\ntopic = "{topic}"\nmethod = "{method}"\nmax_gap = 250\n'
        for topic, method in (methods | {"#": "auto"}).items()
    )


@asynccontextmanager
async def _daemon(port: int, folder: Path, http: str, stop: asyncio.Event) -> AsyncIterator[None]:
    log, config = folder / "log", folder / "streamfill.toml"
    config.write_text(_configuration())
    with log.open("wb") as errors:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "streamfill", "run", "--topic", "#", "--client-id", "demo"),
            *("--broker", f"mqtt://{HOST}:{port}", "--protocol", "3.1.1", "--http", http),
            *("--state-dir", str(folder / "state"), "-c", str(config)),
            stderr=errors,
            env={k: v for k, v in os.environ.items() if not k.startswith("STREAMFILL_")},
        )
    exited = asyncio.create_task(process.wait())
    exited.add_done_callback(lambda _: stop.set())
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        code = await exited
    if code > 0:
        raise StreamfillError(f"the demo's daemon failed:\n{log.read_text()}")


async def _watch(
    client: aiomqtt.Client, scores: dict[str, Score], online: asyncio.Event, offline: asyncio.Event
) -> None:
    async for message in client.messages:
        if (score := scores.get(message.topic.value)) is None:
            (online if message.payload == b"online" else offline).set()
            continue
        with suppress(ValueError, KeyError, TypeError):  # a real message, or a visitor's own
            body = json.loads(message.payload)
            score.judge(body["seq"], body[score.sensor.field], body["streamfill"]["method"])


async def _simulate(
    client: aiomqtt.Client, scores: list[Score], stop: asyncio.Event, duration_s: float | None
) -> None:
    def may_stop(own: Score) -> bool:
        """Whether no gap is open, and no sensor that falls silent still needs its neighbours."""
        if not stop.is_set() or own.in_gap:
            return False
        silent = (score for score in scores if score.sensor.falls_silent)
        return not any(score.in_gap or score.latest_s > own.latest_s for score in silent)

    # One start for all: the rooms share a climate only if their clocks agree.
    start = time.monotonic(), round(time.time() * 1000)
    sensors = asyncio.gather(*(_send(client, score, start, may_stop) for score in scores))
    if duration_s:
        asyncio.get_running_loop().call_later(duration_s, stop.set)
    with Live(console=_console, transient=True, auto_refresh=False) as live:
        while not sensors.done():
            live.update(_table(scores), refresh=True)
            await asyncio.wait([sensors], timeout=0.5)
    await sensors
    await asyncio.sleep(0.3)  # for the last messages to reach the daemon


async def _send(
    client: aiomqtt.Client,
    score: Score,
    start: tuple[float, int],
    may_stop: Callable[[Score], bool],
) -> None:
    sensor, random = score.sensor, Random(score.sensor.name)
    fates = zip(sensor.signal(random), losses(sensor, random), strict=False)
    began, began_ms = start
    for seq, (value, lost) in enumerate(fates):
        if may_stop(score):
            return
        await asyncio.sleep(began + seq / sensor.rate_hz - time.monotonic())
        reading = round(value, sensor.decimals)
        score.record(seq, reading, lost=lost)
        if not lost:
            body = {
                "seq": seq,
                "ts": began_ms + seq * 1000 // sensor.rate_hz,
                sensor.field: reading,
            }
            await client.publish(sensor.topic, json.dumps(body, separators=(",", ":")), qos=1)


def _introduce(port: int, http: str) -> None:
    address = f"-h {HOST} -p {port}"
    page = f"Status page: http://{http}/\n" if http != "off" else ""
    _console.print(
        f"\n{len(SENSORS)} sensors publish to mqtt://{HOST}:{port} through a lossy link.\n"
        f"The strain gauge is oversampled, and Dokuchaev's filter repairs it.\n"
        f"After {SILENT_FROM_S} s the office falls silent, and the other rooms fill in for it.\n"
        f"{page}\n"
        "Publish to it yourself, from two other terminals (5 is missing):\n"
        f"  mosquitto_sub {address} -t repaired/mine\n"
        "  for n in 1 2 3 4 6; do\n"
        f'    mosquitto_pub {address} -t mine -m "{{\\"seq\\":$n,\\"v\\":$n.5}}"; done\n\n'
        "Ctrl-C stops the demo.\n",
        soft_wrap=True,
    )


def _table(scores: list[Score]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, caption="True RMS error on the lost samples", pad_edge=False)
    table.add_column("sensor")
    for heading in ("sent", "lost", "filled", "streamfill", "linear", "ratio"):
        table.add_column(heading, justify="right")
    table.add_column("method")
    for score in scores:
        own, linear = score.errors()
        errors = (f"{own:.3g}", f"{linear:.3g}", f"{own / linear:.2f}") if linear else "---"
        counts = map(str, (score.sent, score.lost, score.filled))
        table.add_row(score.sensor.name, *counts, *errors, score.method)
    return table
