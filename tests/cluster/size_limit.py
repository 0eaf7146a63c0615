"""A front for Tansu, which has no limit on size, that refuses large batches as Kafka does."""

import socket
import socketserver
import struct
import threading

_PRODUCE, _MESSAGE_TOO_LARGE = 0, 10


class SizeLimit(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, address, limit_bytes):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.inner_port, self.limit_bytes = int(address.rpartition(":")[2]), limit_bytes
        self.address, self.refusals = f"127.0.0.1:{self.server_address[1]}", 0
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        front = self.server
        ports = front.inner_port, front.server_address[1]
        inner, outer = (b"127.0.0.1" + port.to_bytes(4) for port in ports)
        with socket.create_connection(("127.0.0.1", front.inner_port)) as tansu:
            replies = tansu.makefile("rb")
            while request := _read_frame(self.rfile):
                if int.from_bytes(request[:2]) == _PRODUCE and len(request) > front.limit_bytes:
                    front.refusals += 1
                    reply = _refusal(request)
                else:
                    tansu.sendall(len(request).to_bytes(4) + request)
                    reply = _read_frame(replies).replace(inner, outer)
                self.wfile.write(len(reply).to_bytes(4) + reply)


def _read_frame(stream):
    return stream.read(int.from_bytes(stream.read(4)))


def _refusal(request):
    """librdkafka sends one partition of one topic in a request, with compact fields."""
    _, version, correlation, client_id_bytes = struct.unpack_from(">hhih", request)
    assert version >= 9
    topics_at = 10 + client_id_bytes + 8  # past the tags, transaction, acks and time-out
    name_bytes = request[topics_at + 1]
    topic_and_partition = request[topics_at : topics_at + 1 + name_bytes + 1 + 4]
    verdict = struct.pack(">hqqq", _MESSAGE_TOO_LARGE, -1, -1, -1) + b"\1\0\0"
    return struct.pack(">ix", correlation) + topic_and_partition + verdict + bytes(6)
