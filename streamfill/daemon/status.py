"""Where the daemon is in its life."""

from dataclasses import dataclass

from streamfill.daemon import systemd


@dataclass
class Status:
    broker: str
    state: str = "compiling"  # then connecting, online, refused, disconnected or stopping
    detail: str = "compiling the kernels"

    def move_to(self, state: str, detail: str) -> None:
        self.state, self.detail = state, detail
        systemd.notify(f"STATUS={detail}")
