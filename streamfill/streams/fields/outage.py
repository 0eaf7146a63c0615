"""What is kept of a field's last long fill, for display. Its trace is too short to hold one."""

import numpy as np
from msgspec import Struct, field

from streamfill.engine.context.readings import Name
from streamfill.streams.packed import Doubles

_POINTS = 48


class Guide(Struct, frozen=True, gc=False):
    name: Name
    share: float  # of the fill


class Outage(Struct, gc=False):
    """Holds some of the estimates, evenly spread, and what they came from."""

    count: int
    start: float  # the times of the real samples on either side
    end: float
    guides: list[Guide]
    error_ratio: float | None  # that was expected, over a straight line's
    times: Doubles = field(default_factory=Doubles)
    values: Doubles = field(default_factory=Doubles)
    stderr: Doubles = field(default_factory=Doubles)

    def show(self, values: list[float], stderr: list[float]) -> None:
        step = (self.end - self.start) / (self.count + 1)
        for at in np.linspace(0, self.count - 1, min(self.count, _POINTS)).round().astype(int):
            self.times.append(self.start + step * (at + 1))
            self.values.append(values[at])
            self.stderr.append(stderr[at])
