"""Real brokers on loopback."""

import getpass
import glob
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from tests.support.waiting import free_port, is_listening, until

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
AMQTT = shutil.which("amqtt", path=f"{Path(sys.executable).parent}:{os.environ.get('PATH', '')}")
_AEDES = Path(__file__).with_name("aedes")
NODE = shutil.which("node") if (_AEDES / "node_modules").is_dir() else None


class Server:
    """A broker in a process of its own. `command` writes its configuration."""

    resends_unacknowledged = True

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, *options):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                self.command(*options), stderr=log, stdout=log, cwd=self.folder
            )
        until(lambda: is_listening(self.port), (self.folder / "log").read_text, timeout=120)
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()


class Aedes(Server):
    name = "aedes"

    def command(self, denied_topic=""):
        return [NODE, _AEDES / "broker.mjs", str(self.port), denied_topic]


class Amqtt(Server):
    name = "amqtt"
    resends_unacknowledged = False

    def command(self):
        listener = f"listeners: {{default: {{type: tcp, bind: '127.0.0.1:{self.port}'}}}}"
        any_user = "amqtt.plugins.authentication.AnonymousAuthPlugin: {allow_anonymous: false}"
        (config := self.folder / "amqtt.yaml").write_text(f"{listener}\nplugins: {{{any_user}}}\n")
        return [AMQTT, "-c", config]


class Mosquitto(Server):
    name = "mosquitto"

    def command(self, *lines):
        """`lines` follow the plain listener in its configuration."""
        config = self.folder / "mosquitto.conf"
        common = [
            f"user {getpass.getuser()}",
            "max_queued_messages 10000000",
            "set_tcp_nodelay true",
            f"persistence_location {self.folder}/",
            "allow_anonymous true",
            f"listener {self.port} 127.0.0.1",
        ]
        given = {line.split()[0] for line in lines} - {"listener"}
        kept = [line for line in common if line.split()[0] not in given]
        config.write_text("\n".join([*kept, *lines, ""]))
        return [MOSQUITTO, "-c", config]

    @staticmethod
    def security_plugin():
        return next(iter(glob.glob("/usr/lib*/**/mosquitto_dynamic_security.so")), None)  # noqa: PTH207

    def reload(self):
        self.process.send_signal(signal.SIGHUP)


class Embedded:
    name = "embedded"

    def __init__(self):
        from iotcore import Broker

        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._broker = Broker(port=self.port, listen="127.0.0.1", max_payload_size=2**22)

    def start(self):
        self._broker.start(timeout=40)
        return self

    def stop(self):
        self._broker.stop()
