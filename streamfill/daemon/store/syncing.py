"""Move SQLite's own log into the file, in a thread: that waits for the disk, and no stream should.

The thread has a connection of its own. Nothing may be written meanwhile: before SQLite 3.51.3 a
commit during another connection's checkpoint can corrupt the file (the WAL-reset bug). It also lets
each checkpoint finish, so that the log starts again from its beginning and stays small.
"""

import logging
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

from streamfill.daemon.store.opening import cause_of

log = logging.getLogger("streamfill")


class Syncer:
    """Holds the thread, and how the syncs have ended."""

    def __init__(self, path: Path) -> None:
        self.trouble: str | None = None  # why the last one failed
        self.failures = 0
        self._path = path
        self._thread: threading.Thread | None = None

    @property
    def busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def start(self, left_out: str | None = None) -> None:
        """`left_out` is why the newest records are not in SQLite's log, if they are not."""
        self._thread = threading.Thread(target=self._sync, args=(left_out,), name="journal sync")
        self._thread.start()

    def wait(self) -> None:
        if self._thread:
            self._thread.join()
            self._thread = None

    def _sync(self, left_out: str | None) -> None:
        cause = self._checkpoint() or left_out
        trouble = cause and f"cannot sync {self._path}, so a power cut could lose messages: {cause}"
        if trouble and not self.trouble:
            log.error("%s", trouble)
        elif self.trouble and not trouble:
            log.info("the journal reaches the disk again")
        self.failures += bool(trouble)
        self.trouble = trouble

    def _checkpoint(self) -> str | None:
        """Gives the cause of a failure. The next try then writes the same pages again."""
        try:
            with closing(
                sqlite3.connect(f"{self._path.resolve().as_uri()}?mode=rw", uri=True)
            ) as db:
                [(is_locked, pages, moved)] = db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        except sqlite3.Error as error:
            return cause_of(error)
        return "another program is using it" if is_locked or moved < pages else None
