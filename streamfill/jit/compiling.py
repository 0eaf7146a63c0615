"""The decorators that mark compiled code."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from streamfill.jit.linking import LinkOnlyCompiler
from streamfill.jit.loading import Cache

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


def entry_point(calls_into: Iterable[str] = ()) -> Callable[[Function], Function]:
    """Compile a function on its first call, and cache it if any directory is writable.

    `calls_into` names the packages, other than its own and this one, that it is compiled from.
    """

    def decorate(function: Function) -> Function:
        # The cache goes by the function's name, which must change with any edit to its callees.
        packages = {function.__module__.rpartition(".")[0], __name__.rpartition(".")[0]}
        function.__qualname__ += "_" + source_digest(sorted(packages.union(calls_into)))
        compiled = numba.njit(fastmath=False, no_cfunc_wrapper=True, **_OPTIONS)(function)
        compiled._cache = Cache(function)
        return cast(Function, compiled)

    return decorate


def source_digest(packages: list[str]) -> str:
    """A short hash that changes with any module of these packages or of their sub-packages."""
    digest = hashlib.sha256()
    for package in packages:
        for source in _sources(resources.files(package)):
            digest.update(source)
    return digest.hexdigest()[:16]


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources(entry)
        elif entry.name.endswith(".py"):
            yield entry.read_bytes()
