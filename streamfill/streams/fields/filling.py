"""Take one settled sample through every series, and fill each gap that it closes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby

from msgspec import Struct

from streamfill.engine.context.readings import Name
from streamfill.engine.driver import OpenGap
from streamfill.engine.options import LINE_MS, MAX_GAP, SAMPLES_A_SHORT_GAP, SEARCH_MS
from streamfill.streams.context import Context
from streamfill.streams.fields.series import Series
from streamfill.streams.records import Batch, Estimate, Sample


class Filling(Struct, gc=False):
    """Holds the sample, and what came of it for each field."""

    sample: Sample
    later: Callable[[], list[Batch]]  # the look-ahead, its gaps judged
    context: Context
    may_fill: bool
    period_s: float | None  # between messages
    full_name: Callable[[str], Name]
    kept: int  # samples before this one that can still be sent with estimates
    held: Sequence[str] = ()  # fields that keep their values across a gap
    # For a run of settled samples, lost or real, that ends with this one.
    estimates: dict[str, list[Estimate | None]] = {}
    filled: int = 0  # values
    longest: int = 0  # of the runs that were filled, in messages
    fillable: float | None = None  # see `appraise`
    left_open: dict[str, int] = {}  # samples, by field
    _later: list[Batch] | None = None

    def take(self, name: str, series: Series, lost: int) -> None:
        if name not in self.sample.numbers:
            skip(series, lost + 1)
        elif isinstance(value := self.sample.numbers[name], list):
            self._take_block(name, series, value, lost)
        elif value is None:
            series.miss(lost + 1)
            if not self.may_fill:  # so nothing waits for it
                series.cut()
        else:
            is_given_up = series.open > self.kept  # `max_gap` was smaller then
            series.miss(lost)
            if is_given_up and series.open <= self._max_gap(1):
                self._leave_open(name, series, series.open)
            if series.open and (found := self._fill(name, series, series.open, [value], 1)):
                self.estimates[name] = [*found, None]
            series.add_run([value], self.sample.time_s, self.sample.time_s)

    def _fill(
        self, name: str, series: Series, count: int, rest: list[float | None], width: int
    ) -> list[Estimate]:
        estimates = None
        if self.may_fill and count > self._max_gap(width):
            if self.fillable is None:  # one such field is enough
                self.fillable = self.appraise(name, series, count)
        elif self.may_fill and self.context.spend(LINE_MS * (1 + count / SAMPLES_A_SHORT_GAP)):
            gap = self._open_gap(name, count, rest, width)
            if gap.ahead:
                estimates = series.fill(gap, self.context.settings, holds=name in self.held)
            self.context.note_settled()
        if estimates is None:
            self._leave_open(name, series, count)
            return []
        self.filled += count
        self.longest = max(self.longest, count // width)
        return estimates

    def _leave_open(self, name: str, series: Series, count: int) -> None:
        self.left_open[name] = self.left_open.get(name, 0) + count
        series.cut()

    def appraise(self, name: str, series: Series, count: int) -> float | None:
        """A gap's error over a straight line's, if only `max_gap` kept it from a good fill."""
        context, value = self.context, self.sample.numbers.get(name)
        if count > MAX_GAP or type(value) is not float or not series.has_past:
            return None
        if not context.shared.budget.take_from_savings(SEARCH_MS):
            return None
        return series.appraise(self._open_gap(name, count, [value], 1), context.settings)

    def _max_gap(self, width: int) -> int:
        return self.context.settings.longest_gap(self.period_s and self.period_s / width)

    def _open_gap(self, name: str, count: int, rest: list[float | None], width: int) -> OpenGap:
        settings = self.context.settings
        ahead = self._ahead(name, rest, width, settings.lookahead)
        neighbours = self.context.shared.neighbourhood.of(self.full_name(name), settings.neighbours)
        affords = partial(self.context.affords, self.sample.arrival)
        return OpenGap(count, ahead, self.sample.time_s, neighbours, affords)

    def _ahead(
        self, name: str, rest: list[float | None], width: int, count: int
    ) -> list[float | None]:
        """The `rest` of this sample and the values of the later ones, up to `count` in all."""
        ahead = rest[:count]
        if self._later is None and len(ahead) < count:
            self._later = self.later()
        for batch in self._later or ():
            if batch.first.broken or len(ahead) >= count:
                break
            ahead += [None] * min(batch.first.lost * width, count)
            values = batch.values(name)
            if isinstance(values[0], list):  # a block is always a batch of its own
                ahead += values[0]
            else:
                ahead += values * width
        return ahead[:count]

    def _take_block(self, name: str, series: Series, block: list[float | None], lost: int) -> None:
        width = len(block)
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
        series.end_block(width, self.context.settings)

    def _fill_runs(
        self, name: str, series: Series, samples: list[float | None], width: int
    ) -> list[Estimate | None]:
        if None not in samples:
            series.add_run(samples, 0.0, 0.0)  # type: ignore[arg-type]
            return []
        estimates: list[Estimate | None] = []
        for missing, group in groupby(samples, lambda value: value is None):
            run, found = list(group), []
            if not missing:
                series.add_run(run, 0.0, 0.0)  # type: ignore[arg-type]
            else:
                series.show_open(len(run))
                if series.last is not None:
                    end = len(estimates) + len(run)
                    rest = samples[end : end + self.context.settings.lookahead]
                    found = self._fill(name, series, len(run), rest, width)
            estimates += found or [None] * len(run)
        return estimates


def skip(series: Series, samples: int) -> None:
    """Pass samples that lack the field. Absent is not missing: it may be gone for good."""
    series.show_open(0 if series.width else samples)
    series.cut()


def _joined(part: list[Estimate | None]) -> Estimate | None:
    """One estimate for a block, with the root mean square of its samples' errors."""
    if not (found := [estimate for estimate in part if estimate]):
        return None
    errors = [math.inf if each.stderr is None else each.stderr for each in found]
    stderr = float(f"{math.hypot(*errors) / math.sqrt(len(errors)):.3g}")
    digits = [str(estimate.digits) if estimate else "" for estimate in part]
    return Estimate(digits, stderr if stderr < math.inf else None, found[0].method)
