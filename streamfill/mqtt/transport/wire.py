"""A buffered, non-blocking connection that splits what arrives into MQTT packets."""

import asyncio
import socket
import ssl
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from streamfill.mqtt import failures
from streamfill.mqtt.failures import Ending, LinkError
from streamfill.mqtt.protocol import packets
from streamfill.mqtt.transport.websocket import Websocket

_CHUNK_BYTES = 2**16
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Wire:
    """Holds the socket, the start of a packet that is not whole yet, and what is yet to be sent."""

    def __init__(
        self, sock: socket.socket, websocket: Websocket | None, on_readable: Callable[[], None]
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.heard_at = self.sent_at = time.monotonic()  # of any byte
        self.failure: LinkError | None = None  # why nothing more will come
        self.websocket = websocket
        self.unflushed: list[bytes] = []  # what is added here goes out at the next flush
        self._sock = sock
        self._incoming = bytearray()
        self._needed = 1  # bytes, before there can be a whole packet
        self._outgoing = bytearray()
        self._greeted = False
        self._blocked = False
        self.low_water_bytes = 1
        self._tls = sock if isinstance(sock, ssl.SSLSocket) else None
        # Elsewhere a read may honour the mark too, and under TLS or websockets sizes say nothing.
        self._may_set_mark = not (websocket or self._tls) and sys.platform == "linux"
        self._loop.add_reader(sock.fileno(), on_readable)

    def read(self, *, readable: bool) -> list[tuple[int, bytes]]:
        """The first byte and the body of each whole packet that has arrived.

        `readable` says that a poll has found bytes waiting.
        """
        data = self._receive(readable)
        if self._incoming:
            self._incoming += data
            if len(self._incoming) < self._needed:
                return []
            data = bytes(self._incoming)
            self._incoming.clear()
        elif not data:
            return []
        if not self._greeted:
            self._greeted = True
            if data[0] >> 4 not in (packets.CONNACK, packets.DISCONNECT):
                self.failure = failures.not_mqtt(data)
                return []
        at, size, whole, self._needed = 0, len(data), [], 1
        try:
            while at < size:
                length, start = data[at + 1], at + 2
                if length >= 0x80:
                    length, start = packets.read_length(data, at + 1)
                if (end := start + length) > size:
                    self._needed = end - at
                    break
                whole.append((data[at], data[start:end]))
                at = end
        except IndexError:
            pass  # the rest of the length is still on its way
        except packets.Malformed as error:
            self.failure = failures.malformed(error)
        if at < size:
            self._incoming += data[at:]
            self.set_low_water_mark(1)  # the rest may be a single byte
        return whole

    def set_low_water_mark(self, until_bytes: int) -> None:
        """Fewer bytes than this will not wake the reader."""
        until_bytes = until_bytes if self._may_set_mark and not self._incoming else 1
        if until_bytes != self.low_water_bytes:
            self.low_water_bytes = until_bytes
            with suppress(OSError):  # it is closed
                self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, until_bytes)

    def flush(self) -> None:
        if not (self.unflushed or self._outgoing or self.websocket):
            return
        data = b"".join(self.unflushed)
        self.unflushed.clear()
        if data:
            self.sent_at = time.monotonic()
        self._outgoing += self.websocket.wrap(data) if self.websocket else data
        try:
            while self._outgoing:
                del self._outgoing[: self._sock.send(self._outgoing[:_CHUNK_BYTES])]
        except _WOULD_BLOCK:
            pass
        except OSError:  # the reader will find out why, after what has already arrived
            self._outgoing.clear()
        if self._blocked != bool(self._outgoing):
            self._blocked = not self._blocked
            if self._blocked:
                self._loop.add_writer(self._sock.fileno(), self.flush)
            else:
                self._loop.remove_writer(self._sock.fileno())

    def close(self) -> None:
        self.flush()
        if self.websocket:
            self.websocket.close()
            self.flush()
        self._loop.remove_reader(self._sock.fileno())
        self._loop.remove_writer(self._sock.fileno())
        with suppress(OSError):
            self._sock.close()

    def _receive(self, readable: bool) -> bytes:
        received = b""
        try:
            while data := self._sock.recv(_CHUNK_BYTES):
                if self.websocket:
                    received += self._unwrap(self.websocket, data)
                else:
                    received, self.heard_at = received + data, time.monotonic()
                # TLS may hold bytes that it has decrypted, which no poll will announce.
                if not (self._tls and self._tls.pending()):
                    return received
            self._end(failures.hung_up())
        except _WOULD_BLOCK:
            # Part of a TLS record gives no bytes yet, and on a slow link may take seconds.
            if readable:
                self.heard_at = time.monotonic()
        except OSError as error:
            self._end(failures.of_socket(error))
        return received

    def _unwrap(self, websocket: Websocket, data: bytes) -> bytes:
        unwrapped = websocket.unwrap(data)
        self.failure = websocket.failure
        self.flush()
        if unwrapped is not None:
            self.heard_at = time.monotonic()
        return unwrapped or b""

    def _end(self, failure: LinkError) -> None:
        if self.websocket and failure.ending is Ending.HUNG_UP:
            self.websocket.receive_end()
            failure = self.websocket.failure or failure
        self.failure = failure
