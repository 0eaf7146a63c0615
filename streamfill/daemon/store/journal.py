"""The state directory: a SQLite file of the steps not yet saved, and of each topic's state.

The file's `user_version` is the format's version. Every blob has a checksum, since SQLite finds
damage to its own structure but not to the bytes that it stores.
"""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import msgspec

from streamfill.errors import StreamfillError
from streamfill.streams import snapshot as state
from streamfill.streams.router import Step
from streamfill.streams.topic import Topic

VERSION = 1
FILE = "streamfill.db"
_APPLICATION_ID = int.from_bytes(b"SFIL")
_SCHEMA = f"""
BEGIN;
CREATE TABLE steps (number INTEGER PRIMARY KEY, confirmed INTEGER, setup INTEGER, body BLOB);
CREATE TABLE topics (name TEXT PRIMARY KEY, step INTEGER, body BLOB);
CREATE TABLE parked (number INTEGER PRIMARY KEY, line TEXT, real INTEGER, body BLOB);
CREATE INDEX parked_by_line ON parked (line);
CREATE TABLE subscriptions (filter TEXT PRIMARY KEY);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_ROW_BYTES = 32  # what a step costs beyond its body
_TRIM_STEPS = 512
_encode = msgspec.msgpack.Encoder().encode
_decode_step = msgspec.msgpack.Decoder(Step).decode


class WriteError(Exception):
    """The disk is full or failing. Nothing was written."""


class Progress(NamedTuple):
    """What the journal says of the run that wrote it."""

    first: int = 1  # its steps
    last: int = 0
    confirmed: int = 0  # the broker has all the output of the steps up to this one
    setups: frozenset[int] = frozenset()  # digests of the releases and settings that wrote them
    now: float = 0.0
    messages: int = 0


class Journal:
    def __init__(self, directory: Path, *, full_sync: bool = False) -> None:
        """Raises StreamfillError, having changed nothing, unless the whole store can be read."""
        self.path = directory / FILE
        self.bytes = 0  # of steps
        self.written = 0  # bytes since the last sync
        self.progress = Progress()
        self._topics: list[tuple[Topic, int]] = []
        self._syncing: threading.Thread | None = None
        self._lock = _lock(directory)
        try:
            self._db = self._open(full_sync)
        except BaseException:
            os.close(self._lock)
            raise

    def close(self) -> None:
        if self._syncing:
            self._syncing.join()
        self._db.close()
        os.close(self._lock)

    def take_topics(self) -> list[tuple[Topic, int]]:
        """The saved topics, each with the last step that it covers. Given once."""
        topics, self._topics = self._topics, []
        return topics

    def append(self, number: int, step: Step, confirmed: int, setup: int) -> None:
        body = sealed(_encode(step))
        self.write("INSERT INTO steps VALUES (?, ?, ?, ?)", number, confirmed, setup, body)
        self.bytes += len(body) + _ROW_BYTES
        self.written += len(body) + 2048

    def rewrite(self, number: int, step: Step) -> None:
        body = sealed(_encode(step))
        [(old,)] = self.query("SELECT length(body) FROM steps WHERE number = ?", number)
        self.write("UPDATE steps SET body = ? WHERE number = ?", body, number)
        self.bytes += len(body) - old

    def confirm(self, last: int, confirmed: int) -> None:
        self.write("UPDATE steps SET confirmed = ? WHERE number = ?", confirmed, last)

    def read(self, number: int) -> Step:
        [(body,)] = self.query("SELECT body FROM steps WHERE number = ?", number)
        return _decode_step(unsealed(body))

    def save(self, states: Mapping[str, bytes | None], step: int) -> None:
        """Store the topics as they were after `step`. None forgets one."""
        with self.transaction():
            for name, body in states.items():
                self.write("DELETE FROM topics WHERE name = ?", name)
                if body is not None:
                    self.write("INSERT INTO topics VALUES (?, ?, ?)", name, step, sealed(body))
                    self.written += len(body)

    def trim(self, before: int) -> bool:
        """Forget some of the steps before this one. False if there were none."""
        [(first,)] = self.query("SELECT min(number) FROM steps")
        before = min(before, (first or 0) + _TRIM_STEPS)
        [(count, size)] = self.query(
            "SELECT count(*), total(length(body)) FROM steps WHERE number < ?", before
        )
        if count:
            self.write("DELETE FROM steps WHERE number < ?", before)
            self.bytes -= int(size) + count * _ROW_BYTES
        return bool(count)

    def subscriptions(self) -> list[str]:
        return [pattern for (pattern,) in self.query("SELECT filter FROM subscriptions")]

    def set_subscriptions(self, patterns: set[str]) -> None:
        if patterns != set(self.subscriptions()):
            with self.transaction():
                self.write("DELETE FROM subscriptions")
                for pattern in patterns:
                    self.write("INSERT INTO subscriptions VALUES (?)", pattern)

    def sync_in_background(self) -> None:
        """Move the write-ahead log into the file. That waits for the disk, so no stream does."""
        if not (self._syncing and self._syncing.is_alive()):
            self.written = 0
            self._syncing = threading.Thread(target=self._sync, name="journal sync")
            self._syncing.start()

    def query(self, sql: str, *values: object) -> list[tuple]:  # type: ignore[type-arg]
        return self._db.execute(sql, values).fetchall()

    def write(self, sql: str, *values: object) -> None:
        try:
            self._db.execute(sql, values)
        except sqlite3.OperationalError as error:
            raise WriteError(f"cannot write {self.path}: {_cause(error)}") from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.write("BEGIN IMMEDIATE")
        try:
            yield
            self.write("COMMIT")
        finally:
            self._db.rollback()

    def _sync(self) -> None:
        # A failure here shows in the next write, which reports it.
        with suppress(sqlite3.Error), closing(sqlite3.connect(self.path)) as db:
            db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _open(self, full_sync: bool) -> sqlite3.Connection:
        try:
            os.close(os.open(self.path, os.O_CREAT | os.O_RDWR, 0o600))
            # Read-only first: closing a writable connection would fold the log into the file.
            with closing(
                sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True)
            ) as db:
                is_new = self._inspect(db)
            db = sqlite3.connect(self.path, isolation_level=None)
            db.execute("PRAGMA page_size = 1024")  # a commit writes whole pages
            db.execute("PRAGMA journal_mode = WAL")
            db.execute(f"PRAGMA synchronous = {'FULL' if full_sync else 'NORMAL'}")
            db.execute("PRAGMA wal_autocheckpoint = 16384")
            db.execute("PRAGMA journal_size_limit = 16777216")
            db.execute("PRAGMA secure_delete = OFF")  # else every forgotten step is written again
            if is_new:
                db.executescript(_SCHEMA)
        except state.NewerState as error:
            raise StreamfillError(
                f"{self.path} was written by a newer streamfill ({error}). Upgrade streamfill, or "
                "give this one another state_dir. Nothing was changed."
            ) from None
        except (OSError, sqlite3.OperationalError) as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
            if isinstance(error, OSError) or code != sqlite3.SQLITE_ERROR:
                raise StreamfillError(f"cannot use {self.path}: {_cause(error)}") from None
            raise self._corrupt(error) from None
        except (sqlite3.DatabaseError, ValueError, TypeError, msgspec.DecodeError) as error:
            raise self._corrupt(error) from None
        return db

    def _corrupt(self, error: Exception) -> StreamfillError:
        cause = ascii(str(error)[:80])[1:-1]  # SQLite may quote the damaged bytes
        return StreamfillError(
            f"{self.path} is corrupt ({cause}). Restore it from a backup, or move "
            f"{self.path.parent} aside to start afresh. Nothing was changed."
        )

    def _inspect(self, db: sqlite3.Connection) -> bool:
        """Read and check everything. True if the file is new."""
        log = self.path.with_name(f"{FILE}-wal")
        if not self.path.stat().st_size and log.exists() and log.stat().st_size:
            raise ValueError("it is empty, but has a log")
        [(version,)], [(owner,)] = (
            db.execute(f"PRAGMA {p}") for p in ("user_version", "application_id")
        )
        if not version and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            return True
        if owner != _APPLICATION_ID:
            raise ValueError("it is not a streamfill journal")
        if version > VERSION:
            raise state.NewerState(f"format {version} is newer than this release's {VERSION}")
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise ValueError(" ".join(verdict.split()))
        for step, body in db.execute("SELECT step, body FROM topics"):
            self._topics.append((state.load(unsealed(body)), step))
        for (body,) in db.execute("SELECT body FROM parked"):
            unsealed(body)
        for number, confirmed, setup, body in db.execute("SELECT * FROM steps ORDER BY number"):
            step, seen = _decode_step(unsealed(body)), self.progress
            if seen.last and number != seen.last + 1:
                raise ValueError(f"step {seen.last + 1} is missing")
            first, messages = (
                seen.first if seen.last else number,
                seen.messages + len(step.messages),
            )
            self.progress = Progress(
                first, number, confirmed, seen.setups | {setup}, step.now, messages
            )
            self.bytes += len(body) + _ROW_BYTES
        return False


def sealed(body: bytes) -> bytes:
    return crc32(body).to_bytes(4) + body


def unsealed(blob: bytes) -> bytes:
    if crc32(body := blob[4:]).to_bytes(4) != blob[:4]:
        raise ValueError("a checksum is wrong")
    return body


def _cause(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error)
    return f"{text}; check that the disk is not full and the directory is writable"


def _lock(directory: Path) -> int:
    try:
        directory.mkdir(0o700, parents=True, exist_ok=True)
        descriptor = os.open(directory / "lock", os.O_CREAT | os.O_RDWR, 0o600)
    except OSError as error:
        raise StreamfillError(f"state_dir: cannot use {directory}: {_cause(error)}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StreamfillError(
            f"state_dir: {directory} is in use by another streamfill that is already running. "
            "Stop it, or give this one its own --state-dir and --client-id."
        ) from None
    return descriptor
