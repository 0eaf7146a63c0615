"""Events, and the limit on how often one kind is told."""

import msgspec
from msgspec import Struct

from streamfill.streams.messages import Kind, Output, Turn

KINDS = ("gap", "restart", "late", "stale", "irregular", "rejected")
BURST = 5
REFILL_S = 10.0
_KEPT = 8


class Allowance(Struct, gc=False):
    """A token bucket that starts full, so that the first of anything always goes out."""

    tokens: float = BURST
    at: float = 0.0
    suppressed: int = 0

    def spend(self, now: float, burst: float = BURST, refill_s: float = REFILL_S) -> bool:
        self.tokens, self.at = min(burst, self.tokens + (now - self.at) / refill_s), now
        if self.tokens < 1:
            self.suppressed += 1
            return False
        self.tokens -= 1
        return True


class Events(Struct):
    allowances: dict[str, Allowance] = {}
    recent: list[tuple[float, bytes]] = []  # for display, with the wall time

    def tell(self, turn: Turn, topic: str, kind: str, detail: dict[str, object]) -> None:
        turn.counts[f"event:{kind}"] += 1
        first = kind not in self.allowances
        allowance = self.allowances.setdefault(kind, Allowance(at=turn.now))
        if not allowance.spend(turn.now):
            return
        if allowance.suppressed:
            detail, allowance.suppressed = {**detail, "suppressed": allowance.suppressed}, 0
        payload = msgspec.json.encode({"event": kind, "topic": topic, **detail})
        self.recent = [*self.recent[1 - _KEPT :], (turn.wall, payload)]
        turn.outputs.append(Output(Kind.EVENT if first else Kind.FURTHER_EVENT, topic, payload))
