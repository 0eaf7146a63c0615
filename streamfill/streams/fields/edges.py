"""What the readings at a gap's two edges say of its fill: a reset, a rise, or a jump."""

from typing import TYPE_CHECKING

import numpy as np

from streamfill.engine.channel import Fill
from streamfill.settings.model import StreamSettings

if TYPE_CHECKING:
    from streamfill.streams.fields.series import Series


def was_reset(series: "Series", before: float, after: float) -> bool:
    if after >= before:
        return False
    is_total = series.kind == "counter" or (_only_rises(series) and series.kind == "gauge")
    return is_total and bool(series.rules.kind or 0 <= after < before / 2)


def kept_rising(series: "Series", fill: Fill, before: float, ahead: list[float]) -> Fill:
    """A total never falls within a gap, nor passes the reading after it."""
    keeps_rising = _only_rises(series) and (np.diff([before, *ahead]) >= 0).all()
    if keeps_rising or (series.kind == "counter" and ahead[0] >= before):
        rising = np.maximum.accumulate(np.clip(fill.values, before, ahead[0]))
        return fill._replace(values=rising)
    return fill


def heeding_jumps(
    series: "Series", fill: Fill, before: float, ahead: list[float], settings: StreamSettings
) -> Fill:
    """A change that the history does not explain came at an unknown moment."""
    change, samples = ahead[0] - before, len(fill.values) + 1
    if not change or _was_gradual(series, change, samples, ahead):
        return fill
    change = abs(change)
    if change <= samples * _rounding_step(series) and series.kind != "state":
        return fill._replace(stderr=np.maximum(fill.stderr, change / 3))
    spanning = np.fmax(fill.stderr, change)
    if settings.method != "auto":  # a method that was asked for by name is used
        return fill._replace(stderr=spanning)
    return Fill(np.full(samples - 1, before), spanning, "hold")


def _only_rises(series: "Series") -> bool:
    return series.rules.kind is None and series.movement.only_rises


def _was_gradual(series: "Series", change: float, samples: int, ahead: list[float]) -> bool:
    if series.kind == "state":
        return False
    if series.holds_dates:  # one that runs with the clock; any other is that of some event
        return abs(change - samples * series.movement.latest) <= 0.2 * abs(change)
    return series.movement.explains(change, samples, ahead)


def _rounding_step(series: "Series") -> float:
    """How far a sample may move for no other reason than that it is rounded."""
    creeps = series.movement.creeps(series.highest - series.lowest) and not series.holds_dates
    last_digit = 0.0 if series.integer else 10.0**-series.decimals
    return 1.5 * max(series.movement.least if creeps else 0.0, last_digit)
