"""Long gaps on live streams: neighbours, durations, slices, and what is said of open ones."""

import itertools
import json
import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest

from streamfill import repair
from streamfill.relay.messages import Kind
from streamfill.settings.model import StreamSettings
from streamfill.settings.values import Duration
from streamfill.streams import policy, report, state
from streamfill.streams.state import keeping
from tests.support.bench import WALL, Bench
from tests.support.fleets import office, over_linear, rooms, wander

ROWS, FIRST, LENGTH, PERIOD = 720, 640, 60, 10
TRUTH = rooms(ROWS, count=3).round(2)
LONG = StreamSettings(max_gap=Duration(3600.0))


def reading(row, value, **more):
    return {"ts": round(WALL + row * PERIOD, 1), "temp": float(value), **more}


def is_lost(row, room=0):
    return room == 0 and FIRST <= row < FIRST + LENGTH


def play(bench, rows=range(ROWS), truth=TRUTH):
    for row in rows:
        for room, value in enumerate(truth[row]):
            if not is_lost(row, room):
                bench.send(reading(row, value), at=row * PERIOD, topic=f"rooms/{room}")
    bench.wait(3)
    return bench


def error(bench, truth=TRUTH):
    filled = [each["temp"] for each in bench.estimates()]
    return over_linear(filled, truth[:, 0], FIRST, LENGTH)


def events(bench, kind):
    return [e for e in bench.objects(Kind.EVENT, Kind.FURTHER_EVENT) if e["event"] == kind]


@pytest.mark.parametrize("lookahead", [1, 32])
def test_other_topics_fill_an_outage(lookahead):
    bench = play(Bench(StreamSettings(max_gap=100, lookahead=lookahead)))
    assert error(bench) < 0.25
    assert {each["streamfill"]["method"] for each in bench.estimates()} == {"neighbours"}


def test_the_report_counts_the_neighbours_in_and_shows_their_readings():
    bench = play(Bench(LONG))
    streams, stream = bench.streams, bench.stream("rooms/0")
    detail = report.detail(streams.topics["rooms/0"], stream, streams.neighbourhood)
    assert detail["method"] == "neighbours" and detail["error_ratio"] < 0.3
    outage = detail["fields"][0]["outage"]
    neighbour = outage["neighbours"][0]
    rows = (np.array(outage["times"]) - WALL) / PERIOD
    truth = np.interp(rows, np.arange(ROWS), TRUTH[:, int(neighbour["topic"][-1])])
    assert neighbour["values"] == pytest.approx(truth) and sum(outage["filled"]) > 40


def test_the_estimates_are_those_of_repair_with_neighbours():
    damaged = TRUTH.copy()
    damaged[FIRST : FIRST + LENGTH, 0] = np.nan
    expected = repair(damaged, lookahead=8, max_gap=100, period=PERIOD, neighbours=True)
    bench = play(Bench(StreamSettings(max_gap=100, lookahead=8, max_delay=1e4)))
    filled = [each["temp"] for each in bench.estimates()]
    assert filled == pytest.approx(expected.values[expected.filled], abs=0.003)


def upgraded(convert):
    """The rooms as a release saved them in format 3, in the middle of the outage."""
    stored = Path(__file__).with_name("snapshot-format-3-rooms.zlib").read_bytes()
    bench = Bench(LONG)
    bench.now = (FIRST + 20) * PERIOD - 1
    for name, (body, devices) in msgspec.msgpack.decode(zlib.decompress(stored)).items():
        old = {key: convert(device) for key, device in devices.items()}
        bench.streams.adopt(keeping.load(name, body, old), -1)
    return play(bench, range(FIRST + 20, ROWS))


def test_a_stream_of_format_3_keeps_all_that_it_had_learned_of_its_neighbours():
    filled, expected = (
        [each["temp"] for each in bench.estimates()]
        for bench in (upgraded(bytes), play(Bench(LONG)))
    )
    assert len(filled) == LENGTH and filled == pytest.approx(expected, abs=0.003)


