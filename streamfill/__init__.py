"""Repair dropped samples in telemetry, and say which values are estimates.

The names in `__all__` are the public interface. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamfill import kernels
    from streamfill.engine.repairer import Repairer, Result, repair
    from streamfill.files.frames.repairing import FrameResult, repair_frame
    from streamfill.filter import Filter, warm_up

__version__ = "0.1.0"
__all__ = [
    "Filter",
    "FrameResult",
    "Repairer",
    "Result",
    "kernels",
    "repair",
    "repair_frame",
    "warm_up",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts without numba.
    if name == "kernels":
        return import_module("streamfill.kernels")
    if name in ("FrameResult", "repair_frame"):
        return getattr(import_module("streamfill.files.frames.repairing"), name)
    if name in ("Filter", "warm_up"):
        return getattr(import_module("streamfill.filter"), name)
    if name in __all__:
        return getattr(import_module("streamfill.engine.repairer"), name)
    raise AttributeError(f"module 'streamfill' has no attribute {name!r}")
