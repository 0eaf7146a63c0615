"""A limit on how often something is told."""

from msgspec import Struct

BURST = 5
REFILL_S = 10.0


class TokenBucket(Struct, gc=False):
    """A bucket starts full, so that the first of anything always goes out."""

    tokens: float = BURST
    at: float = 0.0
    suppressed: int = 0

    def spend(
        self, now: float, burst: float = BURST, refill_s: float = REFILL_S, cost: int = 1
    ) -> bool:
        self.tokens, self.at = min(burst, self.tokens + (now - self.at) / refill_s), now
        if self.tokens < cost:
            self.suppressed += 1
            return False
        self.tokens -= cost
        return True

    def take_suppressed(self) -> int:
        """How many were refused since this was last asked."""
        suppressed, self.suppressed = self.suppressed, 0
        return suppressed
