"""Write a file whole or not at all, and never over the input."""

import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from streamfill.errors import StreamfillError
from streamfill.files.packed.unpack import COMPRESSIONS
from streamfill.files.source import STANDARD


@contextmanager
def open_sink(name: str, source: os.stat_result | None = None) -> Iterator[BinaryIO]:
    """`source` is the status of the input. A reader that hangs up raises BrokenPipeError."""
    label = "standard output" if name == STANDARD else name
    try:
        status = _status(name)
        is_file = status is None or stat.S_ISREG(status.st_mode)
        if source and status and is_file and os.path.samestat(source, status):
            raise StreamfillError(f"{label} is the input itself; write to another file")
        if name == STANDARD:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif is_file:
            with _replacing(Path(name).resolve(), status) as stream:
                yield stream
        else:  # a pipe or a device cannot be replaced
            with Path(name).open("wb") as stream:
                yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StreamfillError(
            f"cannot write {label}: {error.strerror}; check the folder, its permissions and space"
        ) from None


def _status(name: str) -> os.stat_result | None:
    if name == STANDARD:
        with suppress(OSError):  # it may have been replaced by a stream in memory
            return os.fstat(sys.stdout.fileno())
        return None
    with suppress(FileNotFoundError):
        return Path(name).stat()
    return None


@contextmanager
def compressing(sink: BinaryIO, name: str) -> Iterator[BinaryIO]:
    """The sink, behind the compression that the end of its name asks for."""
    for module, (_, suffix) in COMPRESSIONS.items():
        if name.lower().endswith(suffix):
            with import_module(module).open(sink, "wb") as packed:
                yield packed
            return
    yield sink


@contextmanager
def _replacing(path: Path, old: os.stat_result | None) -> Iterator[BinaryIO]:
    draft = path.with_name(f".{path.name[:48]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as stream:
            if old:
                draft.chmod(stat.S_IMODE(old.st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
