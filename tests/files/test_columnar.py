"""By columns and row by row, a table gives the same bytes and the same summary."""

import math
import os
from datetime import datetime, timedelta
from random import Random

import pytest

from streamfill.files import summary
from streamfill.files.columnar import blocks
from streamfill.files.layout import infer_layout
from streamfill.files.log import Hints, Run
from streamfill.files.reader import open_log
from streamfill.files.repair import FileRepair
from streamfill.settings.model import StreamSettings
from tests.files.logs import run

SEEDS = int(os.environ.get("COLUMNAR_SEEDS", 20))
STARTS = ("2025-12-31 23:40", "2024-02-28 23:30", "2025-10-26 01:30", "2025-03-30 01:10")


def rough(n):
    """What only a neighbour can tell."""
    return math.sin(n * n) / 4


# Each has its headings, and makes their cells from the step and the time.
CLOCKS = (
    (["time"], lambda n, at: [at.isoformat()]),
    (["time"], lambda n, at: [at.isoformat(" ", "milliseconds") + "+02:00"]),
    (["stamp"], lambda n, at: [f'"{at}"']),
    (["Date", "Time"], lambda n, at: [f"{at:%d.%m.%y}", f"{at:%H:%M:%S}"]),
    (["when"], lambda n, at: [f"{at.day}-{at:%b-%Y} {at.hour % 12 or 12}:{at:%M:%S %p}"]),
    (["ts"], lambda n, at: [f"{(at - datetime(1970, 1, 1)).total_seconds() * 1000:.0f}"]),
    (["t"], lambda n, at: [f"{n / 20:.2f}"]),
    (["seq"], lambda n, at: [f"{n + 5}"]),
    (["seq", "time"], lambda n, at: [f"{n * 10 % 65536}", str(at)]),
    (["time", "RECORD"], lambda n, at: [str(at), f"{n}"]),
    (["From", "Until"], lambda n, at: [str(at), str(at + timedelta(minutes=1))]),
    (["year", "doy", "hour", "minute", "sec"], lambda n, at: f"{at:%Y %j %H %M %S}".split()),
)
COLUMNS = {
    "temp": lambda n, random: f"{20 + math.sin(n / 9) + rough(n) + random.gauss(0, 0.02):.2f}",
    "outside": lambda n, random: f"{3 * rough(n):.2f}",
    "fine": lambda n, random: repr(math.sin(n / 3) * 1e-3),
    "level": lambda n, random: f"{round(50 * math.sin(n / 40), n // 500):g}",
    "energy": lambda n, random: f"{n % 900 * 3 + random.randrange(3)}",
    "wind_dir": lambda n, random: f"{(n * 7 + random.randrange(9)) % 360}",
    "humidity": lambda n, random: f"{min(99, round(95 + 9 * math.sin(n / 30)))}",
    "mode": lambda n, random: f"{n // 170 % 3}",
    "volts": lambda n, random: f"{3 + math.cos(n / 15):.1f} V",
    "sky": lambda n, random: "cloudy" if n % 211 in (90, 91) else "clear",
    "station": lambda n, random: "north" if n < 1400 else "south",
    "spare": lambda n, random: "" if n < 700 else f"{n % 11}",
}
FLAGS = (
    *[()] * 4,
    ("--lookahead", 1),
    ("--lookahead", 5, "--max-gap", 2),
    ("--method", "linear", "--timezone", "Europe/Berlin"),
    ("--method", "pchip", "--stderr"),
    ("--field", "temp.max=20.9", "--field", "humidity.missing=90"),
    ("--content", "events"),
    ("--max-gap", "12h"),
)


def damaged(rows, random):
    """Everything that can befall a log, each at a rate of its own."""
    loss, holes, harm = (
        random.choice(rates) for rates in ((0, 0.01, 0.1), (0, 0, 0.01), (0, 0.001, 0.003))
    )
    kept, silent = [], 0
    for cells in rows:
        silent = max(silent - 1, random.choice([1, 1, 1, 3, 30]) * (random.random() < loss))
        if silent and len(kept) > 20:
            continue
        kept.append(cells := list(cells))
        if random.random() < holes:
            cells[-1] = random.choice(["", "", "NaN", "-9999", "ERR", "MM", "-0", "007", "1e2"])
        if random.random() < harm and len(kept) > 200:
            befall(kept, random)
    return kept


def befall(rows, random):
    back = random.choice([1, 2, 20, 100, 140, 150])
    match random.randrange(7):
        case 0:
            rows.append(rows[-back])
        case 1:
            rows.append(rows.pop(-1 - back))
        case 2:
            rows.extend(rows[-back:])
        case 3:
            rows[-1] = rows[-1][:-1]
        case 4:
            rows[-1] = [*rows[-1], "1"]
        case 5:
            rows[-1] = [rows[-1][0].replace(":0", ":7").replace("-0", "-3"), *rows[-1][1:]]
        case 6:
            rows.append(random.choice([[""], ["logger restarted"], rows[0]]))


def made_up(random):
    headings, clock = random.choice(CLOCKS)
    names = [*random.sample(sorted(COLUMNS.keys() - {"temp"}), random.randrange(4)), "temp"]
    start = datetime.fromisoformat(random.choice(STARTS))
    period_s, jitter = random.choice([1, 2, 60, 600]), random.choice([0, 0, 0, 0.03, 0.15])
    slower = random.choice([900, 10**6, 10**6])
    rows = []
    for n in range(1600):
        periods = n + max(0, n - slower) + random.uniform(-jitter, jitter)
        at = start + timedelta(seconds=round(periods * period_s))
        rows.append([*clock(n, at), *(COLUMNS[name](n, random) for name in names)])
    rows = [[*headings, *names], *damaged(rows, random)]
    delimiter, newline = random.choice([",", ",", ";", "\t", ", "]), random.choice(["\n", "\r\n"])
    if delimiter == ";":
        own = len(headings)
        rows = [[*cells[:own], *(c.replace(".", ",") for c in cells[own:])] for cells in rows]
    return newline.join(map(delimiter.join, rows)) + random.choice([newline, ""])


