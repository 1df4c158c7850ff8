"""The HTTP server: its read-only routes, and what holds for every answer."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler
from prometheus_client import generate_latest

from penduwatch.daemon.service import Service
from penduwatch.errors import ConflictError, InputError, PenduwatchError
from penduwatch.mqtt.settings import split_address
from penduwatch.store.database import StorageError
from penduwatch.tasks import stop
from penduwatch.views.trends import RANGES
from penduwatch.web import class_page, downloads, history, lab_pages, writes
from penduwatch.web.feeds import Feeds
from penduwatch.web.guard import Guard, Refusal
from penduwatch.web.live_page import LivePage
from penduwatch.web.rendering import html
from penduwatch.web.uploads import Uploads

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# A connection with no request for so long is closed. Each is an open file.
IDLE_SECONDS = 5
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _is_safe_to_log(record: logging.LogRecord) -> bool:
    """Drop aiohttp's reports of malformed requests, which quote any token in them."""
    if not record.exc_info:
        return True
    _, error, _ = record.exc_info
    return not isinstance(error, HttpProcessingError)


_log = logging.getLogger(__name__)
_log.addFilter(_is_safe_to_log)


class _UnusedConnections:
    """Closes the connections that browsers open ahead. aiohttp times out only those once used."""

    def __init__(self) -> None:
        self._used: set[web.RequestHandler] = set()

    @web.middleware
    async def note_request(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._used.add(request.protocol)
        return await handler(request)

    async def close_in_time(self, runner: web.AppRunner) -> None:
        assert runner.server
        unused: set[web.RequestHandler] = set()
        while True:
            await asyncio.sleep(IDLE_SECONDS)
            connections = set(runner.server.connections)
            self._used &= connections
            for connection in unused & connections - self._used:
                connection.force_close()
            unused = connections - self._used


def make_app(service: Service, token: str | None) -> web.Application:
    """Return the application with all its routes. The lab's pages need a `token`."""
    guard, feeds = Guard(service, token), Feeds()
    app = web.Application(middlewares=[handle_errors])
    app.add_routes(_read_routes(service, guard))
    app.add_routes(history.routes(service, guard))
    app.add_routes(downloads.routes(service, guard))
    app.add_routes(writes.routes(service, guard))
    app.add_routes(Uploads(service, guard).routes())
    app.add_routes(class_page.routes(service, feeds))
    if token:
        app.add_routes(lab_pages.routes(service, guard, feeds))
    return app


@contextlib.asynccontextmanager
async def serve(service: Service, token: str | None = None) -> AsyncIterator[str]:
    """Serve HTTP while the context lasts, and yield the URL.

    The URL has the port that was picked if `http` asked for port 0. Raises `PenduwatchError` if the
    address cannot be used.
    """
    address, app = service.settings.http, make_app(service, token)
    unused = _UnusedConnections()
    app.middlewares.insert(0, unused.note_request)
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=_log,
        shutdown_timeout=0.5,
        auto_decompress=False,
        keepalive_timeout=IDLE_SECONDS,
    )
    await runner.setup()
    closing = asyncio.create_task(unused.close_in_time(runner))
    try:
        try:
            await web.TCPSite(runner, *split_address(address)).start()
        except OSError as error:
            raise PenduwatchError(
                f"Cannot serve HTTP on {address}: {error.strerror}. Choose another --http."
            ) from None
        host, _, _ = address.rpartition(":")
        _, port, *_ = runner.addresses[0]
        yield f"http://{host}:{port}"
    finally:
        await stop(closing)
        await runner.cleanup()


@web.middleware
async def handle_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Turn the product's errors into JSON responses, and add `HEADERS` to each response."""
    try:
        response = await handler(request)
    except Refusal as refusal:
        response = refusal.response
    except InputError as error:
        status = 409 if isinstance(error, ConflictError) else 400
        response = Refusal(status, str(error)).response
    except StorageError as error:
        response = Refusal(503, str(error), {"Retry-After": "1"}).response
    if not response.prepared:
        response.headers.update(HEADERS)
    return response


def _read_routes(service: Service, guard: Guard) -> web.RouteTableDef:
    table = web.RouteTableDef()
    workers = service.workers
    page = LivePage(service, has_bench_pages=bool(guard.token))
    scripts = {path.name: path.read_bytes() for path in Path(__file__).parent.glob("static/*.js")}

    @table.get("/")
    async def live(request: web.Request) -> web.Response:
        name, range_name = request.query.get("pendulum"), request.query.get("range") or None
        if range_name and range_name not in RANGES:
            raise InputError(f"'range' must be one of {', '.join(RANGES)}.")
        status = 404 if name and name not in workers else 200
        return html(await page(name, range_name), status, may_be_framed=True)

    @table.get("/static/{file}")
    async def script(request: web.Request) -> web.Response:
        if (body := scripts.get(request.match_info["file"])) is None:
            raise web.HTTPNotFound
        return web.Response(body=body, content_type="text/javascript", charset="utf-8")

    @table.get("/metrics")
    async def metrics(_request: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, service.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": METRICS_TYPE})

    @table.get("/healthz")
    async def health(_request: web.Request) -> web.Response:
        found = service.problems()
        return web.Response(text="\n".join(found or ["ok"]) + "\n", status=503 if found else 200)

    @table.get("/api/pendulums")
    async def summaries(_request: web.Request) -> web.Response:
        ready = (worker.summary_json for worker in workers.values() if worker.summary)
        return web.json_response(text=f"[{', '.join(ready)}]")

    @table.get("/api/pendulums/{name}")
    async def summary(request: web.Request) -> web.Response:
        worker = workers[guard.pendulum_name(request)]
        if not worker.summary:
            raise Refusal(503, "Still loading. Try again shortly.")
        return web.json_response(text=worker.summary_json)

    return table
