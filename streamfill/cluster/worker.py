"""One worker: a Quix Streams application, which shares out the partitions and keeps their state."""

import gc
import logging
import time

from quixstreams import Application
from quixstreams.exceptions import QuixException
from quixstreams.models import TopicConfig
from quixstreams.state.exceptions import InvalidStoreChangelogOffset
from quixstreams.state.rocksdb import RocksDBOptions

from streamfill.cluster.deployment import STORE, Deployment
from streamfill.cluster.kafka import CONSUMER, PRODUCER, Kafka
from streamfill.cluster.monitor import Monitor
from streamfill.cluster.sink import TICK_S, RepairSink
from streamfill.daemon.guard import guarded
from streamfill.engine.channel import warm_up
from streamfill.errors import StreamfillError
from streamfill.rate_limit import TokenBucket
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

_COMMIT_S = 1.0
# The store is read once, at a takeover, so its caches would only take memory.
_STORE_OPTIONS = RocksDBOptions(write_buffer_size=8 * 2**20, block_cache_size=8 * 2**20)


def run(settings: Settings, kafka: Kafka, deployment: Deployment, *, needs_http: bool) -> None:
    """Returns after SIGTERM or SIGINT."""
    monitor = Monitor()
    monitor.start(settings.http, required=needs_http)
    if settings.log_level != "debug":
        _quieten()
    with kafka.explained(QuixException):
        log.info("compiling the kernels; the first start takes up to a minute, later ones a second")
        warm_up()
        application = _application(kafka, deployment)
        _wire(application, settings, deployment, monitor)
        gc.freeze()  # numba's many objects would make every full collection a stall
        log.info("joining the group %s at %s", deployment.group, kafka.address)
        try:
            with guarded():
                application.run()
        except InvalidStoreChangelogOffset:
            cause = "the local copy of the state is ahead of Kafka's"
            raise StreamfillError(f"{cause}; delete {deployment.folder} and start again") from None
    log.info("stopped; held records wait in Kafka for the next worker")


def _quieten() -> None:
    """Quix Streams logs every failed connection, and every error that it goes on to raise."""
    logging.getLogger("quixstreams").setLevel(logging.CRITICAL)
    connection, allowance = logging.getLogger("quixstreams.kafka.consumer"), TokenBucket()
    connection.setLevel(logging.ERROR)
    connection.addFilter(lambda _: allowance.spend(time.monotonic(), burst=1, refill_s=60))


def _application(kafka: Kafka, deployment: Deployment) -> Application:
    return Application(
        kafka.address,
        consumer_group=deployment.group,
        auto_offset_reset="earliest",
        auto_create_topics=False,
        commit_interval=_COMMIT_S,
        consumer_poll_timeout=TICK_S,
        consumer_extra_config=CONSUMER | kafka.properties,
        producer_extra_config=PRODUCER | kafka.properties,
        state_dir=deployment.folder,
        rocksdb_options=_STORE_OPTIONS,
        loglevel=None,
    )


def _wire(
    application: Application, settings: Settings, deployment: Deployment, monitor: Monitor
) -> None:
    topic = application.topic(deployment.source, value_deserializer="bytes")
    frame = application.dataframe(topic)
    context = frame.processing_context
    like_input = TopicConfig(topic.broker_config.num_partitions, None)
    context.state_manager.register_store(frame.stream_id, STORE, changelog_config=like_input)
    sink = RepairSink(settings, frame, deployment.output, monitor)
    frame.sink(sink)
    context.dataframe_registry.register_periodic_task(sink.tick)
