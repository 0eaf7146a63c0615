"""The one wiring of relay and processor.

The daemon, the dry run, the cluster, dumps and `streamfill.Filter` all drive a `Core`. Each brings
its own clock, and collects the outcome from the relay.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

from streamfill.relay.messages import Message, Moment, Signal
from streamfill.relay.recent import Recent
from streamfill.relay.relay import Relay
from streamfill.settings.model import Settings
from streamfill.streams.policy import LIVE, Policy
from streamfill.streams.processor import StreamProcessor
from streamfill.streams.state import Snapshot, keeping
from streamfill.streams.topic import Topic


class Core:
    """Holds a relay, its processor, and the counts that both keep."""

    def __init__(
        self,
        settings: Settings,
        recent: Recent | None = None,
        fatal: Iterable[bytes] = (),
        policy: Policy = LIVE,
    ) -> None:
        self.settings = settings
        self.counts: Counter[str] = Counter()
        self.processor = StreamProcessor(settings, self.counts, policy)
        self.relay = Relay(settings, self.processor, self.counts, recent, fatal)

    def step(
        self,
        moment: Moment,
        messages: Iterable[Message] = (),
        first_number: int = 0,
        signal: Signal | None = None,
        topic: str | None = None,
    ) -> None:
        """Serve the deadlines that have passed, take in the messages, and then give the signal.

        The messages are numbered from `first_number`, which must lie above all earlier numbers.
        If much is due, a step serves only a slice of it, and `relay.is_due` stays true.
        With a `topic`, the moment is on that topic's own clock, and no other is touched.
        """
        relay = self.relay
        relay.expire(moment, topic)
        for number, message in enumerate(messages, first_number):
            relay.take(number, message, moment)
        if signal:
            relay.signal(signal, moment, topic)

    def configure(self, settings: Settings) -> None:
        """Known topics move to the new settings at `Signal.RECONFIGURE`."""
        self.settings = settings
        self.relay.configure(settings)
        self.processor.configure(settings)

    def outdated_topics(self) -> list[str]:
        """The topics that still have other settings than now apply to them."""
        topics = self.processor.topics.items()
        return [name for name, topic in topics if topic.settings != self.settings.stream_for(name)]

    def forget(self, name: str, moment: Moment) -> None:
        """Release what a topic holds, and drop what it has learned."""
        self.relay.release(name, moment)
        self.processor.forget(name)
        self.relay.expect(name, math.inf)

    def adopt(self, topic: Topic, step: int = 0) -> None:
        """Add a topic as it was after this step. It learns nothing from the steps up to it."""
        self.processor.adopt(topic, step)
        self.relay.expect(topic.name, topic.next_deadline())

    def load(self, name: str, body: bytes, devices: Mapping[str, bytes], step: int = 0) -> bool:
        """Adopt a saved topic. False if it cannot be read."""
        if topic := keeping.load(name, body, devices):
            self.adopt(topic, step)
        return topic is not None

    def save_changes(self, name: str) -> Snapshot | None:
        """A topic, with the devices that changed since its last save. None if there is none."""
        topic = self.processor.topics.get(name)
        return keeping.save(topic) if topic else None

    def save(self, name: str) -> tuple[bytes, dict[str, bytes]]:
        """A topic and all its devices. Both are empty if it is unknown or cannot be saved."""
        topic = self.processor.topics.get(name)
        body, devices = (topic and keeping.save(topic, whole=True)) or (b"", {})
        return body, {device: data for device, data in devices.items() if data}
