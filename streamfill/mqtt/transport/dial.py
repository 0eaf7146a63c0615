"""Open a TCP connection, and TLS over it, without blocking the event loop."""

import asyncio
import os
import socket
import ssl
from typing import Any

from streamfill.mqtt import failures
from streamfill.mqtt.credentials import Endpoint
from streamfill.mqtt.failures import LinkError

_TCP_S = 10.0  # for each of the host's addresses
_TLS_S = 20.0  # of silence


async def dial(target: Endpoint) -> socket.socket:
    """A non-blocking socket. Raises LinkError."""
    try:
        sock = await _connect_to_any(target)
        return await _start_tls(sock, target.tls, target.host) if target.tls else sock
    except OSError as error:
        raise failures.of_socket(error) from None


async def _connect_to_any(target: Endpoint) -> socket.socket:
    loop = asyncio.get_running_loop()
    errors = []
    for family, *_, address in await loop.getaddrinfo(
        target.host, target.port, type=socket.SOCK_STREAM
    ):
        try:
            return await _connect(family, address)
        except OSError as error:
            errors.append(error)
    # A refusal says more than that another of its addresses has no route.
    error_number = min(errors, key=lambda e: not isinstance(e, ConnectionRefusedError)).errno
    raise OSError(error_number, os.strerror(error_number) if error_number else "no answer to TCP")


async def _connect(family: socket.AddressFamily, address: Any) -> socket.socket:
    sock = socket.socket(family)
    try:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        async with asyncio.timeout(_TCP_S):
            await asyncio.get_running_loop().sock_connect(sock, address)
    except BaseException:
        sock.close()
        raise
    return sock


async def _start_tls(plain: socket.socket, context: ssl.SSLContext, host: str) -> ssl.SSLSocket:
    sock = context.wrap_socket(plain, server_hostname=host, do_handshake_on_connect=False)
    try:
        await _shake_hands(sock)
    except (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError):
        sock.close()
        check = "check that this port speaks TLS, and any cert_file"
        raise LinkError(f"it hung up during the TLS handshake; {check}") from None
    except BaseException:
        sock.close()
        raise
    return sock


async def _shake_hands(sock: ssl.SSLSocket) -> None:
    while True:
        try:
            return sock.do_handshake()
        except ssl.SSLWantReadError:
            await _until_ready(sock, writing=False)
        except ssl.SSLWantWriteError:
            await _until_ready(sock, writing=True)


async def _until_ready(sock: socket.socket, *, writing: bool) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    (loop.add_writer if writing else loop.add_reader)(sock.fileno(), ready.set)
    try:
        await asyncio.wait_for(ready.wait(), _TLS_S)
    except TimeoutError:
        cause = "it did not answer the TLS handshake; check that this port speaks TLS"
        raise LinkError(cause) from None
    finally:
        (loop.remove_writer if writing else loop.remove_reader)(sock.fileno())
