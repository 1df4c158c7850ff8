"""The teacher's page, and each bench's pages for tapping and for a camera."""

import asyncio
import functools
import json
from typing import Any
from urllib.parse import quote

import segno
from aiohttp import web
from markupsafe import Markup

from penduwatch.daemon.service import Service
from penduwatch.web.addresses import room_url
from penduwatch.web.class_page import MOST_SHOWN
from penduwatch.web.feeds import HEARTBEAT_SECONDS, Feeds
from penduwatch.web.guard import Guard
from penduwatch.web.rendering import bench, html, render

PAUSE_SECONDS = 0.05


def routes(service: Service, guard: Guard, feeds: Feeds) -> web.RouteTableDef:
    """No page holds a token. Links carry it after a `#`, which a browser never sends."""
    table = web.RouteTableDef()

    def state(name: str) -> dict[str, Any]:
        if name not in service.workers:
            return {"html": render("bench_result.html", bench=None)}
        shown, command = bench(service, name), service.workers[name].latest_command
        return {
            "html": render("bench_result.html", bench=shown),
            "command": command.entry,
            "usual_length": shown.settings.length,
            "changed_length": command.length_m,
        }

    @table.get("/lab")
    async def teacher(_request: web.Request) -> web.Response:
        return html(render("lab.html"))

    @table.get("/lab/benches")
    async def benches(request: web.Request) -> web.Response:
        guard.admit(request)
        room, cards = room_url(service.url, service.settings), []
        for name, pendulum in [*service.pendulums.items()][:MOST_SHOWN]:
            path, token = f"bench/{quote(name)}", guard.bench_token(name)
            length = service.workers[name].latest_command.length_m
            cards.append((bench(service, name), pendulum.values, length, path, token))
        text = await asyncio.to_thread(
            render,
            "lab_benches.html",
            cards=cards,
            room=room,
            qr=_qr_code,
            problems=service.problems(),
        )
        return html(text)

    @table.get("/bench/{name}")
    @table.get("/bench/{name}/{sensor:camera}")
    async def sensor(request: web.Request) -> web.Response:
        name, kind = request.match_info["name"], request.match_info.get("sensor", "tap")
        root = "../" * (request.rel_url.raw_path.count("/") - 1)
        if name not in service.workers:
            return html(render("no_bench.html", reason="There is no such bench."), 404)
        if service.pendulums[name].source.clock == "arrival":
            reason = 'This bench has clock = "arrival", and would ignore the times from a page.'
            return html(render("no_bench.html", reason=reason), 409)
        shown = bench(service, name)
        return html(render(f"{kind}.html", bench=shown, state=state(name), root=root, sensor=kind))

    @table.get("/bench/{name}/feed")
    async def feed(request: web.Request) -> web.StreamResponse:
        name, worker, seen = guard.known(request), None, -1

        async def next_text() -> str:
            nonlocal worker, seen
            if name not in service.workers:
                await asyncio.sleep(HEARTBEAT_SECONDS)
            elif worker is (worker := service.workers[name]):
                await worker.published.wait_past(seen, HEARTBEAT_SECONDS)
            seen = worker.published.count if worker else -1
            return json.dumps(state(name))

        return await feeds.serve(request, next_text, PAUSE_SECONDS)

    return table


@functools.lru_cache(maxsize=2 * MOST_SHOWN)
def _qr_code(link: str) -> Markup:
    return Markup(segno.make_qr(link, error="m").svg_inline(light="#fff", omitsize=True))
