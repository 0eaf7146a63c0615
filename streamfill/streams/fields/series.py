"""One numeric field: what kind of number it is, and the parts that learn from its samples.

Its `format` learns from each value as it is read. Once a sample's place is settled, its `movement`
learns from it, its `driver` takes it to the engine, and its `trace` keeps it for display. In place
of an outlying reading the engine gets the last good one, amended once the doubt is settled.
"""

import math
from array import array
from collections.abc import Sequence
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
from streamfill.jit.arrays import Floats
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.detect import sentinels
from streamfill.streams.fields import dial, holes, outliers
from streamfill.streams.fields.dial import Dial
from streamfill.streams.fields.edges import Edges
from streamfill.streams.fields.number_format import NumberFormat
from streamfill.streams.fields.outliers import Doubts, Limits, Suspect
from streamfill.streams.fields.trace import OUTLYING, REAL, Trace
from streamfill.streams.records import Estimate

_TRACE_BLOCK = 512  # samples of a block kept for display
_WIDEST_CODES = 4  # the span of an integer that may be a code
# Steps that it takes to show that a series may count, or is steady.
_MAY_COUNT, _STEADY = 3, 8
_RISES_A_FALL = 8  # at least, in a total


class Series(Struct, gc=False):
    """Holds what a field's name and settings say, its newest reading, and its parts."""

    rules: FieldSettings
    hint: str | None  # the kind that its name suggests
    dial: Dial | None = None  # if that is an angle
    physical: bool = False  # its name is a physical quantity's
    last: float | None = None  # the newest settled reading; None where nothing can lean on it
    open: int = 0  # samples lost since then
    width: int = 0  # of the last block
    format: NumberFormat = field(default_factory=NumberFormat)
    movement: Movement = field(default_factory=Movement)
    driver: Driver = field(default_factory=Driver)
    trace: Trace = field(default_factory=Trace)
    doubts: Doubts = field(default_factory=Doubts)
    untold: list[Suspect] = []  # until `take_suspects`

    # What it is

    @property
    def kind(self) -> str:
        if self.rules.kind:
            return self.rules.kind
        if self.hint == "state" and self.format.decimals == 0:
            return "state"
        if self.dial and not self.dial.distrust:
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

    @property
    def is_total(self) -> bool:
        """Whether it is a counter by its settings, or by its name and a record of rising."""
        rises = self.movement.rises >= _RISES_A_FALL * self.movement.falls + _MAY_COUNT
        return self.kind == "counter" and (rises or bool(self.rules.kind))

    @property
    def _is_a_detected_gauge(self) -> bool:
        return self.kind == "gauge" and not (self.width or self.rules.kind)

    def find_holes(self, recent: Floats) -> holes.Holes | None:
        """The ranges in which its readings never fall."""
        if not self._is_a_detected_gauge:
            return None
        measures = self.physical or not self.format.integer
        return holes.find(recent, self.format.digit, measures=measures)

    def is_sentinel(self, value: float) -> bool:
        """Whether a number is, by its look, none of its readings, and its rules do not say."""
        lowest, highest = self.format.lowest, self.format.highest
        return self.kind != "state" and sentinels.is_sentinel(value, lowest, highest, self.rules)

    # Learning

    def read_run(self, values: Sequence[float | None]) -> list[Any]:
        """Learn how raw values are written. Gives floats, and None for what counts as lost."""
        return self.format.read(values, self.rules)

    def read_column(self, values: Sequence[float]) -> Sequence[float]:
        """As `read_run`, for the values of expected readings, none of which counts as lost."""
        return self.format.read_column(values, self.rules)

    def add_run(self, values: Sequence[float], first_time: float, last_time: float) -> None:
        """Settle real samples that follow one another. A block's times are not used."""
        samples = array("d", values)
        if self.rules.kind == "block":
            self.trace.add_real(samples)
            self.driver.extend_untimed(samples)
            self.last, self.open = samples[-1], 0
            return
        before, levels = self.movement, samples
        if self.dial:
            known = replace(self.dial)
            self._extend_dial(self.dial, samples)
            levels = self._levels(samples)
        after = before.after(self.last, levels, self.open + 1)
        is_unusual = outliers.may_hold_one(before, after) or before.steps < outliers.YOUNG
        is_unusual |= after.falls > before.falls and self.hint == "counter" and self._may_be_total()
        if self.dial and (known.radians, known.distrust) != (self.dial.radians, self.dial.distrust):
            is_unusual = True
        if is_unusual or self.doubts.readings:
            self.dial = self.dial and known
            for value in values:
                self._add_one(value, first_time, last_time)
        else:
            if self.doubts.suspects:
                self.format.cover(samples)
            self.trace.add_real(samples)
            self.driver.extend(levels, first_time, last_time)
            self.movement, self.last, self.open = after, levels[-1], 0

    def take_suspects(self) -> list[Suspect]:
        """Those that have been found since the last call."""
        found, self.untold = self.untold, []
        return found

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
        self.doubts.clear()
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

    def _add_one(self, value: float, first_time: float, last_time: float) -> None:
        """Settle a reading that may be outlying, or may decide on those that were."""
        self._review([value], is_final=False)
        samples, last = array("d", [value]), self.last
        self.trace.add_real(samples)
        self.format.cover(samples)
        if self.dial:
            self._extend_dial(self.dial, samples)
        if last is not None and (
            self.doubts.readings or self._limits(last).is_outlying(last, value, self.open + 1)
        ):
            self.doubts.add(value, self.open + 1)
            self.trace.mark(0, REAL, OUTLYING)
            levels = array("d", [last])
        else:
            levels = self._levels(samples)
            self.movement = self.movement.after(last, levels, self.open + 1)
        self.driver.extend(levels, first_time, last_time)
        self.last, self.open = levels[0], 0
        if self.movement.steps <= outliers.YOUNG and not self.doubts.readings:
            self._review_the_first()

    def _review(self, later: Sequence[float], *, is_final: bool) -> None:
        """Decide on the readings in doubt, by these later ones. If `is_final`, no more can help."""
        doubted, samples, last = self.doubts.readings, self.doubts.samples, self.last
        if not doubted or last is None:
            return
        limits = self._limits(last)
        count = limits.count_suspects(last, [*doubted, *later], samples + self.open)
        if count is None and not is_final:
            return
        self.doubts.clear()
        if count:
            back = self._levels(array("d", [later[count - len(doubted)]]))[0]
            slope = (back - last) / (samples + self.open + count)
            self.driver.amend([last + slope * (samples + at) for at in range(len(doubted))])
            self._reject([limits.suspect(last, value) for value in doubted])
        else:
            levels = self._levels(array("d", doubted))
            self.driver.amend(levels)
            self.movement, self.last = self.movement.after(last, levels, samples), levels[-1]
            for _ in doubted:
                self.trace.mark(0, OUTLYING, REAL)

    def _review_the_first(self) -> None:
        """They came before anything was known. If one of them was a suspect, start without it."""
        if self.kind not in ("gauge", "counter") or self.holds_dates:
            return
        readings = self.trace.readings.tolist()
        if (at := outliers.among_the_first(readings, self.format.digit)) is not None:
            self.trace.mark(len(readings) - 1 - at, REAL, OUTLYING)
            self._reject([Suspect(readings.pop(at), "spike")])
            self.movement = Movement().after(None, array("d", readings), 1)
            self.driver.restart(self.last)

    def _reject(self, suspects: list[Suspect]) -> None:
        self.doubts.count(suspects)
        self.untold += suspects
        is_alone = self.trace.stderr.count(OUTLYING) <= len(suspects)  # else it is a habit
        if is_alone and len(recent := self.trace.readings):
            for suspect in suspects:
                self.format.retract(suspect.value, recent)

    def _limits(self, last: float) -> Limits:
        """A state or a date may change by any amount."""
        reach = outliers.reach_of(self.movement, last, self.format.digit)
        is_free = self.kind == "state" or self.width or self.holds_dates
        return Limits(math.inf if is_free else reach, self.is_total, self._turn())

    def _may_be_total(self) -> bool:
        """Unlike `is_total`, this allows for the rises of a run that is yet to be settled."""
        return self.movement.falls < _MAY_COUNT or self.movement.falls < self.movement.rises / 2

    def _extend_dial(self, own: Dial, samples: "array[float]") -> None:
        is_small = dial.could_be_radians(self.format.lowest, self.format.highest)
        own.extend(samples, self.rules, may_be_radians=is_small and not self.rules.kind)

    def _levels(self, samples: "array[float]") -> "array[float]":
        """Readings as the engine is to see them. An angle does not jump as it passes north."""
        turn = self._turn()
        return dial.unwrapped(samples, self.last, turn) if turn else samples

    def _turn(self) -> float | None:
        return self.dial.turn(self.rules) if self.dial and self.kind == "angle" else None

    # Estimating

    def fill(
        self, gap: OpenGap, settings: StreamSettings, *, holds: bool = False
    ) -> list[Estimate] | None:
        """Estimate the last samples left open. None if its edges allow no estimate."""
        readings = [value for value in gap.ahead if value is not None]
        self._review(readings, is_final=True)
        if (edges := self._edges(gap)) is None:
            return None
        blend = self.driver.fill(replace(gap, ahead=edges.ahead), self._options(settings))
        fill = edges.heed_jump(edges.keep_rising(blend.fill), settings.method)
        # An angle's are as they were sent, and not as the engine sees them.
        ahead = readings if self.dial else edges.ahead[edges.ahead == edges.ahead]
        recent = np.concatenate((self.trace.readings, ahead))
        if holds and settings.method == "auto" and not self.rules.kind:
            fill = edges.hold(fill)
        elif settings.method == "auto" and self._is_a_detected_gauge:
            if found := self.find_holes(recent):
                fill = found.confine(fill, edges)
            else:
                fill = holes.saturate(fill, recent, self.format.lowest, self.format.highest)
        self.format.forget(recent)
        scale = self.dial.scale(recent, self.rules) if self.dial and self._turn() else None
        values, stderr = self.format.fit(fill, self.rules, scale)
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

    def screen(self, later: Sequence[float]) -> Sequence[float | None]:
        """Readings that are yet to be settled, with None for those that nothing confirms."""
        if self.last is None:
            return later
        return self._limits(self.last).screen(self.last, later, self.open + 1)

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
        screened = self._limits(self.last).screen(self.last, list(gap.ahead), gap.length + 1)
        ahead = np.array(screened, np.float64)
        if turn := self._turn():
            real = ~np.isnan(ahead)
            ahead[real] = np.unwrap([self.last, *ahead[real]], period=turn)[1:]
        after = ahead.item(0)
        if screened[0] is None:  # aim at the next good reading, if one has come
            at = int(np.argmin(np.isnan(ahead)))
            share = (gap.length + 1) / (gap.length + 1 + at)
            ahead[0] = self.last + share * (ahead[at] - self.last) if at else self.last
            after = ahead.item(0) if at else self._levels(array("d", [gap.ahead[0]]))[0]
        known = self.kind, bool(self.rules.kind), self.holds_dates, self.movement, self.format
        edges = Edges(self.last, after, ahead, *known)
        return None if edges.show_a_reset else edges
