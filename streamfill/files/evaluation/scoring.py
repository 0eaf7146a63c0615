"""Repair the hidden samples with each method, and score the estimates against the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np

from streamfill.engine.gap import SMALLEST_UNIT
from streamfill.engine.repairer import Result
from streamfill.files.evaluation import hiding, spectrum
from streamfill.files.evaluation.outages import Outages, try_outages
from streamfill.files.evaluation.recording import Signal
from streamfill.files.evaluation.surroundings import Surroundings
from streamfill.jit.arrays import Floats
from streamfill.streams.detect.masks import Mask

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
    by_lookahead: dict[int, float]  # error over linear interpolation's, from its own past alone
    spectrum: spectrum.Spectrum | None
    outages: Outages | None

    def score(self, method: str) -> Score:
        return next(score for score in self.scores if score.method == method)

    @property
    def lost_share(self) -> float:
        return float(np.isnan(self.signal.samples).mean())


def judge(around: Surroundings, patterns: Sequence[str], seed: int) -> Verdict | None:
    """None if none of the patterns can be hidden in the signal."""
    signal, settings = around.signal, around.settings
    masks = {name: hiding.hide(signal.samples, name, around.max_gap, seed) for name in patterns}
    if not (hidden := {name: mask for name, mask in masks.items() if mask.any()}):
        return None
    holdout, scores = _Holdout(around, hidden), {}
    for method in around.methods:
        repairs = holdout.run(method, settings.lookahead)
        scores[method] = holdout.score(method, repairs)
        if method == settings.method:
            chosen = repairs
    by_lookahead = {}
    for lookahead in {*_LOOKAHEADS, settings.lookahead}:
        repairs = holdout.run(settings.method, lookahead, alone=True)
        by_lookahead[lookahead] = holdout.score(settings.method, repairs).ratio
    return Verdict(
        signal,
        hidden,
        sorted(scores.values(), key=lambda score: round(score.ratio, 6)),
        settings.method,
        chosen,
        dict(sorted(by_lookahead.items())),
        spectrum.measure(signal.samples),
        try_outages(around, seed),
    )


class _Holdout:
    def __init__(self, around: Surroundings, hidden: dict[str, Mask]) -> None:
        self._around, self._hidden = around, hidden
        self._truth = truth = around.signal.samples
        self._floor = max(_ROUNDING * float(np.nanstd(truth)), SMALLEST_UNIT)
        self._linear = {n: _rms(r) for n, r in self._residuals(self.run(LINEAR, 1)).items()}

    def run(self, method: str, lookahead: int, *, alone: bool = False) -> dict[str, Result]:
        around, repairs = self._around, {}
        for name, mask in self._hidden.items():
            damaged = np.where(mask, math.nan, self._truth)
            repairs[name] = around.repair(damaged, method, lookahead, around.max_gap, alone=alone)
        return repairs

    def score(self, method: str, repairs: dict[str, Result]) -> Score:
        residuals, floor = self._residuals(repairs), self._floor
        ratios = {n: (_rms(r) + floor) / (self._linear[n] + floor) for n, r in residuals.items()}
        pooled = np.concatenate([*residuals.values()])
        stderr = np.concatenate([repairs[name].stderr[mask] for name, mask in self._hidden.items()])
        inside = (np.abs(pooled) <= 2 * stderr + floor)[~np.isnan(stderr)]
        return Score(method, ratios, _rms(pooled), float(inside.mean()) if len(inside) else None)

    def _residuals(self, repairs: dict[str, Result]) -> dict[str, Floats]:
        return {n: (repairs[n].values - self._truth)[mask] for n, mask in self._hidden.items()}


def _rms(residuals: Floats) -> float:
    return float(np.sqrt(np.mean(residuals**2)))
