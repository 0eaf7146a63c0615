"""Compare a sensor's repaired stream with the truth, which only the demo knows."""

import math
from collections import Counter
from dataclasses import dataclass, field

from streamfill.demo.sensors import Sensor


@dataclass
class Score:
    sensor: Sensor
    sent: int = 0
    lost: int = 0
    filled: int = 0
    _methods: Counter[str] = field(default_factory=Counter)
    _squares: float = 0.0
    _linear_squares: float = 0.0
    _last_real: float = 0.0
    _gap: list[tuple[int, float]] = field(default_factory=list)
    _dropped: dict[int, tuple[float, float]] = field(default_factory=dict)  # truth, linear

    def record(self, seq: int, value: float, *, lost: bool) -> None:
        self.sent += 1
        self.lost += lost
        if lost:
            self._gap.append((seq, value))
            return
        step = (value - self._last_real) / (len(self._gap) + 1)
        for part, (number, truth) in enumerate(self._gap, 1):
            self._dropped[number] = truth, self._last_real + part * step
        self._gap, self._last_real = [], value

    def judge(self, seq: int, estimate: float, method: str) -> None:
        if (known := self._dropped.pop(seq, None)) is not None:
            truth, linear = known
            self.filled += 1
            self._methods[method] += 1
            self._squares += (estimate - truth) ** 2
            self._linear_squares += (linear - truth) ** 2

    @property
    def method(self) -> str:
        """The one that has filled most."""
        return max(self._methods, key=self._methods.__getitem__, default="")

    @property
    def latest_s(self) -> float:
        """When its latest sample was taken, from the start."""
        return (self.sent - 1) / self.sensor.rate_hz

    @property
    def in_gap(self) -> bool:
        return bool(self._gap)

    def errors(self) -> tuple[float, float]:
        """The RMS error of streamfill's estimates, and of a straight line's."""
        count = max(1, self.filled)
        return math.sqrt(self._squares / count), math.sqrt(self._linear_squares / count)
