"""Score outages in fleets of sensors: python -m tests.benchmarks.fleet FOLDER [--broker]

FOLDER holds CSV files with a header: a column of Unix times, evenly spaced, and one for each
sensor. Figures are the RMS error on hidden readings over linear interpolation's, as geometric
means. Without FOLDER, this measures what the context costs. Needs the `bench` extra.
"""

import argparse
import gc
import json
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import gmean

import streamfill
from streamfill.engine.context import blending
from tests.engine.naive import linear
from tests.support.brokers import Mosquitto
from tests.support.clients import Client
from tests.support.daemons import Daemon
from tests.support.fleets import office, rooms
from tests.support.waiting import until

WARM_UP_ROWS = 1500
LENGTHS = (1, 6, 36, 144)
OPTIONS = {"lookahead": 1, "max_gap": 1024}
_AHEAD_OF_OUTPUT = 500  # messages; a broker queues only so many


def hide(shape, length, seed):
    """Each sensor loses one run in every twenty times its length, or ten for the longest."""
    random, hidden = np.random.default_rng([seed, length]), np.zeros(shape, bool)
    spacing = min(20 * length, 1440)
    for column in hidden.T:
        for first in range(2, len(column) - spacing, spacing):
            start = first + random.integers(spacing - length - 1)
            column[start : start + length] = True
    return hidden


def through_broker(damaged, times):
    """The readings on a topic for each sensor, with the estimates that the daemon adds."""
    values = np.full(damaged.shape, np.nan)
    with TemporaryDirectory() as folder:
        broker = Mosquitto(Path(folder, "broker")).start()
        flags = "--topic", "s/#", "--lookahead", "1", "--max-gap", "1024"
        daemon = Daemon(Path(folder, "daemon"), broker.url, *flags).start()
        client = Client(broker.port, "repaired/#")
        try:
            for sent, (row, column) in enumerate(np.argwhere(~np.isnan(damaged)).tolist()):
                reading = {"ts": int(times[row]), "value": damaged[row, column]}
                client.publish(f"s/{column}", reading, wait=False)
                while sent - len(client.messages) > _AHEAD_OF_OUTPUT:
                    time.sleep(0.002)
            until(lambda: daemon.metrics()["messages_forwarded"] > sent, "the last reading")
            client.publish("s/end", b"end")
            client.expect("repaired/s/end", 1)
        finally:
            client.close()
            daemon.kill()
            broker.stop()
    for message in client.messages[:-1]:
        reading, column = json.loads(message.payload), int(message.topic.rpartition("/")[2])
        values[np.searchsorted(times, reading["ts"]), column] = reading["value"]
    return values


def score(truth, times, length, seed, uses_broker):
    hidden = hide(truth.shape, length, seed)
    damaged, period = np.where(hidden, np.nan, truth), float(times[1] - times[0])
    scored = hidden & ~np.isnan(truth) & (np.arange(len(truth)) >= WARM_UP_ROWS)[:, None]
    line = np.column_stack([linear(column) for column in damaged.T])
    floor = 0.01 * np.sqrt(np.nanmean(np.diff(truth, axis=0) ** 2, axis=0))

    def error(values):
        residuals = np.where(scored, np.where(np.isnan(values), line, values) - truth, 0)
        return np.sqrt((residuals**2).sum(axis=0) / scored.sum(axis=0)) + floor

    whole = streamfill.repair(damaged, **OPTIONS, period=period, neighbours=True)
    estimates = {
        "own past": streamfill.repair(damaged, **OPTIONS).values,
        "and cycle": streamfill.repair(damaged, **OPTIONS, period=period).values,
        "and neighbours": whole.values,
    }
    if uses_broker:
        estimates["through mosquitto"] = through_broker(damaged, times)
    ratios = {name: gmean(error(values) / error(line)) for name, values in estimates.items()}
    return ratios | {"covered": (np.abs(whole.values - truth) <= 2 * whole.stderr)[scored].mean()}


def print_scores(paths, seed, uses_broker):
    cases = {}
    for path in paths:
        times, *columns = pd.read_csv(path).to_numpy(float).T
        for length in LENGTHS:
            truth = np.column_stack(columns)
            cases[path.stem, length] = score(truth, times, length, seed, uses_broker)
    table = pd.DataFrame(cases).T
    covered, by_length = table.pop("covered"), table["and neighbours"].unstack()
    rows = table.groupby(level=0).agg(gmean).join(by_length).sort_values("and neighbours")
    rows.loc["**Mean**"] = rows.agg(gmean)
    print(f"| Fleet | {' | '.join(map(str, rows.columns))} | Within 2 stderr |")
    for name, row in rows.iterrows():
        share = covered.get(name, covered).mean()
        print(f"| {name} | {' | '.join(f'{ratio:.2f}' for ratio in row)} | {share:.0%} |")


@contextmanager
def timed(module, name):
    """Gives a list of the CPU seconds of each call of that function."""
    function, spent_s = getattr(module, name), []

    def timing(*arguments):
        began = time.process_time()
        found = function(*arguments)
        spent_s.append(time.process_time() - began)
        return found

    with patch.object(module, name, timing):
        yield spent_s


def print_costs():
    """For one of 18 sensors a minute apart, all warm."""
    rows = 40_000
    truth = rooms(rows, 18) + office(rows, 1440)[:, None]
    for length in (144, 1):
        damaged = truth.copy()
        damaged[30_000:][np.arange(10_000) % 250 >= 250 - length, 0] = np.nan
        with timed(blending, "fill") as whole_s, timed(blending, "_own_fill") as own_s:
            streamfill.repair(damaged, **OPTIONS, period=60, neighbours=True)
        whole_ms, own_ms = 1e3 * np.median(whole_s), 1e3 * np.median(own_s)
        print(f"a gap of {length}: {whole_ms:.2f} ms, of which {own_ms:.2f} for its own past")
    lossy = np.where(hide(truth.shape, 1, 0) | hide(truth.shape, 6, 0), np.nan, truth)
    for name, options in {"alone": {}, "in context": {"period": 60, "neighbours": True}}.items():
        began = time.process_time()
        streamfill.repair(truth, **options)
        each_ns = 1e9 * (time.process_time() - began) / truth.size
        tracemalloc.start()
        repairer = streamfill.Repairer(18, **options)
        repairer.push(truth[:-300])
        repairer.push(lossy[-300:])
        repairer.flush()
        gc.collect()
        kib = tracemalloc.get_traced_memory()[0] / 18 / 1024
        tracemalloc.stop()
        print(f"{name}: {each_ns:.0f} ns a sample with no loss; {kib:.1f} KiB a warm channel")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--broker", action="store_true", help="also through mosquitto")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.folder is None:
        return print_costs()
    if not (paths := sorted(options.folder.glob("*.csv"))):
        parser.error(f"{options.folder} holds no .csv files")
    return print_scores(paths, options.seed, options.broker)


if __name__ == "__main__":
    main()
