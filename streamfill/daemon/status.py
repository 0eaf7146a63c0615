"""Where the daemon is in its life."""

from dataclasses import dataclass


@dataclass
class Status:
    broker: str
    state: str = "compiling"  # then connecting, online, refused, disconnected or stopping
    detail: str = "compiling the kernels"
