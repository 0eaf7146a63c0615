"""Only measurements are estimated, and only where one was lost. All payloads are made up."""

import json
import math
from random import Random

import pytest

from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams import report
from tests.benchmarks.invention import score
from tests.support import sites
from tests.support.bench import Bench
from tests.support.sites import iso

T0 = 1790000000
NOISE = [Random(n).random() for n in range(400)]


def but(count, *lost):
    return [n for n in range(count) if n not in lost]


def play(make, slots, period_s=0.0, topic="t", stream=None):
    """`make(n)` is sent in slot n. Also gives what was sent, and the longest that any waited."""
    bench, waited = Bench(stream), 0
    for n in slots:
        bench.send(make(n), n * period_s, topic)
        waited = max(waited, bench.relay.held)
    bench.wait(3)
    bench.untouched = not waited and bench.objects() == [make(n) for n in slots]
    return bench


def smooth(n):
    return round(20 + 3 * math.sin(n / 9), 2)


NO_MEASUREMENTS = {
    "parts": ("press/out", lambda n: {"ts": T0 + 12 * n, "sku": 7, "name": "hinge", "qty": 1}),
    "parts of one size": ("saw/done", lambda n: {"ts": T0 + 9 * n, "wood": "oak", "depth_mm": 18}),
    "weighed parts": ("l1/parts", lambda n: {"ts": T0 + 9 * n, "g": round(50 + NOISE[n], 2)}),
    "heartbeat": ("n/1", lambda n: {"ts": T0 + 30 * n, "up": True, "uptime": 30 * n, "rssi": -n}),
    "second clock": ("n/2", lambda n: {"ts": T0 + 30 * n, "state": "ok", "sent": T0 + 30 * n + 1}),
    "discovery": ("any/thing", lambda n: {"seq": n, "uniq_id": "a", "max_temp": smooth(n)}),
    "numbered commands": ("r/in", lambda n: {"seq": n, "cmd": "move", "speed": smooth(n)}),
    "remote calls": ("r/x", lambda n: {"seq": n, "method": "setLevel", "params": {"level": n % 9}}),
    "setpoints": ("valve/set", lambda n: {"ts": T0 + 60 * n, "temperature": smooth(n)}),
    "a held key": ("rc/2", lambda n: {"ts": 1000 * T0 + 250 * n, "val": True}),
    "a held key, as a number": ("rc/3", lambda n: {"ts": 1000 * T0 + 250 * n, "val": 1}),
    "a dial": ("k", lambda n: {"seq": n, "gesture": "turn", "angle": 12 * n}),
    "scene codes": ("k", lambda n: {"seq": n, "scene": 1 + n % 4, "temperature": smooth(n)}),
    "a door": ("d", lambda n: {"seq": n, "open": n % 2, "battery": 99 - n, "snr": NOISE[n]}),
    "an event with a number": ("m", lambda n: {"seq": n, "event": "done", "flow": NOISE[n]}),
    "uneven uplinks": (
        "u",
        lambda n: {"fCnt": n, "ts": T0 + int(900 * sum(NOISE[:n])), "g": n % 7},
    ),
    "numbered cavities": ("m", lambda n: {"ts": T0 + 9 * n, "product": "cap", "cavity": n % 4}),
    "numbered beats": ("n/3", lambda n: {"ts": T0 + 30 * n, "beat": n, "online": True}),
    "a call": ("cnc/in", lambda n: {"seq": n, "type": "exec", "args": {"x": 10 * n}}),
    "retries": ("j", lambda n: {"ts": T0 + 5 * n, "attempts": 1, "overflow": 0}),
    "a long turn": ("k", lambda n: {"ts": T0 + n, "action": "turn", "angle": 3 * n}),
    "delta frames": ("ua", lambda n: {"seq": n, "MessageType": "ua-deltaframe", "t": smooth(n)}),
}


