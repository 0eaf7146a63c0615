"""A small read-only HTTP server on an asyncio event loop."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from typing import NamedTuple

import h11

from streamfill.errors import StreamfillError

log = logging.getLogger("streamfill")

_MOST_CLIENTS = 64
_TIMEOUT_S = 20.0
_HEADERS = [
    (
        "Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("X-Content-Type-Options", "nosniff"),
    ("Referrer-Policy", "no-referrer"),
    ("Cache-Control", "no-store"),
    ("Allow", "GET, HEAD"),
    ("Connection", "close"),
]


class Response(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200


Responder = Callable[[str], Awaitable[Response]]
NOT_FOUND = Response(b"not found\n", status=404)


@asynccontextmanager
async def serve(
    address: str, respond: Responder, what: str, path: str, *, required: bool
) -> AsyncIterator[None]:
    """`what` is at `path`, for the log. Unless `required`, a port in use is only warned of."""
    clients: set[asyncio.StreamWriter] = set()

    async def on_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(writer)
        try:
            with suppress(OSError, h11.ProtocolError, asyncio.CancelledError):
                async with asyncio.timeout(_TIMEOUT_S):
                    if len(clients) <= _MOST_CLIENTS:
                        await _exchange(reader, writer, respond)
        finally:
            clients.discard(writer)
            writer.transport.abort()

    server = None
    if address != "off":
        host, _, port = address.rpartition(":")
        try:
            server = await asyncio.start_server(on_client, host.strip("[]"), int(port))
        except OSError as error:
            problem = f"http: cannot listen on {address}: {error.strerror}; choose another, or off"
            if required:
                raise StreamfillError(problem) from None
            log.warning("%s. Carrying on without the %s", problem, what)
        else:
            log.info("%s at http://%s:%d%s", what, host, server.sockets[0].getsockname()[1], path)
    try:
        yield
    finally:
        if server:
            server.close()


async def _exchange(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, respond: Responder
) -> None:
    connection = h11.Connection(h11.SERVER)
    while (request := connection.next_event()) is h11.NEED_DATA:
        connection.receive_data(await reader.read(2**14))
    if not isinstance(request, h11.Request):
        return
    response = Response(b"read-only\n", status=405)
    if request.method in (b"GET", b"HEAD"):
        response = await respond(request.target.decode("latin-1"))
    own = [("Content-Type", response.content_type), ("Content-Length", str(len(response.body)))]
    phrase = HTTPStatus(response.status).phrase
    head = h11.Response(status_code=response.status, reason=phrase, headers=own + _HEADERS)
    writer.write(connection.send(head) or b"")
    if request.method != b"HEAD":
        writer.write(response.body)
    # Closing with a request's body unread would reset the connection before the client has read.
    writer.write_eof()
    while await reader.read(2**14):
        pass
    writer.close()
    await writer.wait_closed()
