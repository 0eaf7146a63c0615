"""One faulty count or timestamp, or a spell of them, invents nothing and does no lasting harm."""

import json
import math
from datetime import UTC, datetime
from random import Random

import pytest

from streamfill.relay.messages import Kind
from streamfill.settings.model import StreamSettings
from streamfill.streams import report
from tests.files.logs import run, text
from tests.support.bench import WALL, Bench

PERIOD, COUNT, DAY = 10, 330, 86400
START = int(WALL) - 40 * DAY
RECOVERY = 64  # messages
CLOCKS = {"counter": ("seq",), "time": ("ts",), "both": ("seq", "ts")}

FAULTS = {
    "seq": {
        "zero": lambda n: 0,
        "minus one": lambda n: -1,
        "a full byte": lambda n: 255,
        "a full word": lambda n: 65535,
        "a full long word": lambda n: 2**32 - 1,
        "stuck": lambda n: n - 1,
        "one ahead": lambda n: n + 1,
        "three ahead": lambda n: n + 3,
        "eight ahead": lambda n: n + 8,
        "a hundred ahead": lambda n: n + 100,
        "five behind": lambda n: n - 5,
        "bit 5": lambda n: n ^ 32,
        "bit 12": lambda n: n ^ 4096,
        "null": lambda n: None,
        "text": lambda n: "err",
    },
    "ts": {
        "zero": lambda t: 0,
        "just booted": lambda t: 36,
        "2036": lambda t: 2085978496,
        "a full long word": lambda t: 2**32 - 1,
        "next year": lambda t: t + 365 * DAY,
        "last year": lambda t: t - 365 * DAY,
        "an hour ahead": lambda t: t + 3600,
        "an hour behind": lambda t: t - 3600,
        "ten periods ahead": lambda t: t + 10 * PERIOD,
        "three periods ahead": lambda t: t + 3 * PERIOD,
        "one period ahead": lambda t: t + PERIOD,
        "stuck": lambda t: t - PERIOD,
        "bit 6": lambda t: t ^ 64,
        "bit 20": lambda t: t ^ 2**20,
        "milliseconds": lambda t: t * 1000,
        "null": lambda t: None,
    },
}
CASES = [(c, field, fault) for c in CLOCKS for field in CLOCKS[c] for fault in FAULTS[field]]


def level(step):
    return round(20 + 3 * math.sin(step / 9) + step / 1000, 3)


def reading(step, clock):
    whole = {"seq": 1000 + step, "ts": START + PERIOD * step}
    return {name: whole[name] for name in CLOCKS[clock]} | {"temp": level(step)}


def step_of(estimate):
    return estimate["seq"] - 1000 if "seq" in estimate else (estimate["ts"] - START) / PERIOD


def live(readings, pause_s):
    bench = Bench()
    for step, each in readings.items():
        bench.send(each, pause_s * step)
    bench.wait(5)
    return bench.objects(Kind.REAL), bench.estimates()


def through(way, readings, folder):
    """The real readings that come out, and the estimates."""
    if way != "file":
        return live(readings, {"paced": PERIOD, "backlog": 0.001}[way])
    rows = run(folder, text(*map(json.dumps, readings.values()))).objects
    return [r for r in rows if "streamfill" not in r], [r for r in rows if "streamfill" in r]


@pytest.mark.parametrize("way", ["paced", "backlog", "file"])
@pytest.mark.parametrize(("clock", "field", "fault"), CASES)
def test_one_faulty_reading_does_no_harm(tmp_path, clock, field, fault, way):
    random = Random(f"{clock} {field} {fault} {way}")
    at = random.randrange(60, 130)
    lost = {n for n in range(40, COUNT - 5) if random.random() < 0.06 and abs(n - at) > 1}
    lost -= {at - 5}  # a count that falls in a true gap is just what a late message has
    readings = {n: reading(n, clock) for n in range(COUNT) if n not in lost}
    readings[at][field] = FAULTS[field][fault](readings[at][field])
    real, estimates = through(way, readings, tmp_path)
    assert sorted(map(json.dumps, real)) == sorted(map(json.dumps, readings.values()))
    if "three" not in fault and "bit" not in fault:  # so little ahead, it looks swapped
        assert real == [*readings.values()]
    steps = [*map(step_of, estimates)]
    assert len(steps) == len({*steps})
    assert {n for n in lost if not at - RECOVERY < n < at + RECOVERY} <= {*steps} <= lost
    for step, estimate in zip(steps, estimates, strict=True):
        assert estimate["temp"] == pytest.approx(level(step), abs=0.2)
        assert type(estimate.get("ts", 0)) is int