@pytest.mark.parametrize("name", NO_MEASUREMENTS)
def test_what_is_no_measurement_is_forwarded_at_once_unchanged_and_once(name):
    topic, make = NO_MEASUREMENTS[name]
    bench = play(make, but(40, 20, 21, 30), topic=topic)
    assert bench.untouched or (name == "uneven uplinks" and len(bench.objects()) == 37)
    counted = {"seq", "fCnt"} & make(0).keys()
    assert bench.events().count("gap") == (2 if counted else 0)
    [stream] = report.listed(bench.streams.topics[topic])
    assert report.row(bench.streams.topics[topic], stream)["state"] == "passed"


MEASUREMENTS = {
    "an idle plug": ("p", lambda n: {"ts": T0 + 10 * n, "state": "OFF", "power": 0, "name": "p"}),
    "an unknown name": ("p", lambda n: {"ts": T0 + 10 * n, "xq7": smooth(n)}),
    "on an event topic": ("app/1/event/up", lambda n: {"seq": n, "tiefe": smooth(n)}),
    "noisy, on one": ("a/events", lambda n: {"ts": T0 + 9 * n, "vibration": NOISE[n]}),
    "a signal alone": ("beacon", lambda n: {"ts": T0 + n, "mac": "a", "rssi": -60 - n % 5}),
    "called a report": ("p", lambda n: {"seq": n, "event": "report", "depth": smooth(n)}),
    "with an idle action": ("p", lambda n: {"seq": n, "action": "", "depth": smooth(n)}),
    "an idle relay": ("p", lambda n: {"ts": T0 + n, "source": "init", "apower": 0.0}),
    "idle, in German": ("p", lambda n: {"ts": T0 + n, "leistung": 0.0, "spannung": 230.1}),
    "a thermostat": ("p", lambda n: {"ts": T0 + n, "hvac_action": "heat", "temp": smooth(n)}),
    "a past event": ("p", lambda n: {"seq": n, "last_event": "boot", "x": smooth(n)}),
    "a control room": ("command_room/control/t", lambda n: {"seq": n, "x": smooth(n)}),
}


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_measurements_are_repaired(name):
    topic, make = MEASUREMENTS[name]
    assert len(play(make, but(40, 20, 21, 30), topic=topic).estimates()) == 3


@pytest.mark.parametrize(
    "declared",
    [{"content": "measurements"}, {"period": 1.0}, {"sequence": "seq"},
     {"fields": {"c": FieldSettings(kind="gauge")}}],
)  # fmt: skip
def test_settings_overrule_the_evidence(declared):
    def run(**settings):
        return play(lambda n: {"seq": n, "c": 7}, but(9, 5), 1, "a/set", StreamSettings(**settings))

    assert run().untouched and len(run(**declared).estimates()) == 1
    assert run(**declared | {"content": "events"}).untouched


def test_an_event_is_never_dropped_as_a_repeat():
    assert play(lambda n: {"seq": min(n, 8), "command": "jog"}, range(11)).untouched


@pytest.mark.parametrize("what", ["action", "taste"])
def test_a_null_beside_a_press_neither_delays_nor_repeats_it(what):
    presses = [("long", 1400), ("short", None), ("long", 800), ("short", None), ("long", 900)]
    times = [0, 1, 5, 12, 14]
    press = dict(zip(times, presses, strict=True))
    assert play(lambda at: {what: press[at][0], "ms": press[at][1]}, times, 1.0).untouched


def test_an_alarm_does_not_wait_for_a_missing_value():
    readings = [{"leak": False, "temperature": 21.5}, {"leak": True, "temperature": None}]
    assert play(readings.__getitem__, range(2), 700).untouched


def test_nor_does_one_that_comes_between_a_sensor_s_reports():
    def make(at):
        return {"ts": T0 + at, "leak": at == 1210, "temp": None if at == 1210 else smooth(at / 60)}

    assert play(make, [*range(0, 1201, 60), 1210, 1260], 1.0).untouched


