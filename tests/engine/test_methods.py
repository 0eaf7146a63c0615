"""One suite that every method must pass."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfill import Repairer, repair
from streamfill.engine.channel import Channel
from streamfill.engine.options import LONGEST_RUN, MAX_LOOKAHEAD, METHODS
from tests.engine import naive, signals

pytestmark = pytest.mark.parametrize("method", METHODS)
seeded = settings(derandomize=True, max_examples=40, deadline=None, database=None)


def rough_ride(size=6000):
    """Single losses, bursts, breaks, lost ends, and a clean stretch, past a full history."""
    damaged = signals.lose(signals.lose(signals.resonance(size)), 0.05, run=6, seed=1)
    damaged[2000:3000] = signals.resonance(size)[2000:3000]
    damaged[:3] = damaged[700:760] = damaged[765:790] = damaged[-2:] = np.nan
    return damaged


def assert_same(pair, result):
    np.testing.assert_array_equal(pair[0], result.values)
    np.testing.assert_array_equal(pair[1], result.stderr)


def test_fills_whole_gaps_and_nothing_else(method):
    damaged = rough_ride()
    result = repair(damaged, method)
    expected = np.zeros(len(damaged), bool)
    for start, end in naive.gaps(damaged):
        expected[start:end] = start > 0 and end < len(damaged) and end - start <= 16
    np.testing.assert_array_equal(result.filled, expected)
    np.testing.assert_array_equal(result.values[~expected], damaged[~expected])
    np.testing.assert_array_equal(result.stderr[~expected], 0 * damaged[~expected])
    assert np.isfinite(result.values[expected]).all()
    assert (result.stderr[200:][expected[200:]] > 0).all()


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_any_cutting_into_blocks_gives_the_same(method, block):
    damaged = rough_ride()
    repairer = Repairer(method=method)
    parts = [repairer.push(damaged[i : i + block]) for i in range(0, len(damaged), block)]
    parts.append(repairer.flush())
    joined = [np.concatenate([getattr(p, name) for p in parts]) for name in ("values", "stderr")]
    assert_same(joined, repair(damaged, method))


@pytest.mark.parametrize(("piece", "lookahead"), [(1, 32), (13, 1), (10**9, 100)])
def test_a_channel_gives_what_repair_gives(method, piece, lookahead):
    damaged = rough_ride()
    driven = naive.drive(damaged, piece=piece, method=method, lookahead=lookahead)
    assert_same(driven, repair(damaged, method, lookahead))


def test_saving_loading_and_reporting_change_nothing(method):
    def restart(channel):
        restored = Channel.load(channel.save())
        assert restored.report() == channel.report()
        return restored

    damaged = rough_ride()
    assert_same(naive.drive(damaged, between=restart, method=method), repair(damaged, method))


def test_looks_no_further_than_the_lookahead(method):
    damaged = signals.lose(signals.tones(900))
    damaged[598:610] = signals.tones(900)[598:610]
    damaged[600:603] = np.nan
    altered = damaged.copy()
    altered[608:] = 1e6
    first, second = (repair(x, method, lookahead=5).values[:603] for x in (damaged, altered))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(("scale", "offset"), [(1, 1013), (-1e300, 0), (1e-200, 0), (1e6, -4e9)])
def test_offset_and_scale_do_not_matter(method, scale, offset):
    damaged = signals.lose(signals.resonance(2000), run=2)
    plain, moved = repair(damaged, method), repair(damaged * scale + offset, method)
    np.testing.assert_allclose((moved.values - offset) / scale, plain.values, atol=5e-3)
    np.testing.assert_allclose(moved.stderr / abs(scale), plain.stderr, rtol=0.05)


@pytest.mark.parametrize("level", [0.0, 21.4, -1.7e308, 5e-324])
def test_a_constant_stays_exactly_constant(method, level):
    result = repair(signals.lose(np.full(1000, level), 0.2, run=2), method)
    assert (result.values == level).all()
    assert result.stderr[500:].max() < 1e-290


@pytest.mark.parametrize("run", [1, 8])
def test_standard_errors_cover_the_truth(method, run):
    truth = signals.resonance(60_000)
    result = repair(signals.lose(truth, run=run), method)
    assert 0.92 < naive.coverage(result.values, result.stderr, truth) < 0.985


@pytest.mark.parametrize("lookahead", [1, MAX_LOOKAHEAD])
def test_the_longest_gap_is_filled(method, lookahead):
    damaged = signals.lose(signals.tones(9000), 0.01)
    damaged[[0, 1025, 4999, 5000 + LONGEST_RUN]] = 0.5
    damaged[1:1025] = damaged[5000 : 5000 + LONGEST_RUN] = np.nan
    assert np.abs(repair(damaged, method, lookahead, LONGEST_RUN).values).max() < 20


@seeded
@given(
    palette=st.lists(st.floats(allow_nan=False), min_size=1, max_size=5),
    spike_rate=st.sampled_from([0.0, 0.02, 1.0]),
    scale=st.sampled_from([0.0, 1e-320, 1e-150, 1.0, 1e300]),
    loss=st.sampled_from([0.03, 0.3, 0.7, 1.0]),
    lookahead=st.sampled_from([1, 3, 32]),
    size=st.integers(0, 900),
)
def test_hostile_signals_give_finite_and_tame_estimates(
    method, palette, spike_rate, scale, loss, lookahead, size
):
    random = np.random.default_rng(size)
    signal = scale * signals.tones(size)
    signal = np.where(random.random(size) < spike_rate, random.choice(palette, size), signal)
    signal[random.random(size) < loss] = np.nan
    result = repair(signal, method, lookahead)
    assert not np.isinf(result.values).any()
    assert not np.isinf(result.stderr).any()
    for start, end in naive.gaps(np.where(np.isfinite(signal), signal, np.nan)):
        assert result.filled[start:end].all() == (start > 0 and end < size and end - start <= 16)
    if result.filled.any():
        real = signal[np.isfinite(signal)] / 8
        margin = 2 * np.ptp(real) + 1e-300
        estimates = result.values[result.filled] / 8
        assert real.min() - margin <= estimates.min() <= estimates.max() <= real.max() + margin
