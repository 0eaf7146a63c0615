"""What a stream expects of its next messages, and those that have come as expected."""

import math
from typing import Any

from msgspec import Struct

from streamfill.relay.messages import Moment
from streamfill.streams.detect.clocks import Trial, Watch
from streamfill.streams.detect.roles import Roles
from streamfill.streams.stream import Stream


class Planned(Struct, gc=False):
    """A message that came as planned, and that its stream has yet to learn from."""

    number: int
    payload: bytes
    values: dict[str, Any]
    moment: Moment
    time_ns: int  # on its timeline, or else of its arrival
    skipped: int = 0  # counts that its whole topic had skipped by then


class Plan(Struct, kw_only=True, gc=False):
    """Holds the shape of one stream's readings, the run so far, and how it may go on."""

    name: str  # the stream's
    stream: Stream
    roles: Roles
    key_fields: tuple[str, ...]
    has_served: bool = False

    # The shape
    is_flat_json: bool
    longest: int  # payload
    names: tuple[str, ...]
    unsigned: tuple[str, ...]
    numbers: tuple[tuple[str, float, float], ...]  # each with its least and its greatest value
    sentinels: tuple[tuple[str, tuple[float, ...]], ...]
    constants: tuple[tuple[str, Any], ...]  # these fields must keep their values
    not_dates: tuple[str, ...]  # and these would be timestamps if they held a date
    gists: dict[str, str]  # of the texts; the samples share it

    # The clock
    sequence: str | None
    trial: Trial | None  # on the counter, if its name could be a reading's
    time: str | None
    watch: Watch | None  # on the timestamp, unless the settings name it
    unit_ns: int

    # The run. `runs.begin` sets the rest, which holds only until the stream next catches up.
    run: list[Planned] = []
    room: int = 0  # messages
    holds: int = 0  # 1 if they wait behind a gap
    count: int = 0  # of the last message
    step: int = 0
    tick_ns: int = 0  # the unit of a whole-number timestamp, while it is sure to stay so
    time_ns: int = 0  # of the last message
    soonest_ns: int = 0  # after that, for the next
    latest_ns: int = 0
    due: float = math.inf  # the open gap
    silence_s: float = math.inf  # after which the stream is to be woken

    @property
    def trusts_its_clock(self) -> bool:
        """No reading has strayed, and the counter and the timestamp still move as they did."""
        if self.stream.stray or (self.trial and self.stream.timeline.counter.step != 1):
            return False
        return not self.watch or self.watch.is_moving
