"""One connection to the broker. The daemon's only module that knows aiomqtt and paho's client.

aiomqtt connects, subscribes, pings and disconnects. Once the broker has accepted us, a Wire
takes over the socket, so that traffic is read, acknowledged and written in batches.
"""

import asyncio
import logging
import math
import socket
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, Protocol

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamfill.errors import StreamfillError
from streamfill.mqtt import packets
from streamfill.mqtt.credentials import Endpoint, endpoint
from streamfill.mqtt.reasons import LOGIN_REFUSED, UNSUPPORTED_VERSION
from streamfill.mqtt.wire import Wire
from streamfill.relay.messages import Message
from streamfill.settings import filters
from streamfill.settings.model import Settings

_QUIET = logging.Logger("mqtt", logging.CRITICAL)

WINDOW = 128  # unacknowledged messages, each way
_LARGEST_PACKET = 268_435_455
_STORED_WINDOW_S = 60.0


class LinkError(StreamfillError):
    """The connection failed or ended."""

    def __init__(self, cause: str, *, wrong_version: bool = False) -> None:
        super().__init__(cause)
        self.wrong_version = wrong_version


class Unsendable(Exception):
    """The packet is larger than the broker takes, or its topic longer than MQTT allows."""


class Listener(Protocol):
    def opened(self, link: "Link") -> None:
        """The broker has accepted the connection."""

    def received(
        self, messages: list[Message], to_acknowledge: list[int], replies: list[tuple[int, int]]
    ) -> None:
        """`replies` are the packet id and the reason code of each publish that was answered."""


@dataclass(frozen=True)
class Session:
    client_id: str
    persistent: bool = False
    will_topic: str | None = None


@asynccontextmanager
async def connect(
    settings: Settings, session: Session, listener: Listener
) -> AsyncIterator["Link"]:
    """Raises LinkError with the cause and its cure."""
    target = endpoint(settings)
    link = Link(settings, target, session, listener, v5=settings.protocol != "3.1.1")
    try:
        await link.open()
    except LinkError as error:
        if not (error.wrong_version and settings.protocol == "auto"):
            raise
        link = Link(settings, target, session, listener, v5=False)
        await link.open()
    try:
        yield link
    finally:
        await link.close()


