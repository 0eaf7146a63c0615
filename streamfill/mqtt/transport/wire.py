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
_SHORTEST_PUBLISH_BYTES = 5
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
        self.is_dozing = False
        # Elsewhere a read may honour the mark too, and under TLS or websockets sizes say nothing.
        is_plain = not (websocket or isinstance(sock, ssl.SSLSocket))
        self._may_doze = is_plain and sys.platform == "linux"
        self._loop.add_reader(sock.fileno(), on_readable)

    def read(self, *, readable: bool) -> list[tuple[int, bytes]]:
        """The first byte and the body of each whole packet that has arrived.

        `readable` says that a poll has found bytes waiting.
        """
        self._receive(readable)
        if len(self._incoming) < self._needed:
            return []
        data, at, whole = bytes(self._incoming), 0, []
        if not self._greeted:
            self._greeted = True
            if data[0] >> 4 not in (packets.CONNACK, packets.DISCONNECT):
                self.failure = failures.not_mqtt(data)
                return []
        size, self._needed = len(data), 1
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
        del self._incoming[:at]
        if self._incoming:
            self.doze(False)  # the rest may be a single byte
        return whole

    def doze(self, wanted: bool) -> None:
        """While it dozes, fewer bytes than any PUBLISH has do not wake the reader."""
        if (wanted := wanted and self._may_doze and not self._incoming) != self.is_dozing:
            self.is_dozing, least = wanted, _SHORTEST_PUBLISH_BYTES if wanted else 1
            with suppress(OSError):  # it is closed
                self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, least)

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

    def _receive(self, readable: bool) -> None:
        try:
            while data := self._sock.recv(_CHUNK_BYTES):
                self._take(data)
                # TLS may hold bytes that it has decrypted, which no poll will announce.
                if not (isinstance(self._sock, ssl.SSLSocket) and self._sock.pending()):
                    return
            self._end(failures.hung_up())
        except _WOULD_BLOCK:
            # Part of a TLS record gives no bytes yet, and on a slow link may take seconds.
            if readable:
                self.heard_at = time.monotonic()
        except OSError as error:
            self._end(failures.of_socket(error))

    def _take(self, data: bytes) -> None:
        unwrapped: bytes | None = data
        if self.websocket:
            unwrapped = self.websocket.unwrap(data)
            self.failure = self.websocket.failure
            self.flush()
        if unwrapped is not None:
            self._incoming += unwrapped
            self.heard_at = time.monotonic()

    def _end(self, failure: LinkError) -> None:
        if self.websocket and failure.ending is Ending.HUNG_UP:
            self.websocket.receive_end()
            failure = self.websocket.failure or failure
        self.failure = failure
