"""Habits that look like losses and are none, and the true loss beside each, live and as a file."""

import json
import math
from datetime import UTC, datetime, timedelta
from random import Random

import pytest

from streamfill.relay.messages import Kind
from streamfill.streams import report
from tests.files.logs import run, text
from tests.support.bench import WALL, Bench

MONDAY = datetime(2026, 1, 5, tzinfo=UTC)
T0, HOUR, DAY = int(MONDAY.timestamp()), 3600, 86400


def wave(step, middle=20.0):
    return round(middle + 3 * math.sin(step / 7), 2)


def at(seconds, form="%Y-%m-%dT%H:%M:%SZ"):
    return (MONDAY + timedelta(seconds=seconds)).strftime(form)


def stepped(**others):
    """Its clock skips six periods after the 40th reading."""
    return [
        {"ts": T0 + 60 * (n + 6 * (n >= 40)), "temp": wave(n)}
        | {name: value(n) for name, value in others.items()}
        for n in range(100)
    ]


def trips(**states):
    """It says that it stops, and is then silent for a while."""
    return [
        {"ts": T0 + 60 * (n + sum(range(4, 4 + n // 37))), "temp": wave(n)}
        | {name: value(n % 37 != 36) for name, value in states.items()}
        for n in range(220)
    ]


def only(steps, period, is_awake):
    return [{"ts": T0 + period * n, "temp": wave(n)} for n in range(steps) if is_awake(n)]


def in_digits(period, form, kind=int, start=36000):
    return [{"time": kind(at(start + period * n, form)), "temp": wave(n)} for n in range(120)]


def ships(*paces, name="mmsi", label=lambda k: 211000001 + 4600000 * k):
    times = sorted((3 * k + s, k) for k, pace in enumerate(paces) for s in range(0, 1800, pace))
    return [{name: label(k), "ts": T0 + s, "lat": round(50 + 4 * k + s / 9e3, 5)} for s, k in times]


def inverter():
    """It wakes and sleeps with the sun, each day at other times."""
    rows = []
    for day, (dawn, dusk) in enumerate([(5, 21), (7, 19), (4, 18), (6, 22), (8, 20)]):
        for hour in range(dawn, dusk + 1):
            power = round(900 * math.sin(math.pi * (hour - dawn) / (dusk - dawn)))
            rows.append({"ts": T0 + DAY * day + HOUR * hour, "power": power})
    return rows


def monthly(day, months=1):
    firsts = (datetime(2015 + n // 12, n % 12 + 1, 1) for n in range(0, 40 * months, months))
    dates = (first + timedelta(days=day - 1) for first in firsts)
    return [{"ts": f"{date:%Y-%m-%d}", "kwh": 900 + 310 * n} for n, date in enumerate(dates)]


def epoch_months():
    dates = (datetime(2020 + n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in range(40))
    return [{"ts": int(date.timestamp()), "kwh": 900 + 310 * n} for n, date in enumerate(dates)]


def hour_24(written):
    days = (MONDAY + timedelta(days=n // 24) for n in range(120))
    return [{"time": written(day, n % 24 + 1), "temp": wave(n)} for n, day in enumerate(days)]


# The readings, which of them is lost, and how many a live stream may need to learn the habit.
HABITS = {
    "an uptime": (stepped(uptime=lambda n: 500 + 60 * n), 70, 0),
    "an uptime with jitter": (stepped(up=lambda n: 60000 * n + Random(n).randrange(900)), 70, 0),
    "a total": (stepped(energy=lambda n: round(7 + 0.25 * n, 2)), 70, 0),
    "a rounded total": (stepped(hours_run=lambda n: round(500 + n / 60, 2)), 70, 0),
    "a countdown": (stepped(remaining=lambda n: 90000 - 60 * n), 70, 0),
    "another card": (stepped(idTag=lambda n: "A1B2" if n < 40 else "C3D4"), 70, 0),
    "a mode": (trips(state=lambda moves: "running" if moves else "idle"), 150, 80),
    "an ignition": (trips(ignition=int), 150, 80),
    "a new transaction": (stepped(transactionId=lambda n: 7 + (n >= 40)), 70, 0),
    "a new session": (stepped(session=lambda n: "f3a1" if n < 40 else "09bc"), 70, 0),
    "a boot count": (stepped(bootCount=lambda n: 3 + (n >= 40)), 70, 0),
    "a new batch": (stepped(batch_no=lambda n: f"B{n // 40 > 0:d}"), 70, 0),
    "a reboot": (stepped(uptime=lambda n: 60 * (n + 900 if n < 40 else n - 40)), 70, 0),
    "a stopwatch": (stepped(elapsed=lambda n: 60 * (n if n < 40 else n - 40)), 70, 0),
    "a slower rate at rest": (
        only(1500, 10, lambda n: n % 370 < 130 or n % 370 % 6 == 4),
        400,
        160,
    ),
    "Sundays": (only(84, DAY, lambda n: n % 7 < 6), 56, 18),
    "weekends": (only(120, DAY, lambda n: n % 7 < 5), 62, 15),
    "lunch by the hour": (only(240, HOUR, lambda n: n % 24 != 12), 155, 60),
    "lunch by the quarter": (only(700, 900, lambda n: not 48 <= n % 96 < 52), 500, 235),
    "office hours": (only(840, HOUR, lambda n: n // 24 % 7 < 5 and 7 <= n % 24 < 19), 245, 40),
    "a duty cycle": (only(400, 5, lambda n: n % 20 < 12), 185, 40),
    "a short duty cycle": (only(400, 60, lambda n: n % 15 < 5), 102, 25),
    "nights after a power of 0": (inverter(), 50, 0),
    "HHMMSS": (in_digits(10, "%H%M%S"), 60, 0),
    "HHMMSS as text": (in_digits(10, "%H%M%S", str, 3600), 60, 0),
    "HHMMSS by the minute": (in_digits(60, "%H%M%S"), 90, 0),
    "HHMMSS twice a minute": (in_digits(30, "%H%M%S"), 60, 0),
    "HHMM": (in_digits(300, "%H%M", start=3600), 60, 0),
    "YYYYMMDD": (in_digits(DAY, "%Y%m%d"), 55, 0),
    "YYYYMMDDHH": (in_digits(HOUR, "%Y%m%d%H"), 62, 0),
    "YYYYMMDDHHMM": (in_digits(900, "%Y%m%d%H%M"), 56, 0),
    "YYYYMMDDHHMMSS": (in_digits(20, "%Y%m%d%H%M%S", str), 60, 0),
    "YYMMDDHHMM": (in_digits(600, "%y%m%d%H%M"), 60, 0),
    "YYMMDDHHMMSS": (in_digits(10, "%y%m%d%H%M%S"), 60, 0),
    "with milliseconds": (in_digits(10, "%Y%m%d%H%M%S250", str), 60, 0),
    "hour 24 as text": (hour_24("{:%Y-%m-%d} {:02}:00:00".format), 48, 0),
    "hour 24": (hour_24(lambda day, hour: int(f"{day:%Y%m%d}{hour:02}00")), 60, 0),
    "the first of the month": (monthly(1), 25, 0),
    "the last of the month": (monthly(0), 26, 0),
    "quarters": (monthly(1, 3), 25, 0),
    "months since 1970": (epoch_months(), 26, 0),
    "two ships": (ships(10, 30), 150, 0),
    "a fast ship and a slow one": (ships(10, 120), 150, 0),
    "three ships": (ships(10, 20, 60), 200, 0),
    "two buses": (ships(20, 30, name="vehicle", label="bus {}".format), 100, 0),
    "two small numbers": (ships(10, 40, name="src", label=lambda k: 3 + 4 * k), 150, 0),
}


def played(readings, topic="t"):
    bench = Bench()
    for number, each in enumerate(readings):
        bench.send(each, number / 1000, topic)
    bench.wait(5)
    assert bench.objects(Kind.REAL) == readings
    return bench


def clock_of(reading):
    return reading.get("ts", reading.get("time"))


@pytest.mark.parametrize("way", ["live", "file"])
@pytest.mark.parametrize("name", HABITS)
def test_only_the_true_loss_is_rebuilt(tmp_path, name, way):
    readings, lost, learning = HABITS[name]
    sent = readings[:lost] + readings[lost + 1 :]
    if way == "live":
        estimates = played(sent).estimates()
    else:
        rows = run(tmp_path, text(*map(json.dumps, sent))).objects
        assert [row for row in rows if "streamfill" not in row] == sent
        estimates = [row for row in rows if "streamfill" in row]
    if learning and (way == "live" or name in ("a mode", "an ignition")):
        estimates = [each for each in estimates if each["ts"] > readings[learning]["ts"]]
    assert [*map(clock_of, estimates)] == [clock_of(readings[lost])]
    for key in {"mmsi", "vehicle", "src"} & readings[lost].keys():
        assert estimates[0][key] == readings[lost][key]


NO_WITNESSES = {
    "an idle total": {"energy": lambda n: 7.5},
    "a constant id": {"session_id": lambda n: 12},
    "an id of each message": {"transaction_id": lambda n: f"x{n}"},
    "an uptime that ran on": {"uptime": lambda n: 60 * (n + 6 * (n >= 40))},
    "a power that is often 0": {"power": lambda n: 0 if n % 20 > 9 else 100 + n},
    "a number that has turned before": {"wdir": lambda n: 200 - 3 * abs(n - 15)},
    "a sawtooth": {"slot": lambda n: 10 * ((n + 6 * (n >= 40)) % 21)},
    "a gauge on a ramp": {"pressure": lambda n: 900.5 + n},
}


@pytest.mark.parametrize("name", NO_WITNESSES)
def test_what_is_no_witness(name):
    assert len(played(stepped(**NO_WITNESSES[name])).estimates()) == 6


def test_a_gateway_s_time_is_a_witness():
    assert played(stepped(gateway_time=lambda n: at(60 * n + 2))).estimates() == []


def test_a_loss_while_the_clock_is_set_forward_is_reported():
    readings = stepped(uptime=lambda n: 60 * n)
    bench = played(readings[:40] + readings[41:])
    [gap] = [event for event in bench.objects(Kind.EVENT) if event["event"] == "gap"]
    assert (bench.estimates(), gap["missing"]) == ([], 1)


def test_the_evidence_is_given(tmp_path):
    readings = HABITS["an uptime"][0]
    bench, why = played(readings), "uptime moved on by a single step"
    assert why in report.row(bench.streams.topics["t"], bench.stream())["why"]
    assert why in run(tmp_path, text(*map(json.dumps, readings))).summary


def daylight(first_day_s):
    days = [[first_day_s + DAY * day + HOUR * hour for hour in range(6, 20)] for day in range(2)]
    return [[{"ts": ts, "power": wave(ts // HOUR)} for ts in day] for day in days]


@pytest.mark.parametrize(("days_ahead", "rebuilt"), [(1, 0), (-5, 10), (400, 10)])
def test_a_list_of_times_to_come_is_a_plan(days_ahead, rebuilt):
    bench = played(daylight(int(WALL) + DAY * days_ahead))
    assert bench.counts["lost"] == rebuilt


@pytest.mark.parametrize(("topic", "rebuilt"), [("grid/prices", 0), ("grid/meter", 1)])
def test_single_times_to_come_may_be_of_a_clock_in_another_zone(topic, rebuilt):
    hours = [{"ts": int(WALL) + 900 * n, "value": wave(n)} for n in range(40) if n != 30]
    assert len(played(hours, topic).estimates()) == rebuilt


def test_a_report_of_three_messages_comes_back():
    reports = (n for n in range(60) if n != 50)
    burst = [
        {"ts": 1000 * (T0 + 600 * n) + 5 * k, "t": wave(n + k / 3)}
        for n in reports
        for k in range(3)
    ]
    [estimate] = played(burst).estimates()
    assert estimate["ts"] / 1000 == pytest.approx(T0 + 600 * 50, abs=1)


def test_a_witness_that_overflows_is_none():
    readings = stepped(up=lambda n: n / 1000 if n != 40 else 1e308)
    assert len(played(readings).estimates()) == 6