class Link:
    def __init__(
        self,
        settings: Settings,
        target: Endpoint,
        session: Session,
        listener: Listener,
        *,
        v5: bool,
    ) -> None:
        self.label = target.label
        self.v5 = v5
        self.window = WINDOW  # publishes that may await their reply
        self.session_present = False
        self.needs_will = session.will_topic is not None
        self._listener = listener
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[str] = self._loop.create_future()
        self._exit = AsyncExitStack()
        self._wire: Wire | None = None
        self._largest_packet = _LARGEST_PACKET
        self._retains = True
        self._shows_retain = v5  # live messages come with the flag as it was published
        self._stored_until = 0.0
        self._stored_topics: set[str] = set()
        self._client = _client(settings, target, session, v5=v5)
        self._paho: Any = self._client._client
        self._paho.on_connect = self._on_connect
        self._paho.on_disconnect = self._on_disconnect

    @property
    def alive(self) -> bool:
        return self._wire is not None and not self._ended.done()

    async def open(self) -> None:
        try:
            await self._exit.enter_async_context(self._client)
        except BaseException as error:
            self._abort("not connected")
            if not isinstance(error, aiomqtt.MqttError):
                raise
            code = getattr(error, "rc", None)
            wrong = isinstance(error, _Hangup) or code == UNSUPPORTED_VERSION
            cause = f"cannot connect to {self.label}: {_explain(error)}"
            raise LinkError(cause, wrong_version=wrong) from None

    async def close(self) -> None:
        if self.needs_will:  # a proper goodbye would make the broker discard it
            self._abort("closed")
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(1):
                await self._exit.aclose()
        self._abort("closed")

    async def ended(self) -> LinkError:
        cause = await asyncio.shield(self._ended)
        hint = "; if this keeps happening, another client may have the same client id"
        return LinkError(f"lost the connection to {self.label}: {cause}{hint}")

    async def subscribe(self, patterns: list[str]) -> dict[str, int]:
        """The QoS granted to each filter, or a reason code from FAILURE up."""
        self._stored_until = self._loop.time() + _STORED_WINDOW_S
        self._stored_topics.clear()
        if not self._shows_retain:
            calls = [self._client.subscribe([(pattern, 1) for pattern in patterns])]
        else:
            # With retain-as-published, a stored message looks like a live one. So subscribe with
            # an identifier, which the stored ones then carry, and at once again without it.
            tag = _properties(PacketTypes.SUBSCRIBE, SubscriptionIdentifier=1)
            calls = [
                self._client.subscribe(_as_published(patterns, retained=1), properties=tag),
                self._client.subscribe(_as_published(patterns, retained=2)),
            ]
        codes = (await self._call(*calls))[-1]
        return {p: getattr(code, "value", code) for p, code in zip(patterns, codes, strict=False)}

    async def unsubscribe(self, patterns: list[str]) -> None:
        await self._call(self._client.unsubscribe(patterns))

    def publish(
        self,
        topic: str,
        payload: bytes,
        retain: bool,
        properties: bytes = b"",
        packet_id: int = 0,
        resent: bool = False,
    ) -> int:
        """Queue a message at QoS 1, to be sent by `flush`. Returns its packet id.

        A message that is `resent` keeps the id that it had on the last connection (MQTT-4.4.0-1).
        """
        name = topic.encode()
        too_large = len(name) + len(payload) + len(properties) + 13 > self._largest_packet
        if too_large or len(name) > filters.MAX_TOPIC_BYTES or self._wire is None:
            raise Unsendable
        packet_id = packet_id or self._paho._mid_generate()
        self._wire.send(
            packets.publish(
                name,
                payload,
                packet_id,
                retain=retain and self._retains,
                properties=properties if self.v5 else None,
                duplicate=resent and self.session_present,
            )
        )
        return packet_id

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        if self._wire:
            self._wire.send(b"".join(map(packets.puback, packet_ids)))

    def flush(self) -> None:
        if self._wire and not self._ended.done():
            self._wire.flush()

    async def _call(self, *calls: Any) -> Any:
        answers = asyncio.gather(*calls, return_exceptions=True)
        try:
            either: list[asyncio.Future[Any]] = [answers, self._ended]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not self._ended.done() and any(isinstance(a, Exception) for a in answers.result()):
                self._abort("the broker did not answer a subscription")
        finally:
            answers.cancel()
        if self._ended.done():
            raise await self.ended()
        return answers.result()

    def _on_connect(self, paho: Any, data: Any, flags: Any, code: Any, limits: Any) -> None:
        self._client._on_connect(paho, data, flags, code, limits)
        if code.is_failure:
            return None
        if getattr(limits, "MaximumQoS", 1) < 1:
            return self._abort("the broker does not offer QoS 1, which streamfill needs")
        self.session_present = bool(flags.session_present)
        self.window = min(WINDOW, getattr(limits, "ReceiveMaximum", WINDOW))
        self._largest_packet = getattr(limits, "MaximumPacketSize", _LARGEST_PACKET)
        self._retains = bool(getattr(limits, "RetainAvailable", True))
        self._shows_retain &= bool(getattr(limits, "SubscriptionIdentifierAvailable", True))
        self._stored_until = self._loop.time() + _STORED_WINDOW_S
        paho.on_socket_register_write = lambda *_: self._loop.call_soon(self._write_control)
        paho.on_socket_unregister_write = None
        paho._sock = self._wire = Wire(paho.socket())
        self._loop.add_reader(self._wire.fileno(), self._read, self._wire)
        self._loop.call_soon(self._read, self._wire)
        return self._listener.opened(self)

    def _on_disconnect(self, paho: Any, data: Any, flags: Any, code: Any, properties: Any) -> None:
        if not self._client._connected.done():  # else aiomqtt would wait out its timeout
            self._client._connected.set_exception(_Hangup("the broker hung up"))
        elif self._wire and not self._client._disconnected.done():
            self._client._disconnected.set_result(None)
        if not self._ended.done():
            told = flags.is_disconnect_packet_from_server or code == "Keep alive timeout"
            self._ended.set_result(str(code).lower() if told and code.value else "it was closed")

    def _abort(self, cause: str) -> None:
        if not self._ended.done():
            self._ended.set_result(cause)
        if not self._client._disconnected.done():
            self._client._disconnected.set_result(None)
        self._paho._sock_close()

    def _write_control(self) -> None:
        self._paho.loop_write()
        self.flush()

    def _read(self, wire: Wire) -> None:
        if self._ended.done():
            return
        messages, to_acknowledge, replies = [], [], []
        try:
            for first, body in wire.read():
                if first >> 4 == packets.PUBACK:
                    replies.append((int.from_bytes(body[:2]), body[2] if len(body) > 2 else 0))
                    continue
                packet = packets.read_publish(first, body, v5=self.v5)
                messages.append(self._message(packet))
                if packet.packet_id:
                    to_acknowledge.append(packet.packet_id)
        except packets.Malformed as error:
            self._abort(f"the broker broke the protocol: {error}")
        if messages or replies:
            self._listener.received(messages, to_acknowledge, replies)
        while (wire.pending() or wire.ended) and not self._ended.done():
            if self._paho.loop_read():
                self._abort("it was closed")

    def _message(self, packet: packets.Publish) -> Message:
        retain: bool | None = packet.retain
        stored = packet.retain
        if not self._shows_retain:
            retain = packet.retain or None
        elif stored := packet.retain and packet.tagged and self._loop.time() < self._stored_until:
            # Some brokers keep the identifier, but none stores two messages for one topic.
            stored = packet.topic not in self._stored_topics
            self._stored_topics.add(packet.topic)
        return Message(
            packet.topic, packet.payload, retain, stored, packet.duplicate, packet.properties
        )


