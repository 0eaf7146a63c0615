"""A field's samples as columns to plot, with the readings of its covariates at the same times."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamfill.engine.context.model import CYCLES
from streamfill.engine.context.readings import Readings
from streamfill.jit.arrays import Floats
from streamfill.streams.fields.series import Series
from streamfill.streams.fields.trace import REAL, Covariate
from streamfill.streams.neighbours import Neighbourhood
from streamfill.streams.stream import Stream

Plot = dict[str, Any]  # columns of one length; a value is None in a gap left open


def recent(series: Series, stream: Stream, neighbourhood: Neighbourhood | None) -> Plot:
    times, trace = stream.fields.times.tolist(), series.trace
    count = len(trace.values) if series.width else min(len(trace.values), len(times))
    if series.width and times:
        spacing = (stream.period_s or 1.0) / series.width
        times = [times[-1] - back * spacing for back in reversed(range(count))]
    first = len(trace.values) - count
    values, errors = trace.values[first:], trace.stderr[first:]
    return _plot(times[len(times) - count :], values, errors, trace.covariates, neighbourhood)


def outage(series: Series, neighbourhood: Neighbourhood | None) -> Plot | None:
    """The last long fill, with half as long of the readings on either side."""
    if (fill := series.trace.outage) is None or not series.has_past or series.kind == "angle":
        return None
    steps = np.arange(len(fill.times) // 2 + 1) * (fill.times[1] - fill.times[0])
    before, after = fill.start - steps[::-1], fill.end + steps
    readings = series.driver.readings(before[0])
    times = [*before.tolist(), *fill.times, *after.tolist()]
    values = [*_at(readings, before), *fill.values, *_at(readings, after)]
    errors = [*[REAL] * len(before), *fill.stderr, *[REAL] * len(after)]
    end = sum(time <= series.last_time for time in times)
    plot = _plot(times[:end], values[:end], errors[:end], fill.covariates, neighbourhood)
    about = {"missing": fill.count, "seconds": fill.end - fill.start, "end": fill.end}
    return plot | about | {"error_ratio": fill.error_ratio}


def _plot(
    times: list[float],
    values: Sequence[float],
    errors: Sequence[float],
    covariates: Sequence[Covariate],
    neighbourhood: Neighbourhood | None,
) -> Plot:
    by_share = sorted(covariates, key=lambda each: -each.share)
    return {
        "times": times,
        "values": _or_none(values),
        "filled": [not (e < 0 or math.isnan(v)) for v, e in zip(values, errors, strict=True)],
        "stderr": [error if 0 <= error < math.inf else None for error in errors],
        "cycle_share": sum(each.share for each in covariates if each.name in CYCLES),
        "neighbours": [
            _neighbour(each, times, neighbourhood) for each in by_share if each.name not in CYCLES
        ],
    }


def _neighbour(
    covariate: Covariate, times: list[float], neighbourhood: Neighbourhood | None
) -> Plot:
    topic, stream, field = covariate.name
    values = [math.nan] * len(times)
    rising = np.maximum.accumulate(times)
    if (
        times
        and neighbourhood
        and (found := neighbourhood.readings(covariate.name, times[0], rising[-1]))
    ):
        values = _at(found, rising)
    named = {"topic": topic, "key": stream.partition(" ")[2], "field": field}
    return named | {"share": covariate.share, "values": _or_none(values)}


def _at(readings: Readings, times: Floats) -> list[float]:
    """Short holes are crossed, so that the plot is of the movement and not of the losses."""
    step = float(times[-1] - times[0]) / max(len(times) - 1, 1)
    values: list[float] = readings.at(times, bridge=4 * step, coarsest=math.inf).tolist()
    return values


def _or_none(values: Sequence[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]
