"""What becomes of each row: clocks, devices, repeats, damage and marks."""

import json
from random import Random

import numpy as np
import pytest

import streamfill
from streamfill.errors import ConfigError, StreamfillError
from streamfill.files.layout import infer_layout
from streamfill.files.log import Hints
from streamfill.files.reader import open_log
from streamfill.files.repair import FileRepair
from streamfill.settings.model import StreamSettings
from tests.files.logs import LOST, ROWS, level, moment, repair, text, weather

STEPS = [step for step in range(ROWS) if step not in LOST]


def test_estimates_are_those_of_the_python_api(tmp_path):
    random = np.random.default_rng(1)
    truth = np.round(np.sin(np.arange(1500) / 2) + random.normal(0, 0.01, 1500), 9)
    lost = random.random(1500) < 0.05
    lost[[0, -1]] = False
    rows = (f"{n},{x:.9f}" for n, x in enumerate(truth) if not lost[n])
    table = repair(tmp_path, text("seq,v", *rows), "--stderr").table
    expected = streamfill.repair(np.where(lost, np.nan, truth))
    assert [float(row["v"]) for row in table] == pytest.approx(expected.values, abs=1e-9)
    assert [row["filled"] == "v" for row in table] == lost.tolist()
    last = np.flatnonzero(lost)[-1]
    assert float(table[last]["stderr"]) == pytest.approx(expected.stderr[last], rel=0.01)


@pytest.mark.parametrize(
    ("header", "clock"),
    [
        ("seq", lambda n: n + 7),
        ("Nr", lambda n: n),
        ("muestra", lambda n: n + 100),
        ("Sekunden", lambda n: n / 4),
        ("Time (ms)", lambda n: 250 * n),
        ("horodatage", lambda n: 1790000000 + n),
        (None, lambda n: 1790000000000 + 20 * n),
    ],
)
def test_a_clock_is_found_by_its_name_or_its_steps(tmp_path, header, clock):
    rows = [f"{clock(step)},{level(step)}" for step in STEPS]
    lines = repair(tmp_path, text(*([f"{header},level"] if header else []), *rows)).lines
    found = [float(line.split(",")[0]) for line in lines[bool(header) :]]
    assert found == [clock(step) for step in range(ROWS)]


def test_without_a_clock_only_empty_cells_are_filled_and_repeats_stay(tmp_path):
    repaired = repair(tmp_path, text("a,b", "5,1", "5,1", "5,1", ",2", "9,", "2,4", "3,"))
    assert repaired.lines == [
        *("a,b,filled", "5,1,", "5,1,", "5,1,", "7,2,a", "9,3,b", "2,4,", "3,,")
    ]
    assert "no time or counter" in repaired.summary


def test_a_rising_total_is_no_clock(tmp_path):
    rows = [f"{10 * step},{level(step)}" for step in STEPS]
    assert len(repair(tmp_path, text("energy_wh,level", *rows)).table) == len(STEPS)


@pytest.mark.parametrize("heading", ["", "index", "id"])
def test_row_numbers_do_not_hide_gaps(tmp_path, heading):
    header, *rows = weather()
    numbered = [f"{heading},{header}", *(f"{n},{row}" for n, row in enumerate(rows))]
    table = repair(tmp_path, text(*numbered)).table
    assert [step for step, row in enumerate(table) if not row[heading]] == list(LOST)


def test_an_index_is_no_counter_even_if_the_first_gap_comes_late(tmp_path):
    rows = (f"{at},{moment(step)},1" for at, step in enumerate([*range(1500), 1501]))
    assert repair(tmp_path, text("index,time,v", *rows)).lines[-2] == f",{moment(1500)},1,v"


def test_repeats_are_dropped_and_swapped_rows_put_in_order(tmp_path):
    repaired = repair(tmp_path, text("seq,v", "7,1", "7,1", "8,2", "10,4", "9,3", "11,5") + "11,5")
    assert repaired.lines == ["seq,v,filled", "7,1,", "8,2,", "9,3,", "10,4,", "11,5,"]
    assert "2 repeated rows" in repaired.summary


def test_a_long_gap_is_left_open_and_reported(tmp_path):
    repaired = repair(tmp_path, text("seq,v", "1,1", "3,3", "4,4", "8,8"), "--max-gap", 2)
    assert [row["seq"] for row in repaired.table] == ["1", "2", "3", "4", "8"]
    assert "1 gap left open" in repaired.summary


def test_a_file_with_the_newest_row_first_stays_so(tmp_path):
    header, *rows = weather()
    forward = repair(tmp_path, text(header, *rows)).lines
    assert repair(tmp_path, text(header, *rows[::-1])).lines == [forward[0], *forward[:0:-1]]


