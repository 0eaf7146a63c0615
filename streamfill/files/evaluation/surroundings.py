"""A signal with all that a live repair of it would have: its neighbours, period and settings."""

import math

import numpy as np

from streamfill.engine.context.track import DAY_S
from streamfill.engine.options import DAILY, METHODS, NEIGHBOURS
from streamfill.engine.repairer import Result, repair, repair_beside
from streamfill.files.evaluation.recording import Recording, Signal
from streamfill.jit.arrays import Floats
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect.masks import Mask

_DAYS_FOR_A_CYCLE = 3


class Surroundings:
    def __init__(self, signal: Signal, recording: Recording, settings: StreamSettings) -> None:
        self.signal, self.settings = signal, settings
        self.max_gap = settings.longest_gap(recording.period_s)
        days = len(signal.samples) * (recording.period_s or 0) / DAY_S
        self._period_s = recording.period_s if days >= _DAYS_FOR_A_CYCLE else None
        others = (other for other in recording.signals if other is not signal)
        lined_up = (_lined_up(other, signal, recording.period_s) for other in others)
        self._others = list(lined_up) if settings.neighbours else []

    @property
    def methods(self) -> list[str]:
        """Those that have something to work from."""
        has = {NEIGHBOURS: self._others, DAILY: self._period_s}
        more = [name for name in has if has[name] or name == self.settings.method]
        return [*METHODS, *more]

    def repair(
        self, damaged: Floats, method: str, lookahead: int, max_gap: int, *, alone: bool = False
    ) -> Result:
        """Neighbours that are usually lost with the signal are hidden with it."""
        if alone or method not in ("auto", NEIGHBOURS, DAILY):
            own = method if method in METHODS else "linear"
            return repair(damaged, own, lookahead, max_gap, n=self.settings.n)
        lost, hidden = np.isnan(self.signal.samples), np.isnan(damaged)
        others = [
            np.where(hidden, math.nan, other) if _goes_with(other, lost) else other
            for other in self._others
        ]
        options = method, lookahead, max_gap, self.settings.n, self._period_s
        return repair_beside(damaged, others, *options)


def _goes_with(other: Floats, lost: Mask) -> bool:
    return bool(lost.any() and np.isnan(other[lost]).mean() > 0.5)


def _lined_up(other: Signal, signal: Signal, period_s: float | None) -> Floats:
    """The other's samples on the signal's rows."""
    shift = round((signal.start_s - other.start_s) / period_s) if period_s else 0
    rows = np.arange(len(signal.samples)) + shift
    held = (rows >= 0) & (rows < len(other.samples))
    return np.where(held, other.samples.take(rows, mode="clip"), math.nan)
