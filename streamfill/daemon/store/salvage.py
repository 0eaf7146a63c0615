"""Build a sound SQLite file from all that can be read of a damaged one, which is kept beside it.

Rows that hold messages have checksums, and are taken one by one. A blank record stands in for one
that is lost, so that the others keep their numbers. The other tables hold only what was learned,
and have no checksum over their names, so each is taken whole or not at all.
"""

import logging
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from operator import eq
from pathlib import Path
from typing import Any

import msgspec

from streamfill.daemon.store import checking, refused, rows
from streamfill.daemon.store.checking import DAMAGE
from streamfill.daemon.store.rows import Record

log = logging.getLogger("streamfill")

# By offset: the fields of SQLite's header that are the same in all our files.
_HEADER = {
    0: b"SQLite format 3\0" + rows.PAGE_BYTES.to_bytes(2) + bytes([2, 2, 0, 64, 32, 32]),
    28: bytes(4),  # no count of pages, so the file's length decides
    44: (4).to_bytes(4),  # the schema's format
    52: bytes(4) + (1).to_bytes(4),  # no automatic vacuum; UTF-8
    64: bytes(4),
}
_VERSION_AT, _APPLICATION_AT = 60, 68
_LEARNED = ("topics", "devices", "retained", "fatal", "peers", "subscriptions")
_DELETE_MISNUMBERED = """
    DELETE FROM steps WHERE number < 1 OR (
        number NOT IN (:confirmed, :confirmed + 1)
        AND number - 1 NOT IN (SELECT number FROM steps)
        AND number + 1 NOT IN (SELECT number FROM steps))
"""

_Row = tuple[Any, ...]


def version_of(path: Path) -> int | None:
    """The file's format, if its header says that it is one that can be salvaged."""
    with path.open("rb") as file:
        header = file.read(_APPLICATION_AT + 4)
    version = int.from_bytes(header[_VERSION_AT : _VERSION_AT + 4])
    is_ours = int.from_bytes(header[_APPLICATION_AT:]) == rows.APPLICATION_ID
    return version if is_ours and 2 <= version <= rows.VERSION else None


def rebuild(path: Path, version: int, cause: str) -> None:
    """Replace the file. If that is interrupted, the next start does it again."""
    draft, kept = (path.with_name(f"{path.name}.{end}") for end in ("new", "damaged"))
    for file in path.parent.glob(f"{draft.name}*"):
        file.unlink()
    draft.touch(0o600)
    _mend_header(path)
    with suppress(*DAMAGE), closing(_connect(path)) as old:
        _mend_schema(old)
    with closing(_connect(path)) as old, closing(sqlite3.connect(draft)) as new:
        new.execute(f"PRAGMA page_size = {rows.PAGE_BYTES}")
        rows.create_tables(new)
        lost = _copy(old, new, version)
        new.execute(f"PRAGMA user_version = {rows.VERSION}")
        new.commit()
    kept.unlink(missing_ok=True)
    with suppress(OSError):  # some file systems have no links
        os.link(path, kept)
    with suppress(FileNotFoundError):  # its log must never be applied to the new file
        Path(f"{path}-wal").replace(f"{kept}-wal")
    draft.replace(path)
    told = "; ".join(lost) or "nothing that is known of"
    log.error("%s was damaged (%s), and is kept as %s. Lost: %s", path, cause, kept.name, told)


def _connect(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, isolation_level=None)
    db.text_factory = lambda text: text.decode(errors="replace")
    with suppress(*DAMAGE):
        db.execute("PRAGMA writable_schema = ON")  # which also reads past errors in it
    return db


def _mend_header(path: Path) -> None:
    with path.open("r+b") as file:
        for offset, field in _HEADER.items():
            file.seek(offset)
            file.write(field)


def _mend_schema(db: sqlite3.Connection) -> None:
    """Write each definition again, if it is one of ours but for one field."""
    query = "SELECT rowid, type, name, tbl_name, sql FROM sqlite_master"
    update = "UPDATE sqlite_master SET type = ?, name = ?, tbl_name = ?, sql = ? WHERE rowid = ?"
    for rowid, *found in db.execute(query).fetchall():
        for definition in checking.schema():
            if sum(map(eq, found, definition)) == len(definition) - 1:
                db.execute(update, (*definition, rowid))