def test_a_sensor_s_button_is_never_copied_and_only_the_gap_beside_it_stays_open():
    def make(n):
        return {"ts": T0 + 10 * n, "temp": smooth(n), "button": n == 19}

    [estimate] = play(make, but(60, 20, 50)).estimates()
    assert (estimate["ts"], estimate.get("button", False)) == (T0 + 500, False)


@pytest.mark.parametrize("notice", [b"Offline", {"status": "sleeping"}, {"online": False}])
def test_a_pause_that_was_announced_is_no_loss(notice):
    bench = Bench()
    for n in but(40, 20, 21, 22, 33):
        bench.send({"ts": T0 + 10 * n, "temp": smooth(n)}, 10 * n)
        if n == 19:
            bench.send(notice)
    assert [body["ts"] for body in bench.estimates()] == [T0 + 330]


@pytest.mark.parametrize("slow_s", [30, 60, 120])
def test_only_the_first_interval_of_a_slower_period_is_taken_for_a_loss(slow_s):
    times = [*range(0, 400, 10), *range(390 + slow_s, 2000, slow_s)]
    bench = play(lambda at: {"ts": T0 + at, "speed": smooth(at / 10)}, times, 1.0)
    assert len(bench.estimates()) == slow_s // 10 - 1


def test_a_pause_that_ends_off_the_grid_is_no_loss():
    times = [*range(0, 400, 10), *(431.5 + at for at in range(0, 100, 10))]
    assert not play(lambda at: {"ts": int(1000 * (T0 + at)), "flow": smooth(at)}, times).estimates()


def test_a_quarter_of_a_stream_without_a_counter_is_repaired():
    slots = [n for n in range(400) if n < 10 or n == 399 or NOISE[n] > 0.25]
    bench = play(lambda n: {"ts": T0 + 10 * n, "temp": smooth(n)}, slots, 10.0)
    assert len(bench.estimates()) >= 0.98 * (400 - len(slots))


@pytest.mark.parametrize("counter", ["measurementSequenceNumber", "advCount", "zaehler"])
@pytest.mark.parametrize("period_s", [1.285, 1.4, 2.57])
def test_a_counter_is_found_under_any_name(counter, period_s):
    def make(n):
        return {"ts": T0 + int(period_s * n), "temperature": smooth(n), counter: 7000 + n}

    estimates = play(make, but(45, 20, 28, 29, 36), period_s).estimates()
    assert [body[counter] for body in estimates] == [7020, 7028, 7029, 7036]
    assert (counter in estimates[0]["streamfill"]["filled"]) == ("Sequence" not in counter)


@pytest.mark.parametrize("name", ["idx", "unit", "knoten"])
@pytest.mark.parametrize("pace_s", [0.0, 0.02, 1.0])
def test_devices_with_numbers_are_told_apart_and_none_is_invented(name, pace_s):
    devices = [*range(20, 28), *range(30, 36)]
    bench = Bench()
    for lap in range(12):
        for at, device in enumerate(devices):
            if (lap, device) != (9, 22):
                body = {"ts": T0 + 60 * lap + at, name: device, "x": 3.5 * device + lap / 4}
                bench.send(body, 60 * lap + at * pace_s)
    bench.wait(3)
    assert [(body[name], body["x"]) for body in bench.estimates()] == [(22, 79.25)]


@pytest.mark.parametrize("values", [("N", "NE"), ("sunny", "cloudy"), (45, 90)])
def test_a_reading_that_flickers_names_no_device(values):
    def make(n):
        return {"ts": T0 + n, "w": values[n % 2], "temp": smooth(n)}

    bench = play(make, but(60, 50))
    assert (bench.streams.size, len(bench.estimates())) == (1, 1)


@pytest.mark.parametrize("period_s", [0.0, 1.0])
@pytest.mark.parametrize("still", ["lightning_time", "timestamp", "boot"])
def test_a_clock_that_stands_still_is_not_used(still, period_s):
    def make(n):
        return {still: T0 - 5000, "zeitpunkt": iso(60 * n), "temp": 60 + n / 10}

    [estimate] = play(make, but(30, 20), period_s).estimates()
    assert estimate == make(20) | {"streamfill": estimate["streamfill"]}


