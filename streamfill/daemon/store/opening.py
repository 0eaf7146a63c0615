"""Lock the state directory and open its file. One that cannot be read whole is left as it is."""

import fcntl
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec

from streamfill.daemon.store import migration, rows
from streamfill.daemon.store.wal import WriteAheadLog
from streamfill.errors import StreamfillError
from streamfill.settings.model import Settings
from streamfill.streams.state import NewerState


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


def connect(path: Path, settings: Settings) -> sqlite3.Connection:
    """Open the store, in the present format. Raises StreamfillError, having changed nothing."""
    try:
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        # Read-only first: closing a writable connection would fold the log into the file.
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db:
            version = _inspect(path, db)
        return _open_for_writing(path, version, settings)
    except NewerState as error:
        raise StreamfillError(
            f"{path} was written by a newer streamfill ({error}). Upgrade streamfill, or "
            "give this one another state_dir. Nothing was changed."
        ) from None
    except (OSError, sqlite3.OperationalError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
        if isinstance(error, OSError) or code != sqlite3.SQLITE_ERROR:
            raise StreamfillError(f"cannot use {path}: {cause_of(error)}") from None
        raise _corrupt(path, error) from None
    except (sqlite3.DatabaseError, ValueError, TypeError, msgspec.DecodeError) as error:
        raise _corrupt(path, error) from None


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
        db.execute("PRAGMA page_size = 1024")  # a commit writes whole pages
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA synchronous = {'FULL' if settings.sync == 'full' else 'NORMAL'}")
        db.execute("PRAGMA wal_autocheckpoint = 16384")
        db.execute("PRAGMA journal_size_limit = 16777216")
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
        for statement in (*rows.OLDEST_TABLES, *rows.TABLES):
            db.execute(statement)
    db.execute(f"PRAGMA user_version = {rows.VERSION}")
    db.execute("COMMIT")


def _inspect(path: Path, db: sqlite3.Connection) -> int:
    """Read and check all that holds a message. Gives the format's version, or 0 for a new file."""
    log = path.with_name(f"{path.name}-wal")
    if not path.stat().st_size and log.exists() and log.stat().st_size:
        raise ValueError("it is empty, but has a log")
    [(version,)] = db.execute("PRAGMA user_version")
    if not version and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
        return 0
    _check_file(db, version)
    for (body,) in db.execute("SELECT body FROM parked"):
        rows.unsealed(body)
    [(count, span)] = db.execute("SELECT count(*), max(number) - min(number) + 1 FROM steps")
    if count != (span or 0):
        raise ValueError("a record is missing")
    if version == 1:
        migration.check_format_1(db)
    else:
        _check_messages(db)
    return int(version)


def _check_file(db: sqlite3.Connection, version: int) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != rows.APPLICATION_ID or version < 1:
        raise ValueError("it is not a streamfill journal")
    if version > rows.VERSION:
        raise NewerState(f"format {version} is newer than this release's {rows.VERSION}")
    if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise ValueError(" ".join(verdict.split()))


def _check_messages(db: sqlite3.Connection) -> None:
    for (body,) in db.execute("SELECT body FROM steps"):
        rows.decode_record(body)
    for columns in db.execute("SELECT * FROM held"):
        rows.decode_held(columns)
    [(confirmed,)] = db.execute("SELECT confirmed FROM progress")
    [(first, last)] = db.execute(
        "SELECT coalesce(min(number), 1), coalesce(max(number), 0) FROM steps"
    )
    if not first - 1 <= confirmed <= last:
        raise ValueError("a record is missing")
    for table in ("retained", "topics", "devices", "fatal", "peers", "subscriptions"):
        db.execute(f"SELECT count(*) FROM {table}")


def _corrupt(path: Path, error: Exception) -> StreamfillError:
    cause = ascii(str(error)[:80])[1:-1]  # SQLite may quote the damaged bytes
    return StreamfillError(
        f"{path} is corrupt ({cause}). Restore it from a backup, or move "
        f"{path.parent} aside to start afresh. Nothing was changed."
    )
