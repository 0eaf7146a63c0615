"""Read the pages and snapshots of format 1.

Nothing is rewritten: they are read this way at every restore, until later saves have replaced them.
So a crash at any point of an upgrade leaves a store that can be read.

Format 1 kept held records inside its snapshots, and did not write down which of its journal's
records were still held. What is sure is that it held none longer than `max_delay`. So when the
journal is first run by this release, the output of each key's last `max_delay` is sent once more.
"""

from typing import NamedTuple

import msgspec

from streamfill.cluster.clock import Clock
from streamfill.cluster.state.entries import AnyEntry, Expire, KeySnapshot, Page
from streamfill.relay.messages import Kind, Output
from streamfill.relay.queue import Held
from streamfill.streams.state import migration as snapshots

# A Take also had two verdicts of the limits at its end, which are passed over.
_decode_page = msgspec.msgpack.Decoder(
    tuple[list[AnyEntry], str, int, int, int, list[Expire]]
).decode
_decode_snapshot = msgspec.msgpack.Decoder(tuple[Clock, bytes]).decode


class OldKey(NamedTuple):
    snapshot: KeySnapshot
    held: list[Held]
    max_delay: float


def page(data: bytes) -> Page:
    entries, _, first_offset, last_offset, covered, intents = _decode_page(data)
    return Page(entries, first_offset, last_offset, covered, intents, None)


def key(number: int, data: bytes) -> OldKey:
    clock, state = _decode_snapshot(data)
    # Below every entry's number, and the same at each reading.
    old = snapshots.from_format_1(state, -(2**62) + number * 2**20)
    topic, devices = old.snapshot or (b"", {})
    whole = {name: body for name, body in devices.items() if body}
    return OldKey(
        KeySnapshot(old.topic, clock, old.retained, topic, whole), old.held, old.max_delay
    )


def perhaps_unsent(outputs: list[Output], arrivals: dict[int, float], since: float) -> list[Output]:
    """Of one key's output, the records that came `since` then, and the estimates among them."""
    start = 0
    for at, output in enumerate(outputs):
        if output.kind is Kind.REAL:
            if arrivals[output.number] > since:
                return outputs[start:]
            start = at + 1
    return []
