"""Neighbours, the daily cycle and long gaps, through the public functions."""

import numpy as np
import pytest

from streamfill import Repairer, repair
from tests.support.fleets import DAY, office, over_linear, rooms, wander, without

FIRST, LENGTH = 2000, 100
GAP = slice(FIRST, FIRST + LENGTH)


def outage_error(values, truth, **options):
    damaged = without(values, FIRST, LENGTH, 0)
    result = repair(damaged, lookahead=1, max_gap=200, **{"neighbours": True} | options)
    return over_linear(result.values[GAP, 0], truth[:, 0], FIRST, LENGTH)


def test_neighbours_fill_an_outage_only_when_asked():
    truth = rooms(2200)
    assert outage_error(truth, truth) < 0.2
    assert outage_error(truth, truth, method="neighbours", neighbours=False) < 0.2
    assert outage_error(truth, truth, neighbours=False) > 0.6
    assert outage_error(truth, truth, method="linear") == pytest.approx(1)


def test_neighbours_help_with_short_gaps_too():
    truth = rooms(3000, noise=0.02)
    damaged = truth.copy()
    damaged[1000:-9:23, 0] = damaged[1001:-8:46, 0] = np.nan
    lost = np.isnan(damaged)
    errors = [repair(damaged, neighbours=n).values[lost] - truth[lost] for n in (True, False)]
    assert errors[0].std() < 0.4 * errors[1].std()


def test_unrelated_columns_leave_short_gaps_exactly_as_they_were():
    damaged = np.column_stack([wander(3000, seed) for seed in range(6)])
    damaged[np.random.default_rng(0).random(damaged.shape) < 0.02] = np.nan
    together, alone = repair(damaged, neighbours=True, period=600), repair(damaged)
    np.testing.assert_array_equal(together.values, alone.values)
    np.testing.assert_array_equal(together.stderr, alone.stderr)


def jumps(column):
    column[FIRST + 40 :] += 8


def spikes(column):
    column[FIRST + 30 : FIRST + 50] += 8


def sticks(column):
    column[FIRST + 20 : FIRST + 90] = column[FIRST + 20]


def drifts(column):
    column[FIRST + 50 :] += 0.08 * np.arange(len(column) - FIRST - 50)


def is_lost_too(column):
    column[FIRST + 10 : FIRST + 90] = np.nan


FAULTS = [jumps, spikes, sticks, drifts, is_lost_too]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_neighbour_does_not_spoil_a_fill(fault, seed):
    truth = rooms(2200, count=3, seed=seed)
    fault((faulty := truth.copy())[:, 1])
    assert outage_error(faulty, truth) < 0.2
    # With no other to turn to, the fill is about as good as one without neighbours.
    assert outage_error(faulty[:, :2], truth) < 1.15 * outage_error(truth[:, :1], truth)


def test_a_neighbour_is_found_among_many():
    truth = np.column_stack([wander(2200, seed) for seed in range(100, 220)])
    truth[:, [0, 87]] = rooms(2200, count=2)
    assert outage_error(truth, truth) < 0.25


@pytest.mark.parametrize(("period", "days"), [(600, 10), (60, 10), (5, 5)])
def test_the_daily_cycle_fills_hours_at_any_period(period, days):
    day = 86400 // period
    truth, first, length = office(days * day, day), (days - 1) * day + day // 3, day // 4
    damaged = without(truth, first, length)
    for method in ("auto", "daily"):
        result = repair(damaged, method, max_gap=10000, period=period)
        assert over_linear(result.values[result.filled], truth, first, length) < 0.3
        residuals = np.abs(result.values - truth) / np.where(result.filled, result.stderr, 1)
        assert np.mean(residuals[result.filled] < 2) > 0.85 and result.stderr.max() < 1.5


def test_the_week_tells_a_saturday_from_a_friday():
    day = 1440  # so that the history holds under three days, and the means the rest
    truth = office(20 * day + 9, day, weekends=True)
    first, length = 19 * day + day // 4, day // 2
    result = repair(without(truth, first, length), max_gap=1000, period=60)
    assert np.abs(result.values - truth).max() < 1.5  # a working day reaches 9 above it


@pytest.mark.parametrize("length", [100, 720, 3000])
@pytest.mark.parametrize("memory", [0.9, 0.999, 1 - 1e-9])
def test_error_bars_hold_on_long_gaps(length, memory):
    truth = np.column_stack([wander(4000 + 6 * length, seed, memory) for seed in range(24)])
    result = repair(without(truth, len(truth) - length - 9, length, slice(None)), max_gap=length)
    residuals = np.abs(result.values - truth)[result.filled] / result.stderr[result.filled]
    assert len(residuals) == 24 * length
    assert np.mean(residuals < 2) > 0.88 and np.mean(residuals < 0.5) < 0.7


def test_a_counter_keeps_rising_to_its_total():
    truth = np.cumsum(np.maximum(rooms(2200) - rooms(2200).mean(axis=0), 0), axis=0)
    values = repair(without(truth, FIRST, LENGTH, 0), max_gap=200, neighbours=True).values[:, 0]
    assert (np.diff(values) >= 0).all()
    assert over_linear(values[GAP], truth[:, 0], FIRST, LENGTH) < 0.5


@pytest.mark.parametrize("columns", [3, 24])
def test_the_result_does_not_depend_on_how_the_rows_are_cut(columns):
    random = np.random.default_rng(columns)
    damaged = rooms(5200, columns) + office(5200)[:, None]
    for length in (1, 1, 1, 2, 5, 30) * 5:
        first = random.integers(0, 5200)
        damaged[first : first + length, random.integers(3)] = np.nan
    damaged[3000:4100, 0] = damaged[2000:3300, 1] = damaged[:9, 2] = damaged[-9:, 2] = np.nan
    options = {"lookahead": 4, "max_gap": 1200, "period": 60.0, "neighbours": True}
    whole, repairer = repair(damaged, **options), Repairer(columns, **options)
    blocks = np.split(damaged, np.sort(random.integers(0, 5200, 150)))
    parts = [*map(repairer.push, blocks), repairer.flush()]
    assert whole.filled.sum() > 1100
    for name in ("values", "filled", "stderr"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole, name))


@pytest.mark.parametrize("scale", [0.0, 1e-310, 1e-160, 1e160, 5e306])
def test_extreme_numbers_still_give_finite_estimates(scale):
    damaged = without(without(rooms(3600) * scale, 600, 40, 0), 2200, 1100, 1)
    damaged[700::50, 2] = np.nan
    result = repair(damaged, max_gap=2000, period=86400 / DAY, neighbours=True)
    assert np.isfinite(result.values).all()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"period": 0}, "period"),
        ({"period": "10s"}, "period"),
        ({"period": float("nan")}, "period"),
        ({"method": "daily"}, "period"),
        ({"neighbours": "auto"}, "neighbours"),
        ({"max_gap": 10001}, "max_gap"),
    ],
)
def test_a_bad_option_is_named(options, named):
    with pytest.raises(ValueError, match=named):
        repair([1.0, np.nan, 2.0], **options)
