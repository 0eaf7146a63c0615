"""Events, and the limit on how often one kind is told."""

import msgspec
from msgspec import Struct

from streamfill.rate_limit import TokenBucket
from streamfill.relay.messages import Kind, Output, Turn

KINDS = ("gap", "restart", "late", "stale", "irregular", "rejected")
_KEPT = 8


class Events(Struct):
    allowances: dict[str, TokenBucket] = {}
    recent: list[tuple[float, bytes]] = []  # for display, with the wall time

    def tell(self, turn: Turn, topic: str, kind: str, detail: dict[str, object]) -> None:
        turn.counts[f"event:{kind}"] += 1
        first = kind not in self.allowances
        allowance = self.allowances.setdefault(kind, TokenBucket(at=turn.now))
        if not allowance.spend(turn.now):
            return
        if allowance.suppressed:
            detail, allowance.suppressed = {**detail, "suppressed": allowance.suppressed}, 0
        payload = msgspec.json.encode({"event": kind, "topic": topic, **detail})
        self.recent = [*self.recent[1 - _KEPT :], (turn.wall, payload)]
        turn.outputs.append(Output(Kind.EVENT if first else Kind.FURTHER_EVENT, topic, payload))
