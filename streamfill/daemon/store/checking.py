"""Find damage to the SQLite file, without writing to it. Each check raises one of `DAMAGE`."""

import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path

import msgspec

from streamfill.daemon.store import migration, refused, rows
from streamfill.streams.state import NewerState

DAMAGE = (sqlite3.DatabaseError, ValueError, TypeError, msgspec.DecodeError)
_WRITE_VERSION_AT, _LAST_WRITE_VERSION = 18, 2  # in the header; above that, SQLite only reads


def inspect(path: Path) -> int:
    """Gives the format's version, or 0 for a new file. Raises NewerState too."""
    log = path.with_name(f"{path.name}-wal")
    with path.open("rb") as file:
        header = file.read(_WRITE_VERSION_AT + 1)
    if not header and log.exists() and log.stat().st_size:
        raise ValueError("it is empty, but has a log")
    # Read-only: closing a writable connection would fold the log into the file.
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db:
        [(version,)] = db.execute("PRAGMA user_version")
        [(application,)] = db.execute("PRAGMA application_id")
        if not (version or application or db.execute("SELECT 1 FROM sqlite_master").fetchone()):
            return 0
        if application != rows.APPLICATION_ID or version < 1:
            raise ValueError("it is not a streamfill journal")
        if version > rows.VERSION:
            raise NewerState(f"format {version} is newer than this release's {rows.VERSION}")
        if header[-1] > _LAST_WRITE_VERSION:
            raise ValueError("its header is damaged")
        _check_content(db, version)
    return int(version)


def check_structure(db: sqlite3.Connection, table: str | None = None) -> None:
    """Check the pages of one table or of all, and that the indexes agree with them."""
    if (verdict := db.execute(f"PRAGMA integrity_check({table or 1})").fetchone()[0]) != "ok":
        raise ValueError(" ".join(verdict.split()))


@cache
def schema() -> list[tuple[str, str, str, str | None]]:
    """The type, name, table and SQL of each table and index, from format 2 on."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
        rows.create_tables(db)
        return db.execute("SELECT type, name, tbl_name, sql FROM sqlite_master").fetchall()


def _check_content(db: sqlite3.Connection, version: int) -> None:
    check_structure(db)
    for _, queue, real, body in db.execute("SELECT * FROM parked"):
        publish = refused.decode(body)
        if (queue, real) != (publish.queue, publish.real):
            raise ValueError("a refused publish is damaged")
    [(count, span)] = db.execute("SELECT count(*), max(number) - min(number) + 1 FROM steps")
    if count != (span or 0):
        raise ValueError("a record is missing")
    if version == 1:
        migration.check_format_1(db)
        return
    if not set(db.execute("SELECT type, name, tbl_name, sql FROM sqlite_master")) >= set(schema()):
        raise ValueError("its schema is damaged")
    [(copy, confirmed)] = db.execute("SELECT rowid, confirmed FROM progress")
    if version >= rows.COPIES_PROGRESS and copy != confirmed:
        raise ValueError("its progress is damaged")
    _check_messages(db, confirmed)


def _check_messages(db: sqlite3.Connection, confirmed: int) -> None:
    for (body,) in db.execute("SELECT body FROM steps"):
        rows.decode_record(body)
    for columns in db.execute("SELECT * FROM held"):
        if rows.decode_held(columns).number >= rows.first_message_of(confirmed + 1):
            raise ValueError("a held message has the wrong number")
    [(first, last)] = db.execute(
        "SELECT coalesce(min(number), 1), coalesce(max(number), 0) FROM steps"
    )
    if not first - 1 <= confirmed <= last:
        raise ValueError("a record is missing")