def test_with_only_a_still_clock_arrival_is_used():
    [estimate] = play(lambda n: {"ts": 0, "temp": 60 + n / 10}, but(30, 22), 10.0).estimates()
    assert estimate["temp"] == 62.2


JUMPS = {
    "a lost fix": lambda n: 0.0 if 41 <= n < 44 else round(52.3 - n / 5000, 5),
    "a fix found": lambda n: 0.0 if 30 <= n < 41 else round(52.3 - n / 5000, 5),
    "a mask": lambda n: 0 if n < 41 else 4096,
    "a code seen before": lambda n: 3 if n >= 41 or 10 < n < 15 else 1,
    "a load": lambda n: round(NOISE[n] + (4 if n < 41 else 1800), 1),
    "a daily total": lambda n: 250 * min(12, max(0, (n + 8) % 24 - 6)),
    "a turn": lambda n: 350 + n % 7 if n < 41 else n % 7,
    "a wrap": lambda n: (65130 + 10 * n + n % 3) % 65536,
    "a date": lambda n: T0 - 10**6 + 500 * min(n // 3, 13) + 10**6 * (n > 40),
}


@pytest.mark.parametrize("name", JUMPS)
def test_a_jump_gets_a_neighbour_s_value_and_an_error_that_spans_it_or_nothing(name):
    def make(n):
        return {"seq": n, "zz": JUMPS[name](n), "temp": smooth(n)}

    [estimate] = play(make, but(50, 40), 10.0).estimates()
    before, after = JUMPS[name](39), JUMPS[name](41)
    if "zz" in estimate:
        assert estimate["zz"] == before
        assert estimate["streamfill"]["stderr"]["zz"] >= 0.99 * abs(after - before)
    assert estimate["temp"] == pytest.approx(smooth(40), abs=0.05)


def test_a_coarse_reading_that_creeps_is_not_taken_to_jump():
    [estimate] = play(lambda n: {"seq": n, "temp": n // 10 * 0.5}, but(70, 60), 10.0).estimates()
    assert estimate["temp"] == 2.75
    assert estimate["streamfill"]["stderr"]["temp"] >= 0.15


def test_a_method_asked_for_by_name_is_used_across_a_jump_with_an_honest_error():
    def make(n):
        return {"seq": n, "watts": 4.5 if n < 60 else 1800.5}

    [estimate] = play(make, but(70, 60), stream=StreamSettings(method="linear")).estimates()
    assert (estimate["watts"], estimate["streamfill"]["stderr"]["watts"]) == (902.5, 1800)


def test_a_label_that_has_changed_before_is_listed_when_it_is_copied():
    def make(n):
        return {"seq": n, "temp": smooth(n), "batch": 7 + (n > 5), "unit": "C"}

    [estimate] = play(make, but(30, 20)).estimates()
    assert (estimate["batch"], estimate["streamfill"]["filled"]) == (8, ["temp", "batch"])


def test_a_message_that_could_not_be_read_is_not_also_rebuilt():
    def make(n):
        return {"seq": n, "temp": smooth(n)} | (
            {"deep": json.loads("[" * 20 + "]" * 20)} if n == 9 else {}
        )

    assert not play(make, range(20)).estimates()


@pytest.mark.parametrize("site", [sites.home, sites.plant])
def test_a_mixed_broker_gets_its_losses_repaired_and_nothing_invented(site):
    counts = score(site(1, 5400, 2))
    measured = counts.pop("measurements")
    assert measured["repaired"] >= 0.98 * measured["lost"] > 100
    counts.pop("on change", None)
    assert [n["invented"] + n["altered"] for n in (measured, *counts.values())] == [0] * (
        len(counts) + 1
    )
    assert all(n["messages"] for n in counts.values())
