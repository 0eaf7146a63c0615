"""The array interface: shapes, holding back, and bad arguments."""

import numpy as np
import pytest

from streamfill import Repairer, repair
from tests.engine import signals

NAN = np.nan


def test_channels_are_repaired_apart_and_released_together():
    columns = [signals.lose(signals.tones(900, seed), 0.1, 3, seed) for seed in range(3)]
    table = np.column_stack(columns)
    repairer = Repairer(channels=3)
    parts = [repairer.push(block) for block in np.array_split(table, 70)] + [repairer.flush()]
    expected = np.column_stack([repair(column).values for column in columns])
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), expected)
    np.testing.assert_array_equal(repair(table).values, expected)
    assert len(repairer.report()) == 3


def test_only_an_open_gap_holds_rows_back():
    repairer = Repairer(method="linear", lookahead=2, max_gap=2)
    assert repairer.push([1, 2, NAN, 4]).values.tolist() == [1, 2]
    assert repairer.push([5]).values.tolist() == [3, 4, 5]
    assert repairer.push([NAN, NAN]).values.size == 0
    assert np.isnan(repairer.push([NAN]).values).sum() == 3  # too long by now
    np.testing.assert_array_equal(repairer.push([NAN, 6, NAN]).values, [NAN, 6])
    np.testing.assert_array_equal(repairer.flush().values, [NAN])


@pytest.mark.parametrize("shape", [(0,), (0, 2), (1,), (5,), (5, 1), (5, 3)])
@pytest.mark.parametrize("value", [1.0, NAN])
def test_the_result_is_shaped_like_the_input(shape, value):
    result = repair(np.full(shape, value))
    assert result.values.shape == result.filled.shape == result.stderr.shape == shape
    assert (result.values.dtype, result.filled.dtype) == (np.float64, np.bool_)
    assert not result.filled.any()


def test_infinity_counts_as_lost_and_the_input_is_left_alone():
    values = np.array([np.inf, 1, -np.inf, 3, np.inf, NAN, 6, np.inf])
    before = values.copy()
    result = repair(values, "linear")
    np.testing.assert_allclose(result.values, [NAN, 1, 2, 3, 4, 5, 6, NAN])
    np.testing.assert_array_equal(values, before)


@pytest.mark.parametrize(
    "make",
    [
        lambda pd: pd.DataFrame({"a": [1, None, 3], "b": [2, 4, 6]}, dtype="Int64"),
        lambda pd: [1, pd.NA, 3],
        lambda pd: pd.Series(pd.to_timedelta([1, None, 3], "ns")),
        lambda pd: pd.Series(pd.to_datetime([1, None, 3], unit="ns", utc=True)),
        lambda _: np.array([1, "NaT", 3], "m8[s]"),
    ],
)
def test_na_and_nat_count_as_lost(make):
    result = repair(make(pytest.importorskip("pandas")))
    assert result.values[result.filled].tolist() == [2]


def test_masked_and_missing_entries_count_as_lost():
    assert repair(np.ma.masked_equal([1, 99, 3], 99)).values.tolist() == [1, 2, 3]
    assert repair([1, None, 3]).values.tolist() == [1, 2, 3]


def test_stderr_is_unknown_without_evidence():
    np.testing.assert_array_equal(repair([1, NAN, 3]).stderr, [0, NAN, 0])


def test_max_gap_zero_fills_nothing():
    assert not repair([1, NAN, 3], max_gap=0).filled.any()


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"method": "cubic"}, "method must be one of auto"),
        ({"lookahead": 0}, "lookahead must"),
        ({"lookahead": 2.0}, "lookahead must"),
        ({"max_gap": 10001}, "max_gap must"),
        ({"max_gap": True}, "max_gap must"),
        ({"n": 1}, "n must"),
        ({"values": 3.0}, "shaped"),
        ({"values": np.zeros((2, 2, 2))}, "shaped"),
        ({"values": np.zeros((2, 0))}, "channels must"),
        ({"values": ["a"]}, "real numbers"),
        ({"values": [1j]}, "real numbers"),
    ],
)
def test_bad_arguments_are_named(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        repair(**{"values": [1.0], **arguments})


def test_a_block_must_have_the_repairers_channels():
    with pytest.raises(ValueError, match=r"shaped \(rows, 2\)"):
        Repairer(channels=2).push(np.zeros(4))
