"""MQTT's bytes inside a websocket (RFC 6455), without any I/O.

paho's own websocket answers a ping with a frame that servers must reject, so this uses another.
"""

import logging
from http import HTTPStatus

from websockets.client import ClientProtocol
from websockets.frames import CloseCode, Frame, Opcode
from websockets.protocol import State
from websockets.typing import Origin, Subprotocol
from websockets.uri import parse_uri

from streamfill.mqtt.failures import Ending, LinkError

_QUIET = logging.Logger("websocket", logging.CRITICAL)
_DENIED = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)


class Websocket:
    """Holds the handshake's state, and what was to be sent before it was over."""

    def __init__(self, origin: str, path: str) -> None:
        """`origin` is the URL up to its path."""
        self.failure: LinkError | None = None
        self._early = b""
        self._protocol = ClientProtocol(
            parse_uri(origin + path),
            origin=Origin(origin.replace("ws", "http", 1)),
            subprotocols=[Subprotocol("mqtt")],
            max_size=None,
            logger=_QUIET,
        )
        self._protocol.send_request(self._protocol.connect())

    @property
    def connecting(self) -> bool:
        return self._protocol.state is State.CONNECTING

    def wrap(self, data: bytes) -> bytes:
        """What is to go on the socket: `data`, and the handshake and any answers to pings."""
        self._early += data
        if self._early and self._protocol.state is State.OPEN:
            self._protocol.send_binary(self._early)
            self._early = b""
        return b"".join(self._protocol.data_to_send())

    def unwrap(self, data: bytes) -> bytes | None:
        """MQTT's bytes, if any are whole yet. None if only pings came, which a proxy may send."""
        self._protocol.receive_data(data)
        frames = [event for event in self._protocol.events_received() if isinstance(event, Frame)]
        if any(frame.opcode is Opcode.TEXT for frame in frames):  # MQTT-6.0.0-1
            self._protocol.fail(CloseCode.UNSUPPORTED_DATA)
            self.failure = LinkError("it sent text, which is not MQTT; check the URL's path")
            return b""
        self._note_failure()
        if frames and all(frame.opcode in (Opcode.PING, Opcode.PONG) for frame in frames):
            return None
        return b"".join(f.data for f in frames if f.opcode in (Opcode.BINARY, Opcode.CONT))

    def receive_end(self) -> None:
        self._protocol.receive_eof()
        self._protocol.events_received()
        if self._protocol.handshake_exc:
            self._note_failure()

    def close(self) -> None:
        if self._protocol.state is State.OPEN:
            self._protocol.send_close(CloseCode.NORMAL_CLOSURE)

    def _note_failure(self) -> None:
        protocol = self._protocol
        if protocol.handshake_exc:
            self.failure = LinkError(_explain_handshake(protocol.handshake_exc))
        elif protocol.close_rcvd:
            told = str(protocol.close_rcvd)[:200]
            self.failure = LinkError(f"the broker closed the websocket ({told!r})", Ending.HUNG_UP)
        elif protocol.parser_exc:
            self.failure = LinkError(f"it broke the websocket protocol ({protocol.parser_exc})")


def _explain_handshake(error: Exception) -> str:
    status = getattr(getattr(error, "response", None), "status_code", None)
    if status is None:
        check = "check the URL's scheme and port, and any cert_file"
        return f"it did not complete the websocket handshake; {check}"
    check = "check the URL's path"
    if status in _DENIED:
        check = "check the URL's query, and the access rules of the web server in front"
    elif status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        check = "check the broker behind that web server"
    return f"it answered the websocket handshake with HTTP {status}; {check}"
