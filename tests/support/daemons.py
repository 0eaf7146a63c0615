"""The real daemon, in a process of its own."""

import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.support.waiting import free_port, until

STREAMFILL = [sys.executable, "-m", "streamfill"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def command(*arguments, env=None, **options):
    return subprocess.run(
        [*STREAMFILL, *map(str, arguments)],
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )


class Http:
    """A free port for a process's HTTP, and a client of it."""

    def __init__(self):
        self.address = f"127.0.0.1:{free_port()}"
        self.http = f"http://{self.address}"

    def get(self, path, method="GET"):
        try:
            with _DIRECT.open(urllib.request.Request(self.http + path, method=method)) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def api(self, path):
        return json.loads(self.get(f"/api/{path}")[1])

    def metrics(self):
        """By name without its prefix and suffix; a label's value follows a colon."""
        found = {}
        for family in text_string_to_metric_families(self.get("/metrics")[1]):
            for sample in family.samples:
                name = family.name.removeprefix("streamfill_")
                found[":".join([name, *sample.labels.values()])] = sample.value
        return found


class Daemon(Http):
    def __init__(self, folder, url, *flags, env=None, **options):
        folder.mkdir(exist_ok=True)
        self.state_dir, self._log = folder / "state", folder / "daemon.log"
        super().__init__()
        self.flags = [
            *("--broker", url, "--client-id", "gw", "--state-dir", self.state_dir),
            *("--http", self.address, *flags),
        ]
        self.env, self._options, self.process = os.environ | (env or {}), options, None

    @property
    def log(self):
        return self._log.read_text()

    def start(self, *, wait=True):
        with self._log.open("ab") as log:
            arguments = [*STREAMFILL, "run", *map(str, self.flags)]
            self.process = subprocess.Popen(arguments, stderr=log, env=self.env, **self._options)
        if wait:
            self.wait_until_ready()
        return self

    def wait_until_ready(self):
        def ready():
            assert self.process.poll() is None, self.log
            return self.get("/readyz")[0] == 200

        until(ready, lambda: f"the daemon:\n{self.log}", timeout=180)

    def expect_log(self, text):
        until(lambda: text in self.log, lambda: f"{text!r} in:\n{self.log}")

    def assert_balanced(self):
        counts = self.metrics()
        dropped = sum(n for name, n in counts.items() if name.startswith("messages_dropped"))
        accounted = counts["messages_forwarded"] + counts["messages_held"] + dropped
        assert counts["messages_received"] == accounted, counts
        assert counts["faults"] == 0, self.log

    def stop(self, number=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(number)
        return self.process and self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)
