"""What a series keeps beside its channel: when its samples were taken, their means, its models."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field

from streamfill.engine.channel import Channel
from streamfill.engine.context.means import Means
from streamfill.engine.context.model import Model
from streamfill.engine.context.readings import Readings
from streamfill.engine.memory.state import HISTORY_SAMPLES
from streamfill.engine.packed import Doubles
from streamfill.jit.arrays import Floats

DAY_S = 86400.0
MOST_UNFOLDED = 2048  # samples that a channel may be given between two calls of `fold`
_FOLD_SAMPLES = 1024
_NEAR_STEP_SAMPLES, _NEAR_STEPS = 32, 768  # reaches six times as far back as the history
_FAR_STEPS_A_DAY, _FAR_DAYS = 96, 16
_PERIOD_SAMPLES = 16  # that the period is averaged over, at least
_MOST_ANCHORS = 96
_ON_THE_LINE = 0.01  # periods by which an anchor may be moved to do without it


class Search(Struct):
    """The last search for covariates, for gaps of some range of lengths."""

    model: Model | None  # None if it found nothing of use
    due: int  # the place in the channel from which it is made again


class Track(Struct):
    """A *place* is a sample's number in its channel. An *anchor* is a place with its time."""

    day: float = DAY_S  # in the unit of the times; 0 if they say nothing of the time of day
    places: Doubles = field(default_factory=Doubles)
    times: Doubles = field(default_factory=Doubles)
    period: float = 0.0
    folded: int = 0  # the place up to which the means go
    means: list[Means] = []
    searches: dict[int, Search] = {}  # by the longest gap that each serves

    def __post_init__(self) -> None:
        if len(self.places) != len(self.times) or (self.period and not self.places):
            raise ValueError("a track's anchors are incomplete")

    @classmethod
    def of_places(cls, channel: Channel) -> "Track":
        """For samples that have no times of their own: their places stand in."""
        track = cls(day=0.0)
        for place in (channel.seen - channel.unbroken, channel.seen - 1):
            track.anchor(place, place)
        return track

    def anchor(self, place: int, time: float, *, after_break: bool = False) -> None:
        """Note a sample's time. Those between two anchors are taken to be evenly spaced."""
        places, times = self.places, self.times
        if places and place <= places[-1]:
            return
        if places and time <= times[-1]:
            if time >= times[-1] - self.period:
                return
            self._forget()  # the clock was set back
        elif places and not after_break:
            samples = place - places[-1]
            share = min(1.0, samples / _PERIOD_SAMPLES) if self.period else 1.0
            self.period += share * ((time - times[-1]) / samples - self.period)
            if len(places) > 1 and self._is_on_line(len(places) - 1, place, time):
                del places[-1], times[-1]
        places.append(place)
        times.append(time)
        if len(places) > 2 and places[1] < place - HISTORY_SAMPLES - MOST_UNFOLDED:
            del places[0], times[0]
        if len(places) > _MOST_ANCHORS:
            self._drop_an_anchor()

    def history(
        self, channel: Channel | None, unfed: Sequence[float], since: float
    ) -> tuple[Floats, Floats]:
        """The times and values of the samples from `since` on, NaN for all but real ones."""
        if not self.period:
            return np.empty(0), np.empty(0)
        first = int(np.interp(since, self.times, self.places))
        seen = channel.seen if channel else 0
        values = channel.real_samples(first) if channel else np.empty(0)
        if len(unfed):
            values = np.concatenate([values, unfed])
        end = seen + len(unfed)
        values = values[max(0, first - (end - len(values))) :]
        return self._times(end - len(values), end), values

    def readings(self, channel: Channel | None, unfed: Sequence[float], since: float) -> Readings:
        times, values = self.history(channel, unfed, since)
        real = ~np.isnan(values)
        return Readings(times[real], values[real], self.period, self.means)

    def fold(self, channel: Channel) -> None:
        """Take the channel's samples into the means, in lots that depend only on their count."""
        while channel.seen - self.folded >= _FOLD_SAMPLES and self.period:
            first = max(self.folded, int(self.places[0]))
            self.folded += _FOLD_SAMPLES
            values = channel.real_samples(first, self.folded)
            real = ~np.isnan(values)
            if real.any():
                times = self._times(self.folded - len(values), self.folded)[real]
                values = values[real]
                self.means = self.means or self._new_means(times[0], values[0])
                with np.errstate(all="ignore"):
                    for means in self.means:
                        means.add(times, values)

    def _new_means(self, time: float, base: float) -> list[Means]:
        steps = [(_NEAR_STEP_SAMPLES * self.period, _NEAR_STEPS)]
        if self.day and self.period * HISTORY_SAMPLES < _FAR_DAYS * self.day:
            far = self.day / _FAR_STEPS_A_DAY
            steps = [step for step in steps if step[0] < far / 2]
            steps.append((far, _FAR_STEPS_A_DAY * _FAR_DAYS))
        return [Means(step, size, float(base), math.floor(time / step)) for step, size in steps]

    def _times(self, first: int, end: int) -> Floats:
        places = np.arange(first, end, dtype=np.float64)
        times: Floats = np.interp(places, self.places, self.times)
        if end - 1 > self.places[-1]:
            times += np.maximum(places - self.places[-1], 0.0) * self.period
        return times

    def _is_on_line(self, at: int, place: float, time: float) -> bool:
        places, times = self.places, self.times
        slope = (time - times[at - 1]) / (place - places[at - 1])
        expected = times[at - 1] + slope * (places[at] - places[at - 1])
        return abs(times[at] - expected) <= _ON_THE_LINE * self.period

    def _drop_an_anchor(self) -> None:
        """The one that says least, or the oldest if each of them marks a break."""
        places, times = np.array(self.places), np.array(self.times)
        share = (places[1:-1] - places[:-2]) / (places[2:] - places[:-2])
        off_line = np.abs(times[1:-1] - times[:-2] - share * (times[2:] - times[:-2]))
        at = int(off_line.argmin()) + 1 if off_line.min() < self.period / 2 else 0
        del self.places[at], self.times[at]

    def _forget(self) -> None:
        del self.places[:], self.times[:]
        self.period, self.means = 0.0, []
