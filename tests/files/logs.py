"""Made-up logs, and the commands run on them in this process."""

import csv
import io
import json
import math
from datetime import datetime, timedelta
from typing import NamedTuple

from click.testing import CliRunner

from streamfill.cli import streamfill

START = datetime(2026, 5, 14, 23, 55)
ROWS = 60
LOST = (1, 20, 21, 30)  # the last one is at midnight
EMPTY = 12


class Repaired(NamedTuple):
    content: bytes
    summary: str

    @property
    def lines(self):
        return self.content.decode().splitlines()

    @property
    def table(self):
        return list(csv.DictReader(io.StringIO(self.content.decode(), newline="")))

    @property
    def objects(self):
        return [json.loads(line) for line in self.lines]


def invoke(*arguments):
    return CliRunner().invoke(streamfill, [*map(str, arguments)], catch_exceptions=False)


def repair(folder, content, *flags):
    source, target = folder / "in.log", folder / "out.log"
    source.write_bytes(content.encode() if isinstance(content, str) else content)
    result = invoke("repair", source, "-o", target, "--timezone", "UTC", *flags)
    assert result.exit_code == 0, result.output
    return Repaired(target.read_bytes(), result.stderr)


def text(*lines):
    return "".join(f"{line}\n" for line in lines)


def moment(step):
    return START + timedelta(seconds=10 * step)


def level(step):
    return round(300 + 1000 * math.sin(step / 5), 2)


def weather(
    stamp=lambda at: f"{at:%Y-%m-%dT%H:%M:%S}",
    number=str,
    delimiter=",",
    header=("time", "level", "room"),
    empty="",
):
    """Lines of a table with rows lost at LOST and a cell empty at EMPTY."""
    rows = [
        (stamp(moment(step)), empty if step == EMPTY else number(level(step)), "Küche")
        for step in range(ROWS)
        if step not in LOST
    ]
    return [delimiter.join(row) for row in ([header] if header else []) + rows]


def run(folder, content, *flags):
    """As `repair`, with no zone given."""
    source, target = folder / "in.log", folder / "out.log"
    source.write_bytes(content.encode() if isinstance(content, str) else content)
    result = invoke("repair", source, "-o", target, *flags)
    assert result.exit_code == 0, result.output
    return Repaired(target.read_bytes(), result.stderr)


def added(lines, repaired):
    """The output's lines that are not the input's, all of which must be there and in order."""
    waiting, new = list(lines), []
    for line in repaired.lines:
        rest = line.removeprefix(waiting[0]) if waiting else line
        if waiting and line.startswith(waiting[0]) and rest.strip(",;\t -") in ("", "filled"):
            del waiting[0]
        else:
            new.append(line)
    assert waiting == []
    return new


def wave(step, middle=20.0):
    return round(middle + 3 * math.sin(step / 7), 1)


def times(start, minutes, count, lost=()):
    """Each row's number and its time."""
    first = datetime.fromisoformat(start)
    return [(n, first + timedelta(minutes=minutes * n)) for n in range(count) if n not in lost]
