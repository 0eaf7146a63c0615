"""The topics that a daemon or a Filter reads and writes, and the limit on its events.

Two daemons on one broker must not take in each other's output, or one message would grow a level
at every hop for ever. So each announces what it publishes, and leaves alone what others announced.
"""

import logging
import re
from contextlib import suppress

import msgspec
from msgspec import Struct, field

from streamfill.rate_limit import TokenBucket
from streamfill.relay.messages import Kind, Message, Output
from streamfill.settings import filters
from streamfill.settings.model import Settings

log = logging.getLogger("streamfill")

ANNOUNCEMENTS = "streamfill/+/output"
EVENTS_PER_S = 100
_MOST_PEERS = 256
_SPARE_TOPICS, _LONGEST_KNOWN = 1024, 256
_ABOUT_A_DAEMON = re.compile(r"streamfill/[^/]+/(status|events|output|estimates/.*)", re.DOTALL)


class Announcement(Struct, frozen=True):
    """A daemon republishes what matches its `topics` under `prefix`. Public, and stored."""

    prefix: str
    topics: tuple[str, ...]


class EventLimit(Struct):
    """The one limit that all events share, beyond each topic's first of a kind."""

    bucket: TokenBucket = field(default_factory=lambda: TokenBucket(EVENTS_PER_S))

    def allows(self, output: Output, now: float) -> bool:
        if output.kind is not Kind.FURTHER_EVENT:
            return True
        return self.bucket.spend(now, EVENTS_PER_S, 1 / EVENTS_PER_S)


class Topics:
    """Holds one daemon's filters, and the announcements of its peers by their topic."""

    def __init__(self, settings: Settings, peers: dict[str, Announcement] | None = None) -> None:
        self.subscriptions = filters.disjoint(settings.topics)
        self.status = f"streamfill/{settings.client_id}/status"
        self.announces_on = f"streamfill/{settings.client_id}/output"
        self.announcement = msgspec.json.encode(
            Announcement(settings.output_prefix, settings.topics)
        )
        self.peers = peers or {}
        self._settings = settings
        self.output_prefix = f"{settings.output_prefix}/"
        self._events = f"streamfill/{settings.client_id}/events"
        self._estimates = f"streamfill/{settings.client_id}/estimates/"
        self._verdicts: dict[str, bool] = {}  # of `wants`, on some of the topics

    @property
    def could_loop(self) -> bool:
        """Whether the filters are wide enough to match our own output, and so likely a peer's."""
        return any(filters.matches(own, f"{self.output_prefix}#") for own in self._settings.topics)

    def wants(self, topic: str) -> bool:
        """False for what is excluded, what any streamfill published, and what no filter matches."""
        if (is_wanted := self._verdicts.get(topic)) is None:
            is_wanted = self._wants(topic)
            if len(self._verdicts) > self._settings.max_streams + _SPARE_TOPICS:
                self._verdicts.clear()
            if len(topic) < _LONGEST_KNOWN:
                self._verdicts[topic] = is_wanted
        return is_wanted

    def hear(self, message: Message) -> bool:
        """Note a message that is not wanted. True if it changed what is known of the peers."""
        topic = message.topic
        if topic == self.announces_on or not filters.matches(ANNOUNCEMENTS, topic):
            return False
        announcement = _read_announcement(message.payload)
        if announcement == self.peers.get(topic):
            return False
        self.peers.pop(topic, None)
        if announcement and len(self.peers) < _MOST_PEERS:
            self.peers[topic] = announcement
            log.info(
                "leaving alone the output under %r that %r announces", announcement.prefix, topic
            )
        self._verdicts.clear()
        return True

    def peers_as_payloads(self) -> dict[str, bytes]:
        """What `hear` would have to be told to know the same peers."""
        return {topic: msgspec.json.encode(peer) for topic, peer in self.peers.items()}

    def of(self, output: Output) -> str:
        if output.kind is Kind.ASIDE:
            return self._estimates + output.topic
        is_event = output.kind is Kind.EVENT or output.kind is Kind.FURTHER_EVENT
        return self._events if is_event else self.output_prefix + output.topic

    def _wants(self, topic: str) -> bool:
        if (
            self._is_own(topic)
            or _ABOUT_A_DAEMON.fullmatch(topic)
            or self._settings.excludes(topic)
        ):
            return False
        matching = [own for own in self._settings.topics if filters.matches(own, topic)]
        return any(not self._is_a_peers(topic, own) for own in matching)

    def _is_own(self, topic: str) -> bool:
        """Whether it is our output, perhaps come back by way of a peer that announces nothing."""
        passes = len(re.findall(f"(?=/{re.escape(self.output_prefix)})", topic))
        return topic.startswith(self.output_prefix) or passes > 1

    def _is_a_peers(self, topic: str, own_filter: str) -> bool:
        """A filter that spells out a peer's prefix asks for that peer's output, and gets it."""
        for peer in self.peers.values():
            prefix = f"{peer.prefix}/"
            if topic.startswith(prefix) and not own_filter.startswith(prefix):
                source = topic.removeprefix(prefix)
                if any(filters.matches(pattern, source) for pattern in peer.topics):
                    return True
        return False


def _read_announcement(payload: bytes) -> Announcement | None:
    with suppress(msgspec.DecodeError, UnicodeError):
        return msgspec.json.decode(payload, type=Announcement)
    return None
