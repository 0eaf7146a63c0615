"""Retained news of ourselves: the status and the announcement.

They matter less than any message, so a broker that hangs up on one must not hold up the output.
After a hang-up a notice goes alone. After another it goes without its retain flag, which tells a
denied topic from a broker that retains nothing, and whichever it is we do without for a while.
"""

from collections import Counter

from streamfill.mqtt import reasons
from streamfill.mqtt.link import Link, Unsendable

RETRY_S = 5.0
_TRIES_RETAINED = 2
_TRIES = 3
_GIVE_UP_S = 3600.0


class Notices:
    """Holds the notices of this connection, and how earlier ones fared."""

    def __init__(self) -> None:
        self.in_flight: dict[int, tuple[str, bytes]] = {}
        self._waiting: dict[str, bytes] = {}
        self._refused: dict[str, tuple[float, bytes]] = {}  # with when to try again
        self._hangups: Counter[str] = Counter()  # in a row, by topic
        self._taken_unretained: set[str] = set()
        self._denied_until: dict[str, float] = {}

    @property
    def settled(self) -> bool:
        return not (self._waiting or self.in_flight)

    @property
    def is_idle(self) -> bool:
        """Nothing is being sent, or is to be sent again."""
        return not (self._waiting or self.in_flight or self._refused)

    @property
    def hold_up_output(self) -> bool:
        suspect = any(self._hangups[topic] for topic, _ in self.in_flight.values())
        return suspect or bool(self._waiting)

    def post(self, topic: str, payload: bytes, now: float) -> None:
        self._refused.pop(topic, None)
        if now >= self._denied_until.get(topic, now):
            self._waiting[topic] = payload

    def send(self, link: Link, output_in_flight: int, now: float) -> None:
        for topic, (due, payload) in list(self._refused.items()):
            if due <= now:
                self.post(topic, payload, now)
        for topic in list(self._waiting):
            suspect = any(self._hangups[name] for name in (topic, *self._topics_in_flight()))
            window = min(1, link.window) if suspect else link.window
            if output_in_flight + len(self.in_flight) >= window:
                return
            payload = self._waiting.pop(topic)
            try:
                self.in_flight[link.publish(topic, payload, self._retains(topic))] = topic, payload
            except Unsendable:
                _complain(link, topic, reasons.reason(reasons.TOO_LARGE))

    def answer(self, link: Link, packet_id: int, code: int, now: float) -> None:
        topic, payload = self.in_flight.pop(packet_id)
        if code >= reasons.FAILURE:
            _complain(link, topic, reasons.reason(code))
            if topic not in (*self._waiting, *self._topics_in_flight()):  # else it is out of date
                self._refused[topic] = now + RETRY_S, payload
        elif link.grant.retain and not self._retains(topic):
            self._taken_unretained.add(topic)  # so the flag, or a passing fault: try it once more
            self._waiting.setdefault(topic, payload)
            return
        elif topic == link.session.will_topic and payload == b"offline":
            link.needs_will = False
        self._forgive(topic)

    def closed(self, link: Link, now: float, *, blamed: bool) -> None:
        """The connection has ended, perhaps over the oldest notice in flight."""
        if blamed and self.in_flight:
            self._blame(link, self._topics_in_flight()[0], now)
        self.in_flight, self._waiting, self._refused = {}, {}, {}

    def _blame(self, link: Link, topic: str, now: float) -> None:
        self._hangups[topic] += 1
        if topic in self._taken_unretained:
            link.session.do_without(reasons.NO_RETAIN)
        elif self._hangups[topic] >= _TRIES:
            self._denied_until[topic] = now + _GIVE_UP_S
            _complain(link, topic, "it hangs up, or never answers")
        else:
            return
        self._forgive(topic)

    def _forgive(self, topic: str) -> None:
        del self._hangups[topic]
        self._taken_unretained.discard(topic)

    def _retains(self, topic: str) -> bool:
        return self._hangups[topic] < _TRIES_RETAINED or topic in self._taken_unretained

    def _topics_in_flight(self) -> list[str]:
        return [topic for topic, _ in self.in_flight.values()]


def _complain(link: Link, topic: str, cause: str) -> None:
    link.session.warn(
        f"the broker refused a publish on {topic!r} ({cause}); check its access rules"
    )
