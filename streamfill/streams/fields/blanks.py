"""Ask whether a live sample's missing values are blank by design, going by the recent samples."""

from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from streamfill.formats.timestamps import SECOND
from streamfill.jit.arrays import Floats
from streamfill.streams.detect import blanks
from streamfill.streams.detect.cells import Cells
from streamfill.streams.fields.series import Series
from streamfill.streams.fields.trace import REAL
from streamfill.streams.records import Sample

_LEAST_BLANKS = 3  # before this one; fewer show no design
_MOST_OTHERS = 16  # fields that a blank may go with


def by_design(sample: Sample, numbers: Mapping[str, Series], times_s: Sequence[float]) -> list[str]:
    """The fields in which this sample begins such a run. `times_s` are those of the traces."""
    if None not in sample.numbers.values():
        return []
    doubtful = [name for name, series in numbers.items() if _begins_a_run(name, series, sample)]
    if not doubtful:
        return []
    others = [*islice((name for name in numbers if not numbers[name].width), _MOST_OTHERS)]
    columns = {n: _column(numbers[n], sample.numbers.get(n), times_s) for n in (*others, *doubtful)}
    # A sample without any reading was lost, or its sensor failed: no field is blank by design.
    came = np.logical_or.reduce([~np.isnan(column) for column in columns.values()])
    if not came[-1]:
        return []
    if sample.time_ns is None:
        times_ns = np.flatnonzero(came)
    else:
        times_ns = (np.array([*times_s, sample.time_s])[came] * SECOND).astype(np.int64)
    cells = {name: Cells.of_numbers(column[came]) for name, column in columns.items()}
    found = []
    for name in doubtful:
        first = np.argmin(cells[name].blank)  # until then the field did not exist
        shown = {each: cells[each].only(slice(first, None)) for each in (*others, name)}
        design = blanks.explain(name, shown, times_ns[first:])
        if design and (design.only is None or design.only[-1]):
            found.append(name)
    return found


def _begins_a_run(name: str, series: Series, sample: Sample) -> bool:
    """Later in a run there is nothing to decide: its gap is open, or nothing can fill it."""
    if name not in sample.numbers or sample.numbers[name] is not None:
        return False
    if series.open or series.last is None or series.rules.kind:
        return False
    stderr = series.trace.stderr
    return len(stderr) - stderr.count(REAL) >= _LEAST_BLANKS


def _column(series: Series, newest: object, times_s: Sequence[float]) -> Floats:
    """Its real readings at those times, and the newest. NaN stands for any other."""
    trace, column = series.trace, np.full(len(times_s) + 1, np.nan)
    if shown := min(len(times_s), len(trace.values)):
        real = np.where(np.array(trace.stderr) == REAL, trace.values, np.nan)
        column[-1 - shown : -1] = real[-shown:]
    if type(newest) is float:
        column[-1] = newest
    return column