def of_devices(random, counter):
    """Devices in turn, of which the first falls silent with a gap open, and later may come back."""
    devices, start = random.choice([2, 3, 8]), datetime.fromisoformat(STARTS[0])
    silence = range(random.randrange(140, 200), random.choice([230, 10**6]))
    rows = []
    for row in range(devices * 330):
        n, device = divmod(row, devices)
        counts = {"none": [], "own": [f"{n + 1000 * device}"], "shared": [f"{row}"]}[counter]
        values = [COLUMNS[name](n, random) for name in ("outside", "energy", "temp")]
        if device or not (n in silence or n == silence.start - 3):
            rows.append([str(start + timedelta(seconds=60 * n)), f"d{device}", *counts, *values])
    rows = damaged(rows, random)
    for at in random.sample(range(len(rows) // 2, len(rows) - 20), 4):
        other = at + random.choice([1, devices, 2 * devices])
        rows[at], rows[other] = rows[other], rows[at]
        rows.insert(at + random.randrange(12), rows[at - 5])
    headings = ["time", "device", *["seq"] * (counter != "none"), "outside", "energy", "temp"]
    return "\n".join(map(",".join, [headings, *rows]))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("streamfill.files.masking.masker.BLOCK_ROWS", 500)
    monkeypatch.setattr("streamfill.files.log.OPENING_LINES", 150)


def learned(repair):
    """What a later estimate might depend on, though none in this file happened to."""
    return [
        (
            [(s.format, s.movement) for s in numbers],
            stream.fields.texts,
            stream.timeline.period,
            stream.timeline.counter,
            stream.timeline.positions,
        )
        for _, stream in sorted(repair.topic.streams.items())
        for numbers in [stream.fields.numbers.values()]
    ]


def check_both_ways(tmp_path, monkeypatch, content, flags):
    """Gives the repair that went by columns."""
    repairs, describe = [], summary.describe
    monkeypatch.setattr(summary, "describe", lambda done: repairs.append(done) or describe(done))
    by_columns = run(tmp_path, content, *flags)
    monkeypatch.setattr(blocks, "of_columns", lambda *_: None)
    by_rows = run(tmp_path, content, *flags)
    assert by_columns.lines == by_rows.lines
    assert by_columns == by_rows
    assert learned(repairs[0]) == learned(repairs[1])
    assert repairs[0].topic.keys == repairs[1].topic.keys
    return repairs[0]


@pytest.mark.parametrize("seed", range(SEEDS))
def test_both_ways_write_the_same_bytes(tmp_path, monkeypatch, seed):
    random = Random(seed)
    check_both_ways(tmp_path, monkeypatch, made_up(random), random.choice(FLAGS))


@pytest.mark.parametrize("counter", ["none", "own", "shared"])
@pytest.mark.parametrize("seed", range(SEEDS // 5))
def test_both_ways_write_the_same_bytes_for_several_devices(tmp_path, monkeypatch, seed, counter):
    monkeypatch.setattr("streamfill.files.repair.PATIENCE_ROWS", 512)
    monkeypatch.setattr("streamfill.files.repair.SWEEP_ROWS", 128)
    random = Random(f"{counter} {seed}")
    content, flags = of_devices(random, counter), random.choice(FLAGS)
    topic = check_both_ways(tmp_path, monkeypatch, content, flags).topic
    assert len(topic.streams) > 1
    assert topic.keys.share_a_counter == (counter == "shared")


@pytest.mark.parametrize("clock", CLOCKS, ids=lambda clock: "-".join(clock[0]))
def test_a_column_of_times_is_read_as_its_rows_are(tmp_path, clock):
    headings, spell = clock
    moments = (datetime(1999, 12, 27) + timedelta(minutes=101 * n) for n in range(140))
    rows = [[*spell(n, at), f"{n % 7}.5"] for n, at in enumerate(moments)]
    (path := tmp_path / "in.csv").write_text("\n".join(map(",".join, [[*headings, "v"], *rows])))
    with open_log(str(path), Hints()) as log:
        layout = infer_layout(log, StreamSettings())
        opening = log.opening
        (block,) = blocks.of_columns(log, layout, 500)
        (track,) = block.tracks()
    expected = [layout.time_ns(row.values) for row in opening]
    assert layout.time is None or track.times_ns.tolist() == expected


@pytest.mark.parametrize("clock", CLOCKS, ids=lambda clock: "-".join(clock[0]))
def test_most_rows_of_a_regular_table_go_by_columns(tmp_path, clock):
    headings, spell = clock
    start, random = datetime.fromisoformat(STARTS[0]), Random(0)
    rows = [
        [*spell(n, start + timedelta(seconds=2 * n)), "north", COLUMNS["temp"](n, random)]
        for n in range(1200)
        if n % 97 != 50
    ]
    lines = map(",".join, [[*headings, "station", "temp"], *rows])
    (path := tmp_path / "in.csv").write_text("\n".join(lines))
    with open_log(str(path), Hints()) as log:
        output = [*FileRepair(log, infer_layout(log, StreamSettings())).rows_and_runs()]
    assert sum(len(each.texts) for each in output if isinstance(each, Run)) > 1000
    assert sum(not isinstance(each, Run) and each.is_rebuilt for each in output) == 12
