"""What looks like a loss or a reading and is none, and what still is one beside it."""

import json
from datetime import UTC, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest

from streamfill.files.evaluation import recording
from streamfill.files.layout import infer_layout
from streamfill.files.log import Hints
from streamfill.files.reader import open_log
from streamfill.settings.model import StreamSettings
from tests.files.logs import added, run, text, times, wave
from tests.support.daemons import command

QUARTERS = times("2025-07-19 00:00", 15, 400)


def with_blanks(is_blank, rows=QUARTERS):
    return ["time,a,b"] + [
        f"{at},{'' if is_blank(n, at) else wave(n)},{wave(n, 50)}" for n, at in rows
    ]


DESIGNS = {
    "hourly among quarters": lambda n, at: at.minute != 0,
    "every other row": lambda n, at: n % 2,
    "one row in four": lambda n, at: n % 4 == 1,
    "each night": lambda n, at: at.hour in (1, 2),
    "said only now and then": lambda n, at: Random(n).random() < 0.8,
}


@pytest.mark.parametrize("name", DESIGNS)
def test_blanks_by_design_stay_and_the_summary_says_why(tmp_path, name):
    lines = with_blanks(DESIGNS[name])
    repaired = run(tmp_path, text(*lines))
    assert added(lines, repaired) == []
    assert "blanks in a" in repaired.summary
    assert "0 values filled; 0 gaps" in repaired.summary
    assert ",a" in run(tmp_path, text(*lines), "--field", "a.kind=gauge").content.decode()[20:]


@pytest.mark.parametrize("share", [0.02, 0.2, 0.45])
@pytest.mark.parametrize("count", [40, 400])
def test_blanks_that_fall_anywhere_are_filled(tmp_path, share, count):
    for seed in range(3):
        random = Random(seed)
        blank = set(random.sample(range(1, count - 1), max(1, int(share * count))))
        lines = with_blanks(lambda n, at, blank=blank: n in blank, QUARTERS[:count])
        assert all(row["a"] for row in run(tmp_path, text(*lines)).table)


def test_a_lost_row_gets_no_value_in_a_column_that_is_blank_by_design(tmp_path):
    lines = with_blanks(DESIGNS["hourly among quarters"], QUARTERS[:41] + QUARTERS[42:])
    (rebuilt,) = added(lines, run(tmp_path, text(*lines)))
    assert rebuilt.split(",")[1::2] == ["", "b"]


def test_a_design_that_starts_far_into_the_file_is_seen(tmp_path, monkeypatch):
    monkeypatch.setattr("streamfill.files.masking.masker.BLOCK_ROWS", 100)
    lines = with_blanks(lambda n, at: n > 150 and n % 4)
    assert added(lines, run(tmp_path, text(*lines))) == []


def test_a_calm_has_no_direction_but_a_lost_one_is_filled(tmp_path):
    calm = {7, 8, 30, 44, 45, 46}
    rows = [
        f"{at},{0 if n in calm else wave(n)},{'' if n in {*calm, 20} else 100 + n}"
        for n, at in QUARTERS[:60]
    ]
    table = run(tmp_path, text("time,speed,dir", *rows)).table
    assert [n for n, row in enumerate(table) if row["filled"]] == [20]


@pytest.mark.parametrize(
    ("on", "off", "is_filled"), [("", "1.5", False), ("heat", "off", False), ("ok", "fault", True)]
)
def test_blanks_that_go_with_what_another_column_says(tmp_path, on, off, is_filled):
    idle = {4, 5, 6, 15, 22, 23, 24, 25, 37, 50, 51}
    rows = (f"{at},,{off}" if n in idle else f"{at},{wave(n)},{on}" for n, at in QUARTERS[:60])
    table = run(tmp_path, text("time,a,b", *rows)).table
    assert {n for n, row in enumerate(table) if row["filled"]} == (idle if is_filled else set())


def test_events_between_samples_get_no_reading_and_hide_no_loss(tmp_path):
    samples = [(at, f"{wave(n)},") for n, at in times("2025-06-20 09:12", 60, 50, [30])]
    start = samples[0][0]
    events = [(start + timedelta(minutes=m), ",Logged") for m in (0, 3, 476, 630, 1790)]
    rows = sorted(samples + events, key=lambda row: row[0])
    lines = ["#,Date Time,Temp,Host", *(f"{n},{at},{rest}" for n, (at, rest) in enumerate(rows))]
    repaired = run(tmp_path, text(*lines))
    (rebuilt,) = added(lines, repaired)
    assert rebuilt.startswith(f",{start + timedelta(hours=30)},")
    assert "taken for events and left as they are: 5" in repaired.summary


