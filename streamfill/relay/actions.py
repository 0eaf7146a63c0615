"""All that an adviser can be asked, and all that it can say. Messages are named by number."""

import math
from collections.abc import Callable
from typing import Protocol

from msgspec import Struct

from streamfill.relay.messages import Message, Moment, Output


class Overrun(Exception):
    """Raised inside an adviser, from outside, when it has worked too long on one call."""


class Actions(Struct, gc=False):
    """The answer to one call about one topic. Actions on a message that has left is ignored."""

    # On the message just taken:
    holds: int = 0  # it waits until it has been released this many times
    ahead_of: int | None = None  # its stream's clock puts it before this message
    repeat: bool = False
    # On any message of the topic:
    releases: list[int] = []
    rebuilt: dict[int, list[bytes]] = {}  # lost messages, by the message that they go before
    fills: dict[int, Callable[[bytes], bytes]] = {}  # each makes a filled copy of a payload
    # On no message:
    outputs: list[Output] = []  # events, and estimates that wait for nothing
    wake_at: float = math.inf  # when to call `expire`; never, once the topic is forgotten
    evicted: dict[str, float] = {}  # other topics that lost a stream, with their `wake_at`


class Routine(Struct, gc=False):
    """The usual advice on a message, which says no more than this and is cheaper to follow."""

    holds: int
    wake_at: float

    def in_full(self) -> Actions:
        return Actions(self.holds, wake_at=self.wake_at)


IsCopy = Callable[[Message, Moment], bool]


class Processor(Protocol):
    """Each call returns None if it has changed nothing."""

    def take(
        self, topic: str, moment: Moment, number: int, message: Message, is_copy: IsCopy
    ) -> Actions | Routine | None:
        """A message has come. The relay will drop it as a repeat only if it `is_copy`."""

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
