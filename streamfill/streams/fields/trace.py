"""What people are shown of a series: its recent samples, its last long fill, and its covariates."""

import math
import sys
from array import array
from collections import defaultdict
from collections.abc import Sequence
from itertools import starmap

import numpy as np
from msgspec import Struct, field

from streamfill.engine.channel import Report
from streamfill.engine.context.blending import Blend
from streamfill.engine.context.estimate import KEPT_LENGTHS
from streamfill.engine.context.model import CYCLES
from streamfill.engine.context.readings import Name
from streamfill.engine.options import DAILY, NEIGHBOURS
from streamfill.engine.packed import Doubles
from streamfill.jit.arrays import Floats

# These stand for the standard error of a real sample, and of one that is suspect or in doubt.
REAL, OUTLYING = -1.0, -2.0
_ONE_REAL, _ONE_LOST = array("d", [REAL]), array("d", [math.nan])
_OUTAGE_POINTS = 48
_GAIN_SAMPLES = 48  # of fills, over which the gain from covariates fades
_NO_GAIN = 0.98  # from here on they are no longer shown
_FEWEST_SMOOTH = 8  # readings; fewer are often in order by chance
_SMOOTH_STEP = 0.7  # of the mean deviation; in white noise the mean step is 1.4 times that
_SCALE = math.sqrt(sys.float_info.max)  # dividing by it keeps any sum of readings finite


class Covariate(Struct, frozen=True, gc=False):
    name: Name
    share: float  # of the fill


class Outage(Struct, gc=False):
    """A fill that the trace will soon have lost: some of its estimates, and what they came from."""

    count: int
    start: float  # the times of the real samples on either side
    end: float
    covariates: list[Covariate]
    error_ratio: float | None  # that was expected, over a straight line's
    times: Doubles  # evenly spread
    values: Doubles
    stderr: Doubles


class Trace(Struct, gc=False):
    """Holds the recent samples with their standard errors. Both are NaN in a gap left open."""

    values: Doubles = field(default_factory=Doubles)
    stderr: Doubles = field(default_factory=Doubles)
    covariates: Sequence[Covariate] = ()  # of the last fill that had any
    gain: float = 1.0  # the error of the recent fills over what it would be without covariates
    outage: Outage | None = None

    @property
    def readings(self) -> Floats:
        """The real samples, without the outlying ones."""
        readings: Floats = np.frombuffer(self.values)[np.frombuffer(self.stderr) == REAL]
        return readings

    @property
    def is_smooth(self) -> bool:
        """Whether the readings lie much nearer to the one before than to their mean."""
        real = self.readings / _SCALE
        if len(real) < _FEWEST_SMOOTH:
            return False
        return bool(np.abs(np.diff(real)).mean() < _SMOOTH_STEP * np.abs(real - real.mean()).mean())

    def add_real(self, values: "array[float]") -> None:
        self.values.extend(values)
        self.stderr.extend(_ONE_REAL * len(values))

    def mark(self, back: int, old: float, new: float) -> None:
        """Of the samples with the `old` mark, give a new one to the one so many from the last."""
        places = [at for at, mark in enumerate(self.stderr) if mark == old]
        if back < len(places):
            self.stderr[places[-1 - back]] = new

    def add_lost(self, count: int) -> None:
        self.values.extend(lost := _ONE_LOST * count)
        self.stderr.extend(lost)

    def trim(self, kept: int) -> None:
        del self.values[:-kept], self.stderr[:-kept]

    def replace_lost(self, values: list[float], stderr: list[float]) -> None:
        """Put estimates in the place of the last samples."""
        if shown := min(len(values), len(self.values)):
            self.values[-shown:] = array("d", values[-shown:])
            self.stderr[-shown:] = array("d", stderr[-shown:])

    def note_sources(self, blend: Blend, start: float, end: float) -> None:
        """Keep what the last estimates came from. They lie between these two times."""
        count, covariates = len(blend.fill.values), [*starmap(Covariate, blend.covariates.items())]
        share = count / (count + _GAIN_SAMPLES) if self.covariates else 1.0
        self.gain += share * (blend.gain - self.gain)
        if covariates or self.gain > _NO_GAIN:
            self.covariates = covariates or ()
        if KEPT_LENGTHS[-1] < count <= len(self.values):
            shown = np.linspace(0, count - 1, min(count, _OUTAGE_POINTS)).round().astype(int)
            times = Doubles(start + (end - start) / (count + 1) * (shown + 1))
            values = Doubles(self.values[at - count] for at in shown)
            stderr = Doubles(self.stderr[at - count] for at in shown)
            self.outage = Outage(count, start, end, covariates, blend.ratio, times, values, stderr)

    def with_covariates(self, own: Report) -> Report:
        """A channel's report, amended for the share that covariates have had in recent fills."""
        if not (self.covariates and own.weights):
            return own
        shares: dict[str, float] = defaultdict(float)
        for covariate in self.covariates:
            shares[DAILY if covariate.name in CYCLES else NEIGHBOURS] += covariate.share
        rest = 1 - sum(shares.values())
        weights = {name: rest * share for name, share in own.weights.items()} | shares
        return Report(weights, own.error and own.error * self.gain, own.linear_error)
