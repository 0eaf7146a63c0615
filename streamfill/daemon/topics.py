"""The topics that the daemon reads and writes."""

import re
from functools import lru_cache

from streamfill.settings import filters
from streamfill.settings.model import Settings
from streamfill.streams.messages import Kind, Output

# Any streamfill's, so that two of them on one broker do not feed each other.
_CHATTER = re.compile(r"streamfill/[^/]+/(status|events|estimates/.*)", re.DOTALL)


class Topics:
    def __init__(self, settings: Settings) -> None:
        self.subscriptions = filters.disjoint(settings.topics)
        self.status = f"streamfill/{settings.client_id}/status"
        self._patterns = settings.topics
        self._output = f"{settings.output_prefix}/"
        self._events = f"streamfill/{settings.client_id}/events"
        self._estimates = f"streamfill/{settings.client_id}/estimates/"
        self._cached = lru_cache(maxsize=settings.max_streams + 1024)(self._wants)

    def wants(self, topic: str) -> bool:
        """False for streamfill's own topics, and those that only a wider subscription brought."""
        return self._cached(topic) if len(topic) < 256 else self._wants(topic)

    def of(self, output: Output) -> str:
        if output.kind is Kind.ASIDE:
            return self._estimates + output.topic
        is_event = output.kind is Kind.EVENT or output.kind is Kind.FURTHER_EVENT
        return self._events if is_event else self._output + output.topic

    def _wants(self, topic: str) -> bool:
        if topic.startswith(self._output) or _CHATTER.fullmatch(topic):
            return False
        return any(filters.matches(pattern, topic) for pattern in self._patterns)
