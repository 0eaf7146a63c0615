"""Time the engine beside its peers, in CPU time: python -m tests.benchmarks.engine

Needs the `bench` extra. Each figure is the best of a few runs, on a resonance plus noise.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numba
import numpy as np

import streamfill
from streamfill.engine.channel import Channel, warm_up
from streamfill.engine.methods import convolution, matching
from streamfill.engine.selftest import blend
from streamfill.kernels import burg
from tests.benchmarks.accuracy import kalman, pchip
from tests.engine import naive, signals

WARM_UP = "from streamfill.engine.channel import warm_up; warm_up()"


def cpu_seconds(work, repeats=5):
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def telemetry(size):
    return signals.resonance(size) + 0.1 * signals.noise(size, seed=1)


def throughput():
    truth = telemetry(200_000)
    two, five = signals.lose(truth, 0.02), signals.lose(truth, 0.05)
    taps = streamfill.kernels.dokuchaev(half_length=32, corrected=True)
    rows = [
        ("auto, 5% loss", five, streamfill.repair),
        ("auto, 5% loss, first 8,000 samples", five[:8000], streamfill.repair),
        ("statsmodels' Kalman smoother, 5% loss", five[:8000], kalman),
        ("dokuchaev, 2% loss", two, lambda x: streamfill.repair(x, "dokuchaev")),
        ("pandas' PCHIP, 2% loss", two, pchip),
        ("numpy.convolve, 65 taps, every sample", truth, lambda x: np.convolve(x, taps, "same")),
        ("auto, no loss", truth, streamfill.repair),
    ]
    for name, samples, work in rows:
        each = cpu_seconds(lambda work=work, samples=samples: work(samples)) / len(samples)
        print(f"{name:44}{1 / each:14,.0f} samples/s {each * 1e6:8.3f} us each")


def vectors():
    """The widest vector that each inner loop computes with."""
    x, single, probes = np.ones(64), np.ones(64, np.float32), np.arange(8)
    loops = {
        convolution.slide: (x[:8], x, x[:8].copy()),
        burg._correlate: (x, x, x),
        burg.advance_lattice: (x.copy(), x.copy(), 0.5),
        matching._scan: (x, x, probes, 1.0, single[:8].copy()),
        matching._distance: (x, x, x, 1.0),
        blend._weighted_dot: (single, single, single),
    }
    for loop, arguments in loops.items():
        caller = _caller(loop)
        caller(arguments)
        code = caller.inspect_llvm(caller.signatures[0])
        widths = re.findall(r"= f(?:mul|add)[a-z ]* <(\d+) x", code)
        print(f"{loop.__name__:44}{max(map(int, widths), default=1):14} lanes")


def _caller(loop):
    return numba.njit(lambda arguments: loop(*arguments))


def warm_channel():
    channel = Channel()
    channel.extend(telemetry(5000))
    channel.fill(1, telemetry(32))
    return channel


def calls():
    channel, one = warm_channel(), np.zeros(1)
    saved = channel.save()
    rows = [
        ("create a channel", Channel),
        ("report", channel.report),
        (f"save ({len(saved)} bytes)", channel.save),
        ("load", lambda: Channel.load(saved)),
        ("extend by one sample", lambda: channel.extend(one)),
    ]
    for name, work in rows:
        seconds = cpu_seconds(lambda work=work: [work() for _ in range(200)]) / 200
        print(f"{name:44}{seconds * 1e6:14.1f} us")


def stalls():
    """The slowest call of a stream. Each call's time is its least over three identical runs."""
    for run, max_gap in ((1, 16), (8, 16), (256, 1024), (1024, 1024)):
        damaged = signals.lose(telemetry(40_000), 0.1 if run > 16 else 0.02, run)
        runs = []
        for _ in range(3):
            clock = []

            def stamp(channel, clock=clock):
                clock.append(time.process_time())
                return channel

            naive.drive(damaged, piece=256, between=stamp, max_gap=max_gap)
            runs.append(np.diff(clock))
        print(f"{f'slowest call, gaps of {run}':44}{np.min(runs, axis=0).max() * 1e3:14.2f} ms")


def memory():
    tracemalloc.start()
    for name, create in (("new", Channel), ("warm", warm_channel)):
        before = tracemalloc.get_traced_memory()[0]
        channels = [create() for _ in range(100)]
        each = (tracemalloc.get_traced_memory()[0] - before) / len(channels)
        print(f"{f'memory of a {name} channel':44}{each / 1024:14.1f} KiB")
        del channels
    tracemalloc.stop()


def start():
    with tempfile.TemporaryDirectory() as cache:
        rows = [
            ("import numba and scipy.linalg", "import numba, scipy.linalg"),
            ("first start, compiling", WARM_UP),
            ("later start, from the cache", WARM_UP),
        ]
        for name, code in rows:
            before = os.times()
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], env=environment, check=True)
            after = os.times()
            seconds = after.children_user - before.children_user
            seconds += after.children_system - before.children_system
            print(f"{name:44}{seconds:14.2f} s")


def main():
    parts = {part.__name__: part for part in (throughput, vectors, calls, stalls, memory, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    chosen = parser.parse_args().only or parts
    warm_up()
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
