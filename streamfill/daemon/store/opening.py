"""Lock the state directory and open its file. One that is not ours to mend is left as it is."""

import fcntl
import os
import sqlite3
from contextlib import suppress
from pathlib import Path

from streamfill.daemon.store import checking, migration, rows, salvage
from streamfill.daemon.store.wal import WriteAheadLog
from streamfill.errors import StreamfillError
from streamfill.settings.model import Settings
from streamfill.streams.state import NewerState

_LEAST_SYNC_BYTES, _MOST_SYNC_BYTES = 2**16, 2**22
_LOG_SYNCS = 4  # SQLite's log holds so many syncs' worth at most; then a commit empties it itself


def lock(directory: Path) -> int:
    """A descriptor that holds the lock until it is closed."""
    try:
        directory.mkdir(0o700, parents=True, exist_ok=True)
        descriptor = os.open(directory / "lock", os.O_CREAT | os.O_RDWR, 0o600)
    except OSError as error:
        raise StreamfillError(f"state_dir: cannot use {directory}: {cause_of(error)}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StreamfillError(
            f"state_dir: {directory} is in use by another streamfill that is already running. "
            "Stop it, or give this one its own --state-dir and --client-id."
        ) from None
    return descriptor


def sync_bytes(settings: Settings) -> int:
    """How much may be written between two syncs. A small journal may be on a small disk."""
    share = settings.max_journal // (2 * _LOG_SYNCS)
    return min(max(share, _LEAST_SYNC_BYTES), _MOST_SYNC_BYTES)


def connect(path: Path, settings: Settings) -> tuple[sqlite3.Connection, bool]:
    """Open the store, in the present format, and say if it was damaged. Raises StreamfillError."""
    try:
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        try:
            version, was_damaged = checking.inspect(path), False
        except checking.DAMAGE as error:
            if not (_is_damage(error) and (damaged_version := salvage.version_of(path))):
                raise
            salvage.rebuild(path, damaged_version, _quoted(error))
            version, was_damaged = rows.VERSION, True
        return _open_for_writing(path, version, settings), was_damaged
    except NewerState as error:
        raise StreamfillError(
            f"{path} was written by a newer streamfill ({error}). Upgrade streamfill, or "
            "give this one another state_dir. Nothing was changed."
        ) from None
    except (OSError, *checking.DAMAGE) as error:
        if not _is_damage(error):
            raise StreamfillError(f"cannot use {path}: {cause_of(error)}") from None
        raise StreamfillError(
            f"{path} is corrupt ({_quoted(error)}). Restore it from a backup, or move "
            f"{path.parent} aside to start afresh. Nothing was changed."
        ) from None


def write_ahead_log(directory: Path, last: int, confirmed: int) -> WriteAheadLog:
    """Open the log, with the frames that follow the database's last and confirmed records."""
    try:
        return WriteAheadLog(directory, last, confirmed)
    except OSError as error:
        raise StreamfillError(f"state_dir: cannot use {directory}: {cause_of(error)}") from None


def cause_of(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error)
    return f"{text}; check that the disk is not full and the directory is writable"


def _open_for_writing(path: Path, version: int, settings: Settings) -> sqlite3.Connection:
    db = sqlite3.connect(path, isolation_level=None)
    try:
        log_bytes = _LOG_SYNCS * sync_bytes(settings)
        db.execute(f"PRAGMA page_size = {rows.PAGE_BYTES}")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA synchronous = {'FULL' if settings.sync == 'full' else 'NORMAL'}")
        db.execute(f"PRAGMA wal_autocheckpoint = {log_bytes // rows.PAGE_BYTES}")
        db.execute(f"PRAGMA journal_size_limit = {log_bytes}")
        db.execute("PRAGMA secure_delete = OFF")  # else every forgotten record is written again
        if version < rows.VERSION:
            _bring_up_to_date(db, version, settings)
    except BaseException:
        db.close()
        raise
    return db


def _bring_up_to_date(db: sqlite3.Connection, version: int, settings: Settings) -> None:
    db.execute("BEGIN IMMEDIATE")  # the version changes with the rest, or not at all
    if version == 1:
        migration.from_format_1(db, settings)
    elif not version:
        rows.create_tables(db)
    db.execute("UPDATE progress SET rowid = confirmed")
    db.execute(f"PRAGMA user_version = {rows.VERSION}")
    db.execute("COMMIT")
    with suppress(sqlite3.OperationalError):  # else the first sync does it
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # the file's own header now gives its format


def _is_damage(error: Exception) -> bool:
    """Whether the fault is in the file's bytes, and not in the disk, its rights or its age."""
    if isinstance(error, sqlite3.OperationalError):
        return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) == sqlite3.SQLITE_ERROR
    return not isinstance(error, OSError | NewerState)


def _quoted(error: Exception) -> str:
    return ascii(str(error)[:80])[1:-1]  # SQLite may quote the damaged bytes
