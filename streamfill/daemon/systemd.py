"""systemd's notification protocol: one datagram to the socket that it names."""

import asyncio
import os
import socket
from contextlib import suppress


def notify(line: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET", "")
    if address.startswith(("/", "@")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            abstract = address.startswith("@")
            sock.sendto(
                line.replace("\n", " ").encode(), "\0" + address[1:] if abstract else address
            )


async def watchdog() -> None:
    """Runs on the event loop, so it falls silent if that hangs."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    while ours and microseconds.isdecimal() and int(microseconds):
        notify("WATCHDOG=1")
        await asyncio.sleep(int(microseconds) / 3e6)
