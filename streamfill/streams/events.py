"""Events, and the limit on how often one kind is told."""

import msgspec
from msgspec import Struct

from streamfill.rate_limit import TokenBucket
from streamfill.relay.messages import Kind, Moment, Output

KINDS = ("gap", "restart", "late", "stale", "resumed", "irregular", "rejected", "suspect")
_KEPT = 8


class Events(Struct, gc=False):
    """Holds a token bucket for each kind told so far, and the last few events."""

    buckets: dict[str, TokenBucket] = {}
    recent: list[tuple[float, bytes]] = []  # for display, with the wall time

    def tell(self, topic: str, kind: str, detail: dict[str, object], at: Moment) -> list[Output]:
        """The event, or nothing if too many of its kind have been told."""
        first = kind not in self.buckets
        bucket = self.buckets.setdefault(kind, TokenBucket(at=at.now))
        if not bucket.spend(at.now):
            return []
        if suppressed := bucket.take_suppressed():
            detail = {**detail, "suppressed": suppressed}
        payload = msgspec.json.encode({"event": kind, "topic": topic, **detail})
        self.recent = [*self.recent[1 - _KEPT :], (at.wall, payload)]
        return [Output(Kind.EVENT if first else Kind.FURTHER_EVENT, topic, payload)]
