"""Keep machine code on disk, and load it without loading the compiler.

This takes the place of numba's own cache, which fails on a short file or a full disk, and ignores
a folder that it cannot write. Before reading, that one also imports all that numba knows how to
compile, and scipy.linalg with it: a second and 45 MiB, of which our code needs nothing.

Each version of a function is one file, which begins with its checksum. One that is damaged counts
as absent, so the function is compiled again and the file replaced.
"""

import hashlib
import logging
import pickle
import secrets
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numba
from numba.core import config, event, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

log = logging.getLogger("streamfill")

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ROOM_BYTES = 4 * 2**20  # several times what the engine's code takes


class Cache(NullCache):  # type: ignore[misc]
    """Holds the folders in which one function's code is looked for, best first."""

    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        beside_source = Path(function.__code__.co_filename).with_name("__pycache__")
        self.folders = [Path(config.CACHE_DIR) if config.CACHE_DIR else beside_source]
        of_user = Path(AppDirs("numba", appauthor=False).user_cache_dir)
        if of_user.is_absolute():  # else the user has no home
            self.folders.append(of_user)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        name = self._file_name(signature, target_context.codegen())
        for folder in self.folders:
            if content := _read_if_whole(folder / name):
                return CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        name = self._file_name(signature, compiled.codegen)
        content = serialize.dumps(compiled._reduce())
        for folder in self.folders:
            with suppress(OSError):
                _write_whole(folder / name, content)
                return
        log.warning(
            "compiled code cannot be kept in %s, so each start compiles it again; "
            "set NUMBA_CACHE_DIR to a writable folder with room",
            self.folders[0],
        )

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = numba.__version__, sys.implementation.cache_tag, sys.abiflags
        key = repr((versions, str(signature), codegen.magic_tuple()))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"


def _read_if_whole(path: Path) -> bytes | None:
    try:
        data = path.read_bytes()
    except OSError:
        return None
    checksum, content = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{secrets.token_hex(8)}")  # another process may be writing too
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def can_be_cached(entry_point: Any) -> bool:
    """Whether there is a folder to which this entry point's machine code can be written."""
    for folder in entry_point._cache.folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            if shutil.disk_usage(folder).free > _ROOM_BYTES:
                return True
    return False


def runs_without_compiling(call: Callable[[], object]) -> bool:
    """Make the call, but abandon it and return False if it needs code that is not cached."""
    with suppress(_WouldCompile), event.install_listener("numba:compile", _RefuseToCompile()):
        call()
        return True
    return False


class _WouldCompile(Exception):
    pass


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        raise _WouldCompile

    def on_end(self, _: object) -> None:
        """Nothing has started."""
