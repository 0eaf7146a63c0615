"""Files of unusual shapes: details above the rows, headers that change, and odd hours."""

import json
from datetime import datetime, timedelta
from functools import partial
from random import Random

import pytest

from tests.files.logs import added, run, text, times, wave

HOURS = times("2025-03-14 01:00", 60, 120, [71])  # the lost one is at midnight


def test_details_above_a_table_without_a_header_stay_as_they_are(tmp_path):
    wide = ",".join(str(1.5 * k) for k in range(12))
    details = ["SITE,Hill,-,51.2,4.1", f"DESIGN,1,{wide}", "HOLIDAYS,No,0,0,0", "PERIODS,1,1"]
    rows = [f"{at:%Y,%m,%d,%H},{wave(n)},{wave(n, 60)},{wave(n, 9)}" for n, at in HOURS]
    repaired = run(tmp_path, text(*details, *rows))
    assert repaired.lines[:4] == details
    [new] = added(details + rows, repaired)
    assert new.startswith("2025,03,17,00,"), new


def test_a_short_remark_among_the_rows_gets_no_estimates(tmp_path):
    lines = ["a,b,c,d", *(f"{wave(n)},{wave(n, 5)},{wave(n, 9)},{wave(n, 7)}" for n in range(40))]
    lines.insert(20, "restart,3")
    assert added(lines, run(tmp_path, text(*lines))) == []


MIDDLES = {"temp": 20, "co2": 600, "hum": 45, "lux": 200}


def under(names, steps, delimiter=","):
    rows = [["time", *names.split()]]
    for n in steps:
        at = datetime(2025, 3, 14) + timedelta(minutes=n)
        rows.append([at.isoformat(), *(str(wave(n, MIDDLES[name])) for name in names.split())])
    return [*map(delimiter.join, rows)]


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("start", [60, 4200])
@pytest.mark.parametrize("later", ["temp hum", "hum temp co2", "temp lux co2 hum", "lux hum co2"])
def test_rows_are_read_by_the_header_above_them(tmp_path, later, start, delimiter):
    part = partial(under, delimiter=delimiter)
    steps = [n for n in range(start, start + 40) if n != start + 20]
    lines = part("temp co2 hum", range(start)) + part(later, steps)
    lines += part("temp co2 hum", range(start + 40, start + 60))
    repaired = run(tmp_path, text(*lines))
    [new] = added(lines, repaired)
    cells = dict(zip(later.split(), new.split(delimiter)[1:], strict=False))
    assert cells.pop("lux", "") in ("", "-")
    for name, cell in cells.items():
        assert float(cell) == pytest.approx(wave(start + 20, MIDDLES[name]), abs=0.3)
    assert sorted(new.split(delimiter)[-1].split("|")) == sorted(cells)
    assert run(tmp_path, repaired.content).content == repaired.content


def test_a_header_and_its_units_that_come_again_change_nothing(tmp_path):
    first, second = under("temp", range(30)), under("temp", [*range(30, 50), *range(51, 70)])
    lines = [first[0], "time,degC", *first[1:], second[0], "time,degC", *second[1:]]
    [new] = added(lines, run(tmp_path, text(*lines)))
    assert new.startswith("2025-03-14T00:50:00,")


def ending_the_day(at, day):
    before = at - timedelta(hours=1)
    return f"{before:{day}}{before.hour + 1:02}:00"


@pytest.mark.parametrize(
    ("head", "day"),
    [("Date,Time", "%m/%d/%Y,"), ("time", "%Y-%m-%d "), ("Zeit", "%d.%m.%Y ")],
)
def test_midnight_is_spelled_as_hour_24_where_the_others_are(tmp_path, head, day):
    lines = [f"{head},v", *(f"{ending_the_day(at, day)},{wave(n)}" for n, at in HOURS)]
    [new] = added(lines, run(tmp_path, text(*lines)))
    assert new.startswith(ending_the_day(HOURS[70][1] + timedelta(hours=1), day) + ",")


def hours(at):
    return at.hour + at.minute / 60


DECIMAL_TIMES = {
    "Year;DoY;Hour": lambda at: f"2025;{at:%j};{round(hours(at), 2):g}",
    "year;month;day;hour": lambda at: f"2025;3;{at.day};{hours(at):.2f}",
    "Datum;Stunde": lambda at: f"{at:%d.%m.%Y};" + f"{hours(at):.2f}".replace(".", ","),
    "year;doy": lambda at: f"2025;{int(f'{at:%j}') + hours(at) / 24:.4f}",
}


@pytest.mark.parametrize("head", DECIMAL_TIMES)
@pytest.mark.parametrize(("minutes", "lost"), [(30, 75), (30, 48), (10, 80)])
def test_an_hour_or_a_day_may_have_decimals(tmp_path, head, minutes, lost):
    spell, rows = DECIMAL_TIMES[head], times("2025-03-14 00:00", minutes, 200)
    lines = [f"{head};NEE", *(f"{spell(at)};{wave(n)}" for n, at in rows if n != lost)]
    [new] = added(lines, run(tmp_path, text(*lines)))
    assert new.startswith(spell(rows[lost][1]) + ";")


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M:%S", "%d.%m.%Y %H:%M", "%d-%m-%Y %H:%M:%S"])
def test_json_lines_may_have_the_day_first(tmp_path, form):
    rows = times("2025-03-11 20:00", 60, 60)
    lines = [json.dumps({"time": f"{at:{form}}", "v": wave(n)}) for n, at in rows if n != 20]
    [new] = added(lines, run(tmp_path, text(*lines)))
    assert json.loads(new)["time"] == f"{rows[20][1]:{form}}"


def test_json_lines_may_have_a_number_for_each_phase(tmp_path):
    lines = [json.dumps({"seq": n, "Power": [n, 900 - 2 * n]}) for n in range(40) if n != 20]
    [new] = map(json.loads, added(lines, run(tmp_path, text(*lines), "--method", "linear")))
    assert (new["Power"], new["streamfill"]["filled"]) == ([20, 860], ["Power.0", "Power.1"])


@pytest.mark.parametrize(
    ("said", "cell"),
    [("=1+1", "'=1+1"), ("@A1", "'@A1"), ("-2+3", "'-2+3"), ("-2.5", "-2.5"), (-2.5, "-2.5")],
)
def test_json_text_is_no_formula_in_csv(tmp_path, said, cell):
    lines = [json.dumps({"seq": n, "v": wave(n), "note": said}) for n in range(9)]
    assert {row["note"] for row in run(tmp_path, text(*lines), "--to", "csv").table} == {cell}


@pytest.mark.parametrize("delimiter", [",", " "])
def test_damaged_sections_lose_no_line(tmp_path, delimiter):
    for seed in range(25):
        random, lines = Random(seed), under("temp co2 hum", range(30), delimiter)
        for start in (30, 45):
            names = " ".join(random.sample([*MIDDLES], random.randint(1, 4)))
            lines += under(names, sorted(random.sample(range(start, start + 15), 13)), delimiter)
        for at in random.sample([n for n, line in enumerate(lines) if line[0] == "2"][20:], 4):
            cells = lines[at].split(delimiter)
            cells[random.randrange(1, len(cells))] = random.choice(["x", f"1{delimiter}2", "#"])
            lines[at] = delimiter.join(cells)
        repaired = run(tmp_path, text(*lines))
        new = added(lines, repaired)
        assert not {line[:19] for line in new} & {line[:19] for line in lines}
        assert len(run(tmp_path, text(*lines), "--to", "jsonl").objects) == len(repaired.lines) - 1
