"""The main job with a kill on RabbitMQ and NATS, which are too heavy for the tests.

apt-get install rabbitmq-server nats-server
python -m tests.benchmarks.brokers
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.brokers import Server
from tests.support.job import repair_through_a_kill
from tests.support.waiting import free_port, is_listening, until

COUNT = 3000
_PATH = f"{Path(sys.executable).parent}:{os.environ.get('PATH', '')}:/usr/sbin"


class Nats(Server):
    name, program = "NATS", shutil.which("nats-server", path=_PATH)
    settings = ""

    def command(self):
        (config := self.folder / "nats.conf").write_text(
            f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\n'
            f'jetstream {{ store_dir: "{self.folder}" }}\n'
            f'mqtt {{ listen: "127.0.0.1:{self.port}", {self.settings} }}\n'
        )
        return [self.program, "-c", config]


class NatsInOrder(Nats):
    """By default it resends what a crash left unacknowledged after 30 s, behind newer messages."""

    name, settings = "NATS with max_ack_pending 1", 'max_ack_pending: 1, ack_wait: "2s"'


class RabbitMq(Server):
    """With a port mapper of its own, or Erlang would leave one behind that listens everywhere."""

    name, program = "RabbitMQ", shutil.which("rabbitmq-server", path="/usr/lib/rabbitmq/bin")

    def command(self):
        folder, mapper_port = self.folder, free_port()
        mapper = ["epmd", "-address", "127.0.0.1", "-port", str(mapper_port)]
        self._mapper = subprocess.Popen(mapper)
        until(lambda: is_listening(mapper_port))
        (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
        )
        variables = {
            "HOME": folder,
            "ERL_EPMD_PORT": mapper_port,
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-kernel inet_dist_use_interface {127,0,0,1}",
            "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
            "RABBITMQ_MNESIA_BASE": folder / "data",
            "RABBITMQ_LOG_BASE": folder / "logs",
        }
        return ["env", *(f"{name}={value}" for name, value in variables.items()), self.program]

    def stop(self):
        super().stop()
        self._mapper.terminate()
        self._mapper.wait()


def main():
    lost = 0
    for make in (RabbitMq, Nats, NatsInOrder):
        if not make.program:
            print(f"{make.name}: not installed")
            continue
        with TemporaryDirectory() as name:
            broker = make(Path(name) / "broker")
            try:
                result, version = repair_through_a_kill(broker.start(), Path(name), COUNT)
            finally:
                broker.stop()
        lost += len(result.lost)
        print(
            f"{make.name}, MQTT {version}: of {COUNT} samples {len(result.lost)} lost, "
            f"{len(result.unfilled)} unfilled, {len(result.invented)} invented, "
            f"{result.repeated} repeated, {'in' if result.in_order else 'OUT OF'} order"
        )
    return lost > 0


if __name__ == "__main__":
    sys.exit(main())
