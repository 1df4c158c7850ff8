"""Pushes a page's changing part to it, over a WebSocket."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

from aiohttp import web

from penduwatch.tasks import race
from penduwatch.web.guard import Refusal, refuse_other_sites

MAX_OPEN = 500
# A page gets a message at least this often, which is how it knows that the daemon is there.
HEARTBEAT_SECONDS = 2
PING_SECONDS = 30


class Feeds:
    """The open WebSockets of all pages, of which there may be `MAX_OPEN`."""

    def __init__(self) -> None:
        self._open: set[web.WebSocketResponse] = set()

    async def serve(
        self, request: web.Request, next_text: Callable[[], Awaitable[str]], pause: float
    ) -> web.WebSocketResponse:
        """Send what `next_text` gives, `pause` seconds apart, until the page closes the socket.

        `next_text` waits for a change or a heartbeat, so a slow reader just skips some changes.
        """
        refuse_other_sites(request)
        if len(self._open) >= MAX_OPEN:
            raise Refusal(503, f"{MAX_OPEN} pages are open already.")
        socket = web.WebSocketResponse(max_msg_size=256, heartbeat=PING_SECONDS, timeout=1)

        async def send() -> None:
            while True:
                await socket.send_str(await next_text())
                await asyncio.sleep(pause)

        async def until_closed() -> None:
            await socket.receive()

        self._open.add(socket)
        try:
            await socket.prepare(request)
            with contextlib.suppress(ConnectionError):
                await race(send(), until_closed())
        finally:
            self._open.discard(socket)
        return socket
