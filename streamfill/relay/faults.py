"""Say when the processor has failed, and keep it off a topic that makes it overrun repeatedly."""

import logging

from streamfill.relay.actions import Overrun

log = logging.getLogger("streamfill")

PAUSE_S = 3600.0


class Faults:
    """Holds the count of faults, and when each topic last overran or is paused until."""

    def __init__(self) -> None:
        self._count = 0
        self._overran_at: dict[str, float] = {}
        self.paused_until: dict[str, float] = {}

    def is_paused(self, topic: str, now: float) -> bool:
        return topic in self.paused_until and now < self.paused_until[topic]

    def note(self, topic: str, error: Exception, now: float) -> None:
        self._count += 1
        if isinstance(error, Overrun):
            self._note_overrun(topic, error, now)
        elif self._count.bit_count() == 1:  # ever more rarely
            log.error("fault on topic %r; its messages go unrepaired", topic, exc_info=error)

    def _note_overrun(self, topic: str, error: Overrun, now: float) -> None:
        """An overrun stalls every topic for seconds, so a second within the hour is the last."""
        self._overran_at = {t: at for t, at in self._overran_at.items() if now - at < PAUSE_S}
        self.paused_until = {t: end for t, end in self.paused_until.items() if now < end}
        again = topic in self._overran_at
        self._overran_at[topic] = now
        if again:
            self.paused_until[topic] = now + PAUSE_S
        outcome = "for an hour" if again else "this once"
        log.error("repairing topic %r %s; it is forwarded unrepaired %s", topic, error, outcome)
