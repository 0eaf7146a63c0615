"""A publisher and a subscriber cheap enough not to be what a benchmark measures."""

import json
import math
import socket
import threading
import time
from contextlib import suppress
from itertools import count, cycle
from random import Random

from streamfill.mqtt.protocol import packets


def _connect(port, name):
    sock = socket.create_connection(("127.0.0.1", port))
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    body = b"\0\4MQTT\4\2\0\0" + len(name).to_bytes(2) + name  # 3.1.1, clean, no keep-alive
    sock.sendall(b"\x10" + len(body).to_bytes(1) + body)
    assert sock.recv(4) == b"\x20\2\0\0"
    return sock


class Source:
    def __init__(self, port):
        self._sock, self._ids = _connect(port, b"source"), cycle(range(1, 2**16))
        threading.Thread(target=self._discard_replies, daemon=True).start()

    def _discard_replies(self):
        with suppress(OSError):
            while self._sock.recv(2**16):
                pass

    def send(self, messages):
        self._sock.sendall(
            b"".join(
                packets.publish(topic, payload, next(self._ids), retain=False, properties=None)
                for topic, payload in messages
            )
        )


class Sink:
    """Counts the real messages under repaired/, and notes when each came."""

    def __init__(self, port):
        self.real, self.estimates, self.commands, self.times = 0, 0, 0, None
        self._sock = _connect(port, b"sink")
        self._sock.sendall(b"\x82\x0f\0\1\0\x0arepaired/#\0")
        self._sock.recv(5)
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        data = b""
        while chunk := self._sock.recv(2**18):
            now, data, at = time.perf_counter(), data + chunk, 0
            with suppress(IndexError):
                while True:
                    length, start = packets.read_length(data, at + 1)
                    if start + length > len(data):
                        break
                    packet = packets.read_publish(data[at], data[start : start + length], v5=False)
                    at, estimate = start + length, b"streamfill" in packet.payload
                    if self.times is not None:
                        self.times[packet.topic, packet.payload] = now
                    self.estimates += estimate
                    self.real += not estimate
                    self.commands += "/set/" in packet.topic
            data = data[at:]


def telemetry(streams, loss, *, block=0, prefix="s"):
    """Topics and payloads without end: the streams in turn, each with a counter and a time."""
    random = Random(0)

    def sample(at, stream):
        return f"{20 + 5 * math.sin(at / 5 + stream) + random.gauss(0, 0.05):.3f}"

    for seq in count():
        for stream in range(streams):
            if seq < 3 or random.random() >= loss:
                run = ",".join(sample(seq * block + at, stream) for at in range(block))
                value = f"[{run}]" if block else sample(seq, stream)
                payload = f'{{"seq":{seq},"ts":{1790000000000 + 100 * seq},"v":{value}}}'
                yield f"{prefix}/{stream}".encode(), payload.encode()


def site_rounds(devices, fields):
    """Each round's messages, a minute apart. A field wanders in nearly the same way on all."""
    random, common = Random(0), [100.0] * fields
    own = [[0.0] * fields for _ in range(devices)]
    for minute in count():
        common = [level + random.gauss(0, 1) for level in common]
        messages = []
        for device, levels in enumerate(own):
            levels[:] = [level + random.gauss(0, 0.3) for level in levels]
            values = {f"temp{n}": round(common[n] + levels[n], 2) for n in range(fields)}
            payload = json.dumps({"ts": 1790000000 + 60 * minute, **values})
            messages.append((f"s/{device}".encode(), payload.encode()))
        yield messages
