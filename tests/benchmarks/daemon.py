"""The daemon beside its peers: python -m tests.benchmarks.daemon [PART ...] [--node-red RED_JS]"""

import argparse
import os
import resource
import subprocess
import sys
import time
import tracemalloc
from collections import Counter
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory

import psutil

from streamfill.engine.channel import warm_up
from tests.benchmarks.load import site_rounds, telemetry
from tests.benchmarks.stage import stage
from tests.support.bench import Bench
from tests.support.brokers import Mosquitto
from tests.support.daemons import STREAMFILL, Daemon
from tests.support.waiting import until


def throughput(options):
    """Messages per CPU-second: 20 streams, 2% loss, QoS 1."""
    relays = {
        "aiomqtt": ["aiomqtt"],
        "paho": ["paho"],
        "Node-RED": [options.node_red],
        "streamfill": ["streamfill"],
        "no loss": ["streamfill"],
        "commands": ["streamfill"],
    }
    traffic = {name: telemetry(20, 0.02) for name in relays}
    traffic["no loss"] = telemetry(20, 0)
    traffic["commands"] = ((topic + b"/set", payload) for topic, payload in telemetry(20, 0.02))
    rates = _in_turns({name: relay for name, relay in relays.items() if relay[0]}, traffic)
    base = "Node-RED" if options.node_red else "aiomqtt"
    for name, own in rates.items():
        pairs = zip(own, rates[base], strict=True)
        cells = (f"{rate:8,.0f} ({rate / other:4.2f}x {base})" for rate, other in pairs)
        print("  {:14} backlog {}   one at a time {}".format(name, *cells), flush=True)
    with stage("streamfill", "--field", "v.kind=block", "--max-gap", "256") as on:
        messages = telemetry(20, 0.02, block=256)
        on.flood(messages, 1000)
        rate = 256 * 4000 / on.flood(messages, 4000)
        assert on.sink.estimates
    print(f"  blocks of 256: {rate:,.0f} samples, {rate / rates['aiomqtt'][0]:.0f}x aiomqtt")


def _in_turns(relays, messages, rounds=12, flood=15_000, paced=1000):
    """A shared machine's speed changes by the second, so each has many short turns."""
    with ExitStack() as stack:
        stages = {name: stack.enter_context(stage(*relay)) for name, relay in relays.items()}
        backlog_s, paced_s = Counter(), Counter()
        for name, on in stages.items():
            on.flood(messages[name], 20_000)
        for _ in range(rounds):
            for name, on in stages.items():
                backlog_s[name] += on.flood(messages[name], flood)
            for name, on in stages.items():
                paced_s[name] += on.pace(messages[name], paced, 500)[0]
    return {n: (rounds * flood / backlog_s[n], rounds * paced / paced_s[n]) for n in relays}


def delay(options):
    """Milliseconds from source to sink at 200 messages a second, with no gap open."""
    for relay in ("aiomqtt", "streamfill"):
        with stage(relay) as on:
            messages = telemetry(20, 0)
            on.flood(messages, 20_000)
            delays = [1000 * seconds for seconds in on.pace(messages, 6000, 200)[1]]
        p99 = quantiles(delays, n=100)[98]
        print(f"  {relay:12} median {median(delays):.2f}   p99 {p99:.2f}   worst {max(delays):.1f}")


def outages(options):
    """The worst delay on another topic when outages of 10,000 messages end together."""
    length = 10_000
    for streams in (1, 3, 5):
        with stage("streamfill", "--max-gap", str(length)) as on:
            other, failing = telemetry(1, 0, prefix="s/other"), telemetry(streams, 0)
            on.flood(other, 1000)
            on.flood(failing, 1000 * streams)
            on.source.send(islice(failing, length * streams, (length + 1) * streams))
            worst_s = max(on.pace(other, 1200, 200)[1])
            reported = on.daemon.metrics()["events:gap"]
        filled = f"{on.sink.estimates // length} filled, {reported:.0f} reported"
        print(f"  {streams} outages: {worst_s:.2f} s; {filled}")


def lost_round(options):
    """Every device of a site, each of 10 fields, loses the same message."""
    for devices in (100, 1000):
        with stage("streamfill") as on:
            site, commands = site_rounds(devices, 10), telemetry(1, 0, prefix="s/lamp/set")
            for _ in range(170):
                on.flood(iter(next(site)), devices)
            time.sleep(5)  # for the save that this has prompted
            _, after = next(site), next(site)
            began, waits_s = time.perf_counter(), []
            on.source.send(after)
            while on.sink.estimates < devices:
                before_s, goal = on.cpu_s, on.sink.commands + 1
                on.source.send(islice(commands, 1))
                while on.sink.commands < goal:
                    time.sleep(0.001)
                waits_s.append(on.cpu_s - before_s)
            settled_s = time.perf_counter() - began
        print(
            f"  {10 * devices:6,} series: another topic waits {waits_s[0]:.2f} CPU-s behind the "
            f"round's own messages, and then {max(waits_s[1:], default=0):.2f} at worst; "
            f"all are filled {settled_s:.2f} s after the round was sent"
        )


