"""A TCP proxy on loopback whose connections can be slow, cut or stalled."""

import socket
import threading
import time
from contextlib import suppress


class Proxy:
    def __init__(self, target_port, bytes_per_s=None):
        """The rate is that of each way."""
        self._bytes_per_s = bytes_per_s
        self._target = "127.0.0.1", target_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.connections = 0
        self._sockets, self._stalled = [], set()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        for sock in self._sockets:
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)

    def stall(self):
        """The present connections stay open, and carry nothing more."""
        self._stalled.update(self._sockets)

    def close(self):
        self._sockets.append(self._server)
        self.cut()
        for sock in self._sockets:
            sock.close()

    def _accept(self):
        with suppress(OSError):
            while near := self._server.accept()[0]:
                far = socket.create_connection(self._target)
                self._sockets += [near, far]
                self.connections += 1
                for pair in ((near, far), (far, near)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(1500 if self._bytes_per_s else 65536):
                if source not in self._stalled:
                    sink.sendall(data)
                if self._bytes_per_s:
                    time.sleep(len(data) / self._bytes_per_s)
            if source not in self._stalled:
                sink.shutdown(socket.SHUT_RDWR)
