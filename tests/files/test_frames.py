"""`repair_frame` gives a DataFrame what `streamfill repair` gives a file."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import streamfill
from tests.files.logs import run

LOST = [5, 30, 31]
INDEXES = {
    "naive": pd.date_range("2025-01-01", periods=60, freq="10min", name="when"),
    "through the end of summer": pd.date_range("2025-10-25", periods=60, freq="h", tz="CET"),
    "days in a zone": pd.date_range("2025-02-28", periods=60, freq="D", tz="Europe/Berlin"),
    "fast": pd.date_range("2025-01-01", periods=60, freq="250us"),
    "in seconds": pd.date_range("2025-01-01", periods=60, freq="s", unit="s"),
    "elapsed": pd.timedelta_range(0, periods=60, freq="20ms"),
    "months": pd.period_range("2020-01", periods=60, freq="M"),
    "newest first": pd.date_range("2025-01-01", periods=60, freq="min")[::-1],
}


def whole(index=INDEXES["naive"]):
    steps = np.arange(len(index))
    columns = {
        "temp": 20 + np.sin(steps / 5),
        "small": np.float32(np.round(np.cos(steps / 9), 2)),
        7: 100 + 3 * steps,
        "room": pd.Categorical(['a, "b"\nc'] * len(index)),
        "on": True,
        "until": pd.date_range("2030-01-01", periods=len(index), freq="10min"),
    }
    return pd.DataFrame(columns, index)


@pytest.mark.parametrize("name", INDEXES)
def test_lost_rows_come_back_on_the_index_s_own_terms(name):
    truth = whole(INDEXES[name]).drop(columns="until")
    lossy = truth.drop(truth.index[LOST])
    result = streamfill.repair_frame(lossy)
    pd.testing.assert_frame_equal(result.values, truth, atol=0.03)
    pd.testing.assert_frame_equal(result.values.loc[lossy.index], lossy, check_exact=True)
    assert np.flatnonzero(result.filled["temp"]).tolist() == LOST
    assert (result.stderr["temp"][~result.filled["temp"]] == 0).all()
    assert result.stderr["temp"].iloc[30] > 0


def test_it_gives_what_the_file_gives_and_leaves_its_input(tmp_path):
    lossy = whole().drop(INDEXES["naive"][LOST]).drop(columns=["room", "on", "small", 7])
    lossy.iloc[[0, 12], 0] = np.nan
    before = lossy.copy()
    result = streamfill.repair_frame(lossy, lookahead=8)
    written = run(tmp_path, lossy.to_csv(), "--lookahead", 8).content
    table = pd.read_csv(io.BytesIO(written), parse_dates=["until"])
    np.testing.assert_allclose(result.values["temp"], table["temp"], rtol=1e-13)
    assert result.values["until"].tolist() == whole()["until"].tolist()
    assert result.filled["temp"].tolist() == table["filled"].notna().tolist()
    assert np.isnan(result.stderr["temp"].iloc[0])
    pd.testing.assert_frame_equal(lossy, before)


@pytest.mark.parametrize("name", [None, "temp"])
def test_a_series_gives_series(name):
    series = whole()["temp"].rename(name)
    result = streamfill.repair_frame(series.drop(series.index[LOST]))
    for part in (result.values, result.filled, result.stderr):
        assert (type(part), part.name, len(part)) == (pd.Series, name, 60)
    assert result.filled.dtype == bool


def test_settings_are_a_stream_s():
    index = pd.date_range("2025-01-01", periods=5, freq="min").delete(2).repeat(2)
    frame = pd.DataFrame({"mast": [1, 2] * 4, "w": [340, 5, 350, 5, 10, -1, 20, 5]}, index)
    fields = {"w": {"kind": "angle", "missing": [-1]}}
    result = streamfill.repair_frame(frame, period=pd.Timedelta("1min"), key="mast", fields=fields)
    assert result.values["w"].tolist() == [340, 5, 350, 5, 0, 5, 10, 5, 20, 5]
    assert len(streamfill.repair_frame(frame, key=["mast"], max_gap=0).values) == 8


def test_a_frame_that_would_be_mostly_estimates_warns():
    series = whole()["temp"].iloc[[0, 1, 2, 3, 4, 12, 13, 21, 22]]
    with pytest.warns(UserWarning, match="more than a third"):
        streamfill.repair_frame(series, period="10min")


@pytest.mark.parametrize("rows", [0, 1])
def test_a_frame_with_next_to_nothing_comes_back(rows):
    frame = whole().iloc[:rows]
    pd.testing.assert_frame_equal(streamfill.repair_frame(frame).values, frame)


@pytest.mark.parametrize(
    ("frame", "settings", "error", "cure"),
    [
        ([1.0], {}, TypeError, "DataFrame or Series"),
        (pd.Series([1.0]), {}, TypeError, "set_index"),
        (whole(), {"perod": "1s"}, TypeError, "expected one of"),
        (whole(), {"method": "magic"}, ValueError, "method: "),
        (whole(), {"key": "rom"}, ValueError, "did you mean room"),
    ],
)
def test_a_wrong_call_names_its_cure(frame, settings, error, cure):
    with pytest.raises(error, match=cure):
        streamfill.repair_frame(frame, **settings)


def test_pandas_is_loaded_only_when_it_is_used():
    probe = "import sys, streamfill; streamfill.repair_frame; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "False\n"


@pytest.mark.parametrize("kind", ["uint8", "int8", "UInt8"])
def test_an_estimate_stays_within_its_column_s_type(kind):
    top = np.iinfo(kind.lower()).max
    wave = np.minimum(top, top - 100 + 110 * np.cos((np.arange(60) - 30) / 4))
    series = pd.Series(wave.round(), INDEXES["naive"]).astype(kind)
    result = streamfill.repair_frame(series.drop(series.index[29:32]))
    assert result.values.dtype == kind and result.values.iloc[29:32].min() > top - 10


def test_columns_keep_their_types():
    truth = whole()[["temp"]].assign(
        local=pd.date_range("2030-01-01", periods=60, freq="10min", tz="Asia/Tokyo"),
        firmware="1.10",
        nullable=pd.array(range(60), "Int64"),
    )
    result = streamfill.repair_frame(truth.drop(truth.index[LOST]))
    pd.testing.assert_frame_equal(result.values, truth, atol=0.03)


def test_a_category_of_numbers_gains_its_estimates():
    series = whole()["temp"].round(2).astype("category")
    result = streamfill.repair_frame(series.drop(series.index[LOST]))
    assert result.values.dtype == "category" and not result.values.isna().any()


@pytest.mark.parametrize(("settings", "filled"), [({"period": "1h"}, 3), ({"max_gap": "1h"}, 1)])
def test_durations_mean_the_same_on_periods(settings, filled):
    series = whole(pd.period_range("2026-05-14", periods=60, freq="h"))["temp"]
    assert (
        streamfill.repair_frame(series.drop(series.index[LOST]), **settings).filled.sum() == filled
    )


@pytest.mark.parametrize("start", ["1500-01", "2020-01"])
@pytest.mark.parametrize("freq", ["Y", "Q", "W", "D", "min"])
def test_any_periods_come_back(start, freq):
    truth = whole(pd.period_range(start, periods=60, freq=freq))["temp"]
    result = streamfill.repair_frame(truth.drop(truth.index[LOST]))
    pd.testing.assert_series_equal(result.values, truth, atol=0.03)


@pytest.mark.parametrize("dtype", ["Sparse[float64]", "double[pyarrow]", "decimal", "object"])
def test_a_column_of_numbers_keeps_an_unusual_type(dtype):
    frame = whole()[["temp"]].round(2)
    if dtype == "decimal":
        frame = frame.astype("double[pyarrow]")
        dtype = pd.ArrowDtype(pytest.importorskip("pyarrow").decimal128(6, 2))
    frame = frame.astype(dtype)
    values = streamfill.repair_frame(frame.iloc[[*range(30), *range(31, 60)]]).values["temp"]
    assert values.dtype == frame["temp"].dtype
    assert float(values.iloc[30]) == pytest.approx(float(frame["temp"].iloc[30]), abs=0.03)


def test_a_sparse_column_is_repaired():
    series = whole()["temp"]
    result = streamfill.repair_frame(series.astype("Sparse[float]").drop(series.index[LOST]))
    np.testing.assert_allclose(result.values, series, atol=0.03)


def test_a_key_of_zero_is_not_a_missing_one():
    frame = whole()[["temp"]].iloc[np.arange(60).repeat(2)].assign(mast=[0, np.nan] * 60)
    result = streamfill.repair_frame(frame.drop(frame.index[60]), key="mast")
    assert result.values.index.equals(frame.index)


def test_times_that_no_timestamp_can_hold_are_refused_with_the_reason():
    index = pd.DatetimeIndex(np.arange("1500-01-01", "1500-01-09", dtype="M8[D]").astype("M8[s]"))
    with pytest.raises(ValueError, match="1678"):
        streamfill.repair_frame(pd.Series(np.arange(8.0), index))


def test_the_refusal_of_another_librarys_frame_names_it():
    members = {"__module__": "polars.dataframe.frame", "to_pandas": whole}
    with pytest.raises(TypeError, match=r"not polars\.DataFrame; use its to_pandas"):
        streamfill.repair_frame(type("DataFrame", (), members)())
