"""Tables as particular loggers lay them out: the one lost row is rebuilt, and nothing else."""

import re
from datetime import timedelta

import pytest

from tests.files.logs import added, run, times, wave

LOST = 24  # at midnight
ROWS = times("2025-03-14 20:00", 10, 60, [LOST])
HOURS = times("2025-03-14 00:00", 60, 80, [LOST])
POINTS = ("N", "NNE", "NE", "ENE")


def table(head, spell, rows=ROWS):
    return [*head, *(spell(n, at) for n, at in rows)]


def ending_the_day(at):
    day = at.date().fromordinal(at.toordinal() - (at.hour == 0))
    return f"{day:%Y%m%d},{at.hour or 24:5}"


# The lines, and a pattern of the rebuilt row. V stands for the estimate of `wave`.
LAYOUTS = {
    "date in five columns": (
        table(["#YY  MM DD hh mm ATMP", "#yr  mo dy hr mn degC"],
              lambda n, at: f"{at:%Y %m %d %H %M} {wave(n)}"),
        "2025 03 15 00 00 V ATMP",
    ),
    "date in columns, without a header": (
        table([], lambda n, at: f"{at:%Y %m %d %H %M} {wave(n)} {wave(n, 50)}"),
        r"2025 03 15 00 00 V \S+ 6\|7",
    ),
    "date in columns, after row numbers": (
        table(["No,year,month,day,hour,TEMP,wd"],
              lambda n, at: f"{n - (n > LOST)},2025,3,{at.day},{at.hour},{wave(n)},N", HOURS),
        ",2025,3,15,0,V,N,TEMP",
    ),
    "date in columns of floats": (
        table(["year,month,day,hour,v"],
              lambda n, at: f"2025.0,3.0,{at.day}.0,{at.hour}.0,{wave(n)}", HOURS),
        "2025.0,3.0,15.0,0.0,V,v",
    ),
    "day first, in columns": (
        table(["Tag;Monat;Jahr;Stunde;Minute;Wert"],
              lambda n, at: f"{at.day};3;2025;{at.hour};{at.minute};{wave(n)}"),
        "15;3;2025;0;0;V;Wert",
    ),
    "day of the year": (
        table(["Year,DOY,HHMM,Tair"], lambda n, at: f"{at:%Y,%j,%H%M},{wave(n)}"),
        "2025,074,0000,V,Tair",
    ),
    "hours from 1 to 24": (
        table(["# STN,YYYYMMDD,   HH,    T"],
              lambda n, at: f"  260,{ending_the_day(at)}, {wave(n)}", HOURS),
        r"  260,20250314,\s+24, V,.*T",
    ),
    "a date, and an hour's number": (
        table(["Date,Hour,Load"], lambda n, at: f"{at:%m/%d/%Y},{at.hour},{wave(n)}", HOURS),
        "03/15/2025,0,V,Load",
    ),
    "a month's name, and a time of day": (
        table(["Year,Month,Day,Time,T"], lambda n, at: f"{at:%Y,%b,%d,%H:%M},{wave(n)}"),
        "2025,Mar,15,00:00,V,T",
    ),
    "hours that are a reading": (
        table(["date,hours,T"], lambda n, at: f"{at:%Y-%m-%d},{n // 4},{wave(n)}",
              times("2025-03-01", 1440, 40, [LOST])),
        r"2025-03-25,\d+,V,hours\|T",
    ),
    "months": (
        table(["year,month,T"],
              lambda n, at: f"{2021 + (n + 1) // 12},{(n + 1) % 12 + 1},{wave(n)}"),
        "2023,2,V,T",
    ),
    "date and hour in one number": (
        table(["STATIONS_ID;MESS_DATUM;TT_TU;eor"],
              lambda n, at: f"   44;{at:%Y%m%d%H};  {wave(n)};eor", HOURS),
        "   44;2025031500;  V;eor;TT_TU",
    ),
    "points in the time": (
        table(["Date;Time;T;;"], lambda n, at: f"{at:%d/%m/%Y;%H.%M.%S};{wave(n)};;", HOURS),
        "15/03/2025;00.00.00;V;;;T",
    ),
    "a and p for the halves of the day": (
        table(["Date\tTime\tOut"],
              lambda n, at: f"{at:%m/%d/%y}\t{at.hour % 12 or 12}:{at:%M}{'ap'[at.hour // 12]}"
              f"\t{wave(n)}"),
        "03/15/25\t12:00a\tV\tOut",
    ),
    "an interval's end in two columns": (
        table(["From;At;Until;At;kWh"],
              lambda n, at: f"{at:%d/%m/%Y;%H:%M};{at + timedelta(minutes=10):%d/%m/%Y;%H:%M};"
              f"{wave(n)}"),
        "15/03/2025;00:00;15/03/2025;00:10;V;kWh",
    ),
    "other clocks": (
        table(["time,epoch,Local,hour,weekday,Elapsed (min),v"],
              lambda n, at: f"{at},{1741982400 + 600 * n},{at:%I:%M %p},{at.hour},{at:%a},"
              f"{10 * n},{wave(n)}"),
        "2025-03-15 00:00:00,1741996800,12:00 AM,0,Sat,240,V,v",
    ),
    "local date and time beside UTC, without a header": (
        table([], lambda n, at: f"53131 {at:%Y%m%d %H%M} {at - timedelta(hours=3):%Y%m%d %H%M} "
              f"{wave(n)}"),
        r"53131 20250315 0000 20250314 2100 V 1\|6",
    ),
    "the local hour beside Unix time": (
        table(["ts,hour,v"], lambda n, at: f"{1741910400 + 3600 * n},{(n + 23) % 24},{wave(n)}",
              HOURS),
        "1741996800,23,V,v",
    ),
    "names under ports": (
        table(["z6-1,Port 1,Port 2", "60 records,Probe,Probe", "Timestamp,C Temp,C Temp"],
              lambda n, at: f"{at},{wave(n)},{wave(n)}"),
        r"2025-03-15 00:00:00,V,\S+,C Temp\|C Temp \(2\)",
    ),
    "names under a site's details": (
        table(["Source,ID,Lat,Lon,Zone,Elevation", "7,12,40.5,-105.2,-7,1600",
               "Year,Month,Day,Hour,Minute,GHI"],
              lambda n, at: f"2025,3,{at.day},{at.hour},{at.minute},{wave(n)}"),
        "2025,3,15,0,0,V,GHI",
    ),
    "names under another table": (
        table(["latitude,longitude", "52.5,13.4", "", "time,t2m"],
              lambda n, at: f"{at:%Y-%m-%dT%H:%M},{wave(n)}"),
        "2025-03-15T00:00,V,t2m",
    ),
    "names above units and processing": (
        table(['"TOA5","st","CR300"', '"TIMESTAMP","RECORD","AirT"', '"TS","RN","Deg C"',
               '"","","Avg"'], lambda n, at: f'"{at}",{n},{wave(n)}'),
        '"2025-03-15 00:00:00",24,V,AirT',
    ),
    "tabs under comments, with a line of formats": (
        table(["# A gauge of no real river", "#   A  approved by nobody at all", "#",
               "agency\tdatetime\tflow\tflow_cd", "5s\t20d\t14n\t10s"],
              lambda n, at: f"USGS\t{at:%Y-%m-%d %H:%M}\t{wave(n)}\tA"),
        "USGS\t2025-03-15 00:00\tV\tA\tflow",
    ),
    "tabs around an empty column": (
        table(["time\tspare\ttemp\tnote"], lambda n, at: f"{at}\t\t{wave(n)}\tall is well"),
        "2025-03-15 00:00:00\t\tV\tall is well\ttemp",
    ),
    **{
        f"{name} is no device": (
            table([f"time,{name},v"], lambda n, at, say=say: f"{at},{say(n, at)},{wave(n)}"),
            "2025-03-15 00:00:00,[^,]*,V,.*v.*",
        )
        for name, say in {
            "Dir": lambda n, at: POINTS[n // 3 % 4],
            "wind": lambda n, at: POINTS[n % 2],
            "sky": lambda n, at: ("clear", "cloud", "fog")[n * n // 40 % 3],
            "type": lambda n, at: ("rain", "snow")[n // 5 % 2],
            "slot": lambda n, at: n % 6,
        }.items()
    },
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_lost_row_alone_is_rebuilt(tmp_path, name):
    lines, pattern = LAYOUTS[name]
    repaired = run(tmp_path, "\n".join([*lines, ""]))
    (rebuilt,) = added(lines, repaired)
    found = re.fullmatch(pattern.replace("V", r"([\d.]+)", 1), rebuilt)
    assert found, rebuilt
    assert float(found[1]) == pytest.approx(wave(LOST), abs=0.3)
    assert "devices" not in repaired.summary
    assert "0 rows lost" in run(tmp_path, repaired.content).summary


def test_an_export_of_one_series_after_another(tmp_path):
    rows = times("2025-03-14 20:00", 1, 1100, [LOST])
    lines = ["entity_id,state,last_changed"] + [
        f"sensor.{name},{wave(n, middle)},{at.isoformat()}.{n * middle % 100:03}Z"
        for name, middle in (("temp", 21), ("humidity", 53))
        for n, at in rows
    ]
    rebuilt = [line.split(",") for line in added(lines, run(tmp_path, "\n".join(lines)))]
    assert [(name, round(float(value))) for name, value, *_ in rebuilt] == [
        ("sensor.temp", 20),
        ("sensor.humidity", 52),
    ]


def test_an_empty_cell_between_tabs_moves_no_reading(tmp_path):
    rows = times("2025-03-14 20:00", 5, 30)
    lines = table(
        ["time\ttemp\thumidity\tnote"],
        lambda n, at: f"{at}\t{'' if n == 9 else wave(n)}\t{wave(n, 60)}\tdoor shut",
        rows,
    )
    cells = run(tmp_path, "\n".join(lines)).lines[10].split("\t")
    assert float(cells[1]) == pytest.approx(wave(9), abs=0.2)
    assert cells[2:] == [str(wave(9, 60)), "door shut", "temp"]


@pytest.mark.parametrize("damage", ["          60.1", "20.0 60.1 sensor was wet"])
def test_a_row_whose_cells_may_have_moved_is_neither_filled_nor_rebuilt(tmp_path, damage):
    lines = table(
        ["time                temp humidity"],
        lambda n, at: f"{at:%Y-%m-%dT%H:%M:%S} " + (damage if n == 9 else f"{wave(n)} 60.0"),
        times("2025-03-14 20:00", 5, 30),
    )
    repaired = run(tmp_path, "\n".join(lines))
    assert added(lines, repaired) == []
    assert "on line 11" in repaired.summary


def test_numbers_in_an_export_s_details_are_no_rows(tmp_path):
    details = ["Writer\t2", "", "Channels\t2\t2", "Samples\t30\t30", "Delta_X\t0.001\t0.001"]
    lines = [*details, "X_Value\tai0\tai1\tComment", *(f"\t{wave(n)}\t{n % 5}" for n in range(30))]
    repaired = run(tmp_path, "\n".join(lines))
    assert added(lines, repaired) == []
    assert repaired.lines[5].endswith("Comment\tfilled")


@pytest.mark.parametrize(
    ("names", "offsets_s"),
    [("NS", (0, 0)), ("abcde", (0, 1, 2, 3, 4)), ("123", (0, 20, 40)), ("xyz", (0, 20, 40))],
)
def test_devices_are_still_found_where_the_times_or_the_readings_need_them(
    tmp_path, names, offsets_s
):
    lines = ["time,which,v"] + [
        f"{at:%Y-%m-%d %H:%M}:{second:02},{name},{wave(n, 10 * place)}"
        for n, at in times("2025-03-14 20:00", 1, 40)
        for place, (name, second) in enumerate(zip(names, offsets_s, strict=True))
        if (n, place) != (20, 1)
    ]
    (rebuilt,) = added(lines, run(tmp_path, "\n".join(lines)))
    _, name, value, _ = rebuilt.split(",")
    assert (name, float(value)) == (names[1], pytest.approx(wave(20, 10), abs=0.2))
