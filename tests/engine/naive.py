"""Slow, obvious twins of the engine's fast parts."""

import numpy as np

from streamfill.engine.channel import Channel
from tests.engine.signals import rms


def slide(taps, samples):
    places = range(len(samples) - len(taps) + 1)
    return np.array([sum(tap * samples[i + k] for k, tap in enumerate(taps)) for i in places])


def linear(damaged):
    times, real = np.arange(len(damaged)), np.isfinite(damaged)
    return np.interp(times, times[real], damaged[real])


def least_squares_fill(taps, samples, unknowns):
    """The values at `unknowns` that make an error filter's output least."""
    rows = range(len(taps) - 1, len(samples))
    whiten = np.zeros((len(rows), len(samples)))
    for row, t in enumerate(rows):
        whiten[row, t - np.arange(len(taps))] = taps
    known = samples.copy()
    known[unknowns] = 0
    return np.linalg.lstsq(whiten[:, unknowns], -whiten @ known)[0]


def best_linear_errors(truth, damaged, band, noise, lookahead, first):
    """The residuals from `first` on of Wiener's estimate, for a flat band and white noise."""
    real, errors = np.flatnonzero(np.isfinite(damaged)), []
    for start, end in gaps(damaged):
        if end > first:
            lost = np.arange(max(start, first), end)
            near = real[(real >= start - lookahead) & (real < end + lookahead)]
            among = np.sinc(band * np.subtract.outer(near, near))
            among[np.diag_indices(len(near))] += max(noise * noise, 1e-14)
            across = np.sinc(band * np.subtract.outer(lost, near))
            errors.extend(across @ np.linalg.solve(among, damaged[near]) - truth[lost])
    return errors


def gaps(damaged):
    """(start, end) of each run of NaN."""
    edges = np.flatnonzero(np.diff(np.isnan(damaged), prepend=False, append=False))
    return edges.reshape(-1, 2).tolist()


def drive(damaged, *, piece=10**9, deadline=None, between=lambda channel: channel, **options):
    """Repair through a Channel as the stream layer does, and return values and stderr.

    Real samples go in `piece` at a time. `deadline` cuts the look-ahead short. `between` may
    replace the channel after each call.
    """
    options = {"lookahead": 32, "max_gap": 16, **options}
    channel = Channel(**options)
    values, stderr = damaged.copy(), np.where(np.isnan(damaged), np.nan, 0.0)
    given = 0

    def extend_to(end):
        nonlocal channel
        for first in range(given, end, piece):
            channel.extend(damaged[first : min(first + piece, end)])
            channel = between(channel)

    for start, end in gaps(damaged):
        if start > 0 and end < len(damaged) and end - start <= options["max_gap"]:
            extend_to(start)
            fill = channel.fill(
                end - start, damaged[end : end + (deadline or options["lookahead"])]
            )
            values[start:end], stderr[start:end] = fill.values, fill.stderr
            channel = between(channel)
            given = end
    extend_to(len(damaged))
    return values, stderr


def over_linear(values, truth, damaged, warm_up=1000):
    """RMS error over linear interpolation's, on the lost samples after `warm_up`."""
    scored = np.isnan(damaged) & np.isfinite(values) & (np.arange(len(truth)) >= warm_up)
    return rms((values - truth)[scored]) / rms((linear(damaged) - truth)[scored])


def coverage(values, stderr, truth, warm_up=1000):
    """The share of true values within two standard errors of their estimates."""
    scored = (stderr > 0) & (np.arange(len(truth)) >= warm_up)
    return np.mean(np.abs(values - truth)[scored] <= 2 * stderr[scored])
