"""One numeric field: what its readings have shown, and the engine that they feed."""

import math
import sys
from array import array
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate, filterfalse, starmap

import numpy as np
from msgspec import Struct, field

from streamfill.engine.channel import Channel
from streamfill.engine.context import blending
from streamfill.engine.context.blending import Blend
from streamfill.engine.context.estimate import KEPT_LENGTHS
from streamfill.engine.context.readings import Neighbours
from streamfill.engine.context.table import Site
from streamfill.engine.context.track import Track
from streamfill.engine.options import LONGEST_RUN
from streamfill.formats import timestamps
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.detect import sentinels
from streamfill.streams.fields import edges
from streamfill.streams.fields.movement import Movement
from streamfill.streams.fields.outage import Guide, Outage
from streamfill.streams.fields.spelling import Spelling
from streamfill.streams.packed import Doubles
from streamfill.streams.sample import Estimate

REAL = -1.0  # in a trace, the standard error of a real sample
_TRACE_BLOCK = 512  # samples of a block kept for display
_GAIN_SAMPLES = 48  # of fills, over which the gain from guides fades
_NO_GAIN = 0.98  # from here on they are no longer shown
_LARGEST = sys.float_info.max
_SCALES = {decimals: 10.0**decimals for decimals in range(16)}


class OpenGap(Struct, frozen=True, gc=False):
    """The last samples of a series, which are missing, and what may be used to estimate them."""

    length: int
    ahead: Sequence[float | None]  # starts with the real sample after them
    end_time: float  # of that one
    neighbours: Neighbours | None


