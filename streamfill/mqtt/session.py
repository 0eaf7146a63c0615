"""Who we are to the broker, and what is remembered from one connection to the next."""

import logging
import math
import time
from collections import Counter
from dataclasses import dataclass, field

log = logging.getLogger("streamfill")

_BURST_S = 0.1
_FIRST_SLOW_RATE = 100.0  # publishes a second: the limit of some hosted brokers
_SLOW_FOR_S = 600.0
_DO_WITHOUT_S = 3600.0  # the next connection after that tries again


class RateLimiter:
    """Holds publishes to max_rate, and for a while to less if the broker finds them too many."""

    def __init__(self) -> None:
        self.has_slowed = False  # ever; until then only max_rate can hold anything back
        self._slow_rate, self._slow_until = math.inf, -math.inf
        self._allowed, self._counted_at = 0.0, -math.inf

    def slow_down(self, max_rate: float, now: float) -> None:
        self._slow_rate = max(1.0, min(_FIRST_SLOW_RATE, self._rate(max_rate, now) / 2))
        self._slow_until, self.has_slowed = now + _SLOW_FOR_S, True

    def allowed(self, max_rate: float, now: float) -> float:
        """How many publishes may go now."""
        if (rate := self._rate(max_rate, now)) == math.inf:
            self._allowed = 0.0
            return rate
        # No second may hold more than the rate, its opening burst included.
        burst = max(1.0, _BURST_S * rate)
        earned = (now - self._counted_at) * max(1.0, rate - burst)
        self._allowed, self._counted_at = min(burst, self._allowed + earned), now
        return self._allowed

    def spend(self) -> None:
        self._allowed = max(0.0, self._allowed - 1)

    def _rate(self, max_rate: float, now: float) -> float:
        return self._slow_rate if now < self._slow_until else max_rate or math.inf


@dataclass
class Session:
    client_id: str
    persistent: bool = False
    will_topic: str | None = None

    rate_limiter: RateLimiter = field(default_factory=RateLimiter)
    unreleased: set[int] = field(default_factory=set)  # QoS 2 messages taken, that await PUBREL
    hangups_by_filter: Counter[str] = field(default_factory=Counter)  # in a row, on subscribing
    filters_rest_until: dict[str, float] = field(default_factory=dict)  # after too many of those
    sudden_hangups: int = 0  # in a row, soon after connecting, and over nothing that we sent
    ignores_mqtt_5: bool = False
    _lacking_until: dict[int, float] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)

    def do_without(self, code: int) -> None:
        """The broker has refused, with this code, something that its CONNACK seemed to grant."""
        self._lacking_until[code] = time.monotonic() + _DO_WITHOUT_S

    def lacks(self, code: int) -> bool:
        return time.monotonic() < self._lacking_until.get(code, -math.inf)

    def warn(self, text: str) -> None:
        """Once, however often we connect."""
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s", text)
