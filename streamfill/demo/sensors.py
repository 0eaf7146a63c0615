"""Simulated sensors of different character, and the link that loses their messages."""

import math
from collections.abc import Callable, Iterator
from itertools import count
from random import Random
from typing import NamedTuple

_GAP_CHANCE = 0.04
_LONGER_CHANCE = 0.3  # that a gap goes on for another message
_LONGEST_GAP = 8
_UNHARMED = 20  # the first messages all arrive
SILENT_FROM_S, _SILENT_S, _ROUND_S = 12, 2, 20  # in each round, for a sensor that falls silent
_TONES = 300  # enough to be as unpredictable as noise


class Sensor(NamedTuple):
    name: str
    field: str
    rate_hz: int
    decimals: int
    signal: Callable[[Random], Iterator[float]]
    method: str = "auto"
    falls_silent: bool = False

    @property
    def topic(self) -> str:
        return f"demo/{self.name}"


def _vibration(random: Random) -> Iterator[float]:
    """A shaft's harmonics at a speed that wanders, over a little noise."""
    angle, speed = 0.0, 0.55
    while True:
        speed += 0.002 * (0.55 - speed) + random.gauss(0, 0.0002)
        angle += speed
        tones = math.sin(angle) + 0.5 * math.sin(2 * angle + 1) + 0.25 * math.sin(3 * angle)
        yield tones + random.gauss(0, 0.02)


def _pulse(random: Random) -> Iterator[float]:
    """A pressure wave with its second bump, at an uneven heart rate."""
    while True:
        length, height = random.gauss(42, 1.5), random.gauss(40, 1.5)
        for at in range(round(length)):
            peak = math.exp(-(((at - 8) / 2.5) ** 2))
            bump = 0.4 * math.exp(-(((at - 18) / 4.5) ** 2))
            yield 78 + height * (peak + bump) + random.gauss(0, 0.15)


def _tank(random: Random) -> Iterator[float]:
    """A slow random drift, on which little can beat a straight line."""
    level = 60.0
    while True:
        level += 0.002 * (60 - level) + random.gauss(0, 0.02)
        yield level + random.gauss(0, 0.005)


def _room(random: Random) -> Iterator[float]:
    """The building's climate, which is the same in every room, and a draught of its own."""
    building, climate, trend, draught = Random("building"), 0.0, 0.0, 0.0
    usual, gain = random.uniform(19, 23), random.uniform(0.8, 1.2)
    while True:
        trend += building.gauss(0, 0.02) - 0.15 * trend - 0.004 * climate
        climate += trend
        draught += random.gauss(0, 0.004) - 0.1 * draught
        yield usual + gain * climate + draught


def _strain(random: Random) -> Iterator[float]:
    """Random loads, filtered and then sampled at twice the rate needed: half the band is empty."""
    speeds = [0.5 * math.pi * (tone + random.random()) / _TONES for tone in range(_TONES)]
    phases = [random.uniform(0, math.tau) for _ in speeds]
    for at in count():
        angles = (speed * at + phase for speed, phase in zip(speeds, phases, strict=True))
        yield 400 + 5 * sum(map(math.sin, angles))


SENSORS = (
    Sensor("vibration", "accel_g", 100, 3, _vibration),
    Sensor("strain", "microstrain", 100, 2, _strain, "dokuchaev"),
    Sensor("pulse", "mmHg", 50, 1, _pulse),
    Sensor("tank", "level_cm", 10, 2, _tank),
    Sensor("hall", "temp_c", 25, 2, _room),
    Sensor("kitchen", "temp_c", 25, 2, _room),
    Sensor("office", "temp_c", 25, 2, _room, falls_silent=True),
)


def losses(sensor: Sensor, random: Random) -> Iterator[bool]:
    """For each message, whether the link drops it."""
    run = 0
    for number in count():
        chance = _LONGER_CHANCE if run else _GAP_CHANCE
        lost = number >= _UNHARMED and run < _LONGEST_GAP and random.random() < chance
        run = run + 1 if lost else 0
        is_silent = SILENT_FROM_S <= number / sensor.rate_hz % _ROUND_S < SILENT_FROM_S + _SILENT_S
        yield lost or (sensor.falls_silent and is_silent)
