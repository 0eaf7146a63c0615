"""The topics and the folder that a worker needs, made before anything slow is loaded."""

from pathlib import Path
from typing import NamedTuple

from streamfill.cluster.kafka import Kafka
from streamfill.cluster.records import Route
from streamfill.errors import ConfigError, StreamfillError

STORE = "streams"
_CHANGELOG = {
    "cleanup.policy": "compact",
    "retention.ms": "-1",
    "retention.bytes": "-1",
    # Kafka never compacts the active segment, which by default grows for a week or to 1 GiB. A
    # worker that takes a partition over has to read all of it.
    "segment.bytes": str(32 * 2**20),
    "segment.ms": str(3_600_000),
}


class Deployment(NamedTuple):
    source: str
    output: str
    group: str
    folder: Path  # for the local copy of the state


def prepare(kafka: Kafka, source: str, output: str, group: str, state_dir: str) -> Deployment:
    if source in (output + route.value for route in Route):
        raise ConfigError(f"output: the worker would read its own output from {source}; rename it")
    changelog = f"changelog__{group}--{source}--{STORE}"  # as Quix Streams names it
    with kafka.explained():
        _create_topics(kafka, source, output, changelog)
        # A copy of a changelog that was since deleted, or of another Kafka's, must never be used.
        folder = Path(state_dir, "cluster", kafka.identity(changelog))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"state_dir: cannot create {folder}: {error.strerror}") from None
    return Deployment(source, output, group, folder)


def _create_topics(kafka: Kafka, source: str, output: str, changelog: str) -> None:
    if not (partitions := kafka.partitions(source)):
        cure = "check --input, and create it or start streamfill bridge in"
        raise StreamfillError(f"Kafka at {kafka.address} has no topic {source}; {cure}")
    kafka.create_outputs(output, partitions)
    kafka.create(changelog, partitions, _CHANGELOG)
    if kafka.partitions(changelog) != partitions:
        cause = f"{source} has gained partitions, which moves keys away from their state"
        raise StreamfillError(f"{cause}; start afresh with another --group")