def _copy(old: sqlite3.Connection, new: sqlite3.Connection, version: int) -> list[str]:
    """Gives a description of each thing that is lost."""
    lost = [
        *_copy_rows(old, new, "steps", _put_record),
        *_copy_rows(old, new, "held", _put_held),
        *_copy_rows(old, new, "parked", _put_refused),
    ]
    confirmed = _confirmed(old, new, version)
    if new.execute(_DELETE_MISNUMBERED, {"confirmed": confirmed}).rowcount:
        lost.append("a record with a wrong number")
    # What was learned has times in it, which mean nothing without the clock of the records.
    has_clock = new.execute("SELECT 1 FROM steps WHERE body NOT NULL").fetchone() is not None
    _fill_holes(new, confirmed)
    new.execute(rows.PUT_PROGRESS, (confirmed, confirmed))
    # If the progress was set back, these are in the records that are run again.
    new.execute("DELETE FROM held WHERE number >= ?", (rows.first_message_of(confirmed + 1),))
    for table in _LEARNED:
        if not (has_clock and _copy_table(old, new, table)):
            lost.append(f"the table {table}")
    return lost


def _copy_rows(
    old: sqlite3.Connection,
    new: sqlite3.Connection,
    table: str,
    put: Callable[[sqlite3.Connection, _Row], None],
) -> list[str]:
    """Read up to the damage, and then up to it from the other end."""
    is_whole = True
    for order in ("ASC", "DESC"):
        try:
            for row in _scan(old, f"SELECT * FROM {table} ORDER BY rowid {order}"):
                try:
                    put(new, row)
                except (ValueError, TypeError, msgspec.DecodeError):
                    is_whole = False
            break
        except _Unreadable:
            is_whole = False
    return [] if is_whole else [f"some messages in the table {table}"]


class _Unreadable(Exception):
    """The damaged file fails a read. A write that fails must not be taken for that."""


def _scan(db: sqlite3.Connection, query: str) -> Iterator[_Row]:
    count = 0
    try:
        for row in db.execute(query):
            count += 1
            yield row
    except DAMAGE:
        with suppress(*DAMAGE):  # the cursor reads ahead, and so withholds the last sound row
            yield from db.execute(f"{query} LIMIT 1 OFFSET {count}").fetchall()
        raise _Unreadable from None


def _put_record(new: sqlite3.Connection, row: _Row) -> None:
    """One with a damaged body leaves a row without any, which vouches for its neighbours."""
    number, body = row
    # If two claim one number, the true one is that which comes right after its predecessor.
    [(previous,)] = new.execute("SELECT last_insert_rowid()")
    conflict = "REPLACE" if number == previous + 1 else "IGNORE"
    if new.execute(f"INSERT OR {conflict} INTO steps VALUES (?, NULL)", (number,)).rowcount:
        rows.decode_record(body)
        new.execute("UPDATE steps SET body = ? WHERE number = ?", (body, number))


def _put_held(new: sqlite3.Connection, row: _Row) -> None:
    new.execute(rows.PUT_HELD, rows.encode_held(rows.decode_held(row)))


def _put_refused(new: sqlite3.Connection, row: _Row) -> None:
    number, _, _, body = row
    publish = refused.decode(body)
    columns = number, publish.queue, publish.real, body
    new.execute("INSERT OR IGNORE INTO parked VALUES (?, ?, ?, ?)", columns)


def _copy_table(old: sqlite3.Connection, new: sqlite3.Connection, table: str) -> bool:
    try:
        checking.check_structure(old, table)
    except DAMAGE:
        return False
    try:
        for row in _scan(old, f"SELECT * FROM {table}"):
            new.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
    except _Unreadable:
        new.execute(f"DELETE FROM {table}")
        return False
    return True


def _confirmed(old: sqlite3.Connection, new: sqlite3.Connection, version: int) -> int:
    """The last confirmed record. In doubt it is an earlier one, which costs only duplicates."""
    claims: _Row = ()
    with suppress(*DAMAGE):
        [(confirmed, copy)] = old.execute("SELECT confirmed, rowid FROM progress")
        if confirmed == copy:
            return int(copy)
        claims = (confirmed, copy) if version >= rows.COPIES_PROGRESS else (confirmed,)
    [(first, last)] = new.execute("SELECT min(number), max(number) FROM steps")
    if first is None:
        [(newest_held,)] = new.execute("SELECT ifnull(max(number), 0) FROM held")
        return max(0, int(newest_held) // rows.RECORD_MESSAGES)
    possible = [claim for claim in claims if isinstance(claim, int) and first - 1 <= claim <= last]
    return int(min(possible, default=first - 1))


def _fill_holes(new: sqlite3.Connection, confirmed: int) -> None:
    """Make the records follow one another, and reach the progress."""
    [(first, last)] = new.execute("SELECT min(number), max(number) FROM steps")
    first, last = min(first or confirmed, confirmed + 1), max(last or 0, confirmed)
    now = wall = 0.0
    for number in range(max(1, first), last + 1):
        query = "SELECT body FROM steps WHERE number = ? AND body NOT NULL"
        if row := new.execute(query, (number,)).fetchone():
            record = rows.decode_record(row[0])
            now, wall = record.now, record.wall
        else:
            blank = rows.encode_record(Record(now, wall))
            new.execute("REPLACE INTO steps VALUES (?, ?)", (number, blank))
