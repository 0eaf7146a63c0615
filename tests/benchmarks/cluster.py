"""What the cluster costs: python -m tests.benchmarks.cluster [workers] [bridge] [state]"""

import sys
import time
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from streamfill.cluster.partition import Partition
from streamfill.cluster.records import Record
from streamfill.cluster.state.journal import ENTRIES_PER_KEY
from streamfill.settings.model import Settings
from streamfill.streams.state import keeping
from tests.benchmarks.load import Sink, Source, telemetry
from tests.cluster.rig import START_MS, Site, Tansu
from tests.support.brokers import Mosquitto
from tests.support.waiting import until

KEYS = 48
RECORDS = 96_000
LOSS = 0.02
SETTINGS = Settings(client_id="", state_dir="")


def readings(keys):
    """Key, value and timestamp: each key at 10 Hz."""
    for key, value in telemetry(keys, LOSS):
        yield key, value, START_MS + 100 * int(value[7 : value.index(b",")])


def cpu_s(*processes):
    return sum(sum(psutil.Process(p.process.pid).cpu_times()[:2]) for p in processes)


@contextmanager
def kafka():
    with TemporaryDirectory() as name:
        tansu = Tansu(Path(name))
        try:
            with closing(Site(tansu, Path(name), partitions=8)) as site:
                yield tansu, site, Path(name)
        finally:
            tansu.kill()


def workers():
    """A backlog, after one as long to warm up."""
    for count in (1, 2):
        with kafka() as (tansu, site, _):
            running, source = [site.worker() for _ in range(count)], readings(KEYS)
            site.share_out(*running)
            for _ in range(2):
                batch = [(k, v, {"timestamp": ms}) for k, v, ms in islice(source, RECORDS)]
                began, before = time.monotonic(), [cpu_s(p) for p in (tansu, *running)]
                site.send(batch)
                site.wait_until_committed()
            wall_s = time.monotonic() - began
            broker_s, *each_s = (
                cpu_s(p) - start for p, start in zip((tansu, *running), before, strict=True)
            )
            memory_mib = psutil.Process(running[0].process.pid).memory_info().rss / 2**20
            print(
                f"{count} worker(s): {RECORDS / sum(each_s):,.0f} records per CPU-second, "
                f"busiest {max(each_s):.1f} CPU-s, Tansu {broker_s:.1f} CPU-s, "
                f"{RECORDS / wall_s:,.0f} per second of real time, {memory_mib:.0f} MiB"
            )


def bridge():
    """Both directions, joined by one topic."""
    with kafka() as (_, site, folder):
        broker = Mosquitto(folder / "mosquitto").start()
        try:
            sink, flags = Sink(broker.port), ("--broker", broker.url)
            ends = {
                "in": site.start("bridge", "in", *flags, "--input", site.output, "--topic", "s/#"),
                "out": site.start("bridge", "out", *flags, "--output", site.output),
            }
            before = {name: cpu_s(end.expect_log("carrying")) for name, end in ends.items()}
            Source(broker.port).send(islice(telemetry(KEYS, LOSS), RECORDS))
            until(lambda: sink.real >= RECORDS, site.logs, timeout=600)
            for name, end in ends.items():
                rate = RECORDS / (cpu_s(end) - before[name])
                print(f"bridge {name}: {rate:,.0f} messages per CPU-second")
        finally:
            broker.stop()


def state():
    """Keys whose history is full. Saved after each round, as slow sensors in a large fleet are."""
    partition, store, written, count = Partition(SETTINGS), {}, 0, KEYS * 5000
    for offset, (key, value, stamp_ms) in enumerate(islice(readings(KEYS), count)):
        partition.take(offset, stamp_ms, Record(key, value, []))
        if offset % KEYS == KEYS - 1:
            store.update(changes := partition.save(committing=True))
            if offset >= count - count // 10:
                written += sum(len(key) + len(value or b"") for key, value in changes)
    items = sorted((key, value) for key, value in store.items() if value)
    began = time.process_time()
    Partition(SETTINGS).restore(items)
    restore_ms = 1000 * (time.process_time() - began) / KEYS
    snapshot = keeping.save(partition.core.processor.topics["s/0"], whole=True)
    before = psutil.Process().memory_info().rss
    topics = [keeping.load("s/0", *snapshot) for _ in range(4000)]
    memory_kib = (psutil.Process().memory_info().rss - before) / len(topics) / 1024
    print(
        f"a key: {memory_kib:.0f} KiB of memory, "
        f"{sum(len(value) for _, value in items) / KEYS / 1024:.0f} KiB stored, "
        f"{restore_ms:.1f} CPU-ms to restore (at {ENTRIES_PER_KEY} entries a key); "
        f"a record: {written / (count // 10):.0f} bytes of changelog"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (workers, bridge, state)}
    for name in sys.argv[1:] or parts:
        parts[name]()
