"""The store's tables, and how a record or a held message is written in them.

SQLite finds damage to its own structure but not to the bytes that it stores, so those have
checksums. The file's `user_version` is the format's version.
"""

import sqlite3
from contextlib import suppress
from typing import Any
from zlib import crc32

import msgspec
from msgspec import Struct

from streamfill.relay.messages import Message, Signal
from streamfill.relay.queue import Held
from streamfill.relay.relay import Changes

# Format 3 has the tables of 2, and learned state of version 4. The number rises with that version,
# so that an older release refuses the store, where it would discard the state that it cannot read.
VERSION = 3
COPIES_PROGRESS = 3  # from this format on, its row's id is a second copy of the progress
PAGE_BYTES = 1024  # small, since a commit writes whole pages
APPLICATION_ID = int.from_bytes(b"SFIL")
RECORD_MESSAGES = 256
# These two are as in format 1.
OLDEST_TABLES = (
    "CREATE TABLE parked (number INTEGER PRIMARY KEY, line TEXT, real INTEGER, body BLOB)",
    "CREATE INDEX parked_by_line ON parked (line)",
    "CREATE TABLE subscriptions (filter TEXT PRIMARY KEY)",
)
TABLES = (
    "CREATE TABLE steps (number INTEGER PRIMARY KEY, body BLOB)",
    "CREATE TABLE progress (confirmed INTEGER)",
    "INSERT INTO progress VALUES (0)",
    "CREATE TABLE held (number INTEGER PRIMARY KEY, topic TEXT, payload BLOB, retain INTEGER,"
    " properties BLOB, arrival REAL, checksum INTEGER, advice BLOB)",
    "CREATE TABLE retained (topic TEXT PRIMARY KEY)",
    "CREATE TABLE topics (name TEXT PRIMARY KEY, step INTEGER, body BLOB)",
    "CREATE TABLE devices (topic TEXT, name TEXT, body BLOB, PRIMARY KEY (topic, name))",
    "CREATE TABLE fatal (digest BLOB PRIMARY KEY)",
    "CREATE TABLE peers (topic TEXT PRIMARY KEY, announcement BLOB)",
    f"PRAGMA application_id = {APPLICATION_ID}",
)
PUT_RECORD = "INSERT INTO steps VALUES (?, ?)"
PUT_PROGRESS = "UPDATE progress SET confirmed = ?, rowid = ?"
PUT_HELD = "REPLACE INTO held VALUES (?, ?, ?, ?, ?, ?, ?, ?)"


class Record(Struct, array_like=True):
    """The input of one call on the core."""

    now: float
    wall: float
    messages: list[Message] = []
    signal: Signal | None = None
    unrepaired: bool = False  # it stopped the daemon once, so the processor is kept out of it


class Progress(Struct, array_like=True):
    """The broker has all the output up to record `confirmed`, and no longer only up to `since`."""

    since: int
    confirmed: int
    changes: Changes  # to the relay's rows, between those two records


_encode = msgspec.msgpack.Encoder().encode
_decode_record = msgspec.msgpack.Decoder(Record).decode
_decode_progress = msgspec.msgpack.Decoder(Progress).decode
_decode_actions = msgspec.msgpack.Decoder(
    tuple[int, int | None, bytes | None, tuple[bytes, ...], bool]
).decode


def create_tables(db: sqlite3.Connection) -> None:
    for statement in (*OLDEST_TABLES, *TABLES):
        db.execute(statement)


def first_message_of(record: int) -> int:
    """Messages are numbered by where they are in the journal."""
    return record * RECORD_MESSAGES


def encode_record(record: Record) -> bytes:
    return sealed(_encode(record))


def decode_record(body: bytes) -> Record:
    return _decode_record(unsealed(body))


def encode_progress(progress: Progress) -> bytes:
    return _encode(progress)


def decode_progress(body: bytes) -> Progress | None:
    with suppress(msgspec.DecodeError):
        return _decode_progress(body)
    return None


def encode_held(row: Held) -> tuple[object, ...]:
    actions = sealed(_encode((row.holds, row.ahead_of, row.filled, row.rebuilt, row.pinned)))
    message = row.topic, row.payload, row.retain, row.properties
    return row.number, *message, row.arrival, _checksum(row), actions


def decode_held(columns: tuple[Any, ...]) -> Held:
    """Raises ValueError if the message is damaged. If its actions are, it goes out without."""
    number, topic, payload, retain, properties, arrival, checksum, actions = columns
    message = number, topic, payload, bool(retain), properties, float(arrival or 0)
    if _checksum(row := Held(*message)) != checksum:
        raise ValueError("a checksum is wrong")
    with suppress(ValueError, TypeError, msgspec.DecodeError):
        return Held(*message, *_decode_actions(unsealed(actions)))
    return row


def sealed(body: bytes) -> bytes:
    return crc32(body).to_bytes(4) + body


def unsealed(blob: bytes) -> bytes:
    if crc32(body := blob[4:]).to_bytes(4) != blob[:4]:
        raise ValueError("a checksum is wrong")
    return body


def _checksum(row: Held) -> int:
    return crc32(row.payload, crc32(row.properties, crc32(str.encode(row.topic), row.retain)))
