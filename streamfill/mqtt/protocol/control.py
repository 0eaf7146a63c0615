"""CONNECT, SUBSCRIBE and UNSUBSCRIBE, by aiomqtt over a socket that exists only in memory."""

import asyncio
import logging
import math
from collections.abc import Callable
from typing import Any, cast

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamfill.mqtt.credentials import Endpoint
from streamfill.mqtt.protocol import packets
from streamfill.mqtt.session import Session
from streamfill.mqtt.terms import WINDOW, Offer, asked_expiry_s
from streamfill.settings.model import Settings

_QUIET = logging.Logger("mqtt", logging.CRITICAL)
_ALWAYS, _IF_NEW, _NEVER = range(3)  # when a subscription is sent the stored messages


class _Socket:
    """What paho takes for its socket."""

    def __init__(self) -> None:
        self.incoming, self.outgoing = bytearray(), bytearray()

    def send(self, data: bytes) -> int:
        self.outgoing += data
        return len(data)

    def recv(self, size: int) -> bytes:
        if not self.incoming:
            raise BlockingIOError
        data = bytes(self.incoming[:size])
        del self.incoming[:size]
        return data

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        """The link closes the real one."""


class Control:
    """No call here times out, or notices that the link has ended: the link cancels it."""

    def __init__(
        self,
        client: aiomqtt.Client,
        send: Callable[[bytes], None],
        new_packet_id: Callable[[], int],
    ) -> None:
        loop = asyncio.get_running_loop()
        self._client, self._send, self._socket = client, send, _Socket()
        self._paho = paho = cast(Any, client._client)
        paho._create_socket = lambda: self._socket
        paho._mid_generate = new_packet_id
        paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_unregister_write = paho.on_disconnect = None
        paho.on_socket_register_write = lambda *_: loop.call_soon_threadsafe(self._write)

    async def connect(self) -> None:
        await self._client.__aenter__()

    async def subscribe(self, patterns: list[str]) -> list[int]:
        """Live messages then come without their retain flag, and stored ones with it."""
        return _values(await self._client.subscribe([(pattern, 1) for pattern in patterns]))

    async def subscribe_as_published(self, patterns: list[str], *, again: bool) -> list[int]:
        """Stored messages come if the subscription is new, or else only if asked for `again`.

        With retain-as-published, a stored message looks like a live one. So subscribe with an
        identifier, which the stored ones then carry, and at once again without it.
        """
        tag = _properties(PacketTypes.SUBSCRIBE, SubscriptionIdentifier=1)
        tagged = _as_published(patterns, _ALWAYS if again else _IF_NEW)
        answers = await asyncio.gather(
            self._client.subscribe(tagged, properties=tag),
            self._client.subscribe(_as_published(patterns, _NEVER)),
        )
        return _values(answers[-1])

    async def unsubscribe(self, patterns: list[str]) -> None:
        await self._client.unsubscribe(patterns)

    def receive(self, first: int, body: bytes) -> None:
        """A CONNACK, SUBACK or UNSUBACK. Raises Malformed."""
        self._socket.incoming += packets.frame(first, body)
        try:
            failed = self._paho.loop_read()
        except Exception:  # paho raises all kinds
            failed = True
        if failed:
            raise packets.Malformed(f"a packet of type {first >> 4} is garbled")

    def _write(self) -> None:
        self._paho.loop_write()
        data, self._socket.outgoing = bytes(self._socket.outgoing), bytearray()
        self._send(data)


def new_client(
    settings: Settings, target: Endpoint, session: Session, offer: Offer
) -> aiomqtt.Client:
    v5, clean = offer.v5, not session.persistent
    expiry_s = asked_expiry_s(settings, session)
    limits = _properties(PacketTypes.CONNECT, SessionExpiryInterval=expiry_s, ReceiveMaximum=WINDOW)
    will = None
    if session.will_topic and offer.will:
        will = aiomqtt.Will(session.will_topic, b"offline", offer.qos, offer.retain)
    return aiomqtt.Client(
        target.host,
        target.port,
        username=target.username,
        password=target.password,
        identifier=session.client_id,
        protocol=aiomqtt.ProtocolVersion.V5 if v5 else aiomqtt.ProtocolVersion.V311,
        will=will,
        clean_session=None if v5 else clean,
        clean_start=clean if v5 else 3,  # 3 is all that paho takes for 3.1.1
        properties=limits if v5 else None,
        keepalive=min(math.ceil(settings.keepalive), 65535),
        timeout=math.inf,
        logger=_QUIET,
    )


def _properties(packet_type: int, **values: int) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _as_published(patterns: list[str], stored: int) -> list[tuple[str, SubscribeOptions]]:
    options = SubscribeOptions(1, noLocal=True, retainAsPublished=True, retainHandling=stored)
    return [(pattern, options) for pattern in patterns]


def _values(codes: Any) -> list[int]:
    return [getattr(code, "value", code) for code in codes]
