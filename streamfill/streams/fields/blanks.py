"""Ask whether a live sample's missing values are blank by design, going by the recent samples."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from msgspec import Struct

from streamfill.formats.timestamps import SECOND
from streamfill.jit.arrays import Floats
from streamfill.streams.detect import blanks
from streamfill.streams.detect.cells import Cells
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.series import Series
from streamfill.streams.fields.trace import OUTLYING, REAL
from streamfill.streams.records import Sample

_LEAST_BLANKS = 3  # before this one; fewer show no design
_MOST_OTHERS = 16  # fields that a blank may go with
_YOUNG = 16  # samples; too few to show a schedule
_READINGS_A_SWITCH = 4  # at least, in a text that is a state


class Runs(Struct, gc=False):
    """Counts one field's runs of blanks."""

    in_all: int = 0
    with_a_switch: int = 0
    why: str = ""  # the last of them that was left was by design


class Blanks(Struct, gc=False):
    """Holds the runs of each field that has had a blank."""

    runs: dict[str, Runs] = {}

    def by_design(self, before: Sample | None, sample: Sample, fields: Fields) -> list[str]:
        """The fields whose blanks are to be left, from this sample to their next reading."""
        if None not in sample.numbers.values():
            return []
        if not (
            blank := [name for name in fields.numbers if _is_in_question(name, sample, fields)]
        ):
            return []
        self.runs = {name: runs for name, runs in self.runs.items() if name in fields.numbers}
        found = _explain(blank, sample, fields)
        beginning = [name for name in blank if not fields.numbers[name].open]
        switched = _switched(before, sample, fields) if before and beginning else None
        for name in beginning:
            runs = self.runs.setdefault(name, Runs())
            runs.in_all, runs.with_a_switch = runs.in_all + 1, runs.with_a_switch + bool(switched)
            if switched and blanks.go_together(runs.with_a_switch, runs.in_all):
                found[name] = f"begin as {switched} switches"
        for name, why in found.items():
            self.runs.setdefault(name, Runs()).why = why
        return list(found)


def _is_in_question(name: str, sample: Sample, fields: Fields) -> bool:
    """Later in a run there is nothing to decide: its gap is open, or nothing can fill it."""
    series = fields.numbers[name]
    if sample.numbers.get(name, ...) is not None or series.last is None or series.rules.kind:
        return False
    return not series.open or len(series.trace.values) < _YOUNG


def _switched(before: Sample, sample: Sample, fields: Fields) -> str | None:
    """A field that has switched with this sample."""
    for name, text in sample.texts.items():
        if (earlier := before.texts.get(name, text)) != text and (known := fields.texts.get(name)):
            is_steady = _READINGS_A_SWITCH * (known.changes - 1) <= known.seen
            if is_steady and blanks.switches(name, Cells.of([earlier, text]))[-1]:
                return name
    for name, series in islice(fields.numbers.items(), _MOST_OTHERS):
        if (
            type(value := sample.numbers.get(name)) is float
            and series.movement.steps >= blanks.STEADY
        ):
            recent = np.append(series.trace.values[-blanks.STEADY :], value)
            could_switch = series.kind == "state" or not (recent * value > 0).all()
            if could_switch and blanks.switches(name, Cells.of_numbers(recent))[-1]:
                return name
    return None


def _explain(blank: list[str], sample: Sample, fields: Fields) -> dict[str, str]:
    """Why these fields are blank, as far as the recent samples show."""
    numbers, times_s = fields.numbers, fields.times
    if not (doubtful := [name for name in blank if _has_had_blanks(numbers[name])]):
        return {}
    others = [*islice((name for name in numbers if not numbers[name].width), _MOST_OTHERS)]
    columns = {n: _column(numbers[n], sample.numbers.get(n), times_s) for n in (*others, *doubtful)}
    # A sample without any reading was lost, or its sensor failed: no field is blank by design.
    came = np.logical_or.reduce([~np.isnan(column) for column in columns.values()])
    if not came[-1]:
        return {}
    if sample.time_ns is None:
        times_ns = np.flatnonzero(came)
    else:
        times_ns = (np.array([*times_s, sample.time_s])[came] * SECOND).astype(np.int64)
    cells = {name: Cells.of_numbers(column[came]) for name, column in columns.items()}
    found = {}
    for name in doubtful:
        first = np.argmin(cells[name].blank)  # until then the field did not exist
        shown = {each: cells[each].only(slice(first, None)) for each in (*others, name)}
        design = blanks.explain(name, shown, times_ns[first:])
        if design and (design.only is None or design.only[-1]):
            found[name] = design.why
        elif len(own := shown[name].blank) < _YOUNG and own.sum() > max(
            2, blanks.MOSTLY * len(own)
        ):
            found[name] = "are most of it so far"
    return found


def _has_had_blanks(series: Series) -> bool:
    stderr = series.trace.stderr
    count = len(stderr) - stderr.count(REAL) - stderr.count(OUTLYING)
    return count >= (1 if len(stderr) < _YOUNG else _LEAST_BLANKS)


def _column(series: Series, newest: object, times_s: Sequence[float]) -> Floats:
    """Its real readings at those times, and the newest. NaN stands for any other."""
    trace, column = series.trace, np.full(len(times_s) + 1, np.nan)
    if shown := min(len(times_s), len(trace.values)):
        real = np.where(np.array(trace.stderr) <= REAL, trace.values, np.nan)
        column[-1 - shown : -1] = real[-shown:]
    if type(newest) is float:
        column[-1] = newest
    return column
