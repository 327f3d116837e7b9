"""Listening, letting go of connections that stall, and stopping without losing what was heard."""

import asyncio
import contextlib
import ipaddress
import logging
import math
import socket
import time
from collections.abc import Iterable
from types import FrameType
from typing import Any
from urllib.parse import quote

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from eend_flex.errors import InputError
from eend_flex.serve.access import Access
from eend_flex.serve.app import build_app
from eend_flex.serve.limits import GRACE_SECONDS, MAX_MESSAGE_BYTES
from eend_flex.serve.service import Service

_MAX_UNSENT_BYTES = 2**24
_LINGER_SECONDS = 2.0


log = logging.getLogger(__name__)

_CLOSING_SECONDS = 1  # for clients to answer the close frame


class SmallReads(WebSocketsSansIOProtocol):
    """All frames of one read are parsed at a go, and a full-sized read of tiny frames would hold up every stream."""

    def connection_made(self, transport: Any) -> None:
        with contextlib.suppress(AttributeError):
            transport.max_size = 2**13
        super().connection_made(transport)


class Watch:
    """Notes since when each peer has been stalled: with no request in hand, or with output that it does not take."""

    def __init__(self, app: ASGIApp, patience: float) -> None:
        self._app, self._patience = app, patience
        self._stalled_since: dict[Any, float] = {}  # by the peer's address

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        peer, headers = scope["client"], dict(scope["headers"])
        unread = b"transfer-encoding" in headers or headers.get(b"content-length", b"0") != b"0"

        async def watched_receive() -> Message:
            nonlocal unread
            message = await receive()
            unread = message.get("more_body", False)
            return message

        async def watched_send(message: Message) -> None:
            self._stalled_since[peer] = time.monotonic()
            if unread and message["type"] == "http.response.body" and not message.get("more_body"):
                # Closing on a client that is still sending resets the connection, and it never sees the refusal.
                await send({**message, "more_body": True})
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LINGER_SECONDS):
                        while unread:
                            await watched_receive()
                message = {"type": "http.response.body"}
            await send(message)
            self._stalled_since[peer] = math.inf

        self._stalled_since[peer] = math.inf
        try:
            await self._app(scope, watched_receive, watched_send)
        finally:
            self._stalled_since[peer] = time.monotonic()

    def drop_stalled(self, connections: Iterable[Any]) -> None:
        """Call this often, with Uvicorn's open connections."""
        now, before, self._stalled_since = time.monotonic(), self._stalled_since, {}
        for connection in list(connections):
            since = self._stalled_since[connection.client] = before.get(connection.client, now)
            if now > since + self._patience or connection.transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
                connection.transport.abort()


def bind(host: str, port: int, has_token: bool) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"--port must be from 0 to 65535, not {port}")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"--host: '{host}' is not an address or a known name") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if not (has_token or ipaddress.ip_address(address[0]).is_loopback):
        raise InputError(f"other machines can reach {host}, so it needs a token: set EEND_FLEX_TOKEN or give --token")
    try:
        listener = socket.create_server(address, family=family)
    except OSError as error:
        raise InputError(f"cannot listen: {error.strerror}; choose another --port or --host") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Server(uvicorn.Server):
    def __init__(self, service: Service, access: Access, shows_token: bool = False) -> None:
        self._service, self._watch = service, Watch(build_app(service, access), service.limits.idle_timeout)
        self._shown_token = access.token if shows_token else None
        config = uvicorn.Config(
            self._watch,
            http="h11",  # httptools would refuse the body of a client that offers HTTP/2
            ws=SmallReads,
            ws_max_size=MAX_MESSAGE_BYTES,
            ws_per_message_deflate=False,
            ws_ping_timeout=None,  # a pong queues behind a fast client's audio; the idle timeout finds the dead
            lifespan="off",
            log_config=None,
            log_level="warning",  # below this Uvicorn logs URLs, which can hold the token
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_CLOSING_SECONDS,
        )
        super().__init__(config)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        for host, port, *_ in (listener.getsockname() for listener in sockets or []):
            log.info("Listening on http://%s:%d/", f"[{host}]" if ":" in host else host, port)
            if self._shown_token:  # in the fragment, which no browser sends and so no proxy logs
                name = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
                print(f"Open http://{name}:{port}/#token={quote(self._shown_token, safe='')}", flush=True)

    async def on_tick(self, counter: int) -> bool:
        self._watch.drop_stalled(self.server_state.connections)
        return await super().on_tick(counter)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike Uvicorn's, this does not raise the signal again at the end, so a clean stop has status 0."""
        self.force_exit, self.should_exit = self.should_exit, True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Uvicorn's own shutdown cuts WebSockets off, so they are flushed and closed first."""
        self._service.stop()
        deadline = time.monotonic() + 2 * GRACE_SECONDS
        while self._service.clients() and time.monotonic() < deadline and not self.force_exit:
            await asyncio.sleep(0.05)
        # Closing a socket with unread audio resets it, and the client may then lose the last messages.
        deadline, connections = time.monotonic() + _CLOSING_SECONDS, self.server_state.connections
        while any(isinstance(c, SmallReads) for c in connections) and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
        await super().shutdown(sockets)
