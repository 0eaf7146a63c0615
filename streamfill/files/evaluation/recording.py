"""A log's columns as evenly spaced samples, with NaN wherever there is no real reading."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from msgspec.structs import replace

from streamfill.engine.options import MAX_GAP
from streamfill.errors import StreamfillError
from streamfill.files import summary
from streamfill.files.layout import Layout, own_name
from streamfill.files.log import Row, TextLog
from streamfill.files.repair import FileRepair
from streamfill.files.tables import header
from streamfill.jit.arrays import Floats
from streamfill.settings.model import FieldSettings
from streamfill.streams.detect import names
from streamfill.streams.fields.series import Series

LEAST_SAMPLES = 100
_MOST_SIGNALS, _MOST_SEAMS, _MOST_NOTES = 16, 16, 32
_LARGEST = 1e100  # sums of squares stay finite
_SAME = 1e-6  # steps that differ by this share differ by rounding
_EVEN_SHARE, _RISING_SHARE = 0.7, 0.95  # of a clock's steps; the rest are gaps and new starts
_NUMBERS_ROWS = "|".join([*names.SEQUENCE, "record|row|index|idx|scan|up_?time.*|elapsed.*"])


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    samples: Floats
    start_s: float = 0.0  # the time of the first, if it has one


@dataclass(frozen=True)
class Recording:
    label: str
    clock: str  # in words
    period_s: float | None
    signals: list[Signal]
    notes: list[str]


def load(log: TextLog, layout: Layout, columns: Sequence[str], most_rows: int) -> Recording:
    """Up to `most_rows` rows for each device, the lost ones counted in."""
    wanted = [own_name(log, "column", name) for name in columns]
    # The repair finds where rows were lost. What it puts there is thrown away.
    cheap = replace(layout.settings, method="linear", lookahead=2, max_gap=MAX_GAP, neighbours=())
    repair = FileRepair(log, replace(layout, settings=cheap))
    rows, devices = repair.in_time(), defaultdict(list)
    for row in islice(rows, most_rows * min(layout.devices, _MOST_SIGNALS)):
        if row.values is not None and row.reading is not None:
            devices[layout.device(row.values)].append(row)
    notes = summary.notes(repair) if layout.has_clock else log.notes() + repair.masker.notes()
    if next(rows, None) is not None or any(len(own) > most_rows for own in devices.values()):
        notes.append(f"only the first {most_rows} rows were used; --rows takes more")
    fields = {
        name: series
        for stream in repair.topic.streams.values()
        for name, series in stream.fields.numbers.items()
    }
    signals, period_s = [], summary.period_s(repair) or layout.settings.period
    for device, own in devices.items():
        del own[most_rows:]
        seams = _seams(own, layout, period_s)
        start_s = (layout.time_ns(own[0].values or {}) or 0) / 1e9
        for name in wanted or [name for name in log.names if name in fields]:
            label = f"{name} ({', '.join(device)})" if len(devices) > 1 else name
            samples = np.insert(_samples(log, own, name, fields.get(name)), seams, math.nan)
            if why := _unfit(name, samples, fields.get(name)):
                notes.append(f"{label} was left out: {why}")
            else:
                signals.append(Signal(label, samples, start_s))
    if not signals:
        why = "; ".join(notes[-3:]) or "it has no column of readings"
        raise StreamfillError(f"nothing to evaluate in {log.label}: {why}")
    if len(signals) > _MOST_SIGNALS:
        notes.append(f"{_MOST_SIGNALS} of {len(signals)} columns shown; choose with --column")
    clock = summary.clock(repair)
    return Recording(log.label, clock, period_s, signals[:_MOST_SIGNALS], notes[:_MOST_NOTES])


def _samples(log: TextLog, rows: list[Row], name: str, series: Series | None) -> Floats:
    rules = series.rules if series else FieldSettings()
    samples = np.full(len(rows), math.nan)
    for at, row in enumerate(rows):
        estimated = (row.mark and name in row.mark.stderr) or name in log.estimated(row)
        value = None if estimated else _number((row.reading or {}).get(name))
        if value is not None and math.isfinite(value) and not rules.excludes(value):
            samples[at] = value
    if series and series.kind == "angle":
        real = ~np.isnan(samples)
        samples[real] = np.unwrap(
            samples[real], period=math.tau if series.dial and series.dial.radians else 360
        )
    return samples


def _number(value: object) -> float | None:
    try:
        return float(value) if type(value) in (int, float, str) else None  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        return None


def _seams(rows: list[Row], layout: Layout, period_s: float | None) -> list[int]:
    """Where to insert NaN for the first gaps that were too long for the repair to put rows in.

    Shorter breaks that got no rows, such as nightly pauses, are closed up.
    """
    if period_s is None:
        return []
    times = np.array([layout.time_ns(row.values or {}) for row in rows], np.float64)
    breaks = np.flatnonzero(np.abs(np.diff(times)) > MAX_GAP * period_s * 1e9)[:_MOST_SEAMS] + 1
    return [*np.repeat(breaks, MAX_GAP + 1)]


def _unfit(name: str, samples: Floats, series: Series | None) -> str | None:
    real = samples[~np.isnan(samples)]
    if series is None:
        return "it holds no readings"
    if len(real) < LEAST_SAMPLES:
        return f"it has {len(real)} readings, and a test needs {LEAST_SAMPLES}"
    if series.kind == "state":
        return "it is a state, which is always held"
    if np.abs(real).max() > _LARGEST:
        return "its numbers are too large to square"
    if real.min() == real.max():
        return "it never changes"
    return "it is a clock, or numbers the rows" if _ticks(name, real, series) else None


def _ticks(name: str, real: Floats, series: Series) -> bool:
    """Whether it holds dates, or moves on by one step a row, apart from gaps and new starts."""
    steps = np.diff(real)
    usual = np.median(steps)
    is_even = bool(usual) and np.mean(np.abs(steps - usual) <= _SAME * abs(usual)) >= _EVEN_SHARE
    is_named = header.names_time(name) or bool(re.fullmatch(_NUMBERS_ROWS, names.words(name)))
    runs_on = is_named and not series.physical and np.mean(steps > 0) >= _RISING_SHARE
    return bool(series.holds_dates or runs_on or (is_even and not series.rules.kind))
