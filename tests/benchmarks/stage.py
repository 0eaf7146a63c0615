"""One relay between a source and a sink, on a mosquitto of its own."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from tests.benchmarks import relays
from tests.benchmarks.load import Sink, Source
from tests.support.brokers import Mosquitto
from tests.support.daemons import Daemon
from tests.support.waiting import free_port, until

_BACKLOG = 5000  # at most this many are waiting at the broker


class Stage:
    def __init__(self, port, pid, daemon):
        self.source, self.sink = Source(port), Sink(port)
        self.process, self.daemon = psutil.Process(pid), daemon
        until(self._answers, "the relay", timeout=180)
        time.sleep(0.5)

    def _answers(self):
        self.source.send([(b"s/probe", b"{}")])
        time.sleep(0.2)
        return self.sink.real

    @property
    def cpu_s(self):
        return sum(self.process.cpu_times()[:2])

    @property
    def rss_mib(self):
        return self.process.memory_info().rss / 2**20

    def flood(self, messages, count):
        """Send as fast as they are taken. Gives the relay's CPU seconds."""
        began, goal = self.cpu_s, self.sink.real
        while count > 0:
            batch = list(islice(messages, min(count, 500)))
            self.source.send(batch)
            count, goal = count - len(batch), goal + len(batch)
            # Held messages come out only as later ones go in, so a pause is no reason to stop.
            deadline = time.monotonic() + 0.1
            while goal - self.sink.real > _BACKLOG and time.monotonic() < deadline:
                time.sleep(0.002)
        until(lambda: self.sink.real >= goal, "the relay to catch up", timeout=600)
        return self.cpu_s - began

    def pace(self, messages, count, rate_hz):
        """Send one at a time. Gives the CPU seconds, and each message's delay."""
        batch, sent, goal = list(islice(messages, count)), {}, self.sink.real + count
        self.sink.times, began, start = {}, self.cpu_s, time.perf_counter()
        for at, (topic, payload) in enumerate(batch):
            time.sleep(max(0, start + at / rate_hz - time.perf_counter()))
            sent[f"repaired/{topic.decode()}", payload] = time.perf_counter()
            self.source.send([(topic, payload)])
        until(lambda: self.sink.real >= goal, "the relay to catch up", timeout=600)
        times, self.sink.times = self.sink.times, None
        return self.cpu_s - began, [times[key] - at for key, at in sent.items() if key in times]


@contextmanager
def stage(relay, *flags):
    """`relay` is streamfill, aiomqtt, paho, or the path of Node-RED's red.js."""
    with TemporaryDirectory() as name:
        folder, daemon = Path(name), None
        broker = Mosquitto(folder / "mosquitto").start()
        if relay == "streamfill":
            daemon = Daemon(folder, broker.url, "--topic", "s/#", *flags).start()
            process = daemon.process
        elif relay in ("aiomqtt", "paho"):
            process = subprocess.Popen([sys.executable, relays.__file__, relay, str(broker.port)])
        else:
            (folder / "flows.json").write_text(json.dumps(relays.node_red_flow(broker.port)))
            settings = {"uiHost": "127.0.0.1", "uiPort": free_port(), "httpAdminRoot": False}
            settings |= {"flowFile": "flows.json", "telemetry": {"enabled": False}}
            (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)}")
            process = subprocess.Popen(["node", relay, "-u", name], stdout=subprocess.DEVNULL)
        try:
            yield Stage(broker.port, process.pid, daemon)
        finally:
            process.kill()
            process.wait()
            broker.stop()
