"""One connection to the broker, on which traffic is read, acknowledged and written in batches."""

import asyncio
import time
from collections.abc import Coroutine
from typing import Any, Protocol, TypeVar

from streamfill.mqtt import failures, reasons, terms
from streamfill.mqtt.credentials import Endpoint
from streamfill.mqtt.failures import Ending, LinkError
from streamfill.mqtt.protocol import packets
from streamfill.mqtt.protocol.control import Control, new_client
from streamfill.mqtt.protocol.inbound import Inbound
from streamfill.mqtt.protocol.liveness import CHECKS_PER_KEEPALIVE, Liveness
from streamfill.mqtt.session import Session
from streamfill.mqtt.terms import Grant, Offer
from streamfill.mqtt.transport.dial import dial
from streamfill.mqtt.transport.websocket import Websocket
from streamfill.mqtt.transport.wire import Wire
from streamfill.relay.messages import Message
from streamfill.settings import filters
from streamfill.settings.model import Settings

_Result = TypeVar("_Result")

OWN_PACKET_IDS = 0x7FFF  # the link numbers packets up to this; a caller may use those above
_PUBACK = packets.PUBACK << 4
_PUBACK_BYTES, _SHORTEST_PUBLISH_BYTES = 4, 5
_SUDDEN_S = 30.0
_WITHHELD = (reasons.NO_RETAIN, reasons.QOS_UNSUPPORTED)


class Unsendable(Exception):
    """The packet is larger than the broker takes, or its topic longer than MQTT allows."""


class Listener(Protocol):
    def opened(self, link: "Link") -> None:
        """The broker has accepted the connection."""

    def received(
        self, messages: list[Message], to_acknowledge: list[int], replies: list[tuple[int, int]]
    ) -> None:
        """`replies` are the packet id and the reason code of each publish that was answered."""


