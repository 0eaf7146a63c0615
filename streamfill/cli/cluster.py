import re
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamfill.cli import options
from streamfill.errors import StreamfillError
from streamfill.settings.load import load
from streamfill.settings.model import DAEMON_OPTIONS, Settings

if TYPE_CHECKING:
    from streamfill.cluster.kafka import Kafka

LOGGING = ("log_format", "log_level")
_OWN = ("exclude", "state_dir", "max_streams", "max_payload", "max_held", "http", *LOGGING)


def name(text: str) -> str:
    """Check the name of a Kafka topic or group. Both become part of topic names and of paths."""
    if not re.fullmatch(r"[\w.-]+", text, re.ASCII) or not text.strip("."):
        raise ValueError(f"expected letters, digits, '.', '_' and '-', not {text!r}")
    return text


def kafka_flags(command: options.Command) -> options.Command:
    address = click.option(
        "--kafka", required=True, metavar="HOST:PORT", help="Kafka brokers, joined by commas."
    )
    properties = click.option(
        "--kafka-config",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="librdkafka properties, one NAME=VALUE a line, as for TLS and SASL.",
    )
    return address(properties(command))


def reach(settings: Settings, flags: dict[str, Any]) -> "Kafka":
    if not (find_spec("quixstreams") and find_spec("confluent_kafka")):
        raise StreamfillError(
            "this needs the extra 'cluster': in the project's folder, run pip install '.[cluster]'"
        )
    from streamfill.cluster.kafka import Kafka
    from streamfill.daemon import logs

    logs.configure(settings.log_format, settings.log_level)
    return Kafka(flags["kafka"], flags["kafka_config"])


source = click.option(
    "--input", "source", required=True, type=name, metavar="TOPIC", help="Kafka topic of readings."
)
output = click.option(
    "--output", required=True, type=name, metavar="TOPIC", help="Kafka topic of repaired records."
)


@click.command("cluster")
@kafka_flags
@source
@output
@click.option(
    "--group",
    type=name,
    metavar="NAME",
    help="Workers that share the work.  [default: streamfill-INPUT-OUTPUT]",
)
@options.config
@options.flags({key: DAEMON_OPTIONS[key] for key in _OWN})
@options.stream_flags
def command(source: str, output: str, group: str | None, config: Path | None, **flags: Any) -> None:
    """Run one worker of a deployment that is scaled out on Kafka."""
    settings = load(config, flags, need_topic=False)
    kafka = reach(settings, flags)

    from streamfill.cluster.deployment import prepare

    group = group or f"streamfill-{source}-{output}"
    deployment = prepare(kafka, source, output, group, settings.state_dir)
    with warnings.catch_warnings(record=True):  # its dependencies warn of theirs, past any filter
        from streamfill.cluster import worker

    # Workers on one host may share a configuration file, and only one of them gets its port.
    worker.run(settings, kafka, deployment, needs_http=flags["http"] is not None)
