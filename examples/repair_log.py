"""Damage a made-up logger export, repair it with `streamfill repair`, and score the result.

python examples/repair_log.py [FOLDER]   keeps greenhouse.csv and repaired.csv in FOLDER
"""

import csv
import math
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np

ROWS = 3000
START = datetime(2026, 5, 14, 22)


def write_log(path: Path) -> list[float]:
    """A German spreadsheet's export that lost rows in bursts. Returns the true temperatures."""
    random, truth, dark = Random(1), [], 0
    lines = ["Gewächshaus 2", "Datum;Uhrzeit;Temperatur (°C);Feuchte (%)"]
    for row in range(ROWS):
        vent = math.sin(row / 3.1) + 0.35 * math.sin(row / 1.55)
        truth.append(round(21 + 3 * math.sin(row / 229) + vent + random.gauss(0, 0.03), 2))
        humidity = 62 - 8 * math.sin(row / 229) + random.gauss(0, 0.4)
        dark = max(0, dark - 1) or (random.randint(1, 5) if random.random() < 0.02 else 0)
        if not dark or not 0 < row < ROWS - 1:
            readings = f"{truth[-1]:.2f};{humidity:.1f}".replace(".", ",")
            lines.append(f"{START + timedelta(minutes=row):%d.%m.%Y;%H:%M};{readings}")
    path.write_text("\n".join(lines) + "\n", "utf-8-sig", newline="\r\n")
    return truth


def main(folder: Path) -> None:
    log, repaired = folder / "greenhouse.csv", folder / "repaired.csv"
    truth = np.array(write_log(log))
    subprocess.run([sys.executable, "-m", "streamfill", "repair", log, "-o", repaired], check=True)

    below_title = repaired.read_text("utf-8-sig").splitlines()[1:]
    rows = list(csv.DictReader(below_title, delimiter=";"))
    values = np.array([float(row["Temperatur (°C)"].replace(",", ".")) for row in rows])
    filled = np.array([bool(row["filled"]) for row in rows])
    line = np.interp(np.arange(ROWS), np.flatnonzero(~filled), values[~filled])
    print(f"{len(rows)} rows, {filled.sum()} of them rebuilt")
    for name, estimates in (("streamfill", values), ("linear", line)):
        print(f"{name:>10}: RMS error {np.sqrt(np.mean((estimates - truth)[filled] ** 2)):.3f} K")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