def test_a_stream_of_format_2_has_neighbours_at_once():
    assert error(upgraded(as_format_2)) < 0.25


def as_format_2(device):
    document = state.unpack(state.DEVICE_TAG, device, version=3)
    for name in ("track", "first_time", "last_time"):
        del document["fields"]["numbers"]["temp"][name]
    return state.pack(state.DEVICE_TAG, document, version=2)


def test_other_devices_on_the_topic_do():
    bench = Bench(LONG)
    for row, room in np.ndindex(TRUTH.shape):
        if not is_lost(row, room):
            bench.send(reading(row, TRUTH[row, room], device_id=f"d{room}"), at=row * PERIOD)
    assert error(bench) < 0.25


def test_other_fields_of_the_message_do():
    bench = Bench(LONG)
    for row, (value, other, _) in enumerate(TRUTH):
        message = reading(row, value, humidity=other)
        bench.send(message | {"temp": None} if is_lost(row) else message, at=row * PERIOD)
    assert error(bench) < 0.25


@pytest.mark.parametrize(("every", "phase"), [(10, 4), (20, 7), (2, 1), (1, 0)])
def test_a_neighbour_may_have_any_rate_and_phase(every, phase):
    climate = (20 + wander(ROWS * PERIOD, 5, 0.998)).round(3)
    bench = Bench(LONG)
    for second, value in enumerate(climate):
        if second % PERIOD == 0 and not is_lost(second // PERIOD):
            bench.send(reading(second / PERIOD, value), at=second, topic="a")
        if second % every == phase:
            bench.send(reading(second / PERIOD, 80 - 2 * value), at=second, topic="b")
    assert error(bench, climate[::PERIOD, None]) < 0.3


@pytest.mark.parametrize(("length", "behind"), [(LENGTH, 0), (LENGTH, 1), (LENGTH, 3), (12, 0)])
@pytest.mark.parametrize("early", [0.01, 0.02, 0.03, 0.05, 0.06, 0.5, 0.97])
def test_a_neighbour_helps_however_little_its_last_reading_falls_short(early, length, behind):
    """Its clock is `early` by part of a period, and its messages come `behind` by whole ones."""
    bench = Bench(StreamSettings(max_gap=100, lookahead=1))
    for row in range(behind, FIRST + length + 1):
        other = row - behind
        bench.send(reading(other - early, TRUTH[other, 1]), at=row * PERIOD, topic="b")
        if not FIRST <= row < FIRST + length:
            bench.send(reading(row, TRUTH[row, 0]), topic="a")
    assert [each["streamfill"]["method"] for each in bench.estimates()] == ["neighbours"] * length


def test_a_neighbour_is_found_among_many_topics_whatever_its_name():
    truth = np.column_stack([20 + wander(ROWS, seed) for seed in range(100, 180)]).round(2)
    truth[:, [0, 67]] = TRUTH[:, :2]
    assert error(play(Bench(LONG), truth=truth), truth) < 0.3


@pytest.mark.parametrize(
    ("allowed", "used"), [((), set()), (("rooms/2",), {"rooms/2"}), (("halls/#",), set())]
)
def test_the_setting_limits_who_may_help(allowed, used):
    bench = play(Bench(StreamSettings(max_gap=100, neighbours=allowed)))
    assert {
        guide.name[0] for guide in bench.stream("rooms/0").fields.numbers["temp"].trace.covariates
    } == used
    assert (error(bench) < 0.3) == bool(used)


def test_a_neighbour_s_own_estimates_are_not_used():
    bench = Bench(LONG)
    for row, room in np.ndindex(ROWS, 2):
        if not (is_lost(row, room) or (room and FIRST + 5 <= row < FIRST + 50)):
            bench.send(reading(row, TRUTH[row, room]), at=row * PERIOD, topic=f"rooms/{room}")
    assert len(bench.estimates()) == LENGTH + 45
    assert not bench.stream("rooms/0").fields.numbers["temp"].trace.outage.covariates


def test_a_restart_in_the_outage_changes_nothing():
    first, second = play(Bench(LONG), range(FIRST + 20)), Bench(LONG)
    second.now = first.now
    for name, topic in first.streams.topics.items():
        second.streams.adopt(keeping.load(name, *keeping.save(topic, whole=True)), -1)
    rest = range(FIRST + 20, ROWS)
    assert play(second, rest).estimates() == play(first, rest).estimates()
    assert error(second) < 0.25


def test_the_daily_cycle_fills_a_lone_stream():
    truth, bench = office(900).round(2), Bench(StreamSettings(max_gap=Duration(6 * 3600.0)))
    for row in (*range(800), *range(836, 840)):
        bench.send({"ts": int(WALL) + 600 * row, "power": truth[row]}, at=600 * row)
    assert over_linear([each["power"] for each in bench.estimates()], truth, 800, 36) < 0.3


@pytest.mark.parametrize(("lost", "filled"), [(30, 30), (31, 0)])
def test_a_duration_is_counted_in_the_stream_s_periods(lost, filled):
    bench = Bench(StreamSettings(max_gap=Duration(300.0)))
    for row in (*range(40), *range(40 + lost, 90)):
        bench.send(reading(row, TRUTH[row, 0]), at=row * PERIOD)
    assert len(bench.estimates()) == filled


def test_a_gap_left_open_says_when_a_larger_max_gap_would_fill_it_well():
    bench = play(Bench())
    [event] = events(bench, "gap")
    assert event["fillable"]["max_gap"] == event["missing"] == LENGTH
    assert event["fillable"]["error_ratio"] < 0.3
    row = report.row(bench.streams.topics["rooms/0"], bench.stream("rooms/0"))
    assert row["fillable"] == event["fillable"]
    [alone] = events(play(Bench(), truth=TRUTH[:, :1]), "gap")
    assert "fillable" not in alone


def long_gap(bench, lost, shape=reading):
    values = (20 + wander(lost + 200, 3)).round(2)
    for row in (*range(199), lost + 199):
        bench.send(shape(row, values[row], seq=row), at=row * PERIOD)


@pytest.mark.parametrize("reload_state", [False, True])
def test_a_long_fill_goes_out_in_slices_and_in_order(reload_state):
    lost = 400 if reload_state else 10000
    bench = Bench(StreamSettings(max_gap=10000), reload_state=reload_state)
    long_gap(bench, lost)
    arrival = bench.now
    bench.wait(5)
    assert [each["seq"] for each in bench.objects()] == list(range(lost + 200))
    times = [t for t, o in zip(bench.times, bench.outputs, strict=True) if o.kind is Kind.REBUILT]
    moments, sizes = np.unique(times, return_counts=True)
    assert sizes.max() == 128
    assert np.diff(moments) == pytest.approx(0.012)
    assert bench.times[-1] <= arrival + 2


@pytest.mark.parametrize("max_delay", [0.0, 0.01])
def test_what_is_left_at_max_delay_goes_at_once(max_delay):
    bench = Bench(StreamSettings(max_gap=10000, max_delay=max_delay))
    long_gap(bench, 3000)
    bench.send(reading(3200, 20.0, seq=3200))
    bench.wait(max_delay)
    assert [each["seq"] for each in bench.objects()] == list(range(3201))


def test_a_long_run_of_nulls_is_filled_whole():
    bench = Bench(StreamSettings(max_gap=3000))
    for row, value in enumerate((20 + wander(2400, 3)).round(2)):
        message = reading(row, value, humidity=50 + row % 7)
        bench.send(message | {"temp": None} if 200 <= row < 2300 else message, at=row * PERIOD)
    assert len(bench.estimates()) == 2100 and not events(bench, "gap")
    assert np.unique(bench.times, return_counts=True)[1].max() <= policy.SLICE


def test_long_fills_that_end_together_share_a_limit():
    bench = Bench(StreamSettings(max_gap=10000, max_delay=5.0))
    for row, topic in itertools.product((*range(20), 10020), "abcdef"):
        bench.send(reading(row, TRUTH[row % 99, 0]), at=row * PERIOD, topic=topic)
    bench.wait(bench.relay.next_due() - bench.now)
    assert bench.counts["filled"] == 50_000
    assert [event["missing"] for event in events(bench, "gap")] == [10000]


@pytest.mark.parametrize("late", [110, 390])
def test_a_message_that_comes_during_the_slices_is_the_last_word(late):
    bench = Bench(LONG)
    for row, device in itertools.product(range(401), "ab"):
        if device == "b" or not 100 <= row < 400:
            bench.send(reading(row, TRUTH[row, 0], device=device), at=row * PERIOD)
    while not bench.counts["estimates"]:
        bench.wait(bench.relay.next_due() - bench.now)
    bench.send(real := reading(late, TRUTH[late, 0], device="a"))
    bench.wait(3)
    assert [o for o in bench.objects() if (o["ts"], o["device"]) == (real["ts"], "a")][-1] == real


def test_a_pause_of_just_one_lap_of_a_counter_is_no_loss():
    bench = Bench(StreamSettings(max_gap=1000))
    for count in range(60):
        row = count + 256 * (count >= 40)
        bench.send(reading(row, TRUTH[row, 0], seq=count), at=row * PERIOD)
    assert len(bench.payloads()) == 60 and "gap" not in bench.events()


def test_a_counter_keeps_its_total():
    totals, bench = np.cumsum(np.abs(TRUTH - TRUTH.mean(axis=0)), axis=0).round(1), Bench(LONG)
    for row, room in np.ndindex(totals.shape):
        if not is_lost(row, room):
            message = {"ts": int(WALL) + row * PERIOD, "energy_total": totals[row, room]}
            bench.send(message, at=row * PERIOD, topic=f"meters/{room}")
    own = [json.loads(o.payload) for o in bench.outputs if o.topic == "meters/0"]
    values = np.array([each["energy_total"] for each in own if "event" not in each])
    assert len(values) == ROWS and (np.diff(values) >= 0).all() and values[-1] == totals[-1, 0]


@pytest.mark.parametrize("max_gap", [0, 16, 10000])
def test_max_gap_does_not_turn_a_reboot_into_a_wrap(max_gap):
    bench = Bench(StreamSettings(max_gap=max_gap))
    for row, count in enumerate((*range(64000, 64050), *range(20))):
        bench.send({"seq": count, "temp": TRUTH[row, 0]}, at=row * PERIOD)
    assert not bench.estimates() and bench.events() == ["restart"]


@pytest.mark.parametrize(("start", "size"), [(65400, 2**16), (10, 2**8)])
def test_timestamps_show_a_wrap_within_an_outage(start, size):
    bench = Bench(StreamSettings(max_gap=1000))
    for row in (*range(100), *range(400, 420)):
        bench.send(reading(row, TRUTH[row, 0], seq=(start + row) % size), at=row * PERIOD)
    assert [each["seq"] for each in bench.objects()] == [(start + n) % size for n in range(420)]


def test_a_device_s_backlog_after_its_outage_corrects_the_estimates():
    bench = Bench(LONG)
    for row in (*range(100), *range(200, 205), *range(100, 200), *range(205, 220)):
        bench.send(reading(row, TRUTH[row, 0], seq=row), at=max(bench.now + 0.01, row * PERIOD))
    assert len(bench.estimates()) == 100 and "restart" not in bench.events()
    assert len(bench.payloads(Kind.REAL)) == 220
