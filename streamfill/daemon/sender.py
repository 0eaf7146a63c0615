"""Share one connection's window between our notices and the output."""

import time

from streamfill.daemon.outbox import Outbox
from streamfill.mqtt.failures import Ending, LinkError
from streamfill.mqtt.link import Link
from streamfill.mqtt.notices import Notices
from streamfill.relay.topics import Topics

_CHECK_S = 0.05


class Sender:
    """Holds the notices and the outbox across connections, and assigns blame when one ends."""

    def __init__(self, outbox: Outbox) -> None:
        self.outbox, self.notices = outbox, Notices()
        self._resumed = False
        self._check_at = 0.0

    @property
    def waits_for_replies(self) -> bool:
        """Whether a reply from the broker can let anything else go ahead."""
        return self.outbox.waits_for_replies or not self.notices.is_idle

    def resume(self, topics: Topics) -> None:
        """Announce the output, and let it go."""
        self._resumed = True
        self.notices.post(topics.announces_on, topics.announcement, time.monotonic())

    def send(self, link: Link, now: float) -> None:
        if self._resumed and self.notices.is_idle:
            self.outbox.send(link, 0, now)
        else:
            self.notices.send(link, self.outbox.in_flight, now)
            if self._resumed and not self.notices.hold_up_output:
                self.outbox.send(link, len(self.notices.in_flight), now)
        link.flush()
        if now >= self._check_at:
            self._check_at = now + _CHECK_S
            self.outbox.check_for_a_stall(link)

    def limit_wake_ups(self, link: Link, is_behind: bool) -> None:
        """Wake for no reply that nothing waits for. The caller must then poll the link."""
        if not self.notices.is_idle:
            link.wake_for_replies(1)
        elif is_behind or self.outbox.waits_for_replies:
            link.wake_for_replies(self.outbox.replies_worth_waking_for(link))
        else:
            link.wake_for_replies(None)

    def answer(self, link: Link, replies: list[tuple[int, int]]) -> None:
        now, notices = time.monotonic(), self.notices
        if not notices.in_flight:
            self.outbox.answer(replies, now)
            return
        for packet_id, code in replies:
            if packet_id in notices.in_flight:
                notices.answer(link, packet_id, code, now)
            else:
                self.outbox.answer([(packet_id, code)], now)

    def closed(self, link: Link) -> bool:
        """What was in flight goes again. True if some of it may have ended the connection."""
        failure, now = link.failure or LinkError("it was closed"), time.monotonic()
        hung_up, overdue = failure.ending is Ending.HUNG_UP, failure.ending is Ending.OVERDUE
        blamed = (hung_up or overdue) and bool(self.outbox.in_flight or self.notices.in_flight)
        hung_up_on_output = hung_up and not self.notices.in_flight
        self.outbox.reclaim(now, hung_up=hung_up_on_output, overdue=overdue, code=failure.code)
        self.notices.closed(link, now, blamed=blamed)
        self._resumed = False
        return blamed