class Link:
    """A connection. It may be used once `open` has returned, or the listener has been told."""

    grant: Grant
    _wire: Wire
    _inbound: Inbound
    _liveness: Liveness

    def __init__(
        self,
        settings: Settings,
        target: Endpoint,
        session: Session,
        offer: Offer,
        listener: Listener | None,
    ) -> None:
        self.label, self.session, self.offer = target.label, session, offer
        self.max_rate = settings.max_rate
        self.session_present = False
        self.needs_will = offer.will
        self.failure: LinkError | None = None  # why it has ended
        self._settings, self._target, self._listener = settings, target, listener
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._opened_at: float | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._last_packet_id = 0
        client = new_client(settings, target, session, offer)
        self._control = Control(client, self._send_now, self._new_request_id)

    @property
    def alive(self) -> bool:
        return self._opened_at is not None and not self.failure

    @property
    def stalled(self) -> bool:
        return self._liveness.is_stalled(time.monotonic())

    @property
    def window(self) -> int:
        """How many publishes may await their reply now, those that already do included."""
        if not (self.max_rate or self.session.rate_limiter.has_slowed):
            return self.grant.window
        allowed = self.session.rate_limiter.allowed(self.max_rate, time.monotonic())
        return int(min(self.grant.window, len(self._liveness.unanswered) + allowed))

    async def open(self, patience_s: float) -> None:
        """Raises LinkError with the bare cause."""
        path = self._target.websocket_path
        websocket = Websocket(self.label, path) if path else None
        self._wire = Wire(await dial(self._target), websocket, self._read)
        self._timer = self._loop.call_later(patience_s, self._give_up_opening, patience_s)
        try:
            await self._call(self._control.connect())
        except LinkError:
            if self._opened_at is None:  # else the listener knows it, and will hear of its end
                raise
        except BaseException:
            self._end(LinkError("it was closed"))
            raise

    def close(self) -> None:
        if self.alive and not self.needs_will:  # a goodbye makes the broker discard the will
            self._wire.unflushed.append(packets.GOODBYE)
        self._end(LinkError("it was closed"))

    async def ended(self) -> LinkError:
        await asyncio.shield(self._ended)
        assert self.failure
        return self.failure

    async def subscribe(self, patterns: list[str], *, again: bool = False) -> list[int]:
        """One SUBSCRIBE: the QoS granted to each filter, or a reason code from FAILURE up.

        With `again`, stored messages are sent even to a subscription that the session has.
        """
        self._inbound.subscribing()
        if self.grant.shows_retain:
            codes = await self._call(self._control.subscribe_as_published(patterns, again=again))
        else:
            codes = await self._call(self._control.subscribe(patterns))
        self._inbound.subscribed(time.monotonic())
        return (codes + [reasons.FAILURE] * len(patterns))[: len(patterns)]

    async def unsubscribe(self, patterns: list[str]) -> None:
        await self._call(self._control.unsubscribe(patterns))

    def publish(
        self,
        topic: str,
        payload: bytes,
        retain: bool,
        properties: bytes = b"",
        packet_id: int = 0,
        resent: bool = False,
    ) -> int:
        """Queue a message, to be sent by `flush`. Returns the packet id that its reply will have.

        A message that is `resent` keeps the id that it had on the last connection (MQTT-4.4.0-1).
        """
        name, grant = topic.encode(), self.grant
        if len(name) > filters.MAX_TOPIC_BYTES:
            raise Unsendable
        packet_id = packet_id or self._new_packet_id()
        packet = packets.publish(
            name,
            payload,
            packet_id if grant.qos else 0,
            retain and grant.retain,
            properties if self.offer.v5 else None,
            resent and self.session_present,
        )
        if len(packet) > grant.largest_packet:
            raise Unsendable
        self._wire.unflushed.append(packet)
        self._liveness.asked(packet_id, len(packet))
        if self.max_rate or self.session.rate_limiter.has_slowed:
            self.session.rate_limiter.spend()
        if not grant.qos:  # the answer to a ping behind it shows that the broker has read it
            self._ping(confirms=packet_id)
        return packet_id

    def acknowledge(self, packet_ids: list[int]) -> None:
        self._wire.unflushed.append(self._inbound.acknowledge(packet_ids))

    def flush(self) -> None:
        if not self.failure:
            self._wire.flush()

    def wake_for_replies(self, count: int | None) -> None:
        """Fewer replies than this are read with later traffic, or by `poll`, which must be called.

        None says that nothing waits for them. Only a lone one can then be told from a message by
        its size.
        """
        if count is None:
            least_bytes = _SHORTEST_PUBLISH_BYTES
        else:
            least_bytes = count * _PUBACK_BYTES if count > 1 and self.grant.qos else 1
        if least_bytes != self._wire.low_water_bytes:
            self._wire.set_low_water_mark(least_bytes)

    def poll(self) -> None:
        if self._wire.low_water_bytes > 1 and not self.failure:
            self._read(readable=False)

    async def _call(self, call: Coroutine[Any, Any, _Result]) -> _Result:
        task = asyncio.create_task(call)
        try:
            either: list[asyncio.Future[Any]] = [task, self._ended]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if task.done() and not task.exception():
                return task.result()
            self._end(LinkError("it was closed"))
            raise await self.ended()
        finally:
            task.cancel()

    def _send_now(self, data: bytes) -> None:
        self._wire.unflushed.append(data)
        self.flush()

    def _new_packet_id(self) -> int:
        while True:
            self._last_packet_id = self._last_packet_id % OWN_PACKET_IDS + 1
            if self._last_packet_id not in self._liveness.unanswered:
                return self._last_packet_id

    def _new_request_id(self) -> int:
        self._liveness.asked(packet_id := self._new_packet_id(), 0)
        return packet_id

    def _ping(self, confirms: int = 0) -> None:
        self._wire.unflushed.append(packets.PING)
        self._liveness.pinged(time.monotonic(), self._wire.heard_at, confirms)

    def _read(self, readable: bool = True) -> None:
        messages: list[Message] = []
        to_acknowledge, replies, failure, now = [], [], None, time.monotonic()
        v5 = self.offer.v5
        try:
            for first, body in self._wire.read(readable=readable):
                is_open = self._opened_at is not None
                if first == _PUBACK and len(body) == 2 and is_open:  # the usual reply
                    if self._liveness.answered(packet_id := body[0] << 8 | body[1]):
                        replies.append((packet_id, 0))
                elif first >> 4 == packets.PUBLISH and is_open:
                    packet = packets.read_publish(first, body, v5)
                    if message := self._inbound.message(packet, now):
                        messages.append(message)
                    if packet.qos:
                        to_acknowledge.append(packet.packet_id)
                elif reply := self._handle(first, body):
                    replies.append(reply)
        except packets.Malformed as error:
            failure = failures.malformed(error)
        except LinkError as error:
            failure = error
        # Ended first, so that nothing is published into a connection that is known to be gone.
        if failure := failure or self._wire.failure:
            self._end(failure)
        if self._listener and (messages or to_acknowledge or replies):
            self._listener.received(messages, to_acknowledge, replies)

    def _handle(self, first: int, body: bytes) -> tuple[int, int] | None:
        """Handle any packet but a PUBLISH. Gives the reply to a publish, if it is one."""
        packet_type, packet_id = first >> 4, int.from_bytes(body[:2])
        if packet_type == packets.DISCONNECT:
            raise failures.disconnected(*packets.read_verdict(packet_type, body))
        if self._opened_at is None:
            self._accept(first, body)
        elif packet_type == packets.PUBACK:
            if self._liveness.answered(packet_id):
                code = body[2] if len(body) > 2 else 0
                if code in _WITHHELD and not self.session.lacks(code):
                    # Start again on the lesser terms.
                    raise LinkError(
                        f"the broker refused a publish ({reasons.reason(code)})", code=code
                    )
                return packet_id, code
        elif packet_type == packets.PINGRESP:
            if self._liveness.answered(confirmed := self._liveness.ping_answered()):
                return confirmed, 0
        elif packet_type == packets.PUBREL:
            self._send_now(self._inbound.release(packet_id))
        elif packet_type in (packets.SUBACK, packets.UNSUBACK):
            self._liveness.answered(packet_id)
            self._control.receive(first, body)
        else:
            raise packets.Malformed(f"a packet of type {packet_type} was not expected")
        return None

    def _accept(self, first: int, connack: bytes) -> None:
        code, properties = packets.read_verdict(packets.CONNACK, connack)
        if code:
            raise failures.refused(code, properties)
        if self.offer.v5 and len(connack) == 2:
            cause = "the broker answered MQTT 5 in 3.1.1; set protocol to auto"
            raise LinkError(cause, code=reasons.UNSUPPORTED_VERSION)
        self._control.receive(first, connack)
        self._opened_at = now = time.monotonic()
        self.session_present = bool(connack[0] & 1)
        if not self.session_present:
            self.session.unreleased.clear()
        self.grant = grant = terms.granted(self._settings, self.session, self.offer, properties)
        self._inbound = Inbound(self.session.unreleased, shows_retain=grant.shows_retain, now=now)
        self._liveness = Liveness(grant.keepalive_s)
        self._check_later()
        if self._listener:
            self._listener.opened(self)

    def _give_up_opening(self, patience_s: float) -> None:
        self._read(readable=False)
        if self._opened_at is not None:
            return
        if self._wire.websocket and self._wire.websocket.connecting:
            cause = "it did not answer the websocket handshake; check the URL's scheme and port"
            self._end(LinkError(cause))
        else:
            cause = f"it took the connection, but did not answer MQTT in {patience_s:.0f} s"
            check = "check the URL's scheme and port, and whether the broker is overloaded"
            self._end(LinkError(f"{cause}; {check}", Ending.SILENT))

    def _check_later(self) -> None:
        if self._timer:
            self._timer.cancel()
        delay_s = self.grant.keepalive_s / CHECKS_PER_KEEPALIVE
        self._timer = self._loop.call_later(delay_s, self._check)

    def _check(self) -> None:
        self._check_later()
        self._read(readable=False)  # it may be this process that was stalled
        now, wire = time.monotonic(), self._wire
        ending = self._liveness.judge(now, wire.heard_at)
        if ending is Ending.SILENT:
            cause = f"nothing came for {now - wire.heard_at:.0f} s"
            self._end(LinkError(f"{cause}; check the network, or raise keepalive", ending))
        elif ending is Ending.OVERDUE:
            cause = "an answer is overdue: the broker answers pings, but left a packet unanswered"
            check = "check its log, its access rules, and whether it needs max_rate"
            self._end(LinkError(f"{cause}; {check}", ending))
        elif self._liveness.wants_ping(now, wire.heard_at, wire.sent_at):
            self._ping()
            self.flush()

    def _end(self, failure: LinkError) -> None:
        if self.failure:
            return
        if self._opened_at is not None:
            failure = self._explain(failure).after(f"lost the connection to {self.label}")
        self.failure = failure
        self._ended.set_result(None)
        if self._timer:
            self._timer.cancel()
        self._wire.close()

    def _explain(self, failure: LinkError) -> LinkError:
        """Note how an open connection has ended, and add what its circumstances suggest."""
        session, now = self.session, time.monotonic()
        if failure.code == reasons.RATE_TOO_HIGH:
            session.rate_limiter.slow_down(self.max_rate, now)
        if failure.code in _WITHHELD:
            session.do_without(failure.code)
        unexplained = failure.ending is Ending.HUNG_UP and not failure.code
        sudden = now - (self._opened_at or now) < _SUDDEN_S and not self._liveness.unanswered
        session.sudden_hangups = session.sudden_hangups + 1 if unexplained and sudden else 0
        if session.sudden_hangups < 3:
            return failure
        guess = f"another client may have the same client id, {session.client_id!r}"
        return LinkError(f"{failure} again, over nothing that we sent; {guess}", failure.ending)
