"""Who may write over HTTP, and how much. Each refusal is raised as its HTTP answer."""

import asyncio
import json
import math
import time
from typing import NamedTuple

from aiohttp import web

from penduwatch.daemon.service import Service
from penduwatch.errors import quoted
from penduwatch.mqtt.connection import MAX_MESSAGE_BYTES
from penduwatch.web import tokens

BODY_SECONDS = 10


class Limits(NamedTuple):
    """In bytes. A request counts as `least`, however small it is."""

    body: int
    per_second: int
    burst: int
    least: int


OWNER = Limits(body=MAX_MESSAGE_BYTES, per_second=500_000, burst=2_000_000, least=1000)
BENCH = Limits(body=64_000, per_second=10_000, burst=200_000, least=500)


class Refusal(Exception):
    def __init__(self, status: int, reason: str, headers: dict[str, str] | None = None) -> None:
        self.response = web.Response(
            status=status,
            text=json.dumps({"error": reason}),
            content_type="application/json",
            headers=headers,
        )


class Guard:
    """The owner holds the token. With no token, nobody may write."""

    def __init__(self, service: Service, token: str | None) -> None:
        self._service, self.token = service, token
        # For each bench, and None for the owner: when it will have its whole burst again.
        self._rested_at: dict[str | None, float] = {}

    def bench_token(self, name: str) -> str:
        assert self.token
        return tokens.bench_token(self.token, name, self._service.registry.salt(name))

    def known(self, request: web.Request) -> str:
        if (name := request.match_info["name"]) not in self._service.workers:
            raise Refusal(404, f"There is no pendulum {quoted(name)}.")
        return name

    def admit(self, request: web.Request, bench: str | None = None) -> Limits:
        """The owner, or else the holder of that bench's token."""
        refuse_other_sites(request)
        if not self.token:
            raise Refusal(403, "HTTP is read-only here. Set PENDUWATCH_TOKEN or 'token_file'.")
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not (offered := offered.strip()):
            challenge = {"WWW-Authenticate": "Bearer"}
            raise Refusal(401, "Send the header 'Authorization: Bearer TOKEN'.", challenge)
        if tokens.matches(offered, self.token):
            return OWNER
        if bench in self._service.workers and tokens.matches(offered, self.bench_token(bench)):
            return BENCH
        raise Refusal(403, "This token does not allow that.")

    async def body(self, request: web.Request, limits: Limits) -> bytes:
        """Paid for before it is read, so that many at once are held to the rate too."""
        size = request.content_length
        too_large = Refusal(413, f"The body is over {limits.body} bytes. Send smaller batches.")
        if size and size > limits.body:
            raise too_large
        payer = request.match_info["name"] if limits is BENCH else None
        self._charge(
            payer, limits, limits.body if size is None and request.body_exists else size or 0
        )
        body = bytearray()
        try:
            async with asyncio.timeout(BODY_SECONDS):
                async for chunk in request.content.iter_any():
                    body += chunk
                    if len(body) > limits.body:
                        raise too_large
        except (TimeoutError, ConnectionError):
            raise Refusal(408, f"The body did not come within {BODY_SECONDS} s.") from None
        return bytes(body)

    def _charge(self, payer: str | None, limits: Limits, size: int) -> None:
        now = time.monotonic()
        owed = max(self._rested_at.get(payer, now) - now, 0)
        owed += max(size, limits.least) / limits.per_second
        if (wait := owed - limits.burst / limits.per_second) > 0:
            reason = f"Too much at once. The limit is {limits.per_second} bytes a second."
            raise Refusal(429, reason, {"Retry-After": str(math.ceil(wait))})
        self._rested_at[payer] = now + owed


def refuse_other_sites(request: web.Request) -> None:
    """Browsers say where a request comes from; over plain HTTP on a network, only by `Origin`."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site:
        is_foreign = site not in ("same-origin", "none")
    else:
        is_foreign = origin is not None and origin.partition("://")[2] != request.host
    if is_foreign:
        raise Refusal(403, "Pages of other sites cannot use this.")
