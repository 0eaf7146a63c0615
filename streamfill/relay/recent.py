"""What the relay remembers of past messages: enough to know a copy, and a retained topic."""

from collections import OrderedDict
from hashlib import blake2b

from streamfill.relay.messages import Message

MESSAGES = 2**14  # of all topics together, at least; it remembers up to twice as many
_RETAINED_TOPICS = 100_000


class Recent:
    """Holds the arrival of recent messages by digest, and each retained topic's last digest.

    A digest is Python's keyed 64-bit hash of all by which a consumer could tell messages apart.
    """

    def __init__(self, messages: int = MESSAGES) -> None:
        self._most = messages
        self._arrivals: dict[int, float] = {}
        self._older: dict[int, float] = {}  # forgotten all at once, when the above is full
        self._retained: OrderedDict[str, int | None] = OrderedDict()

    def is_retained(self, topic: str) -> bool:
        """Where the broker hides the flag, a topic that was once seen retained stays so."""
        return topic in self._retained

    def arrival_of_original(self, topic: str, digest: int, retain: bool) -> float | None:
        """None for a message that is no copy, or whose loss would change what is retained."""
        if retain and self._retained.get(topic) != digest:
            return None
        return self._arrivals.get(digest, self._older.get(digest))

    def add(self, digest: int, now: float) -> None:
        self._arrivals[digest] = now
        if len(self._arrivals) >= self._most:
            self._older, self._arrivals = self._arrivals, {}

    def retain(self, topic: str, digest: int | None = None) -> dict[str, bool]:
        """Note a retained message. Gives the topics that are now known as retained, or no more."""
        changes = {} if topic in self._retained else {topic: True}
        self._retained[topic] = digest
        self._retained.move_to_end(topic)
        if len(self._retained) > _RETAINED_TOPICS:
            changes[self._retained.popitem(last=False)[0]] = False
        return changes


def lasting_digest(message: Message, retain: bool) -> bytes:
    """A digest that is the same in every process, and so can be stored."""
    topic = message.topic.encode()
    head = b"%d %d %d %s%s" % (
        retain,
        len(topic),
        len(message.properties),
        topic,
        message.properties,
    )
    return blake2b(head + message.payload, digest_size=12).digest()
