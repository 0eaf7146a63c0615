"""All that a processor can be asked, and all that it can say. Messages are named by number."""

import math
from collections.abc import Callable
from typing import Protocol

from msgspec import Struct

from streamfill.relay.messages import Message, Moment, Output

SLICE_MS = 40.0  # of work on deadlines, after which the relay's caller gets its turn


class Overrun(Exception):
    """Raised inside a processor, from outside, when it has worked too long on one call."""


class Actions(Struct, gc=False):
    """The answer to one call on one topic. An action on a message that has left is ignored."""

    # On the message just taken:
    holds: int = 0  # it waits until it has been released this many times
    ahead_of: int | None = None  # its stream's clock puts it before this message
    repeat: bool = False  # it is a duplicate
    # On any message of the topic:
    releases: list[int] = []
    rebuilt: dict[int, list[bytes]] = {}  # lost messages, by the message that they go before
    fills: dict[int, Callable[[bytes], bytes]] = {}  # each makes a filled copy of a payload
    # On no message:
    outputs: list[Output] = []  # events, and estimates that wait for nothing
    wake_at: float = math.inf  # when to call `expire`; never, once the topic is forgotten
    evicted: dict[str, float] = {}  # other topics that lost a stream, with their `wake_at`
    work_ms: float = 0.0  # that the call took, by the processor's own estimate
    is_unfinished: bool = False  # it has stopped for others, and wants the same call again

    def only_holds(self, wake_at: float | None) -> bool:
        """Whether it says no more than `holds`, to a topic that was to be woken at this time."""
        if self.releases or self.rebuilt or self.fills or self.outputs or self.evicted:
            return False
        return self.ahead_of is None and self.wake_at == wake_at


IsDuplicate = Callable[[Message, Moment], bool]


class Processor(Protocol):
    """Each call returns None if it has changed nothing."""

    def take(
        self,
        topic: str,
        moment: Moment,
        number: int,
        message: Message,
        is_duplicate: IsDuplicate,
        /,
    ) -> Actions | None:
        """A message has come. The relay will drop it only if it `is_duplicate`."""

    def expire(self, topic: str, moment: Moment) -> Actions | None:
        """`wake_at` has come. The next one must lie after this moment."""

    def flush(self, topic: str, moment: Moment, through: float) -> Actions | None:
        """A last word on the messages up to this number, which are about to leave."""

    def interrupt(self, topic: str, moment: Moment) -> Actions | None:
        """The link to the broker was down."""

    def reconfigure(self, topic: str, moment: Moment) -> Actions | None:
        """The settings may have changed."""

    def forget(self, topic: str) -> None:
        """Drop all that is known of the topic, without running any of it."""
