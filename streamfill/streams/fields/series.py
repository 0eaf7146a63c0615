"""One numeric field: what kind of number it is, and the parts that learn from its samples.

Its `format` learns from each value as it is read. Once a sample's place is settled, its `movement`
learns from it, its `driver` takes it to the engine, and its `trace` keeps it for display.
"""

import math
from array import array
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from streamfill.engine.channel import Report
from streamfill.engine.context.blending import Blend
from streamfill.engine.context.directory import Directory
from streamfill.engine.context.readings import Name, Readings
from streamfill.engine.driver import Driver, OpenGap, Options
from streamfill.engine.movement import Movement
from streamfill.formats import timestamps
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.detect import sentinels
from streamfill.streams.fields.edges import Edges
from streamfill.streams.fields.number_format import NumberFormat
from streamfill.streams.fields.trace import Trace
from streamfill.streams.records import Estimate

_TRACE_BLOCK = 512  # samples of a block kept for display
_TURN_TOLERANCE = 0.01  # a compass whose readings end at 359 still turns at 360
_WIDEST_CODES = 4  # the span of an integer that may be a code
# Steps that it takes to show that a series may count, or is steady.
_MAY_COUNT, _STEADY = 3, 8


class Series(Struct, gc=False):
    """Holds what a field's name and settings say, its newest reading, and the four parts."""

    rules: FieldSettings
    hint: str | None  # the kind that its name suggests
    radians: bool = False
    physical: bool = False  # its name is a physical quantity's
    last: float | None = None  # the newest settled reading; None where nothing can lean on it
    open: int = 0  # samples lost since then
    width: int = 0  # of the last block
    format: NumberFormat = field(default_factory=NumberFormat)
    movement: Movement = field(default_factory=Movement)
    driver: Driver = field(default_factory=Driver)
    trace: Trace = field(default_factory=Trace)

    # What it is

    @property
    def kind(self) -> str:
        if self.rules.kind:
            return self.rules.kind
        if self.hint == "state" and self.format.decimals == 0:
            return "state"
        if self.hint == "angle" and self._is_within_a_turn():
            return "angle"
        if self.hint == "counter" and self.movement.seldom_falls and self.format.lowest >= 0:
            return "counter"
        return "gauge"

    @property
    def holds_dates(self) -> bool:
        if self.physical or self.hint == "counter":
            return False
        return timestamps.is_date(self.format.lowest) and timestamps.is_date(self.format.highest)

    @property
    def could_measure(self) -> bool:
        """Whether it is no state, switch or date."""
        is_binary = self.format.integer and (self.format.lowest, self.format.highest) == (0, 1)
        is_a_switch = is_binary and not self.physical
        return self.kind != "state" and not (is_a_switch or self.holds_dates)

    @property
    def enumerates(self) -> bool:
        """Whether it is whole and unnamed, and has taken few values or only ever gone up by one."""
        few = self.format.highest - self.format.lowest <= _WIDEST_CODES
        counts = self.movement.singles == self.movement.steps >= _MAY_COUNT
        return self.format.integer and not self.physical and (few or counts)

    @property
    def steady_at(self) -> float | None:
        """The one value that it has had for some time, if that is all it has had."""
        is_steady = self.movement.steps >= _STEADY and not self.has_varied
        return self.format.lowest if is_steady else None

    @property
    def has_varied(self) -> bool:
        return self.format.lowest < self.format.highest

    @property
    def is_smooth(self) -> bool:
        return self.trace.is_smooth

    def is_sentinel(self, value: float) -> bool:
        """Whether a number is, by its look, none of its readings, and its rules do not say."""
        lowest, highest = self.format.lowest, self.format.highest
        return self.kind != "state" and sentinels.is_sentinel(value, lowest, highest, self.rules)

    # Learning

    def read_run(self, values: Iterable[float | None]) -> list[Any]:
        """Learn how raw values are written. Gives floats, and None for what counts as lost."""
        return self.format.read(values, self.rules)

    def read_column(self, values: Sequence[float]) -> Sequence[float]:
        """As `read_run`, for the values of expected readings, none of which counts as lost."""
        return self.format.read_column(values, self.rules)

    def add_run(self, values: Sequence[float], first_time: float, last_time: float) -> None:
        """Settle real samples that follow one another. A block's times are not used."""
        samples = array("d", values)
        self.trace.add_real(samples)
        if self.rules.kind == "block":
            self.driver.extend_untimed(samples)
        else:
            if self.hint == "angle" and self.kind == "angle":
                levels = [*accumulate(values, self._unwrapped, initial=self.last)]
                samples = array("d", levels[-len(values) :])
            self.movement = self.movement.after(self.last, samples, self.open + 1)
            self.driver.extend(samples, first_time, last_time)
        self.last, self.open = samples[-1], 0

    def end_block(self, width: int, settings: StreamSettings) -> None:
        self.width = width
        self.feed(settings)
        self.trim(_TRACE_BLOCK)

    def trim(self, shown: int) -> None:
        self.trace.trim(_TRACE_BLOCK if self.width else shown)

    def miss(self, count: int) -> None:
        """Settle samples that have no value. If there is a real one before, a gap is open."""
        self.trace.add_lost(count)
        if self.last is not None:
            self.open += count

    def show_open(self, count: int) -> None:
        """Show samples as lost. `fill` may yet replace them."""
        self.trace.add_lost(count)

    def cut(self) -> None:
        """Nothing will be estimated across this point."""
        self.driver.cut()
        self.last, self.open = None, 0

    def feed(self, settings: StreamSettings) -> None:
        """Have the engine learn from the samples settled so far."""
        self.driver.feed(self._options(settings))

    def adopt(self, rules: FieldSettings) -> bool:
        """Take new rules. False if its kind changes, or a reading so far may have broken them."""
        same_kind, self.rules = rules.kind == self.rules.kind, rules
        lowest, highest = self.format.lowest, self.format.highest
        within = not (rules.excludes(lowest) or rules.excludes(highest))
        sentinel = any(lowest <= value <= highest for value in rules.missing)
        return same_kind and within and not sentinel

    def unlearn(self) -> None:
        """Start a new engine from the last reading, so that a gap right after it is filled."""
        if self.open:
            self.last, self.open = None, 0
        self.driver.restart(self.last)

    # Estimating

    def fill(self, gap: OpenGap, settings: StreamSettings) -> list[Estimate] | None:
        """Estimate the last samples left open. None if its edges allow no estimate."""
        if (edges := self._edges(gap)) is None:
            return None
        blend = self.driver.fill(replace(gap, ahead=edges.ahead), self._options(settings))
        fill = edges.heed_jump(edges.keep_rising(blend.fill), settings.method)
        turn = self._turn() if edges.kind == "angle" else None
        values, stderr = self.format.fit(fill, self.rules, turn)
        self.trace.replace_lost(values, stderr)
        if self.has_past:
            sources = blend if fill.method == blend.fill.method else Blend(fill, {})
            self.trace.note_sources(sources, self.driver.last_time, gap.end_time)
        return [
            Estimate(self.format.digits(value), error if error < math.inf else None, fill.method)
            for value, error in zip(values, stderr, strict=True)
        ]

    def appraise(self, gap: OpenGap, settings: StreamSettings) -> float | None:
        """The error that a fill would have had over a straight line's, if it would be good."""
        if not self.can_inform or (edges := self._edges(gap)) is None:
            return None
        return self.driver.appraise(replace(gap, ahead=edges.ahead), self._options(settings))

    def self_test(self) -> Report:
        """The share of each method in its fills, and their tested error beside a line's."""
        return self.trace.with_covariates(self.driver.report())

    # Informing other series

    @property
    def has_past(self) -> bool:
        """Whether the engine knows the times of some of its samples."""
        return self.driver.track is not None

    @property
    def last_time(self) -> float:
        """The time of the newest settled reading."""
        return self.driver.last_time

    @property
    def can_inform(self) -> bool:
        """Whether its readings may be a covariate of another series."""
        return self.has_past and self.has_varied and self.kind in ("gauge", "counter")

    def readings(self, since: float) -> Readings | None:
        """Its settled readings from this time on. None if it cannot inform others."""
        return self.driver.readings(since) if self.can_inform else None

    def sketch(self, directory: Directory, name: Name) -> None:
        """After a feed: enter it in the directory if it can inform, and keep its sketch fresh."""
        if self.can_inform:
            self.driver.sketch(directory, name)

    def _options(self, settings: StreamSettings) -> Options:
        method = "hold" if self.kind == "state" else settings.method
        return Options(method, settings.lookahead, settings.n)

    def _edges(self, gap: OpenGap) -> Edges | None:
        """None unless there is a reading on either side, with no reset between them."""
        if self.last is None or gap.ahead[0] is None:
            return None
        ahead, kind = np.array(gap.ahead, np.float64), self.kind
        if kind == "angle":
            real = ~np.isnan(ahead)
            ahead[real] = np.unwrap([self.last, *ahead[real]], period=self._turn())[1:]
        known = kind, bool(self.rules.kind), self.holds_dates, self.movement, self.format
        edges = Edges(self.last, ahead.item(0), ahead, *known)
        return None if edges.show_a_reset else edges

    def _turn(self) -> float:
        if self.rules.kind != "angle" or self.rules.max is None:
            return math.tau if self.radians else 360.0
        span = self.rules.max - (self.rules.min or 0)
        usual = (turn for turn in (360, math.tau) if abs(span / turn - 1) < _TURN_TOLERANCE)
        return next(usual, span)

    def _is_within_a_turn(self) -> bool:
        widest = max(self.format.highest, -self.format.lowest)
        return widest <= self._turn() * (1 + _TURN_TOLERANCE)

    def _unwrapped(self, last: float, value: float) -> float:
        return value + round((last - value) / self._turn()) * self._turn()
