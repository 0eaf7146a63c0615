"""Find out whether the record that was running when the daemon died is what killed it.

A note beside the store names the record that is running. If one is still there at a start, that may
be chance: a SIGKILL or a power cut has to fall somewhere. So the record is first tried in a copy of
the process. Only if the copy dies or hangs too is it forwarded unrepaired.
"""

import logging
import mmap
import os
import signal
import struct
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from streamfill.daemon import guard

FILE = "running"
_NOTE = struct.Struct("=q?")  # the record, or 0; whether it is being run as a suspect
_TRIED_AT = 8


class Suspect:
    """Holds the open note, and what it said at the start."""

    def __init__(self, directory: Path) -> None:
        # In memory that the file shares, since it changes twice for every record.
        self._note = _mapped(directory / FILE)
        self.record, self._tried = _NOTE.unpack(self._note)
        self._noted_record = memoryview(self._note)[:_TRIED_AT].cast("q")

    def close(self) -> None:
        self._noted_record.release()
        self._note.close()

    def enter(self, record: int) -> None:
        self._noted_record[0], self._note[_TRIED_AT] = record, record == self.record

    def leave(self, record: int) -> None:
        """Until the suspect has had its turn, the note keeps naming it."""
        if record >= self.record:
            self.record, self._tried = 0, False
        self._noted_record[0], self._note[_TRIED_AT] = self.record, self._tried

    def is_fatal(self, run: Callable[[], object]) -> bool:
        """Whether the suspect record kills a process. Ask between its `enter` and `leave`."""
        return self._tried or not survives(run)


def _mapped(path: Path) -> mmap.mmap:
    with suppress(OSError, ValueError), ExitStack() as stack:
        descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o600)
        stack.callback(os.close, descriptor)
        if os.fstat(descriptor).st_size < _NOTE.size:
            os.pwrite(descriptor, bytes(_NOTE.size), 0)
        return mmap.mmap(descriptor, _NOTE.size)
    return mmap.mmap(-1, _NOTE.size)  # without the file, a fatal record is only retried


def survives(run: Callable[[], object]) -> bool:
    """Whether a copy of this process gets through `run`, which must do no I/O."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of threads; the copy needs none of them
            child = os.fork()
    except OSError:
        return True  # if it does kill the daemon, the note will say that it was tried
    if child:
        return os.waitpid(child, 0)[1] == 0
    status = 1
    try:
        logging.disable()
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGPROF, signal.SIGALRM):
            signal.signal(number, signal.SIG_DFL)  # each ends the process
        signal.setitimer(signal.ITIMER_PROF, guard.OVERRUN_S)
        signal.setitimer(signal.ITIMER_REAL, 2 * guard.OVERRUN_S)  # within systemd's watchdog
        run()
        status = 0
    finally:
        os._exit(status)
