"""A buffered, non-blocking connection that splits what arrives into MQTT packets."""

import asyncio
import socket
import ssl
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
        self.heard_at = self.sent_at = self._loop.time()  # of any byte
        self.failure: LinkError | None = None  # why nothing more will come
        self.websocket = websocket
        self._sock = sock
        self._incoming = bytearray()
        self._unflushed: list[bytes] = []
        self._outgoing = bytearray()
        self._greeted = False
        self._blocked = False
        self._loop.add_reader(sock.fileno(), on_readable)

    def read(self, *, readable: bool) -> list[tuple[int, bytes]]:
        """The first byte and the body of each whole packet that has arrived.

        `readable` says that a poll has found bytes waiting.
        """
        self._receive(readable)
        data, at, whole = self._incoming, 0, []
        if data and not self._greeted:
            self._greeted = True
            if data[0] >> 4 not in (packets.CONNACK, packets.DISCONNECT):
                self.failure = failures.not_mqtt(bytes(data))
                return []
        try:
            while at < len(data):
                length, start = packets.read_length(data, at + 1)
                if start + length > len(data):
                    break
                whole.append((data[at], bytes(data[start : start + length])))
                at = start + length
        except IndexError:
            pass  # the rest of the length is still on its way
        except packets.Malformed as error:
            self.failure = failures.malformed(error)
        del data[:at]
        return whole

    def send(self, data: bytes) -> None:
        """It goes out at the next flush."""
        self._unflushed.append(data)

    def flush(self) -> None:
        data, self._unflushed = b"".join(self._unflushed), []
        if data:
            self.sent_at = self._loop.time()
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
                self.heard_at = self._loop.time()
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
            self.heard_at = self._loop.time()

    def _end(self, failure: LinkError) -> None:
        if self.websocket and failure.ending is Ending.HUNG_UP:
            self.websocket.receive_end()
            failure = self.websocket.failure or failure
        self.failure = failure
