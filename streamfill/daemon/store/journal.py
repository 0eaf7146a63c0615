"""Read and write the open store: its records, the progress through them, and what was learned."""

import logging
import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from streamfill.daemon.store import opening, rows
from streamfill.daemon.store.rows import Record, sealed, unsealed
from streamfill.daemon.store.syncing import Syncer
from streamfill.relay.queue import Held
from streamfill.relay.relay import Changes
from streamfill.settings.model import Settings
from streamfill.streams.state import Snapshot

log = logging.getLogger("streamfill")

_Content = TypeVar("_Content")

FILE = "streamfill.db"
_ROW_BYTES = 32  # what a record costs beyond its body
_COMMIT_BYTES = 2048
_TRIM_RECORDS = 512
_WAL_BYTES = 2**18
_WAL_STRETCH = 4  # times its size while a sync runs, since a commit would wait for that
_SYNC_S = 30.0
_SYNC_RETRY_S = 2.0


class WriteError(Exception):
    """The disk is full or failing. Nothing was written."""


class Journal:
    """Holds the lock and the connection, and how far the records on disk reach."""

    def __init__(self, settings: Settings) -> None:
        """Raises StreamfillError, having changed nothing, unless the store is ours to use."""
        self.path = Path(settings.state_dir, FILE)
        self.syncer = Syncer(self.path)
        self._written = 0  # bytes since the last sync
        self._synced_at: float | None = None
        self._sync_bytes = opening.sync_bytes(settings)
        self._wal_bytes = min(_WAL_BYTES, self._sync_bytes)
        self._commits_each_record = settings.sync == "full"
        with ExitStack() as stack:
            stack.callback(os.close, opening.lock(self.path.parent))
            self._db, was_damaged = opening.connect(self.path, settings)
            stack.enter_context(closing(self._db))
            [(first, last, size)] = self.query(
                "SELECT min(number), max(number), total(length(body) + ?) FROM steps", _ROW_BYTES
            )
            [(confirmed,)] = self.query("SELECT confirmed FROM progress")
            self._wal = opening.write_ahead_log(self.path.parent, last or 0, confirmed)
            stack.callback(self._wal.close)
            self._resources = stack.pop_all()
        self.was_damaged = was_damaged or self._wal.was_damaged
        self.first: int = first or 1
        # The last record is always kept, since it carries the clock.
        self.last: int = (last or 0) + len(self._wal.records)
        self.bytes = int(size) + sum(len(body) + _ROW_BYTES for _, body in self._wal.records)
        # The broker has all the output of the records up to this one.
        self.confirmed: int = self._wal.confirmed
        self._held = {number for (number,) in self.query("SELECT number FROM held")}
        # Progress may rest on a refused publish's row, and must not outlive it in a power cut.
        self._has_loose_writes = True

    @property
    def now(self) -> float:
        """The streams' clock at the last record."""
        return self.read(self.last).now if self.last else 0.0

    @property
    def is_behind(self) -> bool:
        """The last record is not on disk."""
        return self._wal.is_behind

    def close(self) -> None:
        self.syncer.wait()
        self._resources.close()

    # Messages

    def append(self, record: Record) -> None:
        """Raises WriteError only for a record of messages, so that a full disk stops no clock.

        Any other is then kept in memory, and written before whatever is written next.
        """
        body = rows.encode_record(record)
        try:
            if self._must_commit(len(body)):
                with self.transaction():
                    self.write(rows.PUT_RECORD, self.last + 1, body)
            else:
                self.write_ahead(self._wal.append, self.last + 1, body)
        except WriteError:
            if record.messages:
                raise
            self._wal.remember(self.last + 1, body)
        self.last += 1
        self.bytes += len(body) + _ROW_BYTES
        self._written += len(body) + _ROW_BYTES

    def read(self, number: int) -> Record:
        if (back := self.last - number + 1) <= len(self._wal.records):
            return rows.decode_record(self._wal.records[-back][1])
        [(body,)] = self.query("SELECT body FROM steps WHERE number = ?", number)
        return rows.decode_record(body)

    def mark_unrepaired(self, number: int, record: Record, digests: Iterable[bytes]) -> None:
        """Write a record again with that flag set, and the digests of the messages to distrust."""
        with self.transaction():
            self.write(
                "UPDATE steps SET body = ? WHERE number = ?", rows.encode_record(record), number
            )
        self._replace_all("fatal", [(digest,) for digest in digests])

    def fatal(self) -> list[bytes]:
        return [digest for (digest,) in self.query("SELECT digest FROM fatal")]

    def confirm(self, record: int, changes: Changes) -> None:
        """Write down the progress, and how the relay's rows have changed meanwhile."""
        if self._has_loose_writes or self._must_commit(0):
            with self.transaction(record, changes):
                pass
        else:
            self.write_ahead(self._wal.confirm, record, changes)
            self._written += _ROW_BYTES
        self.confirmed = record

    def held(self) -> list[Held]:
        """The relay's rows after the confirmed record."""
        stored = map(rows.decode_held, self.query("SELECT * FROM held"))
        by_number = {row.number: row for row in stored} | self._wal.changes.held
        now = self.now  # a time of arrival has no checksum, and a late one would strand its row
        return [replace(row, arrival=min(now, row.arrival)) for row in by_number.values() if row]

    def retained(self) -> list[str]:
        stored = {topic: True for (topic,) in self.query("SELECT topic FROM retained")}
        return [topic for topic, is_so in (stored | self._wal.changes.retained).items() if is_so]

    def trim(self, before: int) -> bool:
        """Forget some of the confirmed records before this one. False if there were none."""
        before = min(before, self.confirmed + 1, self.last, self.first + _TRIM_RECORDS)
        if before <= self.first:
            return False
        with self.transaction():
            [(size,)] = self.query(
                "SELECT total(length(body) + ?) FROM steps WHERE number < ?", _ROW_BYTES, before
            )
            self.write("DELETE FROM steps WHERE number < ?", before)
        self.first, self.bytes = before, self.bytes - int(size)
        return True

    # What was learned

    def save(self, snapshots: Mapping[str, Snapshot | None], record: int) -> None:
        """Store the topics as they were after `record`. None forgets one."""
        with self.transaction():
            for topic, snapshot in snapshots.items():
                self.write("DELETE FROM topics WHERE name = ?", topic)
                if snapshot:
                    self._write_blob(
                        "INSERT INTO topics VALUES (?, ?, ?)", topic, record, snapshot.topic
                    )
                self._save_devices(topic, snapshot.devices if snapshot else {})

    def snapshots(self) -> Iterator[tuple[str, int, bytes, dict[str, bytes]]]:
        """Each saved topic: its name, record number, body and devices. Damaged ones are empty."""
        for topic, record, body in self.query("SELECT name, step, CAST(body AS BLOB) FROM topics"):
            query = "SELECT name, CAST(body AS BLOB) FROM devices WHERE topic = ?"
            devices = self.query(query, topic)
            if not (isinstance(record, int) and record <= self.last):
                record, body = 0, b""
            yield topic, record, _if_sound(body), {name: _if_sound(data) for name, data in devices}

    # The broker's side

    def subscriptions(self) -> list[str]:
        return [pattern for (pattern,) in self.query("SELECT filter FROM subscriptions")]

    def set_subscriptions(self, patterns: set[str]) -> None:
        if patterns != set(self.subscriptions()):
            self._replace_all("subscriptions", [(pattern,) for pattern in patterns])

    def peers(self) -> dict[str, bytes]:
        return dict(self.query("SELECT topic, CAST(ifnull(announcement, '') AS BLOB) FROM peers"))

    def set_peers(self, announcements: Mapping[str, bytes]) -> None:
        self._replace_all("peers", announcements.items())

    # The connection

    def sync_if_due(self, time_s: float) -> None:
        """Have all that was written reach the disk, in the background."""
        if self._synced_at is None:
            self._synced_at = time_s
        if self.syncer.trouble:
            is_due = time_s > self._synced_at + _SYNC_RETRY_S
        else:
            is_old = time_s > self._synced_at + _SYNC_S
            is_due = self._written > (0 if is_old else self._sync_bytes)
        if is_due and not self.syncer.busy:
            left_out = None
            try:
                self.commit_wal()
            except WriteError as error:  # emptying SQLite's log may make the room for it
                left_out = str(error)
            self._written, self._synced_at = 0, time_s
            self.syncer.start(left_out)

    def query(self, sql: str, *values: object) -> list[tuple]:  # type: ignore[type-arg]
        return self._db.execute(sql, values).fetchall()

    def write(self, sql: str, *values: object) -> None:
        self._has_loose_writes = True
        self.syncer.wait()
        try:
            self._db.execute(sql, values)
        except sqlite3.OperationalError as error:
            raise self._cannot_write(error) from None

    def write_ahead(
        self, write: Callable[[int, _Content], None], record: int, content: _Content
    ) -> None:
        try:
            write(record, content)
        except OSError as error:
            raise self._cannot_write(error) from None

    def commit_wal(self) -> None:
        """Leave every record, and the progress, in the database."""
        if self._wal.bytes or self._wal.is_behind:
            with self.transaction():
                pass

    @contextmanager
    def transaction(self, confirmed: int = 0, later: Changes | None = None) -> Iterator[None]:
        """Commit the write-ahead log too, so that the database never names a record it lacks.

        With it goes any progress beyond the log's: up to `confirmed`, with the `later` changes.
        """
        confirmed, changes = max(confirmed, self.confirmed), Changes()
        changes.add(self._wal.changes)
        changes.add(later or Changes())
        self.write("BEGIN IMMEDIATE")
        try:
            self._write_each(rows.PUT_RECORD, self._wal.records)
            held = self._write_progress(confirmed, changes)
            yield
            self.write("COMMIT")
            self._wal.clear(confirmed)
            self._held, self._has_loose_writes = held, False
            self._written += _COMMIT_BYTES
        finally:
            self._db.rollback()

    def _must_commit(self, size: int) -> bool:
        """Whether so many bytes have to go to the database, and not to the write-ahead log."""
        if self._commits_each_record or self._wal.is_behind:
            return True
        size += self._wal.bytes
        if size <= self._wal_bytes:
            return False
        return size > _WAL_STRETCH * self._wal_bytes or not self.syncer.busy

    def _write_progress(self, confirmed: int, changes: Changes) -> set[int]:
        """Gives the numbers of the held rows that the database then has."""
        self.write(rows.PUT_PROGRESS, confirmed, confirmed)
        for topic, retained in changes.retained.items():
            put, delete = "REPLACE INTO retained VALUES (?)", "DELETE FROM retained WHERE topic = ?"
            self.write(put if retained else delete, topic)
        if not changes.held:
            return self._held
        kept = {number: row for number, row in changes.held.items() if row}
        gone = self._held.intersection(changes.held).difference(kept)
        self._write_each(rows.PUT_HELD, map(rows.encode_held, kept.values()))
        self._write_each("DELETE FROM held WHERE number = ?", zip(sorted(gone)))
        self._written += sum(len(row.payload) for row in kept.values())
        return (self._held - gone).union(kept)

    def _write_each(self, sql: str, each: Iterable[tuple[object, ...]]) -> None:
        try:
            self._db.executemany(sql, each)
        except sqlite3.OperationalError as error:
            raise self._cannot_write(error) from None

    def _cannot_write(self, error: Exception) -> WriteError:
        return WriteError(f"cannot write {self.path}: {opening.cause_of(error)}")

    def _save_devices(self, topic: str, devices: Mapping[str, bytes | None]) -> None:
        for (name,) in self.query("SELECT name FROM devices WHERE topic = ?", topic):
            if name not in devices or devices[name] is not None:
                self.write("DELETE FROM devices WHERE topic = ? AND name = ?", topic, name)
        for name, body in devices.items():
            if body is not None:
                self._write_blob("INSERT INTO devices VALUES (?, ?, ?)", topic, name, body)

    def _write_blob(self, sql: str, topic: str, key: object, body: bytes) -> None:
        try:
            self.write(sql, topic, key, sealed(body))
        except sqlite3.DataError as error:  # too large: trying again would not help
            log.warning("what was learned on %r cannot be saved (%s)", topic, error)
        else:
            self._written += len(body)

    def _replace_all(self, table: str, new_rows: Iterable[tuple[object, ...]]) -> None:
        with self.transaction():
            self.write(f"DELETE FROM {table}")
            for row in new_rows:
                self.write(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", *row)


def _if_sound(blob: bytes) -> bytes:
    try:
        return unsealed(blob)
    except (ValueError, TypeError):
        return b""