class Series(Struct, gc=False):
    """Holds how a field is spelled, how it has moved, its engine, and a trace for display."""

    rules: FieldSettings
    hint: str | None  # the kind that its name suggests
    radians: bool = False
    physical: bool = False  # its name is a physical quantity's
    integer: bool = True  # how the sensor spells it
    decimals: int = 0
    quoted: bool = False
    unsigned: bool = False
    lowest: float = math.inf
    highest: float = -math.inf
    last: float | None = None  # the newest settled reading; None where nothing can lean on it
    open: int = 0  # samples lost since then
    movement: Movement = field(default_factory=Movement)
    width: int = 0  # of the last block
    unfed: Doubles = field(default_factory=Doubles)  # settled, not yet given to the engine
    channel: Channel | None = None
    trace: Doubles = field(default_factory=Doubles)  # recent values for display; NaN if open
    trace_stderr: Doubles = field(default_factory=Doubles)
    track: Track | None = None  # from the first break or feed on; a block has none
    first_time: float = 0.0  # of its first sample, which the track will start from
    last_time: float = 0.0  # of the newest settled reading
    guides: Sequence[Guide] = ()  # of the last fill that had any
    gain: float = 1.0  # the error of its recent fills over what it would be without guides
    outage: Outage | None = None

    @property
    def kind(self) -> str:
        if self.rules.kind:
            return self.rules.kind
        if self.hint == "state" and self.decimals == 0:
            return "state"
        if self.hint == "angle" and max(self.highest, -self.lowest) <= self._turn() * 1.01:
            return "angle"
        if self.hint == "counter" and self.movement.seldom_falls and self.lowest >= 0:
            return "counter"
        return "gauge"

    @property
    def holds_dates(self) -> bool:
        if self.lowest < timestamps.EARLIEST_DATE:
            return False
        dated = timestamps.is_date(self.lowest) and timestamps.is_date(self.highest)
        return dated and not self.physical and self.hint != "counter"

    @property
    def could_measure(self) -> bool:
        """It is no state, switch or date."""
        is_a_switch = self.integer and (self.lowest, self.highest) == (0, 1) and not self.physical
        return self.kind != "state" and not (is_a_switch or self.holds_dates)

    @property
    def can_guide(self) -> bool:
        """Its readings may inform another series' estimates."""
        return self.kind in ("gauge", "counter") and self.has_varied and not self.width

    @property
    def enumerates(self) -> bool:
        """It is whole and unnamed, and has taken few values or only ever gone up by one."""
        few = self.highest - self.lowest <= 4
        counts = self.movement.singles == self.movement.steps >= 3
        return self.integer and not self.physical and (few or counts)

    @property
    def steady_at(self) -> float | None:
        """The one value that it has had for some time, if that is all it has had."""
        return self.lowest if self.movement.steps >= 8 and not self.has_varied else None

    @property
    def has_varied(self) -> bool:
        return self.lowest < self.highest

    @property
    def is_smooth(self) -> bool:
        """Its recent readings lie much nearer to the one before than to their mean."""
        real = np.array(self.trace)[np.array(self.trace_stderr) == REAL] / _LARGEST**0.5
        if len(real) < 8:
            return False
        return bool(np.abs(np.diff(real)).mean() < 0.7 * np.abs(real - real.mean()).mean())

    def counts_messages(self, value: object) -> bool:
        """It has gone up by one with every message, and does so again with this value."""
        counts = self.integer and self.movement.singles >= 6 and not self.physical
        return counts and not self.open and self.last is not None and value == self.last + 1

    def is_sentinel(self, value: float) -> bool:
        """Whether a number is, by its look, none of its readings, and its rules do not say."""
        if self.lowest <= value <= self.highest or self.kind == "state":
            return False
        return sentinels.is_undeclared(value, self.rules) and sentinels.is_sentinel(
            value, self.lowest, self.highest
        )

    def read(self, value: float) -> float | None:
        """Note how a reading is spelled. None if it counts as lost."""
        if not self.lowest <= value <= self.highest:
            if not abs(value) <= _LARGEST or self.rules.excludes(value):
                return None
            self.lowest, self.highest = (
                min(self.lowest, float(value)),
                max(self.highest, float(value)),
            )
        elif value in self.rules.missing:
            return None
        if type(value) is int:
            return float(value)
        self.integer = False
        scale = _SCALES.get(self.decimals)  # the test by arithmetic is quick, and `round` is sure
        fits = scale and (value * scale + 0.5) // 1 / scale == value
        if not fits and round(value, self.decimals) != value:
            self.decimals = -int(Decimal(repr(value)).as_tuple().exponent)
        return value

    def read_run(self, values: list[float]) -> list[float]:
        """`read` for numbers of which none counts as lost. Most runs have nothing new to show."""
        scale = _SCALES.get(self.decimals)
        is_within = self.lowest <= min(values) and max(values) <= self.highest
        if scale and is_within and not (self.integer and float in map(type, values)):
            for value in values:
                if (value * scale + 0.5) // 1 / scale != value:
                    break
            else:
                return list(map(float, values))
        return list(map(self.read, values))  # type: ignore[arg-type]

    def read_spelled(self, value: float, *, quoted: bool) -> float | None:
        self.quoted = quoted
        return self.read(value)

    def note_unsigned(self) -> None:
        self.unsigned = True

    def read_block(self, block: list[float | None]) -> list[float | None]:
        return [None if value is None else self.read(value) for value in block]

    def add_run(self, values: list[float], first_time: float, last_time: float) -> None:
        """Settle real samples that follow one another."""
        if self.last is None and self.track:
            self.track.anchor(self._places, first_time, after_break=True)
        elif self.last is None:
            self.first_time = first_time
        self.last_time = last_time
        self.trace.fromlist(values)
        self.trace_stderr.fromlist([REAL] * len(values))
        levels = values if self.last is None else [self.last, *values]
        if self.hint == "angle" and self.kind == "angle":
            levels = list(accumulate(levels, lambda last, value: self._unwrapped(value, last)))
        self.movement.observe(levels, self.open + 1)
        self.unfed.fromlist(levels[-len(values) :])
        self.last, self.open = levels[-1], 0

    def add_block(self, block: list[float]) -> None:
        self.trace.extend(block)
        self.trace_stderr.extend([REAL] * len(block))
        self.unfed.extend(block)
        self.last, self.open = block[-1], 0

    def end_block(self, width: int, settings: StreamSettings) -> None:
        self.width = width
        self.feed(settings)
        self.trim(_TRACE_BLOCK)

    def trim(self, shown: int) -> None:
        shown = _TRACE_BLOCK if self.width else shown
        del self.trace[:-shown], self.trace_stderr[:-shown]

    def miss(self, count: int) -> None:
        """Settle samples that have no value. If there is a real one before, a gap is open."""
        self.show_open(count)
        if self.last is not None:
            self.open += count

    def show_open(self, count: int) -> None:
        """Show samples as lost. `fill` may yet replace them."""
        self.trace.extend([math.nan] * count)
        self.trace_stderr.extend([math.nan] * count)

    def cut(self) -> None:
        """Nothing will be estimated across this point."""
        if self.last is not None:
            self._anchor()
            self.unfed.append(math.nan)
        self.last, self.open = None, 0

    def adopt(self, rules: FieldSettings) -> bool:
        """Take new rules. False if its kind changes, or a reading so far may have broken them."""
        same_kind, self.rules = rules.kind == self.rules.kind, rules
        within = not (rules.excludes(self.lowest) or rules.excludes(self.highest))
        sentinel = any(self.lowest <= value <= self.highest for value in rules.missing)
        return same_kind and within and not sentinel

    def unlearn(self) -> None:
        """Start a new engine from the last reading, so that a gap right after it is filled."""
        self.channel, self.unfed = None, Doubles()
        self.track, self.first_time = None, self.last_time
        if self.last is None or self.open:
            self.last, self.open = None, 0
        else:
            self.unfed.append(self.last)

    def feed(self, settings: StreamSettings) -> Channel:
        if self.channel is None:
            method = self._method(settings)
            self.channel = Channel.for_any_gap(method, settings.lookahead, settings.n)
        if self.unfed:
            if self.last is not None:
                self._anchor()
            self.channel.extend(self.unfed)
            del self.unfed[:]
            if self.track:
                self.track.fold(self.channel)
        return self.channel

    def fill(self, gap: OpenGap, settings: StreamSettings) -> list[Estimate] | None:
        """Estimate the last samples left open."""
        if (before := self.last) is None or (site := self._site(gap, settings)) is None:
            return None
        ahead = list(filterfalse(math.isnan, site.ahead.tolist()))
        blend = blending.fill(site, self._method(settings))
        gradual = edges.kept_rising(self, blend.fill, before, ahead)
        values, stderr, method = edges.heeding_jumps(self, gradual, before, ahead, settings)
        found = self._spell(values.tolist(), stderr.tolist(), method)
        if self.track:
            self._remember(gap, blend if method == gradual.method else Blend(gradual, {}))
            if gap.length > LONGEST_RUN:  # the channel has a break in its place
                self.track.anchor(self._places, gap.end_time, after_break=True)
        return found

    def appraise(self, gap: OpenGap, settings: StreamSettings) -> float | None:
        """The error that a fill would have had over a straight line's, if it would be good."""
        site = self._site(gap, settings) if self.track and self.can_guide else None
        return blending.would_fill_well(site) if site else None

    @property
    def _places(self) -> int:
        """How many the channel will have once it is fed."""
        return (self.channel.seen if self.channel else 0) + len(self.unfed)

    def _method(self, settings: StreamSettings) -> str:
        return "hold" if self.kind == "state" else settings.method

    def _anchor(self) -> None:
        """Note the time of the newest reading, which is the last sample for the channel."""
        if self.rules.kind == "block":
            return
        if self.track is None:
            self.track = Track()
            self.track.anchor(0, self.first_time)
        self.track.anchor(self._places - 1, self.last_time)

    def _site(self, gap: OpenGap, settings: StreamSettings) -> Site | None:
        before, after = self.last, gap.ahead[0]
        if before is None or after is None or edges.was_reset(self, before, after):
            return None  # a reset came at a moment that nobody knows
        ahead = np.array(gap.ahead, dtype=np.float64)
        if self.kind == "angle":
            real = ~np.isnan(ahead)
            ahead[real] = np.unwrap([before, *ahead[real]], period=self._turn())[1:]
        channel = self.feed(settings)
        if self.track:
            return Site(channel, self.track, gap.length, ahead, gap.end_time, gap.neighbours, True)
        end = channel.seen + gap.length
        return Site(channel, Track.of_places(channel), gap.length, ahead, end, None, False)

    def _remember(self, gap: OpenGap, blend: Blend) -> None:
        """Keep what people are shown of a fill, which is now the end of the trace."""
        guides = list(starmap(Guide, blend.guides.items()))
        share = gap.length / (gap.length + _GAIN_SAMPLES) if self.guides else 1.0
        self.gain += share * (blend.gain - self.gain)
        if guides or self.gain > _NO_GAIN:
            self.guides = guides or ()
        if KEPT_LENGTHS[-1] < gap.length <= len(self.trace):
            self.outage = Outage(gap.length, self.last_time, gap.end_time, guides, blend.ratio)
            values, stderr = self.trace[-gap.length :], self.trace_stderr[-gap.length :]
            self.outage.show(values.tolist(), stderr.tolist())

    def _spell(self, values: list[float], stderr: list[float], method: str) -> list[Estimate]:
        """As the sensor would have. They also replace the end of the trace."""
        turn = self._turn() if self.kind == "angle" else None
        decimals = None if self.integer else self.decimals + 1
        spelling = Spelling(self.rules, self.lowest, self.highest, decimals, turn)
        values, stderr = spelling.fit(values, stderr)
        if shown := min(len(values), len(self.trace)):
            self.trace[-shown:] = array("d", values[-shown:])
            self.trace_stderr[-shown:] = array("d", stderr[-shown:])
        return [
            Estimate(spelling.digits(value), error if error < math.inf else None, method)
            for value, error in zip(values, stderr, strict=True)
        ]

    def _turn(self) -> float:
        if self.rules.kind == "angle" and self.rules.max is not None:
            span = self.rules.max - (self.rules.min or 0)
            # A compass whose readings end at 359 still turns at 360.
            return next((turn for turn in (360, math.tau) if abs(span / turn - 1) < 0.01), span)
        return math.tau if self.radians else 360.0

    def _unwrapped(self, value: float, last: float) -> float:
        return value + round((last - value) / self._turn()) * self._turn()
