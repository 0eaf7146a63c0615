"""What a partition stores: a journal of entries, in pages, and a snapshot of each key.

All of it is MessagePack. Add fields only at the end and with a default; any other change needs a
new `shelf.VERSION` and a migration.
"""

from msgspec import Struct

from streamfill.relay.messages import Message


class Entry(Struct, array_like=True, gc=False):
    topic: str


class Take(Entry, tag=0):
    message: Message
    stamp_ms: int
    connection: bytes
    # Keys are saved at different times, so a replay cannot work out the shared limits again.
    room: int
    crowded: bool


class Expire(Entry, tag=1):
    now: float  # on the key's clock


class Reconfigure(Entry, tag=2):
    pass


class Forget(Entry, tag=3):
    pass


AnyEntry = Take | Expire | Reconfigure | Forget


class Page(Struct, array_like=True):
    """Entries whose output Kafka has confirmed. They take the numbers just below the page's own."""

    entries: list[AnyEntry]
    setup: str  # under another, a replay may release a record at another entry
    first_offset: int  # the input from here to `last_offset` is done, but may be read again
    last_offset: int
    covered: int  # pages up to this number are in the snapshots
    intents: list[Expire]  # decided, and to be run next


class Clock(Struct, array_like=True, gc=False):
    stamp_ms: int  # of the key's last record
    elapsed_ms: int = 0  # the sum of the forward steps between its records' timestamps
    now: float = 0.0  # the same in seconds, unless a silence has moved it further
    connection: bytes = b""


class Snapshot(Struct, array_like=True):
    """It has the number of the key's last entry."""

    clock: Clock
    state: bytes
