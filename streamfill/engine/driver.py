"""Keep one series' channel and track in step, as its samples, breaks and gaps come.

Real samples wait in `unfed` until the owner calls `feed`, or a gap needs them. The track learns the
times from the newest sample at each feed, and from the samples on either side of a break.
"""

import math
from array import array
from collections.abc import Callable, Sequence

import numpy as np
from msgspec import Struct, field

from streamfill.engine.channel import Channel, Fill, Report
from streamfill.engine.context import blending
from streamfill.engine.context.blending import Blend, straight_line
from streamfill.engine.context.directory import Directory
from streamfill.engine.context.readings import Name, Neighbours, Readings
from streamfill.engine.context.table import GapContext
from streamfill.engine.context.track import Track
from streamfill.engine.options import CHANNEL_MS, LONGEST_RUN, METHODS, SAMPLES_A_SHORT_GAP
from streamfill.engine.packed import Doubles
from streamfill.jit.arrays import Floats

_USUAL_GAP = 16
_RECENT = 64  # samples that a straight line is tested on


class Options(Struct, frozen=True, gc=False):
    """How a series is to be estimated."""

    method: str
    lookahead: int
    n: int | None
    max_gap: int = _USUAL_GAP

    def new_channel(self) -> Channel:
        """One with a ring for the usual gaps, which `fill_any` widens for a longer one."""
        method = self.method if self.method in METHODS else "linear"
        max_gap = min(self.max_gap, _USUAL_GAP)
        return Channel(method=method, lookahead=self.lookahead, max_gap=max_gap, n=self.n)


class OpenGap(Struct, frozen=True, gc=False):
    """The last samples of a series, which are missing, and what may be used to estimate them."""

    length: int
    ahead: Sequence[float | None] | Floats  # the samples after them, None or NaN where lost
    end_time: float  # of the first of those, which is real
    neighbours: Neighbours | None
    affords: Callable[[float], bool] = lambda _: True  # pays for so many milliseconds, if it can


class Driver(Struct, gc=False):
    """Holds the engine of one series. Its parts are made when they are first needed."""

    channel: Channel | None = None  # from the first feed on
    track: Track | None = None  # from the first feed or break on, if the samples have times
    unfed: Doubles = field(default_factory=Doubles)  # a NaN is a break
    first_time: float = 0.0  # of the first sample, which the track will start from
    last_time: float = 0.0  # of the newest real sample
    is_unbroken: bool = False  # there is a sample since the last break, so a gap can follow
    is_timed: bool = True

    def extend(self, samples: "Floats | array[float]", first_time: float, last_time: float) -> None:
        """Append real samples that are evenly spaced in time."""
        if not self.is_unbroken:
            if self.track is None:
                self.first_time = first_time
            else:
                self.track.anchor(self._places(), first_time, after_break=True)
        self.unfed.frombytes(samples.tobytes())
        self.last_time, self.is_unbroken = last_time, True

    def extend_untimed(self, samples: "array[float]") -> None:
        """Append real samples whose times are not known. Such a series never has a track."""
        self.unfed.extend(samples)
        self.is_timed, self.is_unbroken = False, True

    def amend(self, samples: Sequence[float]) -> None:
        """Correct the newest samples, as far as they have not been fed."""
        if count := min(len(samples), len(self.unfed)):
            self.unfed[-count:] = array("d", samples[-count:])

    def cut(self) -> None:
        """Append a break, across which nothing is estimated."""
        if self.is_unbroken:
            self._anchor_newest()
            self.unfed.append(math.nan)
            self.is_unbroken = False

    def restart(self, newest: float | None) -> None:
        """Forget all that was learned, and all samples but this one."""
        self.channel = self.track = None
        self.unfed = Doubles(() if newest is None else [newest])
        self.first_time, self.is_unbroken = self.last_time, newest is not None

    def feed(self, options: Options) -> Channel:
        """Hand the waiting samples to the channel, of which there may be MOST_UNFOLDED."""
        if self.channel is None:
            self.channel = options.new_channel()
        if self.unfed:
            if self.is_unbroken:
                self._anchor_newest()
            self.channel.extend(self.unfed)
            del self.unfed[:]
            if self.track:
                self.track.fold(self.channel)
        return self.channel

    def fill(self, gap: OpenGap, options: Options) -> Blend:
        """Estimate the gap and append it. The real sample after it must be appended next."""
        if not gap.affords(CHANNEL_MS * (1 + min(gap.length, LONGEST_RUN) // SAMPLES_A_SHORT_GAP)):
            return Blend(self._fill_cheaply(gap, options), {})
        blend = blending.fill(self._context(gap, options), options.method)
        self.is_unbroken = gap.length <= LONGEST_RUN  # for a longer one, the channel has a break
        return blend

    def appraise(self, gap: OpenGap, options: Options) -> float | None:
        """The error that a fill would have over a straight line's, if it would be good."""
        return blending.would_fill_well(self._context(gap, options))

    def readings(self, since: float) -> Readings:
        """The real samples from this time on, fed or not. Without a track there are none."""
        return (self.track or Track()).readings(self.channel, self.unfed, since)

    def sketch(self, directory: Directory, name: Name) -> None:
        """Enter the series in the directory, and renew its sketch if that is due."""
        directory.add(name)
        if directory.wants_sketch(name, places := self._places()):
            directory.sketch(name, places, self.readings(-math.inf))

    def report(self) -> Report:
        return self.channel.report() if self.channel else Report({}, None, None)

    def _fill_cheaply(self, gap: OpenGap, options: Options) -> Fill:
        """By a straight line, which the channel takes for a break, so that it does no work."""
        recent = np.array(self.unfed[-_RECENT:])
        if self.channel and len(recent) < _RECENT:
            fed = self.channel.real_samples(self.channel.seen - _RECENT + len(recent))
            recent = np.concatenate([fed, recent])
        self.cut()
        fill = straight_line(recent, gap.length, float(gap.ahead[0] or 0.0))
        is_held = options.method == "hold"
        return Fill(np.full(gap.length, recent[-1]), fill.stderr, "hold") if is_held else fill

    def _places(self) -> int:
        """How many samples the channel will have seen once it is fed."""
        return (self.channel.seen if self.channel else 0) + len(self.unfed)

    def _anchor_newest(self) -> None:
        if not self.is_timed:
            return
        if self.track is None:
            self.track = Track()
            self.track.anchor(0, self.first_time)
        self.track.anchor(self._places() - 1, self.last_time)

    def _context(self, gap: OpenGap, options: Options) -> GapContext:
        channel, track = self.feed(options), self.track
        end_time, neighbours = gap.end_time, gap.neighbours
        if track is None:
            track, end_time, neighbours = Track.of_places(channel), channel.seen + gap.length, None
        ahead, uses_cycle = np.asarray(gap.ahead, np.float64), bool(track.day)
        return GapContext(
            channel, track, gap.length, ahead, end_time, neighbours, uses_cycle, gap.affords
        )
