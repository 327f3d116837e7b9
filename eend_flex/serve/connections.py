"""Letting go of connections that stall. Uvicorn itself waits for ever on a peer that neither talks nor reads."""

import asyncio
import contextlib
import math
import time
from collections.abc import Iterable
from typing import Any

from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

_MAX_UNSENT_BYTES = 2**24
_LINGER_SECONDS = 2.0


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
