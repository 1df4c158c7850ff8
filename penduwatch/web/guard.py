"""Who may write over HTTP, and how much. Each refusal is raised as its HTTP answer."""

import asyncio
import hashlib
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
    """One kind of client's limits, in bytes. A request costs at least `min_cost`."""

    body: int
    per_second: int
    burst: int
    min_cost: int


OWNER = Limits(body=MAX_MESSAGE_BYTES, per_second=500_000, burst=2_000_000, min_cost=1000)
BENCH = Limits(body=64_000, per_second=10_000, burst=200_000, min_cost=500)


class Refusal(Exception):
    """An HTTP error with a JSON body. The server's middleware sends its `response`."""

    def __init__(self, status: int, reason: str, headers: dict[str, str] | None = None) -> None:
        self.response = web.Response(
            status=status,
            text=json.dumps({"error": reason}),
            content_type="application/json",
            headers=headers,
        )


class Guard:
    """Checks tokens, and limits the size and the rate of requests.

    The owner is whoever holds `token`. If it is None, nobody may write.
    """

    def __init__(self, service: Service, token: str | None) -> None:
        self._service, self.token = service, token
        # For each bench, and None for the owner: when it will have its whole burst again.
        self._refilled_at: dict[str | None, float] = {}

    def bench_token(self, name: str) -> str:
        """Return the token that may send that bench's crossings, and start and correct its runs."""
        assert self.token
        return tokens.bench_token(self.token, name, self._service.registry.salt(name))

    def generation(self, name: str) -> str:
        """Return a mark that changes when the bench is reset, or deleted and added again."""
        reset = self._service.workers[name].latest_command.reset
        return hashlib.sha256(f"{self.bench_token(name)} {reset}".encode()).hexdigest()[:12]

    def refuse_stale(self, request: web.Request) -> None:
        """Refuse with 410 what a page kept for an earlier `generation` of the bench."""
        current = self.generation(self.pendulum_name(request))
        if request.query.get("generation", current) != current:
            raise Refusal(410, "This is from before the bench was reset or deleted.")

    def pendulum_name(self, request: web.Request) -> str:
        """Return the name in the request's path. Refuses with 404 if no pendulum has it."""
        if (name := request.match_info["name"]) not in self._service.workers:
            raise Refusal(404, f"There is no pendulum {quoted(name)}.")
        return name

    def authorize(self, request: web.Request, bench: str | None = None) -> Limits:
        """Return the limits of the owner or of `bench`, whichever's token the request carries.

        Refuses with 401 if it carries no token, and with 403 if it carries another.
        """
        refuse_other_sites(request)
        if not self.token:
            raise Refusal(403, "HTTP is read-only here. Set PENDUWATCH_TOKEN or 'token_file'.")
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        offered = offered.strip()
        if scheme.lower() != "bearer" or not offered:
            challenge = {"WWW-Authenticate": "Bearer"}
            raise Refusal(401, "Send the header 'Authorization: Bearer TOKEN'.", challenge)
        if tokens.matches(offered, self.token):
            return OWNER
        if bench in self._service.workers and tokens.matches(offered, self.bench_token(bench)):
            return BENCH
        raise Refusal(403, "This token does not allow that.")

    async def body(self, request: web.Request, limits: Limits) -> bytes:
        """Read the request's body, refusing one that is too large, too frequent or too slow.

        It is charged before it is read, so that concurrent requests are held to the rate too.
        """
        size = request.content_length
        too_large = Refusal(413, f"The body is over {limits.body} bytes. Send smaller batches.")
        if size and size > limits.body:
            raise too_large
        if size is None:
            # A chunked body does not say its size, so it is charged as the largest allowed.
            size = limits.body if request.body_exists else 0
        self.charge(request, limits, size)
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

    def charge(self, request: web.Request, limits: Limits, size: int) -> None:
        """Take `size` bytes from a token bucket. Refuses with 429 if it holds too few."""
        bucket = request.match_info["name"] if limits is BENCH else None
        now = time.monotonic()
        refill_seconds = max(self._refilled_at.get(bucket, now) - now, 0)
        refill_seconds += max(size, limits.min_cost) / limits.per_second
        wait = refill_seconds - limits.burst / limits.per_second
        if wait > 0:
            reason = f"Too much at once. The limit is {limits.per_second} bytes a second."
            raise Refusal(429, reason, {"Retry-After": str(math.ceil(wait))})
        self._refilled_at[bucket] = now + refill_seconds


def refuse_other_sites(request: web.Request) -> None:
    """Refuse with 403 a request that a page of another site makes.

    Browsers say where a request comes from; over plain HTTP on a network, only by `Origin`.
    """
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site:
        is_foreign = site not in ("same-origin", "none")
    else:
        _, _, origin_host = (origin or "").partition("://")
        is_foreign = origin is not None and origin_host != request.host
    if is_foreign:
        raise Refusal(403, "Pages of other sites cannot use this.")
