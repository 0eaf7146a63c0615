"""Logs that are no plain tables: packed ones, workbooks, Parquet, line protocol and dumps."""

import bz2
import gzip
import io
import json
import lzma
import sys
import zipfile

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from streamfill.errors import StreamfillError
from tests.files.logs import added, invoke, run, text, times, wave
from tests.support.daemons import command

ROWS = [(at, wave(n)) for n, at in times("2025-02-17 22:00", 10, 40, [14])]
PLAIN = text("time,value", *(f"{at},{value:g}" for at, value in ROWS)).encode()


def zipped(content, names=("log.csv",)):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
            for cell in sheet[sheet.max_row]:
                cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def parquet():
    moments, values = zip(*ROWS, strict=True)
    table = pyarrow.table({"time": moments, "value": pyarrow.array(values, "float32")})
    pyarrow.parquet.write_table(table, saved := io.BytesIO())
    return saved.getvalue()


PACKED = {
    "gzip": lambda: gzip.compress(PLAIN),
    "gzip, in two members": lambda: gzip.compress(PLAIN[:99]) + gzip.compress(PLAIN[99:]),
    "bzip2": lambda: bz2.compress(PLAIN),
    "xz": lambda: lzma.compress(PLAIN),
    "zip": lambda: zipped(PLAIN),
    "workbook": lambda: workbook({"log": [("time", "value"), *ROWS]}),
    "parquet": parquet,
}


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_table_gives_what_the_plain_one_gives(tmp_path, name):
    expected = run(tmp_path, PLAIN).content
    assert run(tmp_path, PACKED[name]()).content.replace(b".000000", b"") == expected


@pytest.mark.parametrize("name", PACKED)
def test_one_that_is_cut_short_is_refused_and_nothing_is_written(tmp_path, name):
    with pytest.raises(StreamfillError, match=r"damaged or cut short|cannot be read"):
        run(tmp_path, PACKED[name]()[:-30])
    assert [path.name for path in tmp_path.iterdir()] == ["in.log"]


@pytest.mark.parametrize(
    ("name", "module"), [("workbook", "python_calamine"), ("parquet", "pyarrow.parquet")]
)
def test_without_the_extra_the_error_names_it(tmp_path, monkeypatch, name, module):
    content = PACKED[name]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(StreamfillError, match=r"pip install '\.\[files\]'"):
        run(tmp_path, content)


def test_a_workbook_may_come_through_a_pipe(tmp_path):
    (path := tmp_path / "in.xlsx").write_bytes(PACKED["workbook"]())
    with path.open("rb") as stdin:
        assert command("repair", "-", stdin=stdin).stdout.encode() == run(tmp_path, PLAIN).content


def test_a_sheet_can_be_chosen_and_its_text_stays_text(tmp_path):
    content = workbook({"a": [("seq", "v"), (1, 1)], "b": [("seq", "v", "note"), (1, -2, "=1+1")]})
    assert "only sheet 'a'" in run(tmp_path, content).summary
    assert run(tmp_path, content, "--sheet", "b").lines[1] == "1,-2,'=1+1,"
    with pytest.raises(StreamfillError, match=r"no sheet 'c'; it has .*a, b"):
        run(tmp_path, content, "--sheet", "c")


def test_an_archive_of_several_files_is_refused(tmp_path):
    with pytest.raises(StreamfillError, match="archive of 2 files"):
        run(tmp_path, zipped(PLAIN, ("a.csv", "b.csv")))


def test_the_output_is_compressed_as_its_name_says_and_is_never_a_false_workbook(tmp_path):
    expected = run(tmp_path, PLAIN, "--to", "jsonl").content
    invoke("repair", tmp_path / "in.log", "-o", target := tmp_path / "out.jsonl.gz")
    assert gzip.decompress(target.read_bytes()) == expected
    assert invoke("repair", tmp_path / "in.log", "-o", tmp_path / "out.xlsx").exit_code == 2


POINTS = [
    (room, n, 1760000000 + 10 * n) for n in range(30) for room in "ab" if (room, n) != ("b", 15)
]


def test_line_protocol_is_repaired_by_series_and_marked_in_fields(tmp_path):
    lines = [f"air,room={room} t={wave(n)},count={n * n}i {s}000000000" for room, n, s in POINTS]
    repaired = run(tmp_path, text("# DML", *lines))
    (rebuilt,) = added(["# DML", *lines], repaired)
    assert rebuilt.startswith("air,room=b t=22.")
    assert ',streamfill_filled="t|count",' in rebuilt
    assert rebuilt.endswith(" 1760000150000000000")
    assert run(tmp_path, repaired.content).content == repaired.content
    table = run(tmp_path, repaired.content, "--to", "csv").table
    assert [row["filled"] for row in table if row["filled"]] == ["t|count"]


def test_an_export_with_a_line_for_each_field(tmp_path):
    lines = [f"air {field}={wave(n)} {s}" for field, n, s in POINTS]
    (rebuilt,) = added(lines, run(tmp_path, text(*lines)))
    assert rebuilt.startswith("air b=22.")


def test_a_bare_whole_number_in_a_dump_keeps_its_digits_in_another_form(tmp_path):
    numbers = ["21", "-3", str(2**53 + 1), "21.5"]
    table = run(tmp_path, text(*(f"home/meter {n}" for n in numbers)), "--to", "csv").table
    assert [row["value"] for row in table] == numbers


def test_a_dump_is_judged_topic_by_topic_as_the_daemon_would(tmp_path):
    lines = []
    for n in range(40):
        lines += [f"home/power {wave(n)}", "home/status online", "not-a-message"]
        if n != 20:
            lines += [
                f'farm/cold room {{"seq":{n},"temp":{wave(n)}}}',
                f"farm/lp air t={wave(n)} {1760000000 + n}",
                f'farm/valve/set {{"seq":{n},"flow":{wave(n)}}}',
                f'farm/door {{"seq":{n},"action":"open"}}',
            ]
    repaired = run(tmp_path, text(*lines))
    as_json, as_line = added(lines, repaired)
    assert json.loads(as_json.removeprefix("farm/cold room "))["seq"] == 20
    assert as_line.startswith("farm/lp air t=2")
    assert "1970" not in as_json
    assert "no arrival times" in repaired.summary
    assert run(tmp_path, repaired.content).content == repaired.content
    marked = [o for o in run(tmp_path, text(*lines), "--to", "jsonl").objects if "streamfill" in o]
    assert [each["_topic"] for each in marked] == ["farm/cold room", "farm/lp"]