@pytest.mark.parametrize(
    ("start", "minutes", "is_logged"),
    [
        ("2025-05-05", 1440, lambda at: at.weekday() < 5),
        ("2025-05-05", 60, lambda at: 6 <= at.hour < 20),
    ],
)
def test_nights_and_weekends_without_rows_are_no_losses(tmp_path, start, minutes, is_logged):
    rows = [(n, at) for n, at in times(start, minutes, 200, [36]) if is_logged(at)]
    lines = ["time,v", *(f"{at},{wave(n)}" for n, at in rows)]
    repaired = run(tmp_path, text(*lines))
    (rebuilt,) = added(lines, repaired)
    assert rebuilt.startswith(str(times(start, minutes, 37)[36][1]))
    assert "pause at the same time" in repaired.summary


def test_several_pauses_a_day_are_known_within_three_days(tmp_path):
    rows = [(n, at) for n, at in times("2025-05-05", 30, 144) if at.hour % 8]
    lines = ["time,v", *(f"{at},{wave(n)}" for n, at in rows)]
    assert added(lines, run(tmp_path, text(*lines))) == []


def test_a_row_whose_date_cannot_be_read_is_not_rebuilt_beside_itself(tmp_path):
    rows = (f"{at:%d %b %Y},{wave(n)}" for n, at in times("2026-09-10", 1440, 50, [10]))
    lines = ["date,v", *(row.replace("05 Oct", "05 Okt") for row in rows)]
    lines.insert(11, "Total,205.3")
    (rebuilt,) = added(lines, run(tmp_path, text(*lines)))
    assert rebuilt.startswith("20 Sep 2026,")


SENTINELS = ["-9999", "-7999", "999", "999.0", "99.0", "-99.9", "6999", "MM", "9.9e37", "65535"]


@pytest.mark.parametrize("sentinel", SENTINELS)
@pytest.mark.parametrize("at_row", [0, 19, 21])
def test_a_sentinel_stays_and_feeds_no_estimate(tmp_path, sentinel, at_row):
    rows = QUARTERS[:20] + QUARTERS[21:60]
    lines = ["time,wind", *(f"{at},{sentinel if n == at_row else wave(n)}" for n, at in rows)]
    repaired = run(tmp_path, text(*lines))
    (rebuilt,) = added(lines, repaired)
    assert float(rebuilt.split(",")[1]) == pytest.approx(wave(20), abs=0.3)
    assert "taken for a sentinel" in repaired.summary
    assert "1 value filled" in repaired.summary


def test_a_column_of_little_but_sentinels_gets_nothing_in_a_rebuilt_row(tmp_path):
    rows = (f"{at},{wave(n)},{wave(n) if n % 6 == 2 else 'MM'},99.0" for n, at in QUARTERS[:60])
    lines = ["time,wind,waves,tide", *rows]
    del lines[23]
    (rebuilt,) = added(lines, run(tmp_path, text(*lines)))
    assert rebuilt.endswith(",,,wind")


def test_a_usual_sentinel_among_readings_like_it_is_a_reading(tmp_path):
    repaired = run(tmp_path, text("seq,hPa", "1,997", "2,998", "3,999", "5,1001", "6,1002"))
    assert "4,1000,hPa" in repaired.lines
    assert "note:" not in repaired.summary


def test_a_sentinel_that_is_declared_is_filled(tmp_path):
    content = text("seq,v", "1,1", "2,-9999", "3,3")
    assert run(tmp_path, content, "--field", "v.missing=-9999").lines[2] == "2,2,v"


def test_a_sentinel_in_json_lines_stays_too(tmp_path):
    lines = [json.dumps({"seq": n, "v": -9999 if n == 9 else n / 2}) for n in range(20) if n != 10]
    (rebuilt,) = added(lines, run(tmp_path, text(*lines)))
    assert json.loads(rebuilt)["v"] == 5


def on_the_wall(zone, start, minutes, count):
    first = datetime.fromisoformat(start).replace(tzinfo=UTC)
    moments = (first + timedelta(minutes=minutes * n) for n in range(count))
    return [f"{at.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}" for at in moments]


CHANGES = [
    ("Europe/Brussels", "2025-10-25 12:00"),
    ("Europe/London", "2025-10-25 12:00"),
    ("America/Chicago", "2025-11-01 18:00"),
    ("Australia/Sydney", "2025-04-05 03:00"),
    ("Europe/Brussels", "2025-03-29 12:00"),
    ("America/Chicago", "2025-03-08 18:00"),
]


@pytest.mark.parametrize(("zone", "start"), CHANGES)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", [list, sorted])
@pytest.mark.parametrize("is_named", [False, True])
def test_a_change_of_the_clocks_adds_and_drops_nothing(
    tmp_path, zone, start, minutes, order, is_named
):
    stamps = order(on_the_wall(zone, start, minutes, 100))
    lost = stamps.pop(90)
    lines = ["time,kWh", *(f"{stamp},0.000" for stamp in stamps)]
    repaired = run(tmp_path, text(*lines), *(["--timezone", zone] * is_named))
    assert added(lines, repaired) == [f"{lost},0.000,kWh"]


