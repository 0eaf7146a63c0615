"""The same readings, live and as a file, get the same clock, key, derived values and pauses."""

import json
from datetime import UTC, datetime
from random import Random

import pytest

from streamfill.settings.model import FieldSettings, StreamSettings
from tests.files.logs import run, text, wave
from tests.support.bench import Bench

HOUR, DAY = 3600, 86400
MONDAY = 1790553600  # at midnight


def iso(seconds):
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def but(count, *lost):
    return [n for n in range(count) if n not in lost]


def live(readings, stream=None, *, reload_state=False):
    bench = Bench(stream, reload_state=reload_state)
    for reading in readings:
        bench.send(reading)
    bench.wait(3)
    return [each for each in bench.objects() if "streamfill" in each]


def in_a_file(folder, readings):
    repaired = run(folder, text(*map(json.dumps, readings)))
    return [each for each in repaired.objects if "streamfill" in each]


def exact(estimates):
    """What each says besides its estimates."""
    return [
        {k: v for k, v in each.items() if k not in ("streamfill", *each["streamfill"]["filled"])}
        for each in estimates
    ]


EXACT = {
    "a time under an unknown name": lambda n: {"wann": iso(MONDAY + 60 * n)},
    "a time beside one that stands still": lambda n: {"time": iso(MONDAY), "dt": MONDAY + 60 * n},
    "a time beside its date": lambda n: {"date": "2026-09-28", "when": iso(MONDAY + 60 * n)},
    "a counter with a vague name": lambda n: {"n": 500 + n},
    "an interval's end": lambda n: {"ts": MONDAY + HOUR * n, "bis": iso(MONDAY + HOUR * (n + 1))},
    "a second Unix time": lambda n: {"ts": iso(MONDAY + 60 * n), "sent_at": MONDAY + 60 * n + 2},
    "the hour": lambda n: {"ts": MONDAY + HOUR * n, "hour": n % 24},
    "the local hour": lambda n: {"ts": MONDAY + HOUR * (n - 1), "hour": n % 24},
    "the minute": lambda n: {"ts": MONDAY + 300 * n, "minute": 5 * n % 60},
    "the weekday": lambda n: {"ts": MONDAY + DAY * n, "weekday": n % 7},
    "firsts of months": lambda n: {"ts": f"{2020 + (n + 1) // 12}-{(n + 1) % 12 + 1:02}-01"},
    "every thirty days": lambda n: {"ts": iso(MONDAY + 30 * DAY * (n - 3))},
}


@pytest.mark.parametrize("name", EXACT)
def test_a_lost_reading_gets_its_clock_and_what_follows_from_it_exactly(tmp_path, name):
    readings = [EXACT[name](n) | {"temp": wave(n)} for n in but(80, 48)]
    assert exact(live(readings)) == exact(in_a_file(tmp_path, readings)) == [EXACT[name](48)]


def test_a_day_that_two_neighbours_leave_in_doubt_is_not_given_as_exact():
    def make(n):
        day = datetime.fromtimestamp(MONDAY + HOUR * n, UTC).day
        return {"ts": MONDAY + HOUR * (n - 1), "day": day, "temp": wave(n)}

    [estimate] = live([make(n) for n in but(60, 48)])
    assert "day" in estimate["streamfill"]["filled"]


@pytest.mark.parametrize("values", [("aa", "bb", "cc"), (7, 3, 12), ("10.10.0.1", "10.10.0.2")])
def test_devices_under_an_unknown_name_are_told_apart(tmp_path, values):
    readings = [
        {"ts": MONDAY + 60 * n + at, "knoten": value, "temp": wave(n, 10 * at)}
        for n in range(60)
        for at, value in enumerate(values)
        if (n, at) != (40, 1)
    ]
    lost = [{"ts": MONDAY + 2401, "knoten": values[1]}]
    assert exact(live(readings)) == exact(in_a_file(tmp_path, readings)) == lost


@pytest.mark.parametrize("values", [("N", "NE"), ("day", "night"), ("06:00", "18:00")])
def test_what_tells_of_the_moment_names_no_device(tmp_path, values):
    readings = [
        {"ts": MONDAY + 12 * HOUR * n, "lage": values[n % 2], "temp": wave(n, 20 + 9 * (n % 2))}
        for n in but(60, 40, 41, 42)
    ]
    lost = [MONDAY + 12 * HOUR * n for n in (40, 41, 42)]
    for estimates in (live(readings), in_a_file(tmp_path, readings)):
        assert [each["ts"] for each in estimates] == lost
        assert all("lage" not in each for each in exact(estimates))


