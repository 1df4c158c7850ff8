"""The read-only HTTP routes."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from aiohttp import web
from prometheus_client import generate_latest

from penduwatch.daemon.service import Service
from penduwatch.errors import PenduwatchError, quoted
from penduwatch.mqtt.settings import split_address
from penduwatch.web.live_page import LivePage

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def make_app(service: Service) -> web.Application:
    workers, page, routes = service.workers, LivePage(service), web.RouteTableDef()

    @routes.get("/")
    async def live(request: web.Request) -> web.Response:
        name = request.query.get("pendulum")
        response = web.Response(
            text=await page(name),
            status=404 if name and name not in workers else 200,
            content_type="text/html",
            headers={"Cache-Control": "no-store"},
        )
        response.enable_compression()
        return response

    @routes.get("/metrics")
    async def metrics(_request: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, service.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": METRICS_TYPE})

    @routes.get("/healthz")
    async def health(_request: web.Request) -> web.Response:
        found = service.problems()
        return web.Response(text="\n".join(found or ["ok"]) + "\n", status=503 if found else 200)

    @routes.get("/api/pendulums")
    async def summaries(_request: web.Request) -> web.Response:
        ready = (worker.summary_json for worker in workers.values() if worker.summary)
        return web.json_response(text=f"[{', '.join(ready)}]")

    @routes.get("/api/pendulums/{name}")
    async def summary(request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if name not in workers:
            return web.json_response({"error": f"There is no pendulum {quoted(name)}."}, status=404)
        if not workers[name].summary:
            return web.json_response({"error": "Still loading. Try again shortly."}, status=503)
        return web.json_response(text=workers[name].summary_json)

    app = web.Application()
    app.add_routes(routes)
    return app


@contextlib.asynccontextmanager
async def serve(service: Service) -> AsyncIterator[str]:
    """Gives the URL, with the port that was picked if `http` asked for port 0."""
    address = service.settings.http
    runner = web.AppRunner(make_app(service), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *split_address(address)).start()
        except OSError as error:
            raise PenduwatchError(
                f"Cannot serve HTTP on {address}: {error.strerror}. Choose another --http."
            ) from None
        yield f"http://{address.rpartition(':')[0]}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
