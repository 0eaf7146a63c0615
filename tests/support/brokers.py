"""Real brokers on loopback."""

import getpass
import glob
import os
import shutil
import signal
import subprocess

from tests.support.waiting import free_port, is_listening, until

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")


class Mosquitto:
    name = "mosquitto"

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, *lines):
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
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", config], stderr=log, stdout=log)
        until(lambda: is_listening(self.port), (self.folder / "log").read_text)
        return self

    @staticmethod
    def security_plugin():
        return next(iter(glob.glob("/usr/lib*/**/mosquitto_dynamic_security.so")), None)  # noqa: PTH207

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()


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
