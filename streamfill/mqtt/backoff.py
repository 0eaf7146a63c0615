"""How long to wait before connecting again."""

import random
import time

_FIRST_S = 0.25
_LAST_S = 10.0


class Backoff:
    def __init__(self) -> None:
        self._delay_s = _FIRST_S
        self._attempt_began = time.monotonic()

    def next_delay_s(self, *, at_once: bool) -> float:
        """`at_once` is for a hang-up over a packet, where the broker itself is well."""
        lasted = time.monotonic() - self._attempt_began > _LAST_S
        self._delay_s = _FIRST_S if lasted or at_once else min(2 * self._delay_s, _LAST_S)
        delay_s = self._delay_s * random.uniform(0.5, 1)
        self._attempt_began = time.monotonic() + delay_s
        return delay_s
