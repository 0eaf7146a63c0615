"""What the relay remembers of past messages: enough to know a duplicate, and a retained topic."""

from collections import OrderedDict
from collections.abc import Callable
from hashlib import blake2b

from msgspec import Struct

MESSAGES = 2**14  # of all topics together, at least; it remembers up to twice as many
_RETAINED_TOPICS = 100_000

# All by which a consumer could tell messages apart: topic, payload, retain flag and properties.
Identity = tuple[str, bytes, bool, bytes]
Digest = int | bytes


class Remembered(Struct, array_like=True):
    """What `Recent` knows, by lasting digests. Stored: add fields only at the end."""

    arrivals: dict[bytes, float]
    retained: dict[str, bytes | None]


class Recent:
    """Holds the arrival of recent messages by digest, and each retained topic's last digest.

    Python's keyed 64-bit hash is the quickest digest, but means nothing to another process.
    """

    def __init__(self, digest: Callable[[Identity], Digest] = hash) -> None:
        self._digest = digest
        self._arrivals: dict[Digest, float] = {}
        self._older: dict[Digest, float] = {}  # forgotten all at once, when the above is full
        self._retained: OrderedDict[str, Digest | None] = OrderedDict()

    def is_retained(self, topic: str) -> bool:
        """Where the broker hides the flag, a topic that was once seen retained stays so."""
        return topic in self._retained

    def arrival_of(self, identity: Identity) -> float | None:
        """None for a message that is no duplicate, or whose loss would change what is retained."""
        (topic, _, retain, _), digest = identity, self._digest(identity)
        if retain and self._retained.get(topic) != digest:
            return None
        return self._arrivals.get(digest, self._older.get(digest))

    def add(self, identity: Identity, now: float) -> None:
        self._arrivals[self._digest(identity)] = now
        if len(self._arrivals) >= MESSAGES:
            self._older, self._arrivals = self._arrivals, {}

    def retain(self, topic: str, identity: Identity | None = None) -> dict[str, bool]:
        """Note a retained message. Gives the topics that are now known as retained, or no more."""
        changes = {} if topic in self._retained else {topic: True}
        self._retained[topic] = self._digest(identity) if identity else None
        self._retained.move_to_end(topic)
        if len(self._retained) > _RETAINED_TOPICS:
            changes[self._retained.popitem(last=False)[0]] = False
        return changes

    def save(self, since: float) -> Remembered:
        """The arrivals from that time on, and the retained topics. Needs `lasting_digest`."""
        arrivals = {key: at for key, at in (self._older | self._arrivals).items() if at >= since}
        return Remembered(arrivals, dict(self._retained))  # type: ignore[arg-type]

    def load(self, saved: Remembered) -> None:
        self._older = dict(saved.arrivals.items())
        self._retained = OrderedDict(saved.retained.items())


def lasting_digest(identity: Identity) -> bytes:
    """A digest that is the same in every process, and so can be stored."""
    name, payload, retain, properties = identity
    topic = name.encode()
    head = b"%d %d %d %s%s" % (retain, len(topic), len(properties), topic, properties)
    return blake2b(head + payload, digest_size=12).digest()
