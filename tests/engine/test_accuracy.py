"""What each method is good for, and that `auto` finds it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from streamfill import Repairer, repair
from streamfill.engine.channel import Channel
from tests.engine import naive, signals

SHARED = Path(__file__).parents[3] / "shared"
needs_recordings = pytest.mark.skipif(
    not (SHARED / "recordings").is_dir(), reason="the recordings are not distributed"
)


def ratio(truth, damaged, **options):
    return naive.over_linear(repair(damaged, **options).values, truth, damaged)


def test_linear_is_a_straight_line():
    damaged = signals.lose(signals.walk(500), 0.2, run=2)
    np.testing.assert_allclose(repair(damaged, "linear").values, naive.linear(damaged), atol=1e-12)


def test_hold_repeats_the_last_reading_exactly():
    assert repair([0.1, np.nan, np.nan, 7, np.nan, 3], "hold").values.tolist() == [0.1] * 3 + [
        7,
        7,
        3,
    ]


def test_pchip_is_scipys():
    damaged = signals.tones(400)
    for start in range(10, 390, 20):
        damaged[start : start + 1 + start % 7] = np.nan
    damaged[32] = damaged[52] = np.nan
    real = np.flatnonzero(np.isfinite(damaged))
    expected = PchipInterpolator(real, damaged[real])(np.arange(400))
    np.testing.assert_allclose(repair(damaged, "pchip").values[60:], expected[60:], atol=1e-12)


def test_a_method_that_cannot_fill_a_gap_says_linear():
    truth = signals.walk(600)
    channel = Channel(method="seasonal")
    channel.extend(truth[:500])
    fill = channel.fill(12, truth[512:544])
    assert fill.method == "linear"
    np.testing.assert_allclose(fill.values, np.linspace(truth[499], truth[512], 14)[1:-1])


@pytest.mark.parametrize("method", ["seasonal", "auto"])
@pytest.mark.parametrize("cycle", [168, 288])
def test_a_cycle_is_found_under_noise(method, cycle):
    truth = signals.daily(8000, cycle)
    assert ratio(truth, signals.lose(truth, run=4), method=method) < 0.7


def test_no_cycle_is_carried_across_a_break():
    truth = signals.daily(4000, 96)
    channel = Channel(method="seasonal")
    channel.extend(truth[:3000])
    assert channel.fill(1, truth[3001:3033]).method == "seasonal"
    channel.extend(np.concatenate([[np.nan], truth[3050:3200]]))
    assert channel.fill(1, truth[3201:3233]).method == "linear"


@pytest.mark.parametrize("first", [150, 500, 1000])
def test_auto_finds_the_papers_kernel_on_the_papers_signals(first):
    truth = signals.band_limited(20_000)
    damaged = truth.copy()
    damaged[first:-500:1000] = np.nan
    repairer = Repairer(lookahead=300)
    errors = repairer.push(damaged).values - truth
    assert np.abs(errors[3000:]).max() < 1e-5
    assert repairer.report()[0].weights["dokuchaev"] > 0.99


@pytest.mark.parametrize(
    ("method", "signal", "worst"),
    [
        ("ar_long", signals.resonance, 0.6),
        ("ar_long", signals.tones, 0.05),
        ("ar_local", signals.tones, 0.1),
        ("recurrence", signals.pulses, 0.4),
        ("auto", signals.resonance, 0.6),
        ("auto", signals.tones, 0.05),
        ("auto", signals.pulses, 0.4),
    ],
)
def test_learned_methods_beat_a_straight_line(method, signal, worst):
    truth = signal(8000)
    assert ratio(truth, signals.lose(truth, run=4), method=method) < worst


@pytest.mark.parametrize("lookahead", [1, 32])
@pytest.mark.parametrize("run", [1, 10])
@pytest.mark.parametrize("signal", [signals.walk, signals.steps])
def test_auto_stays_close_to_linear_where_nothing_is_better(signal, run, lookahead):
    truth = signal(30_000)
    assert ratio(truth, signals.lose(truth, 0.1, run), lookahead=lookahead) < 1.05


def test_auto_keeps_a_counter_between_its_neighbours():
    rate = np.maximum(3 * np.sin(np.arange(5000) / 20), 0)
    truth = np.random.default_rng(0).poisson(rate).cumsum() + 3.5e7
    damaged = signals.lose(truth, run=5)
    values = repair(damaged).values
    for start, end in naive.gaps(damaged):
        assert truth[start - 1] <= values[start:end].min() <= values[start:end].max() <= truth[end]


def test_auto_recovers_after_a_change_of_regime():
    after = 50 * np.sin(1.9 * np.arange(1000)) + signals.noise(1000)
    truth = np.concatenate([signals.tones(5000), after])
    damaged = signals.lose(truth)
    assert naive.over_linear(repair(damaged).values, truth, damaged, warm_up=5150) < 0.05


def test_what_was_learned_outlasts_a_break():
    truth = signals.tones(3000)
    channel = Channel()
    channel.extend(np.concatenate([truth[:2000], [np.nan], truth[2500:2540]]))
    np.testing.assert_allclose(channel.fill(5, truth[2545:2577]).values, truth[2540:2545], atol=0.1)


@pytest.mark.parametrize("available", [1, 20])
@pytest.mark.parametrize("signal", [signals.resonance, signals.tones, signals.walk])
def test_a_deadline_is_as_good_as_configuring_that_lookahead(signal, available):
    truth = signal(15_000)
    damaged = signals.lose(truth, 0.08, run=2)
    cut = naive.drive(damaged, deadline=available, lookahead=32)
    configured = naive.drive(damaged, lookahead=available)
    errors = [naive.over_linear(values, truth, damaged) for values, _ in (cut, configured)]
    assert errors[0] < 1.03 * errors[1]
    assert 0.93 < naive.coverage(*cut, truth) < 0.985


@needs_recordings
def test_the_recordings_meet_their_targets():
    scoring = subprocess.run(
        [sys.executable, "-B", SHARED / "accuracy/score.py"], capture_output=True, text=True
    )
    assert scoring.returncode == 0, scoring.stdout + scoring.stderr


@needs_recordings
def test_no_recording_suffers_from_one_sample_of_lookahead():
    worst = {}
    for path in sorted((SHARED / "recordings/series").glob("*.csv")):
        truth = np.loadtxt(path, delimiter=",", skiprows=1, max_rows=8000, ndmin=2)[:, 0]
        patterns = [signals.lose(truth, 0.2), signals.lose(truth, 0.1, run=4)]
        worst[path.stem] = np.mean([ratio(truth, damaged, lookahead=1) for damaged in patterns])
    assert max(worst.values()) < 1.05, worst