class _Hangup(aiomqtt.MqttError):
    """What some brokers do to a protocol version that they do not speak."""


def _client(settings: Settings, target: Endpoint, session: Session, *, v5: bool) -> aiomqtt.Client:
    expiry_s = min(round(settings.session_expiry), 2**32 - 1) if session.persistent else 0
    limits = _properties(PacketTypes.CONNECT, SessionExpiryInterval=expiry_s, ReceiveMaximum=WINDOW)
    will = aiomqtt.Will(session.will_topic, b"offline", 1, True) if session.will_topic else None
    return aiomqtt.Client(
        target.host,
        target.port,
        username=target.username,
        password=target.password,
        identifier=session.client_id,
        protocol=aiomqtt.ProtocolVersion.V5 if v5 else aiomqtt.ProtocolVersion.V311,
        will=will,
        clean_session=None if v5 else not session.persistent,
        clean_start=not session.persistent if v5 else 3,  # 3 is all that paho takes for 3.1.1
        properties=limits if v5 else None,
        keepalive=min(math.ceil(settings.keepalive), 65535),
        transport="tcp" if target.websocket_path is None else "websockets",
        websocket_path=target.websocket_path,
        tls_context=target.tls,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_QUIET,
    )


def _properties(packet_type: int, **values: int) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _as_published(patterns: list[str], *, retained: int) -> list[tuple[str, SubscribeOptions]]:
    """`retained` is 1 to be sent stored messages if the subscription is new, and 2 for never."""
    options = SubscribeOptions(1, noLocal=True, retainAsPublished=True, retainHandling=retained)
    return [(pattern, options) for pattern in patterns]


def _explain(error: aiomqtt.MqttError) -> str:
    text = str(error)
    if getattr(error, "rc", None) in LOGIN_REFUSED:
        return f"the login was refused ({error.rc}); check username and password"  # type: ignore[attr-defined]
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return f"its certificate is not trusted ({text}); check the host name, or set ca_file"
    if isinstance(error, _Hangup):
        return f"{text}; check the URL's scheme and port, and any client certificate"
    return f"{text}; check that the broker is running at that address"
