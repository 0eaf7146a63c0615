"""However a table was saved, it gives what the clean file gives, and keeps its own spelling."""

import codecs
import json
from datetime import datetime, timedelta

import pytest

from streamfill.errors import StreamfillError
from tests.files.logs import EMPTY, LOST, ROWS, level, moment, repair, text, weather

CLEAN = text(*weather())


def comma(number):
    return str(number).replace(".", ",")


def serial(at):
    return f"{(at - datetime(1899, 12, 30)) / timedelta(days=1):.10f}"


def stamped(pattern, **options):
    return text(*weather(stamp=lambda at: at.strftime(pattern), **options))


def american(at):
    return f"{at.month}/{at.day}/{at.year} {at.hour % 12 or 12}:{at:%M:%S %p}"


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed accent": CLEAN.replace("ü", "u\u0308", 3),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "converted twice": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": CLEAN.replace("\n", "\n\n", 5) + ",,\n  \n",
    "title": "Greenhouse log\n\nSerial,12345\nExported,2026-06-01\n" + CLEAN,
    "padded title": "Greenhouse log,,\n,,\n" + CLEAN,
    "group row": ",Readings,Place\n" + CLEAN,
    "units row": CLEAN.replace("\n", "\nUTC,mm,-\n", 1),
    "commented header": "# " + CLEAN,
    "declared delimiter": "sep=;\n" + text(*weather(delimiter=";")),
    "no header": text(*weather(header=None)),
    "other language": text(*weather(header=("Zeitpunkt", "Pegel", "Raum"))),
    "case and spaces": text(*weather(header=(" TIME ", "Level ", " Room"), delimiter=", ")),
    "tabs": text(*weather(delimiter="\t")),
    "bars": text(*weather(delimiter="|")),
    "spaces": text(*weather(delimiter="   ", empty="NaN")),
    "spaces, also in the time": stamped("%Y-%m-%d %H:%M:%S", delimiter=" ", empty="NA"),
    "spaces and decimal commas": text(*weather(number=comma, delimiter=" ", empty="-")),
    "all quoted": text(*(f'"{line}"' for line in weather(delimiter='","'))),
    "decimal commas": text(*weather(number=comma, delimiter=";")),
    "quoted decimal commas": text(*weather(number=lambda x: f'"{comma(x)}"')),
    "thousands": text(*weather(number=lambda x: f'"{x:,}"')),
    "thousands points": text(
        *weather(number=lambda x: comma(f"{x:_}").replace("_", "."), delimiter=";")
    ),
    "typographic minus": CLEAN.replace(",-", ",\u2212"),
    "unit in the cell": text(*weather(number=lambda x: f"{x} mm")),
    "exponents": text(*weather(number=lambda x: f"{x:.5E}")),
    **{word: text(*weather(empty=word)) for word in ("NaN", "null", "NA", "#DIV/0!", '""')},
    "day first": stamped("%d/%m/%Y %H:%M:%S"),
    "points": stamped("%d.%m.%y %H:%M:%S"),
    "month first": text(*weather(stamp=american)),
    "month's name": stamped("%d-%b-%Y %H:%M:%S"),
    "ctime": stamped("%a %b %d %H:%M:%S %Y"),
    "packed": stamped("%Y%m%d%H%M%S"),
    "serial": text(*weather(stamp=serial)),
    "two columns": stamped("%d.%m.%Y,%H:%M:%S", header=("Datum", "Uhrzeit", "level", "room")),
}


def meaning(repaired):
    """Each row's values, and whether it is marked, whatever the columns are called."""
    return [
        (
            [str(x).replace(" ", "T") for n, x in row.items() if n != "streamfill"],
            "streamfill" in row,
        )
        for row in repaired.objects
    ]


def decoded(content):
    if content.startswith((codecs.BOM_UTF16, b"\0")):
        wide = content.startswith(codecs.BOM_UTF32)
        return content.decode("utf-32" if wide else "utf-16" if content[0] else "utf-16-be")
    return content.decode("latin-1")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return repair(tmp_path_factory.mktemp("clean"), CLEAN, "--to", "jsonl")


