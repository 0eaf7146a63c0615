"""A field's samples as columns to plot, with the readings of its guides at the same times."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamfill.engine.context.model import CYCLES
from streamfill.engine.context.readings import Readings
from streamfill.jit.arrays import Floats
from streamfill.streams.fields.outage import Guide
from streamfill.streams.fields.series import REAL, Series
from streamfill.streams.neighbours import Neighbourhood
from streamfill.streams.stream import Stream

Plot = dict[str, Any]  # columns of one length; a value is None in a gap left open


def recent(series: Series, stream: Stream, neighbourhood: Neighbourhood | None) -> Plot:
    times = stream.fields.times.tolist()
    count = len(series.trace) if series.width else min(len(series.trace), len(times))
    if series.width and times:
        spacing = (stream.period_s or 1.0) / series.width
        times = [times[-1] - back * spacing for back in reversed(range(count))]
    values = series.trace[len(series.trace) - count :]
    errors = series.trace_stderr[len(series.trace) - count :]
    return _plot(times[len(times) - count :], values, errors, series.guides, neighbourhood)


def outage(series: Series, neighbourhood: Neighbourhood | None) -> Plot | None:
    """The last long fill, with half as long of the readings on either side."""
    if (fill := series.outage) is None or series.track is None or series.kind == "angle":
        return None
    steps = np.arange(len(fill.times) // 2 + 1) * (fill.times[1] - fill.times[0])
    before, after = fill.start - steps[::-1], fill.end + steps
    readings = series.track.readings(series.channel, series.unfed, before[0])
    times = [*before.tolist(), *fill.times, *after.tolist()]
    values = [*_at(readings, before), *fill.values, *_at(readings, after)]
    errors = [*[REAL] * len(before), *fill.stderr, *[REAL] * len(after)]
    end = sum(time <= series.last_time for time in times)
    plot = _plot(times[:end], values[:end], errors[:end], fill.guides, neighbourhood)
    about = {"missing": fill.count, "seconds": fill.end - fill.start, "end": fill.end}
    return plot | about | {"error_ratio": fill.error_ratio}


def _plot(
    times: list[float],
    values: Sequence[float],
    errors: Sequence[float],
    guides: Sequence[Guide],
    neighbourhood: Neighbourhood | None,
) -> Plot:
    by_share = sorted(guides, key=lambda guide: -guide.share)
    return {
        "times": times,
        "values": _or_none(values),
        "filled": [e != REAL and not math.isnan(v) for v, e in zip(values, errors, strict=True)],
        "stderr": [error if 0 <= error < math.inf else None for error in errors],
        "cycle_share": sum(guide.share for guide in guides if guide.name in CYCLES),
        "neighbours": [
            _neighbour(guide, times, neighbourhood)
            for guide in by_share
            if guide.name not in CYCLES
        ],
    }


def _neighbour(guide: Guide, times: list[float], neighbourhood: Neighbourhood | None) -> Plot:
    topic, stream, field = guide.name
    values = [math.nan] * len(times)
    rising = np.maximum.accumulate(times)
    if (
        times
        and neighbourhood
        and (found := neighbourhood.readings(guide.name, times[0], rising[-1]))
    ):
        values = _at(found, rising)
    named = {"topic": topic, "key": stream.partition(" ")[2], "field": field}
    return named | {"share": guide.share, "values": _or_none(values)}


def _at(readings: Readings, times: Floats) -> list[float]:
    """Short holes are crossed, so that the plot is of the movement and not of the losses."""
    step = float(times[-1] - times[0]) / max(len(times) - 1, 1)
    values: list[float] = readings.at(times, bridge=4 * step, coarsest=math.inf).tolist()
    return values


def _or_none(values: Sequence[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]