@pytest.mark.parametrize(("zone", "start"), CHANGES)
def test_a_loss_at_a_change_of_the_clocks_invents_no_row(tmp_path, zone, start):
    whole = on_the_wall(zone, start, 15, 80)
    for lost in range(48, 60):
        lines = ["time,v", *(f"{stamp},1.5" for n, stamp in enumerate(whole) if n != lost)]
        assert added(lines, run(tmp_path, text(*lines))) in ([], [f"{whole[lost]},1.5,v"])


def test_the_hosts_own_change_of_the_clocks_invents_no_row_though_it_is_half_an_hour(monkeypatch):
    monkeypatch.setenv("TZ", zone := "Australia/Lord_Howe")
    lines = ["time,v", *(f"{at},1.5" for at in on_the_wall(zone, "2025-10-04 12:00", 10, 60))]
    result = command("repair", "-", input=text(*lines))
    assert len(result.stdout.splitlines()) == len(lines), result.stderr


@pytest.mark.parametrize("kept", [(0, 4), (0, 1, 4), (0, 1, 2, 3, 6, 7), (2, 3, 6)])
@pytest.mark.parametrize("order", [list, sorted])
def test_what_is_left_of_an_autumn_hour_stays(tmp_path, kept, order):
    whole = on_the_wall("Europe/Brussels", "2025-10-25 12:00", 15, 80)
    stamps = order(whole[:48] + [whole[48 + n] for n in kept] + whole[56:])
    lines = ["time,kWh", *(f"{stamp},0.000" for stamp in stamps)]
    for rebuilt in added(lines, run(tmp_path, text(*lines))):
        assert stamps.count(rebuilt[:16]) < whole.count(rebuilt[:16])


@pytest.mark.parametrize(
    ("day", "has_counter"), [("09-13", True), ("09-13", False), ("10-25", False), ("03-29", True)]
)
def test_an_hour_lost_on_a_sunday_is_rebuilt(tmp_path, day, has_counter):
    rows = times(f"2025-{day} 03:00", 60, 48, [23])
    lines = [f"time,{'seq' if has_counter else 'a'},v"]
    lines += [f"{at},{n if has_counter else 1},{wave(n)}" for n, at in rows]
    (rebuilt,) = added(lines, run(tmp_path, text(*lines)))
    assert " 02:00:00," in rebuilt


def test_an_output_that_is_estimates_to_more_than_a_third_says_so(tmp_path):
    def summary(kept):
        rows = (f"{n},{wave(n)}" for n in range(100) if n < 10 or n % 10 in kept)
        return run(tmp_path, text("seq,v", *rows)).summary

    assert summary({0, 1, 2, 9}).splitlines()[-1].startswith("WARNING: 54% of the output")
    assert "WARNING" not in summary({0, 1, 2, 4, 5, 7, 9})


def test_evaluate_scores_no_clock_row_number_or_sentinel(tmp_path):
    rows = [
        f"{n},{at},{1752883200 + 900 * n},{at.hour},{7 + 2 * n},"
        f"{-9999 if n == 50 else wave(n)},-999"
        for n, at in QUARTERS
    ]
    (path := tmp_path / "in.csv").write_text(text("Nr.,time,unix,hour,Scan,v,dead", *rows))
    with open_log(str(path), Hints()) as log:
        (signal,) = recording.load(log, infer_layout(log, StreamSettings()), (), 1000).signals
    assert signal.name == "v"
    assert [n for n, value in enumerate(signal.samples) if not value > 0] == [50]


@pytest.mark.parametrize("minutes", [25, 40, 45, 50, 60, 75, 80, 90, 100, 120])
@pytest.mark.parametrize("phase", [0, 20, 70, 110])
def test_a_whole_log_in_a_named_zone_gains_no_row_in_autumn(tmp_path, minutes, phase):
    change = datetime(2025, 10, 26, tzinfo=UTC) + timedelta(minutes=phase)
    instants = (change + timedelta(minutes=minutes * n) for n in range(-60, 20))
    walls = (at.astimezone(ZoneInfo("Europe/Berlin")).replace(tzinfo=None) for at in instants)
    lines = ["time,a"] + [f"{at},{wave(n)}" for n, at in enumerate(walls)]
    repaired = run(tmp_path, text(*lines), "--timezone", "Europe/Berlin")
    assert added(lines, repaired) == []
    assert "0 rebuilt; 0 repeated rows dropped" in repaired.summary
