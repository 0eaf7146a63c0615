"""The one budget for estimating, which all topics share. Work is in modelled milliseconds.

It reads no clock, so the same input gets the same estimates, and no step of a clock can upset it.
A method is affordable if every gap that is open could have it, and still be settled in time. So
when a whole site loses a message, the first fills fall back to cheaper methods, and none waits.
"""

from collections import Counter
from typing import NamedTuple

from streamfill.engine.options import CHANNEL_MS, SEARCH_MS
from streamfill.relay.messages import Moment

MESSAGE_MS = 0.08  # to rebuild and publish one
_GRACE_MS = 200.0  # of work that a few gaps may begin at their deadline
_STEP_MS, _ROOM_FOR = 250.0, 25  # a step's work, of which so many more such fills must be left
_LEAD_MS = 3 * CHANNEL_MS  # for each open gap, by which a new one is brought forward
_LEAST_LEAD_MS, _MOST_LEAD = 100.0, 0.9  # the second is of max_delay
# Each message earns a little toward the costly methods, so that a busy site keeps its neighbours.
_EARNED_MS, _MOST_SAVED_MS = 0.02, 20 * SEARCH_MS
_MOST_REBUILDING = 50_000  # messages of long fills that may be in memory


class Load(NamedTuple):
    gaps: int = 0  # series that wait behind one
    rebuilding: int = 0  # messages of long fills that have yet to go out


NO_LOAD = Load()


class Budget:
    """Holds each topic's load, the work of the present step, and the savings."""

    def __init__(self, counts: Counter[str]) -> None:
        self._loads: dict[str, Load] = {}
        self._gaps = self._rebuilding = 0
        self._is_pressed = False  # so many gaps are open that they are brought forward
        self._step: Moment | None = None
        self._step_ms = 0.0
        self._counts, self._received = counts, 0
        self._saved_ms = _MOST_SAVED_MS

    def set_load(self, topic: str, load: Load) -> None:
        old = self._loads.pop(topic, NO_LOAD)
        self._gaps += load.gaps - old.gaps
        self._rebuilding += load.rebuilding - old.rebuilding
        if load != NO_LOAD:
            self._loads[topic] = load

    def lead_s(self, more_gaps: int, max_delay: float) -> float:
        """How long before its `max_delay` a new gap is due, so that all are settled by theirs."""
        lead_ms = (self._gaps + more_gaps) * _LEAD_MS
        self._is_pressed = lead_ms > _LEAST_LEAD_MS
        return min(lead_ms / 1000, _MOST_LEAD * max_delay) if self._is_pressed else 0.0

    def affords(self, cost_ms: float, left_s: float, settled: int, moment: Moment) -> bool:
        """Pay for one fill, which has so long left. `settled` gaps are still counted as open."""
        if moment is not self._step:
            self._step, self._step_ms = moment, 0.0
        if self._step_ms and self._step_ms + _ROOM_FOR * min(cost_ms, SEARCH_MS) > _STEP_MS:
            return False
        left_ms = max(1000 * left_s, 0.0) + (0.0 if self._is_pressed else _GRACE_MS)
        gaps = self._gaps - settled
        if cost_ms * gaps > left_ms:
            has_slack = cost_ms > CHANNEL_MS and 2 * cost_ms + CHANNEL_MS * gaps <= left_ms
            if not (has_slack and self.take_from_savings(cost_ms)):
                return False
        self._step_ms += cost_ms
        return True

    def take_from_savings(self, cost_ms: float) -> bool:
        received, self._received = self._received, self._counts["received"]
        earned_ms = _EARNED_MS * max(0, self._received - received)
        self._saved_ms = min(self._saved_ms + earned_ms, _MOST_SAVED_MS)
        if self._saved_ms < cost_ms:
            return False
        self._saved_ms -= cost_ms
        return True

    def may_rebuild(self, messages: int, left_s: float) -> bool:
        """Whether a long fill would be out in time, beside those that are going out already."""
        total = self._rebuilding + messages
        return not self._rebuilding or total <= min(1000 * left_s / MESSAGE_MS, _MOST_REBUILDING)