@pytest.mark.parametrize(
    ("heading", "devices"), [("device", "abc"), ("Gerät", "abc"), ("Gerät", "123"), ("id", "789")]
)
def test_interleaved_devices_are_repaired_apart_and_keep_their_order(tmp_path, heading, devices):
    random = Random(2)
    whole = [
        (str(moment(n)), device, 1000 * at + n)
        for n in range(90)
        for at, device in enumerate(devices)
    ]
    kept = [row for at, row in enumerate(whole) if not 2 < at < 260 or random.random() > 0.08]
    content = text(f"time,{heading},v", *(",".join(map(str, row)) for row in kept))
    table = repair(tmp_path, content).table
    found = [(row["time"], row[heading], int(row["v"])) for row in table]
    assert sorted(found) == whole
    assert [row[0] for row in found] == [row[0] for row in whole]
    assert [row for row, cells in zip(found, table, strict=True) if not cells["filled"]] == kept


def test_a_column_called_sensor_may_hold_readings(tmp_path):
    rows = (f"{moment(n)},{round(level(n) / 50)},{n % 5}" for n in range(300) if n != 150)
    assert repair(tmp_path, text("time,sensor,v", *rows)).table[150]["filled"] == "sensor|v"


def test_devices_without_a_clock_may_take_turns_unevenly(tmp_path):
    random = Random(3)
    rows = [f"{'a' if n % 7 else 'b'},{random.random():.2f}" for n in range(300)]
    assert repair(tmp_path, text("device,v", *rows)).lines[1:] == [f"{row}," for row in rows]


@pytest.mark.parametrize("last", ["12,quiet,12", "10,quiet,"])
def test_a_silent_device_holds_its_rows_only_so_long(tmp_path, monkeypatch, last):
    monkeypatch.setattr("streamfill.files.repair.PATIENCE_ROWS", 500)
    quiet, busy = [f"{n},quiet,{n}" for n in range(10)], [f"{n},busy,{n}" for n in range(9000)]
    (path := tmp_path / "in.csv").write_text(
        text("seq,device,v", *quiet, last, *busy, "13,quiet,13")
    )
    with open_log(str(path), Hints()) as log:
        run = FileRepair(log, infer_layout(log, StreamSettings()))
        rows = [(row, run.taken) for row in run.rows()]
    real = [(row.line, read) for row, read in rows if not row.is_rebuilt]
    assert [line for line, _ in real] == list(range(2, 9014))
    assert max(read - line for line, read in real) < 3000


def test_damaged_rows_are_never_lost(tmp_path):
    lines = [line.encode() for line in weather()]
    damaged = [b"logger restarted", b'2026-05-1"', b"\xff\xfe\x00,", lines[0], lines[40] + b",1,2"]
    for at, line in enumerate(damaged):
        lines.insert(8 + 7 * at, line)
    repaired = repair(tmp_path, b"\n".join([*lines, b"Total,99999,", b"2026-05-15T00:05:00,-3"]))
    after = repaired.content.split(b"\n")
    for line in [*damaged, b"Total,99999,", b"2026-05-15T00:05:00,-3"]:
        assert any(new.rstrip(b",") == line.rstrip(b",") for new in after)
    assert "4 rows lost" in repaired.summary
    assert "'logger restarted' on line 9" in repaired.summary


def test_a_spare_delimiter_does_not_push_the_mark_out_of_its_column(tmp_path):
    content = text("seq,a,b", "1,1,1", "2,2,2,", "4,4,4", "5,,5,", "6,6,6", "7,7,7", "8,8,8")
    assert repair(tmp_path, content).lines[2:6] == ["2,2,2,", "3,3,3,a|b", "4,4,4,", "5,5,5,a"]


def test_rows_that_ran_together_keep_all_their_cells_in_json_lines(tmp_path):
    lines = weather()
    lines[5:7] = [together := lines[5][:-3] + lines[6]]
    objects = repair(tmp_path, text(*lines), "--to", "jsonl").objects
    kept = [(each["time"], each["unparsed"]) for each in objects if "unparsed" in each]
    assert kept == [(together[:19], together)]


def test_a_cell_that_was_cut_short_reaches_no_estimate(tmp_path):
    lines = repair(tmp_path, text("seq,a,b", "1,100,1", "2,1", "3,,3", "4,100,4")).lines
    assert lines[2:4] == ["2,1,2,b", "3,,3,"]


def test_quoted_cells_may_span_lines_and_a_stray_quote_swallows_nothing(tmp_path):
    rows = ['1,1,"two\nlines, ""quoted"""', '2,2,"open', "3,3,x", "5,5,x", '6,6,"shut"']
    repaired = repair(tmp_path, text("seq,v,note", *rows))
    assert repaired.content.decode().startswith(text("seq,v,note,filled", f"{rows[0]},"))
    assert repaired.lines[3:] == ['2,2,"open,', "3,3,x,", "4,4,,v", "5,5,x,", '6,6,"shut",']