def test_the_clean_file_comes_out_whole(clean):
    assert [row["time"] for row in clean.objects] == [moment(n).isoformat() for n in range(ROWS)]
    marked = [step for step, row in enumerate(clean.objects) if "streamfill" in row]
    assert marked == sorted([*LOST, EMPTY])
    assert [row["level"] for row in clean.objects] == pytest.approx(
        [level(step) for step in range(ROWS)], abs=40
    )


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_result_of_the_clean_file(tmp_path, clean, name):
    assert meaning(repair(tmp_path, VARIANTS[name], "--to", "jsonl")) == meaning(clean)


@pytest.mark.parametrize("name", VARIANTS)
def test_real_rows_stay_and_rebuilt_ones_can_be_read_back(tmp_path, clean, name):
    content = VARIANTS[name] if isinstance(VARIANTS[name], bytes) else VARIANTS[name].encode()
    repaired = repair(tmp_path, content).content
    before, after = decoded(content).splitlines(), decoded(repaired).splitlines()
    assert len(after) == len(before) + len(LOST)
    assert sum(not any(new.startswith(old) for new in after) for old in before) == 1  # at EMPTY
    again = repair(tmp_path, repaired, "--to", "jsonl")
    assert "0 rows lost" in again.summary
    if name != "no header":  # without one, the column of marks is just another column
        assert meaning(again) == meaning(clean)
        assert repair(tmp_path, repaired).content == repaired


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("month first", "5/15/2026 12:00:00 AM,{},Küche,level"),
        ("ctime", "Fri May 15 00:00:00 2026,{},Küche,level"),
        ("two columns", "15.05.2026,00:00:00,{},Küche,level"),
        ("unit in the cell", "2026-05-15T00:00:00,{} mm,Küche,level"),
        ("all quoted", '"2026-05-15T00:00:00","{}","Küche",level'),
        ("no header", "2026-05-15T00:00:00,{},Küche,2"),
    ],
)
def test_a_rebuilt_row_is_spelled_as_its_neighbours(tmp_path, clean, name, row):
    assert row.format(clean.objects[30]["level"]) in repair(tmp_path, VARIANTS[name]).lines


def test_times_of_day_run_on_through_midnight(tmp_path):
    rows = repair(tmp_path, stamped("%H:%M:%S")).table
    assert [row["time"] for row in rows] == [f"{moment(n):%H:%M:%S}" for n in range(ROWS)]


def test_a_code_page_is_guessed_aloud_and_can_be_named(tmp_path):
    content = CLEAN.replace("level", "уровень").replace("ü", "u").encode("cp1251")
    guessed = repair(tmp_path, content)
    assert "--encoding" in guessed.summary
    assert guessed.content.decode("cp1251").count("уровень") == 2 + len(LOST)
    assert (
        "уровень" in repair(tmp_path, content, "--encoding", "cp1251", "--to", "jsonl").objects[0]
    )


def test_dates_that_could_be_days_or_months_are_refused_until_settled(tmp_path):
    content = text("date,level", *(f"0{n}/02/2026,{n}.5" for n in (1, 2, 3, 4, 6, 7)))
    with pytest.raises(StreamfillError, match=r"01/02/2026 may have the day or .* --date-order"):
        repair(tmp_path, content)
    assert "05/02/2026,5.5,level" in repair(tmp_path, content, "--date-order", "dmy").lines


def test_a_change_of_date_far_into_the_file_settles_the_order(tmp_path):
    times = [datetime(2026, 3, 4, 22, 40) + timedelta(seconds=n) for n in range(4900)]
    content = text("time,v", *(f"{at:%m/%d/%Y %H:%M:%S},1" for at in times if at != times[4800]))
    assert repair(tmp_path, content, "--to", "jsonl").objects[4800]["time"] == "2026-03-05T00:00:00"


def test_within_one_day_the_order_matters_only_to_a_conversion(tmp_path):
    content = text("time,v", *(f"04/05/2026 10:0{n},{n}" for n in (0, 1, 2, 3, 5, 6)))
    repaired = repair(tmp_path, content)
    assert "04/05/2026 10:04,4,v" in repaired.lines
    assert "--date-order" in repaired.summary
    with pytest.raises(StreamfillError, match="--date-order"):
        repair(tmp_path, content, "--to", "jsonl")


