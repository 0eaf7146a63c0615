"""A broker on loopback that does what a test tells it to. It shares no code with streamfill."""

import asyncio
import io
import json
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

HANG_UP, IGNORE = "hang up", "ignore"


@dataclass(frozen=True)
class Connect:
    v5: bool
    client_id: str
    clean: bool
    will: bool
    will_qos: int
    will_retain: bool


@dataclass(frozen=True)
class Published:
    topic: str
    payload: bytes
    qos: int
    retain: bool
    duplicate: bool
    packet_id: bytes
    properties: bytes


def packet(first, body=b""):
    size, length = len(body), bytearray()
    while True:
        size, digit = divmod(size, 128)
        length.append(digit + 128 * bool(size))
        if not size:
            return bytes([first]) + length + body


def text(value):
    return len(value.encode()).to_bytes(2) + value.encode()


def _read_text(stream):
    return stream.read(int.from_bytes(stream.read(2))).decode()


def _read_properties(stream):
    return stream.read(stream.read(1)[0])  # none in these tests reach 128 bytes


class Scripted:
    """Each `on_` hook gives a reason code, HANG_UP, IGNORE, or the raw bytes to answer with."""

    def __init__(self):
        self.on_connect = self.on_publish = lambda _: 0
        self.on_filter = lambda _: 1
        self.connack_properties, self.answers_pings = b"", True
        self.connects, self.accepted, self.subscribes, self.unsubscribes = [], [], [], []
        self.offered, self.taken, self.retained = [], [], {}
        self.acknowledgements, self.pings = [], 0
        self.disconnects, self.ended = 0, 0  # DISCONNECT packets, and connections
        self._ids, self._writer, self._writers = count(1), None, set()

    async def start(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        return self

    def stop(self):
        self._server.close()
        for writer in self._writers:
            writer.close()

    def write(self, data):
        self._writer.write(data)

    def hang_up(self):
        self._writer.close()

    def publish_packet(
        self, topic, payload, *, qos=1, retain=False, duplicate=False, packet_id=0, properties=b""
    ):
        body = text(topic) + ((packet_id or next(self._ids)).to_bytes(2) if qos else b"")
        body += packet(0, properties)[1:] if self.accepted[-1].v5 else b""
        body += json.dumps(payload).encode() if isinstance(payload, dict) else payload
        return packet(0x30 | duplicate << 3 | qos << 1 | retain, body)

    def deliver(self, topic, *payloads, **options):
        self.write(b"".join(self.publish_packet(topic, p, **options) for p in payloads))

    def on(self, topic):
        """What it has taken there, without repeats."""
        return list(dict.fromkeys(p.payload for p in self.taken if p.topic == topic))

    async def _serve(self, reader, writer):
        self._writers.add(writer)
        v5 = None
        with suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                [first], size = await reader.readexactly(1), 0
                for shift in count(0, 7):
                    [digit] = await reader.readexactly(1)
                    size += digit % 128 << shift
                    if digit < 128:
                        break
                body = await reader.readexactly(size)
                v5 = body[6] == 5 if v5 is None else v5
                if (answer := self._answer(first, io.BytesIO(body), v5, writer)) == HANG_UP:
                    break
                if answer != IGNORE:
                    writer.write(answer)
        writer.close()
        self.ended += 1

    def _answer(self, first, body, v5, writer):
        match first >> 4:
            case 1:
                return self._connect(body, v5, writer)
            case 3:
                return self._publish(first, body, v5)
            case 4 | 5 | 7:
                name = {4: "PUBACK", 5: "PUBREC", 7: "PUBCOMP"}[first >> 4]
                self.acknowledgements.append((name, int.from_bytes(body.read(2))))
            case 8 | 10:
                return self._subscribe(body, v5, subscribing=first >> 4 == 8)
            case 12:
                self.pings += 1
                return packet(0xD0) if self.answers_pings else IGNORE
            case 14:
                self.disconnects += 1
                return HANG_UP
        return IGNORE

    def _connect(self, body, v5, writer):
        flags = body.read(10)[7]
        if v5:
            _read_properties(body)
        will = bool(flags & 4), flags >> 3 & 3, bool(flags & 32)
        self.connects.append(connect := Connect(v5, _read_text(body), bool(flags & 2), *will))
        if not isinstance(code := self.on_connect(connect), int):
            return code
        known = not code and any(c.client_id == connect.client_id for c in self.accepted)
        if not code and not connect.client_id.startswith("streamfill"):  # that would be a probe
            self.accepted.append(connect)
            self._writer = writer
        properties = packet(0, self.connack_properties)[1:] if v5 else b""
        return packet(0x20, bytes([known, code]) + properties)

    def _subscribe(self, body, v5, subscribing):
        head, patterns = body.read(2) + b"\0" * v5, []
        if v5:
            _read_properties(body)
        while pattern := _read_text(body):
            patterns.append(pattern)
            body.read(subscribing)
        if not subscribing:
            self.unsubscribes.append(patterns)
            return packet(0xB0, head + bytes(len(patterns) * v5))
        self.subscribes.append(patterns)
        codes = [self.on_filter(pattern) for pattern in patterns]
        odd = next((code for code in codes if not isinstance(code, int)), None)
        return odd or packet(0x90, head + bytes(codes))

    def _publish(self, first, body, v5):
        qos, topic = first >> 1 & 3, _read_text(body)
        packet_id = body.read(2 if qos else 0)
        properties = _read_properties(body) if v5 else b""
        retain, duplicate = bool(first & 1), bool(first & 8)
        published = Published(topic, body.read(), qos, retain, duplicate, packet_id, properties)
        self.offered.append(published)
        if not isinstance(code := self.on_publish(published), int):
            return code
        if code == 0:
            self.taken.append(published)
            if published.retain:
                self.retained[topic] = published.payload
        return packet(0x40, packet_id + bytes([code] if code else [])) if qos else IGNORE
