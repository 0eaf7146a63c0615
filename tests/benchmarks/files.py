"""CPU time and peak memory of `streamfill repair`, beside pandas drawing straight lines.

python tests/benchmarks/files.py [--devices N] [--columns N] [--clock iso|unix] [ROWS ...]

Both run as whole processes, and read and write CSV. With several devices pandas is left out.
"""

import argparse
import math
import os
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

LOSS = 0.01
START = datetime(2026, 1, 1)
CLOCKS = {
    "iso": lambda step: (START + timedelta(seconds=step)).isoformat(),
    "unix": lambda step: 1790000000 + step,
}
PANDAS = """
import sys, pandas
frame = pandas.read_csv(sys.argv[1], index_col=0, parse_dates=sys.argv[3] == "iso")
first, last = frame.index[[0, -1]]
whole = pandas.date_range(first, last, freq="s") if sys.argv[3] == "iso" else range(first, last + 1)
frame.reindex(whole).interpolate(limit=16).to_csv(sys.argv[2])
"""


def write_log(path, rows, arguments):
    """Devices that report in turn. The first of several falls silent with a gap open."""
    random, devices, columns = Random(1), arguments.devices, range(arguments.columns)
    with path.open("w") as log:
        names = ["time", *["device"] * (devices > 1), *(f"level{n}" for n in columns)]
        print(*names, sep=",", file=log)
        for row in range(rows):
            step, device = divmod(row, devices)
            silent = devices > 1 and device == 0 and (step > 100 or step == 98)
            if not silent and random.random() >= LOSS:
                waves = (math.sin(step / (9 + 20 * n) + device) for n in columns)
                levels = (f"{20 + wave + random.gauss(0, 0.02):.3f}" for wave in waves)
                key = [f"d{device}"] * (devices > 1)
                print(CLOCKS[arguments.clock](step), *key, *levels, sep=",", file=log)


def measure(*command):
    """CPU seconds, and the peak resident memory in MiB."""
    process = subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"this failed: {command}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[10**5, 10**6])
    parser.add_argument("--devices", type=int, default=1)
    parser.add_argument("--columns", type=int, default=4, help="of readings")
    parser.add_argument("--clock", choices=CLOCKS, default="iso")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        log, out = Path(folder, "in.csv"), Path(folder, "out.csv")
        repair = ("-m", "streamfill", "repair", log, "-o", out)
        write_log(log, 1000, arguments)
        measure(*repair)  # compiles, if need be
        print(f"{'rows':>12} {'CPU s':>8} {'MiB':>6} {'pandas s':>9} {'MiB':>6} {'ratio':>6}")
        for rows in arguments.rows:
            write_log(log, rows, arguments)
            cpu_s, peak_mib = measure(*repair)
            line = f"{rows:12,} {cpu_s:8.1f} {peak_mib:6.0f}"
            if arguments.devices == 1:
                pandas_s, pandas_mib = measure("-c", PANDAS, log, out, arguments.clock)
                line += f" {pandas_s:9.1f} {pandas_mib:6.0f} {cpu_s / pandas_s:6.1f}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