def test_a_comma_that_could_be_either_kind_is_refused_until_settled(tmp_path):
    content = text("seq\tv", "1\t1,200", "2\t1,300", "4\t1,500")
    with pytest.raises(StreamfillError, match=r"1,200 .* --decimal"):
        repair(tmp_path, content)
    for mark, value in ((",", 1.4), (".", 1400)):
        assert (
            repair(tmp_path, content, "--decimal", mark, "--to", "jsonl").objects[2]["v"] == value
        )


def test_one_column_of_decimal_commas_is_not_two_columns(tmp_path):
    repaired = repair(tmp_path, text("temp", "20,5", "21,5", "", "23,5"))
    assert repaired.lines == ["temp;filled", "20,5;", "21,5;", "22,5;temp", "23,5;"]


@pytest.mark.parametrize(
    ("header", "row", "rebuilt"),
    [
        ("seq,v", "{0:03},{1:03}", "004,100,v"),
        ("date,v", "26-05-1{0},{0}", "26-05-14,4,v"),
        ("seq;Tag;v", "{0};1. Mai 2026;{0}", "4;1. Mai 2026;4;v"),
        ("  seq      v", "{0:5}{1:7}", "    4    100 v"),
        ('"time","v"', '"{2}","2026-05-14 10:0{0}",{0}', '"","2026-05-14 10:04",4,v'),
        (
            "TOA5,st,CR1000,1\nTIMESTAMP,v\nTS,Volts\n,Avg",
            "2026-05-14 10:0{0},{0}",
            "2026-05-14 10:04,4,v",
        ),
    ],
)
def test_the_habits_of_particular_loggers(tmp_path, header, row, rebuilt):
    rows = (row.format(n, 96 + n, at) for at, n in enumerate((0, 1, 2, 3, 5, 6)))
    assert repair(tmp_path, text(header, *rows)).lines[-3] == rebuilt


def test_a_header_of_numbers_can_be_named(tmp_path):
    repaired = repair(tmp_path, text("0,1", "5.5,1", ",2", "7.5,3"), "--header-line", 1)
    assert repaired.lines == ["0,1,filled", "5.5,1,", "6.5,2,0", "7.5,3,"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\x1f\x8b\x08", "gunzip"),
        (b"PK\x03\x04", "save or unpack"),
        (bytes(range(256)), "is not text"),
        (b"Dear reader,\nthis is a letter.\nGood bye.\n", "no numbers or dates"),
        (b'[\n {"v": 1},\n {"v": 2}\n]\n', "jq -c"),
        (b'{\n "v": 1\n}\n', "jq -c"),
        (b"1," * 300 + b"1\n", "301 columns"),
    ],
)
def test_what_is_no_log_is_refused_with_its_cure(tmp_path, content, cause):
    with pytest.raises(StreamfillError, match=cause):
        repair(tmp_path, content)


def json_lines(pattern, start, step, count, lost=()):
    times = (datetime(*start) + n * step for n in range(count))
    rows = ({"time": at.strftime(pattern), "level": level(n)} for n, at in enumerate(times))
    return [json.dumps(row) for n, row in enumerate(rows) if n not in lost]


@pytest.mark.parametrize("days", [1, 7])
@pytest.mark.parametrize(
    "pattern", ["%d.%m.%Y %H:%M:%S", "%d %B %Y %H:%M", "%d/%m/%Y", "%m/%d/%Y %H:%M"]
)
def test_json_lines_have_their_dates_read_as_a_table_has(tmp_path, pattern, days):
    shape = (pattern, (2026, 4, 1, 10), timedelta(days), 60)
    repaired = repair(tmp_path, text(*json_lines(*shape, lost=(5, 40))))
    whole = [json.loads(line)["time"] for line in json_lines(*shape)]
    assert [row["time"] for row in repaired.objects] == whole
    assert [n for n, row in enumerate(repaired.objects) if "streamfill" in row] == [5, 40]


@pytest.mark.parametrize("day", [4, 5])
def test_json_lines_whose_dates_are_in_doubt_gain_no_row_until_settled(tmp_path, day):
    lines = json_lines("%m/%d/%Y %H:%M", (2026, 5, day, 10), timedelta(minutes=1), 30, lost=[20])
    repaired = repair(tmp_path, text(*lines))
    assert repaired.lines == lines
    assert "--date-order" in repaired.summary
    settled = repair(tmp_path, text(*lines), "--date-order", "mdy")
    assert settled.objects[20]["time"] == f"05/0{day}/2026 10:20"
