"""Rank `auto` and its peers on recordings: python -m tests.benchmarks.accuracy FOLDER

FOLDER holds CSV files with a header, a column for each channel, and nothing missing. Figures are
the RMS error on hidden samples over linear interpolation's, as a geometric mean of the channels
and of four patterns of loss. Needs the `bench` extra.
"""

import argparse
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean
from statsmodels.regression.linear_model import burg
from statsmodels.tsa.arima.model import ARIMA

import streamfill
from tests.engine.naive import linear
from tests.engine.signals import lose, rms

WARM_UP_ROWS = 1000
KALMAN_ORDER = 16
# The share of samples lost, and the length of each run. Runs that touch make longer gaps.
PATTERNS = {"sparse": (0.02, 1), "heavy": (0.2, 1), "bursts": (0.06, 4), "outages": (0.1, 24)}


def hold(damaged):
    return pd.Series(damaged).ffill().to_numpy()


def pchip(damaged):
    return pd.Series(damaged).interpolate(method="pchip").to_numpy()


def kalman(damaged):
    """statsmodels' smoother, with an autoregressive model fitted to the whole recording."""
    guess = linear(damaged)
    centre, spread = guess.mean(), guess.std()
    if spread == 0:
        return guess
    with warnings.catch_warnings(action="ignore"):
        coefficients, noise = burg((guess - centre) / spread, KALMAN_ORDER)
        model = ARIMA(
            (damaged - centre) / spread,
            order=(KALMAN_ORDER, 0, 0),
            trend="n",
            enforce_stationarity=False,
        )
        smoothed = model.smooth(np.append(coefficients, noise), return_ssm=True)
    return centre + spread * smoothed.smoothed_state[0]


def score_case(truth, damaged):
    """Each method's error over linear's, and the share of truths within two standard errors."""
    auto = streamfill.repair(damaged, max_gap=1024)
    estimates = {
        "hold": hold(damaged),
        "PCHIP": pchip(damaged),
        "Kalman": kalman(damaged),
        "dokuchaev": streamfill.repair(damaged, "dokuchaev", max_gap=1024).values,
        "auto, lookahead 1": streamfill.repair(damaged, lookahead=1, max_gap=1024).values,
        "auto": auto.values,
    }
    scored = np.isnan(damaged) & (np.arange(len(truth)) >= WARM_UP_ROWS)
    floor = 0.01 * rms(np.diff(truth)) + 1e-300  # so that an exact fill cannot rule a mean
    baseline = rms((linear(damaged) - truth)[scored]) + floor
    ratios = {name: (rms((x - truth)[scored]) + floor) / baseline for name, x in estimates.items()}
    return ratios, np.mean((np.abs(auto.values - truth) <= 2 * auto.stderr)[scored])


def score_recording(path, rows, seed):
    table = pd.read_csv(path, nrows=rows).to_numpy(float)
    if len(table) < 2 * WARM_UP_ROWS or not np.isfinite(table).all():
        raise SystemExit(
            f"{path}: needs at least {2 * WARM_UP_ROWS} rows, and a number in each cell"
        )
    own_seed = zlib.crc32(path.name.encode()) + seed
    cases = [
        score_case(truth, lose(truth, rate, run, own_seed))
        for truth in table.T
        for rate, run in PATTERNS.values()
    ]
    ratios, coverages = zip(*cases, strict=True)
    return pd.DataFrame(ratios).apply(gmean), np.mean(coverages)


def print_table(ratios, coverage):
    print(f"| Recording | {' | '.join(ratios.columns)} | Within 2 stderr |")
    print("|---" + "|--:" * (len(ratios.columns) + 1) + "|")
    rows = [(name, row, coverage[name]) for name, row in ratios.iterrows()]
    for name, row, covered in [*rows, ("**Mean**", ratios.apply(gmean), coverage.mean())]:
        print(f"| {name} | {' | '.join(f'{ratio:.2f}' for ratio in row)} | {covered:.0%} |")


def plot(ratios, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 1.4 + 0.28 * len(ratios)), layout="constrained")
    axes = figure.subplots()
    axes.axvline(1, color="0.3", linewidth=1, label="linear")
    styles = {
        "hold": ("x", "0.6"),
        "PCHIP": ("s", "#e69f00"),
        "Kalman": ("^", "#009e73"),
        "auto": ("o", "#0050a0"),
    }
    for name, (marker, colour) in styles.items():
        axes.plot(ratios[name], ratios.index, marker, color=colour, label=name, alpha=0.85)
    axes.set(xscale="log", xlabel="RMS error over linear interpolation's (lower is better)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.grid(axis="y", color="0.92")
    axes.legend(loc="lower left")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=8000, help="of each recording")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    options = parser.parse_args()
    paths = sorted(options.folder.glob("*.csv"))
    if not paths:
        parser.error(f"{options.folder} holds no .csv files")
    scores = {path.stem: score_recording(path, options.rows, options.seed) for path in paths}
    ratios = pd.DataFrame({name: score[0] for name, score in scores.items()}).T.sort_values("auto")
    print_table(ratios, pd.Series({name: score[1] for name, score in scores.items()}))
    if options.plot:
        plot(ratios, options.plot)


if __name__ == "__main__":
    main()
