"""Load cached machine code without loading the compiler.

Before it reads its cache, numba imports all that it knows how to compile, and scipy.linalg with
it. That takes a second and 45 MiB, and code that allocates nothing needs none of it.
"""

from typing import Any

from numba.core.caching import FunctionCache


class LeanCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)
