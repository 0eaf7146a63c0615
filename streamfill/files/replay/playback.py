"""Turn a recording into the messages that a sensor behind a lossy link would deliver."""

from collections import deque
from collections.abc import Iterator
from random import Random

import msgspec

from streamfill.errors import StreamfillError
from streamfill.files.layout import Layout
from streamfill.files.log import Row, TextLog
from streamfill.files.order import backwards
from streamfill.files.tables.table import Table
from streamfill.formats import jsontext
from streamfill.streams.detect import roles

SPARED_ROWS = 8  # at the start, of each device: a stream shows its pace before its first gap


def payloads(log: TextLog, layout: Layout, rate_hz: float, start_s: float) -> Iterator[bytes]:
    """One JSON object a row, with a clock under a name that the daemon knows."""
    if isinstance(log, Table) and log.doubt:
        raise StreamfillError(log.doubt)
    rows = backwards(log.rows()) if layout.newest_first else log.rows()
    samples = (row for row in rows if row.values is not None and layout.is_sample(row.values))
    renamed, counts = _renamed(log, layout), dict[tuple[str, ...], int]()
    ticks_per_s = 10**3 if (10**3 / rate_hz).is_integer() or rate_hz < 10 else 10**6
    for row in samples:
        if layout.has_clock:
            yield _with_names(log, row, renamed, layout.numbering)
            continue
        device = layout.device(row.values or {})
        counts[device] = count = counts.get(device, -1) + 1
        ticks = round(start_s) * ticks_per_s + round(count * layout.devices * ticks_per_s / rate_hz)
        yield _with_clock(log.as_json(row).encode(), count, ticks)


def lossy(
    messages: Iterator[bytes], loss: float, seed: int, devices: int
) -> Iterator[bytes | None]:
    """None for each message that is dropped. The ends are spared, or no gap there could close."""
    random, tail = Random(seed), deque[bytes]()
    for number, message in enumerate(messages):
        tail.append(message)
        if len(tail) > devices:
            oldest = tail.popleft()
            dropped = random.random() < loss and number - devices >= SPARED_ROWS * devices
            yield None if dropped else oldest
    yield from tail


def _renamed(log: TextLog, layout: Layout) -> dict[str, str]:
    shape = roles.of(tuple(log.names))
    unknown_keys = [name for name in layout.key if name not in shape.key]
    wanted = (
        (layout.time, "ts", shape.time),
        (layout.sequence, "seq", shape.sequence),
        (next(iter(unknown_keys), None), "device", ()),
    )
    return {
        old: new for old, new, known in wanted if old and old not in known and new not in log.names
    }


def _with_names(log: TextLog, row: Row, renamed: dict[str, str], left_out: frozenset[str]) -> bytes:
    payload = log.as_json(row).encode()
    if not (log.time or renamed or left_out):
        return payload
    document = jsontext.decode(payload)
    if log.time and row.values:  # a time of day alone gets the date that it was placed on
        document[log.time] = row.values.get(log.time)
    kept = {renamed.get(name, name): x for name, x in document.items() if name not in left_out}
    return msgspec.json.encode(kept)


def _with_clock(payload: bytes, count: int, ticks: int) -> bytes:
    rest = {n: x for n, x in jsontext.decode(payload).items() if n not in ("seq", "ts")}
    return msgspec.json.encode({"seq": count, "ts": ticks, **rest})