@pytest.mark.parametrize("way", ["paced", "backlog", "file"])
@pytest.mark.parametrize("length", [2, 5, 40, 200])
@pytest.mark.parametrize("error_s", [3 * DAY, -3 * DAY, 3600, -3600, 1000 - START])
@pytest.mark.parametrize("clock", ["time", "both"])
def test_a_clock_that_comes_back(tmp_path, clock, error_s, length, way):
    lost = {*range(60 + length + 10, 600, 23)}
    readings = {n: reading(n, clock) for n in range(610) if n not in lost}
    for step in range(60, 60 + length):
        readings[step]["ts"] += error_s
    real, estimates = through(way, readings, tmp_path)
    assert real == [*readings.values()]
    assert [*map(step_of, estimates)] == sorted(lost)


def test_a_clock_that_is_set_back_soon_repairs_again():
    readings = {n: reading(n, "time") for n in range(140) if n != 106}
    for step in readings.keys() - range(100):
        readings[step]["ts"] -= 60 * PERIOD
    assert [*map(step_of, live(readings, PERIOD)[1])] == [106 - 60]


def test_a_file_shows_that_a_short_step_ahead_was_undone(tmp_path):
    readings = {n: reading(n, "time") for n in range(200) if n != 150}
    for step in range(60, 120):
        readings[step]["ts"] += 10 * PERIOD
    real, estimates = through("file", readings, tmp_path)
    assert (real, [*map(step_of, estimates)]) == ([*readings.values()], [150])


@pytest.mark.parametrize("clock", ["counter", "both"])
def test_losses_near_the_count_of_the_last_reboot_are_repaired(clock):
    lost = {*range(310, 700, 7)}
    readings = {n: reading(n, clock) for n in range(710) if n not in lost}
    for step, each in readings.items():
        each["seq"] = step if step < 300 else step - 300
    assert [each["seq"] + 300 for each in live(readings, 0.001)[1]] == sorted(lost)


@pytest.mark.parametrize(("old", "new"), [(1, 2), (1, 10), (10, 1), (2, 3)])
def test_a_counter_that_changes_its_step_is_followed(old, new):
    counts = [old * min(n, 100) + new * max(0, n - 100) for n in range(200)]
    readings = {n: {"seq": counts[n], "temp": level(n)} for n in range(200) if n != 170}
    late = [each["seq"] for each in live(readings, 0.001)[1] if each["seq"] > counts[160]]
    assert late == [counts[170]]


def test_a_new_step_at_the_old_pace_invents_nothing():
    counts = [min(n, 100) + 2 * max(0, n - 100) for n in range(200)]
    readings = {n: {"seq": counts[n], "temp": level(n)} for n in range(200) if n != 120}
    assert [each["seq"] for each in live(readings, PERIOD)[1]] == [counts[120]]


def test_what_a_device_had_stored_is_late_and_no_restart():
    bench = Bench()
    for step in (*range(50), *range(90, 95), *range(50, 90), *range(95, 99)):
        bench.send(reading(step, "time"), max(bench.now + 0.01, PERIOD * step))
    assert (bench.stream().tally.late, bench.stream().tally.restarts) == (40, 0)


