"""How the numerical code is compiled.

Only entry points are called from Python and cached on disk. What they call is `jitted` or
`vectorised`: compiled into the entry point, and still plain Python when called
directly. Reference counting is off throughout, so compiled code cannot allocate. It works in
buffers that its caller owns.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from streamfill.kernels.linking import LinkOnlyCompiler
from streamfill.kernels.loading import LeanCache

Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array; its dtype names the fields

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_INNER_OPTIONS = {"pipeline_class": LinkOnlyCompiler, **_OPTIONS}


def jitted(function: Function) -> Function:
    """Make a function callable from compiled code, with strict IEEE arithmetic."""
    return cast(Function, register_jitable(fastmath=False, **_INNER_OPTIONS)(function))


def vectorised(function: Function) -> Function:
    """As `jitted`, but sums may be reordered to use SIMD. Tests for NaN still hold."""
    flags = {"reassoc", "contract", "nsz"}
    return cast(Function, register_jitable(fastmath=flags, **_INNER_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a function on its first call, and cache it if any directory is writable."""
    # numba names the cache after the function, and would miss edits to callees in other files.
    packages = {function.__module__.rpartition(".")[0], __name__.rpartition(".")[0]}
    function.__qualname__ += "_" + source_digest(sorted(packages))
    compiled = numba.njit(fastmath=False, no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # nowhere to keep a cache
        compiled._cache = LeanCache(function)
    return cast(Function, compiled)


def source_digest(packages: list[str]) -> str:
    """A short hash that changes with any module of these packages."""
    digest = hashlib.sha256()
    for package in packages:
        for module in sorted(resources.files(package).iterdir(), key=lambda file: file.name):
            if module.name.endswith(".py"):
                digest.update(module.read_bytes())
    return digest.hexdigest()[:16]


def record_type(*fields: tuple[Any, ...]) -> np.dtype[Any]:
    """A structured dtype whose fields read as attributes, compiled or not."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))
