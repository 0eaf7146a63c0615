"""The other fields, devices and topics whose readings may inform an estimate."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from streamfill.engine.context.directory import Directory
from streamfill.engine.context.readings import Name, Readings
from streamfill.settings import filters

if TYPE_CHECKING:
    from streamfill.streams.topic import Topic


class Neighbourhood:
    """Holds the directory of all topics' series. A name is a topic, a stream and a field."""

    def __init__(self, topics: Mapping[str, "Topic"]) -> None:
        self.directory = Directory()
        self._topics = topics

    def of(self, name: Name, allowed: tuple[str, ...]) -> "Permitted | None":
        """What one series may use, by its setting's topic filters."""
        return Permitted(self, name, allowed) if allowed else None

    def readings(self, name: Name, since: float, until: float) -> Readings | None:
        """A series' real readings, those that still wait behind a gap of its own included."""
        topic_name, stream_name, field = name
        topic = self._topics.get(topic_name)
        stream = topic.streams.get(stream_name) if topic else None
        series = stream.fields.numbers.get(field) if stream else None
        if not (stream and series and series.track and series.can_guide):
            return None
        later = [
            (sample.time_s, value)
            for sample in (stream.last, *stream.waiting)
            if sample and type(value := sample.numbers.get(field)) is float
            if sample.time_s > series.last_time
        ]
        times, values = np.array(later, np.float64).reshape(-1, 2).T
        settled = series.track.readings(series.channel, series.unfed, since)
        return settled.followed_by(times, values, until + series.track.period)


class Permitted:
    """The neighbourhood as one series may see it."""

    def __init__(self, whole: Neighbourhood, name: Name, allowed: tuple[str, ...]) -> None:
        self._whole, self._name, self._allowed = whole, name, allowed

    def shortlist(self, own: Readings) -> list[Name]:
        return self._whole.directory.shortlist(self._name, own, self._allows)

    def readings(self, name: Name, since: float, until: float = math.inf) -> Readings | None:
        return self._whole.readings(name, since, until) if self._allows(name) else None

    def _allows(self, name: Name) -> bool:
        every = self._allowed == ("#",)
        return every or any(filters.matches(pattern, name[0]) for pattern in self._allowed)
