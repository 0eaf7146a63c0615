"""No one value spoils an estimate, and no estimate falls where its device's readings never do."""

import math
from random import Random

import pytest

from streamfill.relay.messages import Kind
from streamfill.streams import report
from tests.files.logs import run, text
from tests.streams.test_live_and_file import MONDAY, but, in_a_file, live
from tests.support.bench import Bench

COUNT = 200
LOST = range(40, 190, 7)


def wobble(n, size=1.0):
    return size * (math.sin(n / 5) + 0.3 * math.sin(n / 1.7))


def noise(n, size=1.0):
    return Random(n).uniform(-size, size)


def stamped(make, numbers):
    return [{"ts": MONDAY + 10 * n, **make(n)} for n in numbers]


def paced(readings):
    """Each gap is filled before the second reading after it has come."""
    bench = Bench()
    for reading in readings:
        bench.send(reading, reading["ts"] - MONDAY)
    bench.wait(3)
    return bench


@pytest.fixture(params=["paced", "backlog", "file"])
def repair(request, tmp_path):
    """Gives the estimates by their place."""

    def estimates(readings):
        if request.param == "file":
            found = in_a_file(tmp_path, readings)
        elif request.param == "backlog":
            found = live(readings)
        else:
            found = [each for each in paced(readings).objects() if "streamfill" in each]
        return {(each["ts"] - MONDAY) // 10: each for each in found}

    return estimates


def suspects(bench):
    events = bench.objects(Kind.EVENT, Kind.FURTHER_EVENT)
    return [(e["field"], e["value"], e["reason"]) for e in events if e["event"] == "suspect"]


# Each field's readings, and how far an estimate may be from the lost one.
SIGNALS = {
    "temperature": (lambda n: round(21 + wobble(n) + noise(n, 0.1), 1), 1),
    "power": (lambda n: round(300 + wobble(n, 20) + noise(n, 3)), 20),
    "total_energy": (lambda n: round(7312.4 + n // 3 / 10, 1), 0.21),
    "wind_direction": (lambda n: round(wobble(n, 8) + noise(n, 2)) % 360, 15),
    "heading": (lambda n: round(270 + wobble(n, 8) + noise(n, 2)), 12),
    "lux": (lambda n: max(0, round(300 * math.sin(n / 20))), 30),
}
CORRUPTIONS = {
    "overflow": lambda v: 214748364.7,
    "underflow": lambda v: -1.8446744073708605e17,
    "a register's top": lambda v: 65535,
    "zero": lambda v: 0,
    "minus one": lambda v: -1,
    "720": lambda v: 720,
    "another unit": lambda v: v * 1000,
    "a lost digit": lambda v: v // 10,
    "a flipped sign": lambda v: -v,
    "a flipped bit": lambda v: v + 4096,
    "a stray decimal": lambda v: v + 0.123456,
    "quoted": str,
    "a word": lambda v: "ERR",
    "true": lambda v: True,
    "a list": lambda v: [v],
    "the largest float": lambda v: 1.7e308,
}


def error(name, estimate, truth):
    is_an_angle = name in ("wind_direction", "heading")
    return abs(math.remainder(estimate - truth, 360) if is_an_angle else estimate - truth)


@pytest.mark.parametrize("corruption", CORRUPTIONS)
def test_one_corrupted_value_spoils_no_estimate_and_is_soon_forgotten(repair, corruption):
    def make(n):
        return {name: signal(n) for name, (signal, _) in SIGNALS.items()}

    random = Random(corruption)
    numbers = but(COUNT, *LOST)
    clean, readings = repair(stamped(make, numbers)), stamped(make, numbers)
    places = {}
    for name in SIGNALS:  # among the first, at either edge of a gap, or in its look-ahead
        places[name] = random.choice([random.randrange(6), *(82 + k for k in (-2, -1, 1, 2, 3))])
        reading = readings[numbers.index(places[name])]
        reading[name] = CORRUPTIONS[corruption](reading[name])
    estimates = repair(readings)
    assert list(estimates) == list(LOST)
    for n, estimate in estimates.items():
        for name, (signal, allowed) in SIGNALS.items():
            if name not in estimate:
                assert abs(n - places[name]) == 1
                continue
            value, about = estimate[name], (name, places[name], n)
            assert error(name, value, signal(n)) <= allowed, about
            assert 0 <= value < (360 if name == "wind_direction" else math.inf), about
            if n > places[name] + 64:
                assert type(value) is type(clean[n][name]), about
                assert round(value, 2) == value, about
                assert error(name, value, clean[n][name]) <= allowed / 2, about


@pytest.mark.parametrize(
    "corruption", ["minus one", "a flipped sign", "quoted", "the largest float"]
)
@pytest.mark.parametrize("place", [0, 5, 7, 11])
def test_nor_does_one_among_the_first_readings(corruption, place):
    def make(n):
        values = {name: signal(n) for name, (signal, _) in SIGNALS.items()}
        spoiled = {name: CORRUPTIONS[corruption](value) for name, value in values.items()}
        return {"seq": n} | (spoiled if n == place else values)

    estimates = paced(stamped(make, but(20, 6, 12))).estimates()
    for estimate in estimates:
        for name in SIGNALS.keys() & estimate.keys():
            signal, allowed = SIGNALS[name]
            assert estimate[name] >= 0
            assert error(name, estimate[name], signal(estimate["seq"])) <= 3 * allowed
    assert estimates


# What a device sends in place of a reading, now and then.
GLITCHES = {
    "a probe's 85 at power-on": ("temperature", lambda n: 85.0 if n % 23 == 0 else None),
    "a probe's 0": ("temperature", lambda n: 0.0 if n % 13 == 9 else None),
    "a total that dips": ("total_energy", lambda n: 0.0 if n % 11 == 8 else None),
    "a total that dips for three polls": ("total_energy", lambda n: 0 if n % 31 > 27 else None),
    "a total's torn word": ("total_energy", lambda n: 758.8 if n % 17 == 12 else None),
    "a total that leaps": ("total_energy", lambda n: 13866.0 if n % 19 == 10 else None),
    "an overflow for three polls": ("power", lambda n: 429496728 + n if n % 41 > 37 else None),
    "a vane's -1 in a calm": ("heading", lambda n: -1 if n % 12 == 10 else None),
    "a vane's 511": ("wind_direction", lambda n: 511 if n % 15 == 11 else None),
    "a meter's 0": ("power", lambda n: 0 if n % 10 == 9 else None),
}


@pytest.mark.parametrize("habit", GLITCHES)
def test_a_glitch_that_comes_again_is_not_learned(repair, habit):
    name, glitch = GLITCHES[habit]
    signal, allowed = SIGNALS[name]

    def make(n):
        return {name: signal(n) if glitch(n) is None else glitch(n), "volts": 230 + noise(n)}

    estimates = repair(stamped(make, but(COUNT, *LOST)))
    errors = [error(name, e[name], signal(n)) for n, e in estimates.items() if name in e]
    assert len(errors) > 0.7 * len(LOST)
    assert max(errors) <= 1.5 * allowed


def test_a_suspect_is_forwarded_at_once_and_told_with_the_next_reading():
    def make(n):
        power, total = SIGNALS["power"][0](n), SIGNALS["total_energy"][0](n)
        return {"power": 70000 if n == 150 else power, "total": 0 if n in (60, 100) else total}

    readings = stamped(make, range(COUNT))
    bench = paced(readings)
    assert bench.objects() == readings
    assert suspects(bench) == [("total", 0, "dip"), ("total", 0, "dip"), ("power", 70000, "spike")]
    told = [at for at, out in zip(bench.times, bench.outputs, strict=True) if b"sus" in out.payload]
    assert told == [610, 1010, 1510]


def test_a_file_names_its_suspects(tmp_path):
    rows = [f"{MONDAY + n},{70000 if n == 50 else SIGNALS['power'][0](n)}" for n in range(99)]
    summary = run(tmp_path, text("ts,power", *rows)).summary
    assert "power: 1 reading stood alone, the last 70000" in summary


def test_the_evidence_is_given_in_words():
    def make(n):
        spiked = {"power": 70000 if n == 150 else SIGNALS["power"][0](n)}
        blank = {"on": not is_off(n), "left": None if is_off(n) else 900 - 3 * n}
        return spiked | blank | scaled(n, (10, -1), (1, 0))

    said = report.evidence(paced(stamped(make, range(COUNT))).stream())
    starts = [
        "power: 1 reading stood alone, the last 70000 (a spike)",
        "left: its nulls begin as on switches",
        "W: no recent reading lies between 3301 and 325",
        "W: jumps when W_SF changes",
    ]
    assert [start for start in starts if not any(each.startswith(start) for each in said)] == []


def test_one_word_in_a_number_s_place_is_forgotten():
    bench = paced(stamped(lambda n: {"temp": "ERR" if n == 20 else wobble(n)}, range(40)))
    assert report.kinds(bench.stream()) == {"temp": "gauge"}


REAL_CHANGES = {
    "power": lambda n: round((2000 if n > 100 else 40) + wobble(n)),
    "today_kwh": lambda n: round(n % 99 / 10, 1),
    "pressure": lambda n: round(1000 + wobble(n) - (min(n, 104) - 100) * 30 * (n > 100), 1),
    "vibration": lambda n: round(noise(n, 0.01) + (n > 100) * 5 * math.sin(n / 2), 3),
}


@pytest.mark.parametrize("name", REAL_CHANGES)
def test_a_real_change_is_confirmed_and_learned(name):
    signal = REAL_CHANGES[name]
    bench = paced(stamped(lambda n: {name: signal(n)}, but(COUNT, 110, 150)))
    estimates = [each[name] for each in bench.objects() if "streamfill" in each]
    assert estimates == pytest.approx([signal(110), signal(150)], abs=1.5)
    assert suspects(bench) == []


def pick(n, *values, every=1):
    return Random(n // every).choice(values)


def scaled(n, low, high):
    watts = 3276 + noise(n, 25)
    factor, said = low if watts < 3276 else high
    return {"W": round(watts * factor, None if factor >= 1 else 3), "W_SF": said}


def auto_ranged(n):
    amps = 10 ** (1.5 * math.sin(n / 12))
    exponent = math.floor(math.log10(amps))
    return {"A": round(amps / 10.0**exponent * 1000), "A_SF": exponent - 3}


def is_near_zero(turn, within):
    return lambda e, _: 0 <= e["x"] <= turn and abs(math.remainder(e["x"], turn)) <= within


# What a device sends, and what must hold of an estimate and the reading that was lost.
HOLES = {
    "16 bits": (lambda n: {"x": round(noise(n, 60)) % 2**16}, is_near_zero(2**16, 99)),
    "32 bits": (lambda n: {"x": round(wobble(n, 500)) % 2**32}, is_near_zero(2**32, 800)),
    "8 bits": (lambda n: {"x": round(wobble(n, 5)) % 256}, is_near_zero(256, 9)),
    "tenths": (lambda n: {"x": round(noise(n, 40)) % 2**16 / 10}, is_near_zero(6553.6, 6)),
    "a sign bit": (
        lambda n: {"x": abs(v := round(wobble(n, 30))) + 2**15 * (v < 0)},
        lambda e, _: e["x"] % 2**15 < 60,
    ),
    "radians": (lambda n: {"x": round(noise(n, 0.1) % math.tau, 4)}, is_near_zero(math.tau, 0.2)),
    "degrees": (lambda n: {"x": round(noise(n, 30)) % 360}, is_near_zero(360, 40)),
    "mils": (lambda n: {"x": round(wobble(n, 90)) % 6400}, is_near_zero(6400, 150)),
    "a heading in radians": (
        lambda n: {"heading": round(0.06 * math.sin(n / 1.5) % math.tau, 4)},
        lambda e, lost: (
            0 <= e["heading"] < 6.3
            and abs(math.remainder(e["heading"] - lost["heading"], math.tau)) < 0.05
        ),
    ),
    "a bearing in tenths": (
        lambda n: {"bearing": round(noise(n, 90)) % 3600},
        lambda e, _: not 150 < e["bearing"] < 3450,
    ),
    "the date line": (
        lambda n: {"lon": round(math.remainder(180 + noise(n, 0.01), 360), 4)},
        lambda e, _: 179.9 < abs(e["lon"]) <= 180,
    ),
    "codes": (
        lambda n: {"x": pick(n, 200, 200, 301, 404, 503)},
        lambda e, _: e["x"] in (200, 301, 404, 503),
    ),
    "bits": (lambda n: {"x": pick(n, 1, 2, 8, 64, every=2)}, lambda e, _: e["x"] in (1, 2, 8, 64)),
    "a fan's stages": (
        lambda n: {"x": pick(n, 0, 33, 66, 100)},
        lambda e, _: e["x"] in (0, 33, 66, 100),
    ),
    "a valve": (lambda n: {"x": pick(n, 0.0, 100.0)}, lambda e, _: e["x"] in (0, 100)),
    "a heater": (
        lambda n: {"power": round(pick(n, 3, 1000, 2000) + noise(n + 999, 3), 1)},
        lambda e, _: abs(math.remainder(e["power"], 1000)) < 10,
    ),
    "a scale factor": (
        lambda n: scaled(n, (10, -1), (1, 0)),
        lambda e, _: 3200 < e["W"] * 10 ** e["W_SF"] < 3350,
    ),
    "a unit": (
        lambda n: scaled(n, (1, "W"), (0.001, "kW")),
        lambda e, _: "W" not in e or 3200 < e["W"] * {"W": 1, "kW": 1000}[e["W_SF"]] < 3350,
    ),
    "four ranges": (
        auto_ranged,
        lambda e, lost: 0.3 < e["A"] / lost["A"] * 10 ** (e["A_SF"] - lost["A_SF"]) < 3,
    ),
    "a size and its direction": (
        lambda n: {"flow": abs(v := round(wobble(n, 9), 1)), "way": "in" if v > 0 else "out"},
        lambda e, lost: abs(e["flow"] - lost["flow"]) < 4,
    ),
}


@pytest.mark.parametrize("habit", HOLES)
def test_no_estimate_falls_where_the_readings_never_do(repair, habit):
    make, is_right = HOLES[habit]
    estimates = repair(stamped(lambda n: make(n) | {"t": 20 + wobble(n)}, but(COUNT, *LOST)))
    assert list(estimates) == list(LOST)
    assert [(n, each) for n, each in estimates.items() if not is_right(each, make(n))] == []


@pytest.mark.parametrize(("name", "step"), [("temp", 0.5), ("x", 0.0625), ("pressure", 100)])
def test_a_coarse_sensor_s_own_steps_are_no_holes(repair, name, step):
    estimates = repair(stamped(lambda n: {name: step * (9 + (n + 3) // 7 % 8)}, but(99, 74)))
    assert step * 11 < estimates[74][name] < step * 12


def is_off(n):
    return n in (20, 21, 22, 57, 58, 91, 140, 141, 142, 143)


# What another field says while `x` does not apply, and otherwise.
NOT_APPLICABLE = {
    "a mode": ("mode", "charging", "discharging"),
    "a switch": ("heating", False, True),
    "a numbered state": ("state", 3, 4),
    "a calm": ("wind_speed", 0, None),
    "a current's direction": ("current", -4.5, None),
    "a fix": ("fix", "searching", "3d"),
}


@pytest.mark.parametrize("habit", NOT_APPLICABLE)
def test_a_null_that_comes_with_a_switch_stays_from_the_first_on(repair, habit):
    name, off, on = NOT_APPLICABLE[habit]

    def make(n):
        said = off if is_off(n) else on or round(3 + wobble(n), 1)
        return {name: said, "x": None if is_off(n) else 50 + wobble(n), "temp": 20 + wobble(n)}

    assert repair(stamped(make, range(COUNT))) == {}


def test_a_null_that_comes_with_a_fault_is_filled(repair):
    def make(n):
        return {"status": "error" if is_off(n) else "ok", "x": None if is_off(n) else wobble(n)}

    assert list(repair(stamped(make, range(COUNT)))) == [*filter(is_off, range(COUNT))]


def test_nulls_that_outnumber_the_first_readings_stay(repair):
    def make(n):
        return {"temp": 20 + wobble(n), "rain": None if n % 4 else 2 + wobble(n)}

    assert repair(stamped(make, range(COUNT))) == {}


GRADES = {
    "of the air": ("quality", "Good", "Bad"),
    "in lower case": ("quality", "good", "bad"),
    "as a number": ("quality", 1, 0),
    "of a tariff": ("valid", True, False),
    "of a limit": ("is_good", True, False),
    "of a machine": ("status_code", "running", "fault"),
    "of a control loop": ("error", 0, 1.5),
    "of a link": ("qual", "fine", "bad"),
}


@pytest.mark.parametrize("field", ["value", "pm25"])
@pytest.mark.parametrize("grade", GRADES)
def test_no_name_alone_makes_a_number_missing(repair, grade, field):
    name, good, bad = GRADES[grade]

    def make(n):
        return {field: 9 + wobble(n) + 90 * is_off(n), name: bad if is_off(n) else good}

    assert repair(stamped(make, range(COUNT))) == {}


@pytest.mark.parametrize(("limit", "level"), [(min, 100.0), (max, 92.0)])
def test_no_estimate_passes_the_level_at_which_a_sensor_saturates(repair, limit, level):
    def reading(n):
        return {"humidity": limit(level, round(96 + 10 * math.sin(n / 6.4) + noise(n, 0.1), 2))}

    estimates = repair(stamped(reading, (n for n in range(600) if n < 100 or n % 23 > 3)))
    assert len(estimates) > 80
    assert all(limit(level, each["humidity"]) == each["humidity"] for each in estimates.values())
