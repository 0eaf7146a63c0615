"""The stored format: a journal of entries, in pages, and a snapshot of each key.

All of it is MessagePack arrays. Add fields only at the end and with a default; any other change
needs a new `blobs.VERSION` and a migration.
"""

from msgspec import Struct

from streamfill.cluster.clock import Clock
from streamfill.relay.messages import Message
from streamfill.relay.queue import Held


class Entry(Struct, array_like=True, gc=False):
    topic: str


class Take(Entry, tag=0):
    message: Message
    stamp_ms: int
    connection: bytes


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
    first_offset: int  # the input from here to `last_offset` is done, but may be read again
    last_offset: int
    covered: int  # pages up to this number are in the snapshots, and their rows in later pages
    intents: list[Expire]  # decided, and to be run next
    held: dict[int, Held | None] | None  # the rows that changed; None in a page of format 1


class KeySnapshot(Struct, array_like=True):
    """All that is known of one key. It is stored under the number of the key's last entry."""

    name: str
    clock: Clock
    retained: bool
    topic: bytes  # empty if nothing was learned
    devices: dict[str, bytes]
