"""A key's own clock, which moves by the forward steps between the timestamps of its records.

So a backlog gives what the live stream would have given, and neither another key nor any host's
clock can disturb it.
"""

from msgspec import Struct

from streamfill.relay.messages import Moment


class Clock(Struct, array_like=True, gc=False):
    """Stored: add fields only at the end."""

    stamp_ms: int  # of the key's last record
    elapsed_ms: int = 0  # the sum of the forward steps
    now: float = 0.0  # the same in seconds, unless a silence has moved it further
    connection: bytes = b""  # that the last record came over

    def at_record(self, step: int, stamp_ms: int) -> Moment:
        self.elapsed_ms += max(0, stamp_ms - self.stamp_ms)
        self.stamp_ms, self.now = stamp_ms, max(self.now, self.elapsed_ms / 1000)
        return Moment(step, self.now, stamp_ms / 1000)

    def in_silence(self, step: int, now: float = 0.0) -> Moment:
        self.now = max(self.now, now)
        return Moment(step, self.now, self.now + (self.stamp_ms - self.elapsed_ms) / 1000)

    def reconnects(self, connection: bytes) -> bool:
        """Note a record's connection. True if it is another than the last one's."""
        former, self.connection = self.connection, connection
        return connection != former