def test_a_date_that_cannot_be_read_is_no_loss():
    def dated(step):
        return f"{datetime.fromtimestamp(START + PERIOD * step, UTC):%FT%TZ}"

    readings = {n: {"time": dated(n), "temp": level(n)} for n in range(80) if n != 60}
    readings[40]["time"] = "2026-13-45T25:61:00Z"
    assert [each["time"] for each in live(readings, 0.001)[1]] == [dated(60)]


def test_a_message_with_neither_time_nor_reading_stands_for_no_sample():
    readings = {n: reading(n, "time") for n in range(60)} | {40: {"ts": "", "temp": ""}}
    assert [*map(step_of, live(readings, PERIOD)[1])] == [40]


def test_a_gap_beside_a_faulty_reading_is_reported_with_the_reason():
    bench = Bench()
    for step in (*range(50), *range(52, 60)):
        bench.send(reading(step, "time") | ({"ts": 0} if step == 49 else {}), PERIOD * step)
    [gap] = [event for event in bench.objects(Kind.EVENT) if event["event"] == "gap"]
    assert (bench.estimates(), gap["missing"]) == ([], 2)
    assert "faulty clock" in gap["why"]


@pytest.mark.parametrize(
    ("clock", "field", "at", "value"),
    [
        ("time", "ts", 1, START + 365 * DAY),
        ("time", "ts", 2, START + 9999),
        ("counter", "seq", 0, 255),
        ("counter", "seq", 1, 65535),
        ("counter", "seq", 10, 0),
    ],
)
def test_a_fault_among_the_first_readings_teaches_nothing(clock, field, at, value):
    readings = {n: reading(n, clock) for n in range(80) if n != 60}
    for step, each in readings.items() if field == "seq" else ():
        each["seq"] = step
    readings[at][field] = value
    real, estimates = live(readings, 0.001)
    assert real == [*readings.values()]
    assert [each["temp"] for each in estimates] == [pytest.approx(level(60), abs=0.1)]


@pytest.mark.parametrize("way", ["backlog", "file"])
@pytest.mark.parametrize("every", [2, 13])
def test_timestamps_that_are_often_0(tmp_path, every, way):
    readings = {n: reading(n, "time") for n in range(300) if n != 280}
    for step in range(41, 220, every):
        readings[step]["ts"] = 0
    assert [*map(step_of, through(way, readings, tmp_path)[1])] == [280]


@pytest.mark.parametrize("late", [0, 1, 200])
def test_a_stream_recovers_whose_saved_state_does_not_know_of_the_jump(late):
    bench = Bench()
    for step in range(101):
        bench.send(reading(step + 10**6 * (step == 100), "time"), PERIOD * step)
    bench.wait(5)
    bench.stream().timeline.jump = None
    first = 101 + late
    for step in (*range(first, first + 6), *range(first + 7, first + 30)):
        bench.send(reading(step, "time"), PERIOD * step)
    assert [*map(step_of, bench.estimates())] == [first + 6]


def test_a_stream_whose_counter_is_stuck_does_not_say_that_it_repairs():
    bench = Bench()
    for step in range(60):
        bench.send({"seq": min(step, 50), "temp": level(step)}, PERIOD * step)
    row = report.row(bench.streams.topics["t"], bench.stream())
    assert row["state"] == "passed"
    assert "seq does not move on" in row["why"]


@pytest.mark.parametrize(
    "counts",
    [
        (4, 7, 8, 1, 2, 3, 9),
        (4, 7, 8, 1, 2, 3, 6),
        (3003, 3007, 3001, 3002, 3005, 3009),
        (2003, 2005, *range(2008, 2017), 2013, 2014, 2015, 2016, 2001, 2002, 2004, 2007),
        (3003, 3004, 3006, 3001, 3002, 3005, 3007),
    ],
)
def test_a_young_stream_s_late_first_messages_get_none_of_the_others_rebuilt(counts):
    bench = Bench(StreamSettings(max_delay=0))
    for count in counts:
        bench.send({"seq": count, "temp": 20 + count % 7 / 4}, bench.now + 0.1)
    sent = set()
    for each in bench.objects():
        assert "streamfill" not in each or each["seq"] not in sent
        sent.add(each["seq"])
