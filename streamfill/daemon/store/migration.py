"""Bring a store of format 1 up to date, inside the caller's transaction.

Format 1 did not write down which messages were held at its last confirmed record. It found that out
by running the records again, which only that release can do. What is sure is that it held nothing
longer than `max_delay`. So the records up to `max_delay` before that one count as confirmed, and
the output of the later ones is sent once more. If the settings have changed too, `max_delay` is not
known, and that goes for every record since the last save.
"""

import logging
import sqlite3
from typing import Any
from zlib import crc32

import msgspec

from streamfill.daemon.store import rows
from streamfill.daemon.store.rows import Record
from streamfill.relay.messages import Message, Signal
from streamfill.settings.model import Settings, StreamSettings
from streamfill.streams.state import migration as snapshots

log = logging.getLogger("streamfill")

_RELEASE = "0.1.0"  # the one that wrote format 1
_STREAM_SETTINGS = (
    *("topic", "format", "key", "sequence", "time", "period", "timezone", "method", "n"),
    *("lookahead", "max_delay", "max_gap", "envelope", "fields"),
)
_FIRST_HELD = -(2**40)  # below the number of any message in a record
_decode = msgspec.msgpack.Decoder(tuple[float, float, list[Message], Signal | None, Any]).decode


def check_format_1(db: sqlite3.Connection) -> None:
    """Raises ValueError if a message in it cannot be read."""
    for (body,) in db.execute("SELECT body FROM steps"):
        _record(body)
    for (body,) in db.execute("SELECT body FROM topics"):
        snapshots.held_in_format_1(rows.unsealed(body), _FIRST_HELD)


def from_format_1(db: sqlite3.Connection, settings: Settings) -> None:
    for table in ("steps", "topics"):
        db.execute(f"ALTER TABLE {table} RENAME TO old_{table}")
    for statement in rows.TABLES:
        db.execute(statement)
    saved_at, max_delay = _move_topics(db)
    for stream in (*settings.streams, settings.fallback):
        max_delay = max(max_delay, stream.max_delay)
    confirmed = _surely_confirmed(db, settings, max_delay)
    db.execute("UPDATE progress SET confirmed = ?", (confirmed or _before_all_records(db),))
    for topic, number in saved_at.items():
        if confirmed and number <= confirmed:  # what it held then had left by the confirmed record
            db.execute("DELETE FROM held WHERE topic = ?", (topic,))
    for number, body in db.execute("SELECT number, body FROM old_steps"):
        record = _record(body)
        # A saved topic covers its messages up to its record: they had left, or are among its rows.
        record.messages = [m for m in record.messages if saved_at.get(m.topic, 0) < number]
        db.execute(rows.PUT_RECORD, (number, rows.encode_record(record)))
    for table in ("steps", "topics"):
        db.execute(f"DROP TABLE old_{table}")
    log.info("migrating the store from format 1 to format %d", rows.VERSION)


def _move_topics(db: sqlite3.Connection) -> tuple[dict[str, int], float]:
    """Gives the record that each was saved at, and the longest `max_delay` among them."""
    saved_at, max_delay, number = {}, 0.0, _FIRST_HELD
    for record, body in db.execute("SELECT step, body FROM old_topics"):
        old = snapshots.from_format_1(rows.unsealed(body), number)
        saved_at[old.topic], max_delay = record, max(max_delay, old.max_delay)
        number += len(old.held)
        db.executemany(rows.PUT_HELD, map(rows.encode_held, old.held))
        if old.retained:
            db.execute("INSERT INTO retained VALUES (?)", (old.topic,))
        if old.snapshot:
            topic = old.topic, record, rows.sealed(old.snapshot.topic)
            db.execute("INSERT INTO topics VALUES (?, ?, ?)", topic)
            for name, device in old.snapshot.devices.items():
                columns = old.topic, name, rows.sealed(device or b"")
                db.execute("INSERT INTO devices VALUES (?, ?, ?)", columns)
    return saved_at, max_delay


def _surely_confirmed(db: sqlite3.Connection, settings: Settings, max_delay: float) -> int:
    """The last record of which every message has reached the broker, or 0 if there is none such."""
    if {setup for (setup,) in db.execute("SELECT DISTINCT setup FROM old_steps")} != {
        _setup(settings)
    }:
        return 0
    [(confirmed,)] = db.execute("SELECT confirmed FROM old_steps ORDER BY number DESC LIMIT 1")
    query = "SELECT number, body FROM old_steps WHERE number <= ? ORDER BY number DESC"
    confirmed_at = None
    for number, body in db.execute(query, (confirmed,)).fetchall():
        record = _record(body)
        confirmed_at = record.now if confirmed_at is None else confirmed_at
        if record.signal is Signal.FLUSH or record.now + max_delay < confirmed_at:
            return int(number)
    return 0


def _before_all_records(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT coalesce(min(number), 1) - 1 FROM old_steps").fetchone()[0])


def _setup(settings: Settings) -> int:
    """The digest of release and settings that format 1 wrote beside each record."""

    def as_it_was(stream: StreamSettings) -> dict[str, object]:
        return {name: getattr(stream, name) for name in _STREAM_SETTINGS}

    streams = [as_it_was(stream) for stream in settings.streams]
    setup = [_RELEASE, streams, as_it_was(settings.fallback), settings.max_payload]
    return crc32(msgspec.msgpack.encode(setup))


def _record(body: bytes) -> Record:
    now, wall, messages, signal, _ = _decode(rows.unsealed(body))
    return Record(now, wall, messages, signal)
