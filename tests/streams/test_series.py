"""One numeric field by itself: how it reads values, writes estimates, and is stored."""

import math

import msgspec
import numpy as np
import pytest

from streamfill.engine.driver import OpenGap
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.fields.series import Series
from streamfill.streams.state.codec import codec_for
from tests.support.fleets import office


def series_of(values, **rules):
    series = Series(FieldSettings(**rules), None)
    series.add_run(series.read_run(values), 0.0, len(values) - 1.0)
    return series


def fill(series, count, ahead, end_time, **settings):
    series.miss(count)
    return series.fill(OpenGap(count, ahead, end_time, None), StreamSettings(**settings))


def test_the_standard_error_counts_the_rounding_of_an_estimate():
    # A line fills a ramp exactly, so all the error of 201.5 written as an integer is rounding.
    series = series_of(list(range(201)))
    [estimate] = fill(series, 1, series.read_run([203]), 202.0, method="linear")
    assert estimate.digits == "202"
    assert estimate.stderr == pytest.approx(0.5, abs=0.01)


RAW = [3, None, 2.5, -99, math.nan, 10**400, 101, math.inf, 0.125, 7, 1e-18, 0.1 + 0.2, -4.0]


@pytest.mark.parametrize("size", [1, 2, len(RAW)])
def test_a_run_of_any_size_is_read_alike(size):
    series = Series(FieldSettings(max=100.0, missing=(-99.0,)), None)
    numbers = [n for at in range(0, len(RAW), size) for n in series.read_run(RAW[at : at + size])]
    assert numbers == [3, None, 2.5, None, None, None, None, None, 0.125, 7, 1e-18, 0.1 + 0.2, -4]
    assert {type(number) for number in numbers} == {float, type(None)}
    found = series.format
    assert (found.integer, found.decimals, found.lowest, found.highest) == (False, 18, -4, 7)


def test_a_column_teaches_what_its_values_would_one_by_one():
    by_column, singly = Series(FieldSettings(), None), Series(FieldSettings(), None)
    for values in ([3, 2], [4, 2.0], [-1, 2.5], [0.5, 9.5], [0.125, 1e300], [2**60, 1e-18], [0.1]):
        assert [*by_column.read_column(values)] == singly.read_run(values)
        assert by_column.format == singly.format


@pytest.mark.parametrize(
    ("values", "rules", "informs"),
    [
        ([1.5, 2.5, 2.0], {}, True),
        ([1.5, 1.5, 1.5], {}, False),
        ([1.5, 2.5, 2.0], {"kind": "state"}, False),
        ([1.5, 2.5, 2.0], {"kind": "block"}, False),
    ],
)
def test_only_a_varying_measurement_gives_its_readings_to_others(values, rules, informs):
    series = series_of(values, **rules)
    series.feed(StreamSettings())
    readings = series.readings(-math.inf)
    assert (readings.values.tolist() if readings else None) == (values if informs else None)


def test_a_stored_series_goes_on_with_its_means_and_models():
    truth, period = office(2000, 144).round(2).tolist(), 600.0
    original = Series(FieldSettings(), None)
    for first in range(0, 1900, 50):
        if first:
            fill(original, 4, truth[first : first + 8], first * period)
        original.add_run(
            original.read_run(truth[first : first + 46]), first * period, (first + 45) * period
        )
    track = original.driver.track
    assert track.means and any(search.model for search in track.searches.values())

    codec = codec_for(Series)
    restored = codec.decode(msgspec.msgpack.decode(msgspec.msgpack.encode(codec.encode(original))))
    fills = [fill(each, 4, truth[1900:1908], 1900 * period) for each in (original, restored)]
    assert fills[0] == fills[1]
    np.testing.assert_array_equal(restored.driver.track.means[-1].offsets, track.means[-1].offsets)
