"""Time and peak memory of `streamfill repair` by the size of the file.

python tests/benchmarks/files.py [--devices N] [ROWS ...]
"""

import argparse
import math
import os
import subprocess
import sys
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

LOSS = 0.01


def write_log(path, rows, devices):
    """Devices that report in turn. The first of several falls silent with a gap open."""
    random = Random(1)
    with path.open("w") as log:
        log.write("ts,device,level\n")
        for row in range(rows):
            step, device = divmod(row, devices)
            silent = devices > 1 and device == 0 and (step > 100 or step == 98)
            if not silent and random.random() >= LOSS:
                level = 20 + math.sin(step / 9 + device) + random.gauss(0, 0.02)
                log.write(f"{1790000000000 + 100 * step},d{device},{level:.3f}\n")


def measure(folder, rows, devices):
    """CPU seconds, and the peak resident memory in MiB."""
    write_log(log := folder / "in.csv", rows, devices)
    arguments = [sys.executable, "-m", "streamfill", "repair", log, "-o", folder / "out.csv"]
    process = subprocess.Popen(arguments, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"streamfill repair failed on {rows} rows")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[10**6, 10**7])
    parser.add_argument("--devices", type=int, default=1)
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        measure(Path(folder), 1000, arguments.devices)  # compiles, if need be
        print(f"{'rows':>12} {'CPU s':>8} {'us a row':>9} {'peak MiB':>9}")
        for rows in arguments.rows:
            cpu_s, peak_mib = measure(Path(folder), rows, arguments.devices)
            print(f"{rows:12,} {cpu_s:8.1f} {1e6 * cpu_s / rows:9.1f} {peak_mib:9.0f}", flush=True)


if __name__ == "__main__":
    main()
