"""The paper's method on a stream, beside the best that any linear estimate could do."""

import numpy as np
import pytest

from streamfill import kernels, repair
from streamfill.engine.channel import Channel
from tests.engine import naive, signals


def errors(truth, damaged, first, **options):
    values = repair(damaged, **options).values
    return (values - truth)[first:][np.isnan(damaged[first:])]


@pytest.mark.parametrize("method", ["dokuchaev", "auto"])
@pytest.mark.parametrize("noise", [0.0, 1e-2])
@pytest.mark.parametrize(
    ("band", "loss", "run", "lookahead"),
    [(0.5, 0.05, 1, 32), (0.3, 0.25, 1, 32), (0.8, 0.04, 1, 64), (0.15, 0.1, 4, 16)],
)
def test_crowded_losses_are_recovered_close_to_the_limit(method, noise, band, loss, run, lookahead):
    truth = signals.band_limited(3000, band=band) + noise * signals.noise(3000, seed=1)
    damaged = signals.lose(truth, loss, run)
    damaged[-100:] = truth[-100:]
    limit = signals.rms(naive.best_linear_errors(truth, damaged, band, noise, lookahead, 1500))
    own = signals.rms(errors(truth, damaged, 1500, method=method, lookahead=lookahead))
    assert own < 2 * max(limit, 1e-5)


@pytest.mark.parametrize("lost", [(0,), (0, 1), (0, 5)])
def test_an_n_that_is_asked_for_gives_an_isolated_pattern_the_corrected_kernel(lost):
    damaged = signals.band_limited(1000)
    damaged[500 + np.array(lost)] = np.nan
    taps = kernels.dokuchaev(missing=lost, n=2, half_length=32, corrected=True)
    expected = naive.slide(taps, np.nan_to_num(damaged[468:533]))[0]
    assert repair(damaged, "dokuchaev", n=2).values[500] == pytest.approx(expected, abs=1e-9)


def test_a_band_that_proves_empty_gives_an_isolated_loss_the_corrected_kernel():
    damaged = signals.band_limited(3000, band=0.6)
    damaged[300:2800:300] = np.nan
    window = np.nan_to_num(damaged[2600:2801])
    designs = [kernels.dokuchaev(n=n, half_length=100, corrected=True) for n in (4, 8, 15)]
    estimate = repair(damaged, "dokuchaev", lookahead=100).values[2700]
    assert min(abs(taps @ window - estimate) for taps in designs) < 1e-13


def test_a_poor_fill_does_not_spoil_the_next():
    truth = signals.band_limited(2000, band=0.5)
    channel = Channel(method="dokuchaev")
    channel.extend(truth[:1500])
    poor = channel.fill(6, truth[1506:1507]).values
    channel.extend(truth[1506:1526])
    assert np.abs(poor - truth[1500:1506]).max() > 1e-3
    assert channel.fill(1, truth[1527:1559]).values[0] == pytest.approx(truth[1526], abs=1e-5)


def test_noise_that_fills_the_band_is_not_amplified():
    truth = signals.band_limited(3000, band=0.5)
    truth[2300:] += 0.02 * signals.noise(700, seed=1)
    damaged = signals.lose(truth, 0.15, run=5)
    assert naive.over_linear(repair(damaged, "dokuchaev").values, truth, damaged, 2300) < 0.6


@pytest.mark.parametrize("band", [0.3, 0.68])
def test_a_band_that_empties_later_is_found(band):
    truth = np.concatenate([0.3 * signals.walk(5000), signals.band_limited(7000, band=band)])
    damaged = signals.lose(truth, 0.02)
    damaged[-100:] = truth[-100:]
    assert signals.rms(errors(truth, damaged, 10_000, method="dokuchaev")) < 1e-4


@pytest.mark.parametrize("run", [1, 8])
@pytest.mark.parametrize("signal", [signals.walk, signals.steps, signals.pulses])
def test_it_is_no_worse_than_a_line_where_no_band_is_empty(signal, run):
    truth = signal(20_000)
    damaged = signals.lose(truth, 0.15, run)
    assert naive.over_linear(repair(damaged, "dokuchaev").values, truth, damaged) < 1.03
