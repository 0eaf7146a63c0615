"""Error against loss on the paper's kind of signal: python -m tests.benchmarks.bandlimited

The signal is noise of RMS 1 in the lower half of the spectrum, alone and with a little white noise.
The limit is the best linear estimate from the same window, by one who knows the band and the noise.
"""

import argparse
from contextlib import suppress
from pathlib import Path

import numpy as np

import streamfill
from tests.engine import naive, signals

BAND, LOOKAHEAD, ROWS, WARM_UP_ROWS = 0.5, 32, 20_000, 2000
LOSSES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3)
NOISES = (0.0, 1e-3)
STYLES = {
    "linear": ("s-", "#e69f00"),
    "kernel as published": ("^-", "#cc79a7"),
    "dokuchaev": ("o-", "#0050a0"),
    "auto": ("x-", "#009e73"),
    "limit": ("--", "0.2"),
}


def published_error(truth, damaged, scored):
    """That of h_n for the losses in each window, at the best n. Refused designs are not counted."""
    least = np.inf
    for n in (2, 3, 4):
        errors = []
        for at in scored[:400]:
            window = damaged[at - LOOKAHEAD : at + LOOKAHEAD + 1]
            with suppress(ValueError):
                taps = streamfill.kernels.dokuchaev(np.flatnonzero(np.isnan(window)), n, LOOKAHEAD)
                errors.append(taps @ np.nan_to_num(window) - truth[at])
        least = min(least, signals.rms(errors)) if errors else least
    return least


def measure(noise, loss):
    truth = signals.band_limited(ROWS, band=BAND) + noise * signals.noise(ROWS, seed=1)
    damaged = signals.lose(truth, loss)
    damaged[-100:] = truth[-100:]
    scored = WARM_UP_ROWS + np.flatnonzero(np.isnan(damaged[WARM_UP_ROWS:]))
    errors = {"kernel as published": published_error(truth, damaged, scored)}
    for method in ("linear", "dokuchaev", "auto"):
        values = streamfill.repair(damaged, method, LOOKAHEAD).values
        errors[method] = signals.rms((values - truth)[scored])
    best = naive.best_linear_errors(truth, damaged, BAND, noise, LOOKAHEAD, WARM_UP_ROWS)
    return errors | {"limit": signals.rms(best)}


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    percents = [100 * loss for loss in LOSSES]
    for axes, noise in zip(figure.subplots(1, len(NOISES)), NOISES, strict=True):
        for name, (style, colour) in STYLES.items():
            errors = [results[noise, loss][name] for loss in LOSSES]
            axes.loglog(percents, errors, style, color=colour, label=name, markersize=5)
        title = f"With white noise of RMS {noise:g}" if noise else "Half the band empty"
        axes.set(title=title, xlabel="Samples lost at random, %")
        axes.set_xticks(percents, [f"{percent:g}" for percent in percents])
        axes.minorticks_off()
        axes.grid(color="0.92")
    figure.supylabel("RMS error, on a signal of RMS 1", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(STYLES))
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    options = parser.parse_args()
    results = {(noise, loss): measure(noise, loss) for noise in NOISES for loss in LOSSES}
    print("noise", "loss", *STYLES, sep=" | ")
    for (noise, loss), errors in results.items():
        print(noise, f"{loss:.1%}", *(f"{errors[name]:.1e}" for name in STYLES), sep=" | ")
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
