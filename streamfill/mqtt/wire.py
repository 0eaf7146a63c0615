"""A buffered socket that splits MQTT packets: traffic for us, and the rest for paho."""

import asyncio
import ssl
from contextlib import suppress
from typing import Any

from streamfill.mqtt import packets

_READ_BYTES = 2**16
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Wire:
    """paho takes this for its socket. It sends through it, and reads what `read` left over."""

    def __init__(self, sock: Any) -> None:
        """`sock` is a non-blocking socket, plain or TLS, or paho's websocket wrapper."""
        self._sock = sock
        self._loop = asyncio.get_running_loop()
        self._incoming = bytearray()
        self._outgoing = bytearray()
        self._control = bytearray()
        self._blocked = False
        self.ended = False

    def read(self) -> list[tuple[int, bytes]]:
        """The first byte and the body of each whole PUBLISH and PUBACK that has arrived."""
        self._receive()
        data, at, traffic = self._incoming, 0, []
        with suppress(IndexError):  # the rest of the packet is still on its way
            while at < len(data):
                length, start = packets.read_length(data, at + 1)
                if start + length > len(data):
                    break
                if data[at] >> 4 in (packets.PUBLISH, packets.PUBACK):
                    traffic.append((data[at], bytes(data[start : start + length])))
                else:
                    self._control += data[at : start + length]
                at = start + length
        del data[:at]
        return traffic

    def flush(self) -> None:
        try:
            while self._outgoing and (sent := self._sock.send(self._outgoing[:_READ_BYTES])):
                del self._outgoing[:sent]
        except _WOULD_BLOCK:
            pass
        except OSError:  # the reader will find the connection closed
            self._outgoing.clear()
        if self._blocked != bool(self._outgoing):
            self._blocked = not self._blocked
            if self._blocked:
                self._loop.add_writer(self.fileno(), self.flush)
            else:
                self._loop.remove_writer(self.fileno())

    def send(self, data: bytes) -> int:
        self._outgoing += data
        return len(data)

    def recv(self, size: int) -> bytes:
        if not (self._control or self.ended):
            raise BlockingIOError
        data = bytes(self._control[:size])
        del self._control[:size]
        return data

    def pending(self) -> int:
        return len(self._control)

    def fileno(self) -> int:
        return int(self._sock.fileno())

    def close(self) -> None:
        self.flush()
        self._outgoing.clear()
        self.flush()  # stops watching the socket
        self._sock.close()

    def _receive(self) -> None:
        try:
            while data := self._sock.recv(_READ_BYTES):
                self._incoming += data
                # TLS may hold bytes that it has decrypted, which no poll will announce.
                if not (hasattr(self._sock, "pending") and self._sock.pending()):
                    return
        except _WOULD_BLOCK:
            return
        except OSError:
            pass
        self.ended = True