def scale(options):
    """Many streams against few, at 2% loss and the same age."""
    for streams in (100, 10_000):
        costs = []
        for _ in range(5 if streams == 100 else 1):
            with stage("streamfill", "--max-streams", "10001") as on:
                empty, messages = on.rss_mib, telemetry(streams, 0.02)
                on.flood(messages, 3 * streams)
                idle = on.rss_mib
                costs.append(on.flood(messages, 100 * streams) / (100 * streams))
                if streams > 100:
                    print(f"  memory: {empty:.0f} MiB empty, {idle:.0f} MiB with the streams idle")
                    print(f"  listing them: {_listing_s(on):.2f} CPU-s")
        print(f"  {streams:6} streams: {1e6 * median(costs):.0f} us a message")


def _listing_s(on):
    """Once the daemon is at rest, since saving costs far more than a list."""

    def spent_s(action):
        began = on.cpu_s
        action()
        return on.cpu_s - began

    until(lambda: spent_s(lambda: time.sleep(1)) < 0.03, "the daemon to rest", timeout=120)
    return spent_s(lambda: on.daemon.get("/api/streams"))


def warm(options):
    """Memory of a stream of one field once its history is full."""
    warm_up()
    tracemalloc.start()
    bench = Bench()
    for number, (topic, payload) in enumerate(islice(telemetry(4, 0.02), 4 * 6000), 1):
        bench.send(payload, number / 40, topic.decode())
    bench.wait(2)
    with_streams = tracemalloc.get_traced_memory()[0]
    bench.streams.topics.clear()
    print(f"  {(with_streams - tracemalloc.get_traced_memory()[0]) / 4 / 1024:.1f} KiB")
    tracemalloc.stop()


def soak(options):
    """Memory over two million messages, while topics come and go."""
    with stage("streamfill", "--max-streams", "1000") as on:
        for round_ in range(100):
            on.flood(telemetry(100, 0.02, prefix=f"s/{round_}"), 20_000)
            if round_ % 20 == 19:
                counts = on.daemon.metrics()
                print(
                    f"  {counts['messages_received']:9,.0f} messages {on.rss_mib:6.1f} MiB, "
                    f"journal {counts['journal_bytes'] / 2**20:.1f} MiB, "
                    f"{counts['streams_evicted']:.0f} streams evicted"
                )
        on.daemon.assert_balanced()


def disk(options):
    """Bytes that the daemon writes for each message of about 45 bytes."""
    with stage("streamfill") as on:
        messages = telemetry(20, 0.02)
        for name, count, send in (
            ("10 a second", 1200, lambda n: on.pace(messages, n, 10)),
            ("200 a second", 4000, lambda n: on.pace(messages, n, 200)),
            ("backlog", 60_000, lambda n: on.flood(messages, n)),
        ):
            before = on.process.io_counters().write_chars
            send(count)
            print(f"  {name:14} {(on.process.io_counters().write_chars - before) / count:,.0f}")


def start(options):
    """CPU seconds to start."""

    def cost_s(*arguments):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(arguments, check=True, stdout=subprocess.DEVNULL, env=environment)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])

    def online_s():
        daemon = Daemon(Path(name), broker.url, "--topic", "s", env=environment).start(wait=False)
        while "online" not in daemon.log or daemon.get("/readyz")[0] != 200:
            time.sleep(0.05)
        seconds = sum(psutil.Process(daemon.process.pid).cpu_times()[:4])  # with its children
        daemon.stop()
        return seconds

    with TemporaryDirectory() as name:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{name}/cache", "OPENBLAS_NUM_THREADS": "1"}
        broker = Mosquitto(Path(name) / "mosquitto").start()
        print(f"  online, compiling first: {online_s():.1f}")
        print(f"  online once compiled: {median(online_s() for _ in range(5)):.2f}")
        broker.stop()
        for modules in ("numba, scipy", "numba, scipy.linalg"):
            seconds = median(cost_s(sys.executable, "-c", f"import {modules}") for _ in range(5))
            print(f"  import {modules}: {seconds:.2f}")
        print(f"  --help: {median(cost_s(*STREAMFILL, '--help') for _ in range(5)):.2f}")


if __name__ == "__main__":
    every = throughput, delay, outages, lost_round, scale, warm, soak, disk, start
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--node-red", metavar="RED_JS", help="node_modules/node-red/red.js")
    options = parser.parse_args()
    for name in options.part or parts:
        print(f"{name}: {parts[name].__doc__}", flush=True)
        parts[name](options)
