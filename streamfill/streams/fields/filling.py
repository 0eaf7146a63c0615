"""Take one settled sample through every series, and fill each gap that it closes."""

import math
from collections.abc import Callable
from itertools import groupby

from msgspec import Struct

from streamfill.engine.context.readings import Name
from streamfill.engine.options import LONGEST_RUN, MAX_GAP
from streamfill.streams.call import Call
from streamfill.streams.fields.series import OpenGap, Series
from streamfill.streams.sample import Estimate, Sample


class Filling(Struct, gc=False):
    """Holds the sample, and what came of it for each field."""

    sample: Sample
    later: Callable[[], list[Sample]]  # the samples after it, their gaps judged
    call: Call
    may_fill: bool
    period_s: float | None  # between messages
    full_name: Callable[[str], Name]
    # For a run of settled samples, lost or real, that ends with this one.
    estimates: dict[str, list[Estimate | None]] = {}
    filled: int = 0  # values
    longest: int = 0  # of the runs that were filled, in messages
    fillable: float | None = None  # see `appraise`
    left_open: dict[str, int] = {}  # samples, by field
    _later: list[Sample] | None = None

    def take(self, name: str, series: Series) -> None:
        lost = self.sample.lost
        if name not in self.sample.numbers:  # absent is not missing: it may be gone for good
            series.show_open(0 if series.width else lost + 1)
            series.cut()
        elif isinstance(value := self.sample.numbers[name], list):
            self._take_block(name, series, value)
        elif value is None:
            series.miss(lost + 1)
            if not self.may_fill:  # so nothing waits for it
                series.cut()
        else:
            series.miss(lost)
            if series.open and (found := self._fill(name, series, series.open, [value], 1)):
                self.estimates[name] = [*found, None]
            series.add_run([value], self.sample.time_s, self.sample.time_s)

    def _fill(
        self, name: str, series: Series, count: int, rest: list[float | None], width: int
    ) -> list[Estimate]:
        estimates = None
        if self.may_fill and count > self._max_gap(width):
            self.appraise(name, series, count)
        elif self.may_fill and self.call.spend(min(count, LONGEST_RUN)):
            gap = self._open_gap(name, count, rest, width)
            estimates = series.fill(gap, self.call.settings) if gap.ahead else None
        if estimates is None:
            self.left_open[name] = self.left_open.get(name, 0) + count
            series.cut()
            return []
        self.filled += count
        self.longest = max(self.longest, count // width)
        return estimates

    def appraise(self, name: str, series: Series, count: int) -> None:
        """Find out whether a gap that is longer than `max_gap` could have been filled well.

        If so, `fillable` is its error over a straight line's. One such field is enough.
        """
        call, value = self.call, self.sample.numbers.get(name)
        if self.fillable is not None or count > MAX_GAP or type(value) is not float:
            return
        if series.track and call.allowances.may_appraise(call.moment.wall):
            self.fillable = series.appraise(self._open_gap(name, count, [value], 1), call.settings)

    def _max_gap(self, width: int) -> int:
        return self.call.settings.longest_gap(self.period_s and self.period_s / width)

    def _open_gap(self, name: str, count: int, rest: list[float | None], width: int) -> OpenGap:
        settings = self.call.settings
        ahead = self._ahead(name, rest, width, settings.lookahead)
        neighbours = self.call.neighbourhood.of(self.full_name(name), settings.neighbours)
        return OpenGap(count, ahead, self.sample.time_s, neighbours)

    def _ahead(
        self, name: str, rest: list[float | None], width: int, count: int
    ) -> list[float | None]:
        """The `rest` of this sample and the values of the later ones, up to `count` in all."""
        ahead = rest[:count]
        if self._later is None and len(ahead) < count:
            self._later = self.later()
        for sample in self._later or ():
            if sample.broken or len(ahead) >= count:
                break
            if sample.lost:
                ahead += [None] * min(sample.lost * width, count)
            value = sample.numbers.get(name)
            if width == 1 and type(value) is float:
                ahead.append(value)
            else:
                ahead += value if isinstance(value, list) else [value] * width
        return ahead[:count]

    def _take_block(self, name: str, series: Series, block: list[float | None]) -> None:
        lost, width = self.sample.lost, len(block)
        # With another width, how many samples were lost is anyone's guess.
        if lost and (width != series.width or lost * width > self._max_gap(width)):
            if series.last is not None or width != series.width:
                self.left_open[name] = lost * width
            series.show_open(min(lost, 1) * width)
            series.cut()
        lost = 0 if series.last is None else lost
        estimates = self._fill_runs(name, series, [None] * (lost * width) + block, width)
        if any(estimates):
            starts = range(0, len(estimates), width)
            self.estimates[name] = [_joined(estimates[at : at + width]) for at in starts]
        series.end_block(width, self.call.settings)

    def _fill_runs(
        self, name: str, series: Series, samples: list[float | None], width: int
    ) -> list[Estimate | None]:
        if None not in samples:
            series.add_block(samples)  # type: ignore[arg-type]
            return []
        estimates: list[Estimate | None] = []
        for missing, group in groupby(samples, lambda value: value is None):
            run, found = list(group), []
            if not missing:
                series.add_block(run)  # type: ignore[arg-type]
            else:
                series.show_open(len(run))
                if series.last is not None:
                    end = len(estimates) + len(run)
                    rest = samples[end : end + self.call.settings.lookahead]
                    found = self._fill(name, series, len(run), rest, width)
            estimates += found or [None] * len(run)
        return estimates


def _joined(part: list[Estimate | None]) -> Estimate | None:
    """One estimate for a block, with the root mean square of its samples' errors."""
    if not (found := [estimate for estimate in part if estimate]):
        return None
    errors = [math.inf if each.stderr is None else each.stderr for each in found]
    stderr = float(f"{math.hypot(*errors) / math.sqrt(len(errors)):.3g}")
    digits = [str(estimate.digits) if estimate else "" for estimate in part]
    return Estimate(digits, stderr if stderr < math.inf else None, found[0].method)
