"""Load cached machine code without loading the compiler.

Before it reads its cache, numba imports all that it knows how to compile, and scipy.linalg with
it. That takes a second and 45 MiB, and code that allocates nothing needs none of it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import event
from numba.core.caching import FunctionCache


class LeanCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)


def has_cache(entry_point: Any) -> bool:
    """Whether there is a directory in which this entry point's machine code can be kept."""
    return bool(entry_point.stats.cache_path)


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
