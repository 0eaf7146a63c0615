"""Settle one sample: lay out the slots up to it, and fill every gap that it closes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby, islice, repeat

from streamfill.settings.model import StreamSettings
from streamfill.streams.fields.series import Series
from streamfill.streams.sample import Estimate, Lost, Sample, Slot
from streamfill.streams.timing.timeline import Timeline

Future = Callable[[], list[Sample]]  # the samples after the one being settled, their gaps judged


def lost_between(
    before: Sample, after: Sample, timeline: Timeline, copied: list[str]
) -> Iterator[Lost]:
    """The messages lost between two samples, evenly spaced."""
    parts = after.lost + 1
    for part in range(1, parts):
        # Counted back from the newer arrival, so that a step of the wall clock does no harm.
        lost = Lost(after.wall - (after.arrival - before.arrival) * (parts - part) / parts, copied)
        if before.count is not None:
            count = before.count + (after.position - before.position) * part // parts
            modulus = timeline.counter.modulus
            lost.sequence, lost.count = timeline.sequence, count % modulus if modulus else count
        if before.time_ns is not None and after.time_ns is not None:
            time_ns = before.time_ns + (after.time_ns - before.time_ns) * part // parts
            lost.time, lost.time_ns = timeline.time, time_ns - timeline.shift_ns
            lost.resolution_ns = timeline.cadence.resolution_ns
        yield lost


@dataclass(slots=True)
class Settlement:
    """`trail` ends with the slots lost before `sample`, and then its own."""

    sample: Sample
    trail: list[Slot]
    future: Future
    settings: StreamSettings
    may_fill: bool
    filled: int = 0  # values
    left_open: dict[str, int] = field(default_factory=dict)  # samples, by field

    def take(self, name: str, series: Series) -> None:
        lost = self.sample.lost
        value = self.sample.numbers.get(name, ())
        if isinstance(value, list):
            self._take_block(name, series, value)
        elif isinstance(value, tuple):  # absent is not missing: the field may be gone for good
            series.leave_open(0 if series.width else lost + 1)
            series.cut()
        elif value is None:
            series.leave_open(lost + 1)
            if series.last is not None:
                series.open += lost + 1
        else:
            series.leave_open(lost)
            if (count := series.open + lost) and series.last is not None:
                estimates = self._fill(name, series, count, [value], 1)
                for slot, estimate in zip(self.trail[-1 - count :], estimates, strict=False):
                    slot.estimates[name] = estimate
            series.add(value)

    def _fill(
        self, name: str, series: Series, count: int, rest: list[float | None], width: int
    ) -> list[Estimate]:
        estimates = None
        if self.may_fill and count <= self.settings.max_gap:
            ahead = list(islice(chain(rest, self._ahead(name, width)), self.settings.lookahead))
            estimates = series.fill(count, ahead, self.settings) if ahead else None
        if estimates is None:
            self.left_open[name] = self.left_open.get(name, 0) + count
            series.cut()
            return []
        self.filled += count
        return estimates

    def _ahead(self, name: str, width: int) -> Iterator[float | None]:
        for sample in self.future():
            if sample.broken:
                return
            yield from repeat(None, sample.lost * width)
            value = sample.numbers.get(name)
            yield from value if isinstance(value, list) else [value] * width

    def _take_block(self, name: str, series: Series, block: list[float | None]) -> None:
        lost, width = self.sample.lost, len(block)
        if lost and width != series.width:  # how many samples were lost is anyone's guess
            self.left_open[name] = lost * width
            series.cut()
        series.width = width
        lost = 0 if series.last is None else lost
        if not lost and None not in block:
            return series.add_block(block)  # type: ignore[arg-type]
        samples = [None] * (lost * width) + block
        estimates: list[Estimate | None] = []
        for missing, group in groupby(samples, lambda value: value is None):
            run = list(group)
            found = []
            if not missing:
                series.add_block(run)  # type: ignore[arg-type]
            else:
                series.leave_open(len(run))
                if series.last is not None:
                    rest = samples[len(estimates) + len(run) :]
                    found = self._fill(name, series, len(run), rest, width)
            estimates += found or [None] * len(run)
        for at, slot in enumerate(self.trail[-1 - lost :]):
            if any(part := estimates[at * width : (at + 1) * width]):
                slot.estimates[name] = _joined(part)
        return None


def _joined(part: list[Estimate | None]) -> Estimate:
    """One estimate for a block, with the root mean square of its samples' errors."""
    found = [estimate for estimate in part if estimate]
    errors = [estimate.stderr for estimate in found if estimate.stderr is not None]
    known = len(errors) == len(found)
    stderr = float(f"{math.hypot(*errors) / math.sqrt(len(errors)):.3g}") if known else None
    digits = [str(estimate.digits) if estimate else "" for estimate in part]
    return Estimate(digits, stderr, found[0].method)
