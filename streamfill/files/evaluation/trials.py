"""Repair the hidden samples with each method, and score the estimates against the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np

from streamfill.engine.options import METHODS
from streamfill.engine.repairer import Result, repair
from streamfill.files.evaluation import hiding, spectrum
from streamfill.files.evaluation.hiding import Mask
from streamfill.files.evaluation.recording import Signal
from streamfill.jit.arrays import Floats
from streamfill.settings.model import StreamSettings

LINEAR = "linear"
_LOOKAHEADS = (1, 2, 4, 8, 16, 32, 64)
_ROUNDING = 1e-9  # of the signal's spread: errors below this are all alike


@dataclass(frozen=True)
class Score:
    method: str
    ratios: dict[str, float]  # by pattern: RMS error over linear interpolation's
    error: float  # RMS, in the signal's units
    coverage: float | None  # the share of true values within two standard errors

    @property
    def ratio(self) -> float:
        return geometric_mean(self.ratios.values())


@dataclass(frozen=True, eq=False)
class Verdict:
    signal: Signal
    hidden: dict[str, Mask]  # by pattern
    scores: list[Score]  # the best first
    method: str  # the configured one, which the rest is about
    repairs: dict[str, Result]  # by pattern
    by_lookahead: dict[int, float]  # error over linear interpolation's
    spectrum: spectrum.Spectrum | None

    def score(self, method: str) -> Score:
        return next(score for score in self.scores if score.method == method)

    @property
    def lost_share(self) -> float:
        return float(np.isnan(self.signal.samples).mean())


def judge(
    signal: Signal, patterns: Sequence[str], settings: StreamSettings, seed: int
) -> Verdict | None:
    """None if none of the patterns can be hidden in the signal."""
    masks = {
        name: hiding.hide(signal.samples, name, settings.longest_gap(None), seed)
        for name in patterns
    }
    if not (hidden := {name: mask for name, mask in masks.items() if mask.any()}):
        return None
    trial, scores = _Trial(signal.samples, hidden, settings), {}
    for method in METHODS:
        repairs = trial.run(method, settings.lookahead)
        scores[method] = trial.score(method, repairs)
        if method == settings.method:
            chosen = repairs
    by_lookahead = {settings.lookahead: scores[settings.method].ratio}
    for lookahead in set(_LOOKAHEADS) - {settings.lookahead}:
        repairs = trial.run(settings.method, lookahead)
        by_lookahead[lookahead] = trial.score(settings.method, repairs).ratio
    return Verdict(
        signal,
        hidden,
        sorted(scores.values(), key=lambda score: round(score.ratio, 6)),
        settings.method,
        chosen,
        dict(sorted(by_lookahead.items())),
        spectrum.measure(signal.samples),
    )


class _Trial:
    def __init__(self, truth: Floats, hidden: dict[str, Mask], settings: StreamSettings) -> None:
        self._truth, self._hidden, self._settings = truth, hidden, settings
        self._floor = max(_ROUNDING * float(np.nanstd(truth)), 1e-300)
        self._linear = {name: _rms(m) for name, m in self._misses(self.run(LINEAR, 1)).items()}

    def run(self, method: str, lookahead: int) -> dict[str, Result]:
        max_gap, n = self._settings.longest_gap(None), self._settings.n
        return {
            name: repair(np.where(mask, math.nan, self._truth), method, lookahead, max_gap, n=n)
            for name, mask in self._hidden.items()
        }

    def score(self, method: str, repairs: dict[str, Result]) -> Score:
        misses, floor = self._misses(repairs), self._floor
        ratios = {n: (_rms(m) + floor) / (self._linear[n] + floor) for n, m in misses.items()}
        pooled = np.concatenate([*misses.values()])
        stderr = np.concatenate([repairs[name].stderr[mask] for name, mask in self._hidden.items()])
        inside = (np.abs(pooled) <= 2 * stderr + floor)[~np.isnan(stderr)]
        return Score(method, ratios, _rms(pooled), float(inside.mean()) if len(inside) else None)

    def _misses(self, repairs: dict[str, Result]) -> dict[str, Floats]:
        return {n: (repairs[n].values - self._truth)[mask] for n, mask in self._hidden.items()}


def _rms(misses: Floats) -> float:
    return float(np.sqrt(np.mean(misses**2)))
