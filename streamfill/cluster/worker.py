"""One worker: a Quix Streams application, which shares out the partitions and keeps their state."""

import gc
import logging
from pathlib import Path

from quixstreams import Application
from quixstreams.exceptions import QuixException
from quixstreams.models import TopicConfig
from quixstreams.state.rocksdb import RocksDBOptions

from streamfill.cluster.kafka import CONSUMER, PRODUCER, Kafka
from streamfill.cluster.records import Route
from streamfill.cluster.sink import STORE, TICK_S, RepairSink
from streamfill.engine.channel import warm_up
from streamfill.errors import ConfigError, StreamfillError
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

_COMMIT_S = 1.0
_CHANGELOG = {"cleanup.policy": "compact", "retention.ms": "-1", "retention.bytes": "-1"}
# The store is read once, at a takeover, so its caches would only take memory.
_STORE_OPTIONS = RocksDBOptions(write_buffer_size=8 * 2**20, block_cache_size=8 * 2**20)


def run(settings: Settings, kafka: Kafka, source: str, output: str, group: str) -> None:
    """Returns after SIGTERM or SIGINT."""
    # Quix Streams logs each failed connection, and each error that it then raises.
    quiet = settings.log_level != "debug"
    logging.getLogger("quixstreams").setLevel(logging.CRITICAL if quiet else logging.INFO)
    with kafka.explained(QuixException):
        folder = _prepare(settings, kafka, source, output, group)
        log.info("compiling the kernels; the first start takes up to a minute, later ones a second")
        warm_up()
        application = _application(kafka, group, folder)
        _wire(application, settings, source, output)
        gc.freeze()  # numba's many objects would make every full collection a stall
        log.info("joining the group %s at %s", group, kafka.address)
        application.run()
    log.info("stopped; held records wait in Kafka for the next worker")


def _prepare(settings: Settings, kafka: Kafka, source: str, output: str, group: str) -> Path:
    """Create the topics, and the folder for the local copy of the state."""
    if source in (output + route.value for route in Route):
        raise ConfigError(f"output: the worker would read its own output from {source}; rename it")
    if not (partitions := kafka.partitions(source)):
        cure = "check --input, and create it or start streamfill bridge in"
        raise StreamfillError(f"Kafka at {kafka.address} has no topic {source}; {cure}")
    kafka.create_outputs(output, partitions)
    changelog = f"changelog__{group}--{source}--{STORE}"  # as Quix Streams names it
    kafka.create(changelog, partitions, _CHANGELOG)
    if kafka.partitions(changelog) != partitions:
        cause = (
            f"the number of partitions of {source} has changed, which moves keys from their state"
        )
        raise StreamfillError(f"{cause}; start afresh with another --group")
    # A copy of a changelog that was since deleted, or of another Kafka's, must never be used.
    folder = Path(settings.state_dir, "cluster", kafka.identity(changelog))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"state_dir: cannot create {folder}: {error.strerror}") from None
    return folder


def _application(kafka: Kafka, group: str, folder: Path) -> Application:
    return Application(
        kafka.address,
        consumer_group=group,
        auto_offset_reset="earliest",
        auto_create_topics=False,
        commit_interval=_COMMIT_S,
        consumer_poll_timeout=TICK_S,
        consumer_extra_config=CONSUMER | kafka.properties,
        producer_extra_config=PRODUCER | kafka.properties,
        state_dir=folder,
        rocksdb_options=_STORE_OPTIONS,
        loglevel=None,
    )


def _wire(application: Application, settings: Settings, source: str, output: str) -> None:
    topic = application.topic(source, value_deserializer="bytes")
    frame = application.dataframe(topic)
    context = frame.processing_context
    like_input = TopicConfig(topic.broker_config.num_partitions, None)
    context.state_manager.register_store(frame.stream_id, STORE, changelog_config=like_input)
    sink = RepairSink(settings, frame, output)
    frame.sink(sink)
    context.dataframe_registry.register_periodic_task(sink.tick)