# The period, whether the device reports at a time, and when it has paused three times.
SCHEDULES = {
    "nights": (HOUR, lambda s: 6 <= s % DAY / HOUR <= 20, 3 * DAY),
    "shortening nights": (
        HOUR,
        lambda s: abs(s % DAY / HOUR - 12) < 6 + s / DAY / 9,
        3 * DAY,
    ),
    "lunch": (1800, lambda s: s % DAY // HOUR != 12, 2 * DAY),
    "weekends": (DAY, lambda s: s // DAY % 7 < 5, 14 * DAY),
}


@pytest.mark.parametrize("name", SCHEDULES)
@pytest.mark.parametrize("reload_state", [False, True])
def test_a_pause_on_a_schedule_is_no_loss_but_a_gap_beside_it_is(tmp_path, name, reload_state):
    period, reports, known_after = SCHEDULES[name]
    lost = [period * 204, period * 205]
    times = [s for s in range(0, 260 * period, period) if reports(s)]
    assert {*lost} < {*times}
    readings = [{"ts": MONDAY + s, "power": wave(s / period)} for s in times if s not in lost]
    assert [each["ts"] - MONDAY for each in in_a_file(tmp_path, readings)] == lost
    rebuilt = [each["ts"] - MONDAY for each in live(readings, reload_state=reload_state)]
    assert [s for s in rebuilt if s >= known_after] == lost


def test_a_counter_that_skips_shows_a_loss_even_every_night(tmp_path):
    hours = [n for n in range(150) if n % 24 not in (12, 13)]
    readings = [{"seq": n, "ts": MONDAY + HOUR * n, "power": wave(n)} for n in hours]
    assert len(live(readings)) == len(in_a_file(tmp_path, readings)) == 150 - len(hours)


def test_gaps_at_one_time_on_a_few_of_many_days_are_losses(tmp_path):
    lost = [24 * day + hour for day in (2, 5, 9, 11) for hour in (3, 4)]
    readings = [{"ts": MONDAY + HOUR * n, "power": wave(n)} for n in but(300, *lost)]
    assert len(live(readings)) == len(in_a_file(tmp_path, readings)) == len(lost)


def test_losses_that_meet_by_chance_in_a_lossy_stream_are_no_pause(tmp_path):
    daily = [144 * day + 70 for day in (1, 2, 3)]
    others = [*range(150, 500, 25)]
    lost = {start + n for start in (*daily, *others) for n in range(4)}
    readings = [{"ts": MONDAY + 600 * n, "power": wave(n)} for n in but(560, *lost)]
    assert len(live(readings)) == len(in_a_file(tmp_path, readings)) == len(lost)


CALM = {n for n in range(200) if Random(n // 2).random() < 0.2}
BLANKS = {
    "hourly among quarters": lambda n: n % 4 != 0,
    "one in four": lambda n: n % 4 == 1,
    "said only now and then": lambda n: Random(n).random() < 0.8,
    "in a calm": lambda n: n in CALM,
}


def with_blanks(is_blank):
    return [
        {
            "ts": MONDAY + 900 * n,
            "speed": 0 if n in CALM else wave(n),
            "rain": None if is_blank(n) else wave(n, 50),
        }
        for n in range(200)
    ]


@pytest.mark.parametrize("name", BLANKS)
def test_blanks_by_design_stay(tmp_path, name):
    readings = with_blanks(BLANKS[name])
    assert in_a_file(tmp_path, readings) == []
    assert [each for each in live(readings) if each["ts"] > MONDAY + 900 * 50] == []
    declared = StreamSettings(fields={"rain": FieldSettings(kind="gauge")})
    assert len(live(readings, declared)) > 30


@pytest.mark.parametrize("share", [0.03, 0.15, 0.3])
def test_blanks_that_fall_anywhere_are_filled(tmp_path, share):
    blank = set(Random(1).sample(range(2, 199), int(200 * share)))
    readings = with_blanks(blank.__contains__)
    assert len(live(readings)) == len(in_a_file(tmp_path, readings)) == len(blank)
