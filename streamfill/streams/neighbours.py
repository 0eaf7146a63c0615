"""The other fields, devices and topics whose readings may inform an estimate."""

import math
from collections.abc import Callable, Mapping
from typing import Protocol

from streamfill.engine.context.directory import Directory
from streamfill.engine.context.readings import Name, Readings
from streamfill.settings import filters


class Source(Protocol):
    """What a topic offers its neighbours."""

    def readings(self, stream: str, field: str, since: float, until: float) -> Readings | None: ...


class Neighbourhood:
    """Holds the directory that all series enter. A name is a topic, a stream and a field."""

    def __init__(self, topics: Mapping[str, Source]) -> None:
        self.directory = Directory()
        self._topics = topics

    def of(self, name: Name, allowed: tuple[str, ...]) -> "Permitted | None":
        """What one series may use, by its setting's topic filters."""
        return Permitted(self, name, allowed) if allowed else None

    def shortlist(self, name: Name, own: Readings, allows: Callable[[Name], bool]) -> list[Name]:
        return self.directory.shortlist(name, own, allows)

    def readings(self, name: Name, since: float, until: float) -> Readings | None:
        topic, stream, field = name
        source = self._topics.get(topic)
        return source.readings(stream, field, since, until) if source else None


class Permitted:
    """The neighbourhood as one series may see it."""

    def __init__(self, whole: Neighbourhood, name: Name, allowed: tuple[str, ...]) -> None:
        self._whole, self._name, self._allowed = whole, name, allowed

    def shortlist(self, own: Readings) -> list[Name]:
        return self._whole.shortlist(self._name, own, self._allows)

    def readings(self, name: Name, since: float, until: float = math.inf) -> Readings | None:
        return self._whole.readings(name, since, until) if self._allows(name) else None

    def _allows(self, name: Name) -> bool:
        every = self._allowed == ("#",)
        return every or any(filters.matches(pattern, name[0]) for pattern in self._allowed)