def test_a_column_that_is_empty_at_first_joins_in_later(tmp_path):
    rows = [f"{n};{n};{'' if n < 4200 or n == 4210 else f'{n},5'}" for n in range(4220)]
    lines = repair(tmp_path, text("seq;a;b", *rows)).lines
    assert [line for line in lines if line.endswith("b")] == ["4210;4210;4210,5;b"]


def test_a_heading_that_is_a_formula_stays_text_in_the_mark(tmp_path):
    first = repair(tmp_path, text("seq,=1+1", "1,1", "2,2", "4,4"))
    assert first.lines[3] == "3,3,'=1+1"
    assert repair(tmp_path, first.content).content == first.content


def test_an_earlier_mark_is_added_to(tmp_path):
    content = text("seq,a,b,filled", "1,1,1,", "2,2,,a", "4,4,4,")
    assert repair(tmp_path, content).lines[2:4] == ["2,2,2,a|b", "3,3,3,a|b"]


def test_an_earlier_mark_may_name_a_column_with_a_bar(tmp_path):
    first = repair(tmp_path, text("seq,hall | t,rh", "1,1,1", "2,2,2", "4,4,4"))
    assert repair(tmp_path, first.content).content == first.content
    rebuilt = repair(tmp_path, first.content, "--to", "jsonl").objects[2]
    assert rebuilt["streamfill"]["filled"] == ["hall | t", "rh"]


def test_a_column_of_readings_called_filled_stays_one(tmp_path):
    lines = repair(tmp_path, text("seq,filled", "1,10", "2,20", "4,40")).lines
    assert (lines[0], lines[3]) == ("seq,filled,streamfill_filled", "3,30,filled")


def test_settings_name_columns_in_any_case_and_a_wrong_name_is_refused(tmp_path):
    content = text("Schritt,Wind", "1,350", "2,999", "4,20")
    flags = ("--sequence", "schritt", "--field", "wind.kind=angle", "--field", "wind.missing=999")
    assert [row["Wind"] for row in repair(tmp_path, content, *flags).table] == [
        "350",
        "0",
        "10",
        "20",
    ]
    with pytest.raises(ConfigError, match=r"time: .* did you mean Schritt"):
        repair(tmp_path, content, "--time", "Schrit")


OBJECTS = text(
    '{"seq": 1, "air": {"t": 20.10, "h": 40}}',
    "not JSON",
    '{"seq": 2, "air": {"t": 20.20, "h": null}}',
    '{"seq": 4, "air": {"t": 20.40, "h": 46}}',
)


def test_json_lines_keep_their_text_and_get_marks(tmp_path):
    repaired = repair(tmp_path, OBJECTS)
    first, junk, patched, rebuilt, last = repaired.lines
    assert [first, junk, last] == [OBJECTS.splitlines()[at] for at in (0, 1, 3)]
    assert patched.startswith('{"seq": 2, "air": {"t": 20.20, "h": 42}, "streamfill": {')
    assert json.loads(rebuilt)["air"] == {"t": 20.3, "h": 44}
    assert json.loads(rebuilt)["streamfill"].keys() == {"filled", "stderr", "method"}
    assert repair(tmp_path, repaired.content).content == repaired.content


def test_json_lines_become_a_table(tmp_path):
    assert repair(tmp_path, OBJECTS, "--to", "csv").lines == [
        *("seq,air.t,air.h,filled", "1,20.1,40,", "not JSON"),
        *("2,20.2,42,air.h", "3,20.3,44,air.t|air.h", "4,20.4,46,"),
    ]


def test_a_field_that_a_table_has_no_column_for_is_not_dropped(tmp_path):
    content = text(*(json.dumps({"seq": n, "v": 1}) for n in range(4200)), '{"seq":4200,"w":1}')
    with pytest.raises(StreamfillError, match="line 4201 has a field 'w'"):
        repair(tmp_path, content, "--to", "csv")


@pytest.mark.parametrize(
    ("name", "findings"),
    [
        ("imu_xio_walk", ["period 2.511ms", "197 rows lost", "165 repeated rows"]),
        ("lorawan_saint_eynard", ["counter fCnt", "period 607", "4369 rows lost (31.7%)"]),
        ("pmu_grid_frequency", ["period 1s", "20571 rows lost (51.6%)"]),
    ],
)
def test_logs_with_natural_losses(tmp_path, recordings, name, findings):
    summary = repair(tmp_path, (recordings / "natural" / f"{name}.csv").read_bytes()).summary
    assert [finding for finding in findings if finding not in summary] == [], summary
