from pathlib import Path
from typing import Any

import click

from streamfill.cli import cluster, options
from streamfill.settings.load import load
from streamfill.settings.model import CONNECTION_OPTIONS, DAEMON_OPTIONS

_SHARED = {
    key: DAEMON_OPTIONS[key] for key in (*CONNECTION_OPTIONS, "output_prefix", *cluster.LOGGING)
}
# Neither the file nor the default decides, or a bridge would take the port of a worker beside it.
_http = click.option(
    "--http",
    default="off",
    show_default=True,
    metavar="HOST:PORT",
    help="Serve /metrics and /healthz.",
)


@click.group("bridge")
def command() -> None:
    """Carry messages between an MQTT broker and a cluster's Kafka topics."""


@command.command("in")
@cluster.kafka_flags
@cluster.source
@click.option(
    "--partitions",
    type=click.IntRange(1),
    default=12,
    show_default=True,
    metavar="N",
    help="Of the topic, if it has to be created. Also the most workers that can share it.",
)
@_http
@options.config
@options.topics
@options.flags(_SHARED | {key: DAEMON_OPTIONS[key] for key in ("exclude", "session_expiry")})
def inward(source: str, partitions: int, config: Path | None, **flags: Any) -> None:
    """Subscribe, and write each message to Kafka."""
    settings = load(config, flags)
    kafka = cluster.reach(settings, flags)

    from streamfill.cluster.bridge import to_kafka

    to_kafka.run(settings, kafka, source, partitions)


@command.command("out")
@cluster.kafka_flags
@cluster.output
@click.option(
    "--group",
    type=cluster.name,
    metavar="NAME",
    help="Bridges that share the work.  [default: streamfill-bridge-OUTPUT]",
)
@_http
@options.config
@options.flags(_SHARED)
def outward(output: str, group: str | None, config: Path | None, **flags: Any) -> None:
    """Publish the workers' output under repaired/."""
    settings = load(config, flags, need_topic=False)
    kafka = cluster.reach(settings, flags)

    from streamfill.cluster.bridge import to_mqtt

    to_mqtt.run(settings, kafka, output, group or f"streamfill-bridge-{output}")
