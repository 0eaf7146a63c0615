"""A usual sentinel, far from a field's readings, is forwarded and feeds no estimate."""

import pytest

from streamfill.relay.messages import Kind
from streamfill.settings.model import FieldSettings, StreamSettings
from tests.support.bench import Bench


def play(odd, at, level=12.0, stream=None):
    """Messages next to the odd value are lost, and one far from it."""
    bench, sent = Bench(stream), []
    for seq in range(200):
        if seq not in (at + 1, at + 4, 180):
            wind = odd if seq == at else level + seq % 5 / 10
            sent.append({"seq": seq, "wind": wind, "temp": 20 + seq % 7 / 10})
            bench.send(sent[-1], at=seq)
    bench.wait(3)
    return bench, sent, {each["seq"]: each for each in bench.estimates()}


@pytest.mark.parametrize("at", [0, 20, 150])
@pytest.mark.parametrize("odd", [-9999, -7999.0, "-9999", 65535, "MM"])
def test_a_sentinel_stays_as_it_is_and_feeds_no_estimate(odd, at):
    bench, sent, estimates = play(odd, at)
    assert bench.objects(Kind.REAL) == sent
    assert "wind" not in estimates[at + 1] and "temp" in estimates[at + 1]
    assert 11.5 < estimates[at + 4]["wind"] < 13 and 11.5 < estimates[180]["wind"] < 13
    assert bench.events().count("rejected") == (odd != "MM")


def test_999_is_a_reading_where_readings_are_near_it():
    bench, _, estimates = play(999, 150, level=1000.0)
    assert 998 < estimates[151]["wind"] < 1003 and not bench.events()
    assert "wind" not in play(999, 150)[2][151]


def test_one_that_is_declared_missing_is_filled():
    stream = StreamSettings(fields={"wind": FieldSettings(missing=(-9999.0,))})
    bench, _, _ = play(-9999, 150, stream=stream)
    *_, filled = (each for each in bench.objects() if each["seq"] == 150)
    assert 11.5 < filled["wind"] < 13 and filled["streamfill"]["filled"] == ["wind"]
