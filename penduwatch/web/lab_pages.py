"""The teacher's page, and each bench's pages for tapping and for a camera."""

import asyncio
import functools
import json
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple
from urllib.parse import quote

import segno
from aiohttp import web
from markupsafe import Markup

from penduwatch.daemon.service import Service
from penduwatch.daemon.worker import Worker
from penduwatch.views.classroom import Bench
from penduwatch.web.addresses import room_url
from penduwatch.web.class_page import MAX_SHOWN
from penduwatch.web.feeds import HEARTBEAT_SECONDS, Feeds
from penduwatch.web.guard import Guard
from penduwatch.web.rendering import bench_of, html, render

PAUSE_SECONDS = 0.05


class _Card(NamedTuple):
    """A bench on the teacher's page. `changed_length` is from its latest new run, if any."""

    bench: Bench
    setting_values: Mapping[str, Any]
    changed_length: float | None
    path: str
    token: str


def routes(service: Service, guard: Guard, feeds: Feeds) -> web.RouteTableDef:
    """Return the routes of the teacher's page, and of each bench's pages and feed.

    No page holds a token. Links carry it after a `#`, which a browser never sends.
    """
    table = web.RouteTableDef()

    def state(name: str) -> dict[str, Any]:
        if name not in service.workers:
            return {"html": render("bench_result.html", bench=None)}
        shown = bench_of(service, name)
        command = service.workers[name].latest_command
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
        guard.authorize(request)
        cards = [
            _Card(
                bench=bench_of(service, name),
                setting_values=pendulum.values,
                changed_length=service.workers[name].latest_command.length_m,
                path=f"bench/{quote(name)}",
                token=guard.bench_token(name),
            )
            for name, pendulum in islice(service.pendulums.items(), MAX_SHOWN)
        ]
        text = await asyncio.to_thread(
            render,
            "lab_benches.html",
            cards=cards,
            room=room_url(service.url, service.settings),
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
        shown = bench_of(service, name)
        return html(render(f"{kind}.html", bench=shown, state=state(name), root=root, sensor=kind))

    @table.get("/bench/{name}/feed")
    async def feed(request: web.Request) -> web.StreamResponse:
        name = guard.pendulum_name(request)
        worker: Worker | None = None
        sent_count = -1

        async def next_text() -> str:
            nonlocal worker, sent_count
            if name not in service.workers:
                await asyncio.sleep(HEARTBEAT_SECONDS)
            elif worker and worker is service.workers[name]:
                await worker.published.wait_past(sent_count, HEARTBEAT_SECONDS)
            else:
                # The first message, or the first since the worker was replaced, goes at once.
                worker = service.workers[name]
            sent_count = worker.published.count if worker else -1
            return json.dumps(state(name))

        return await feeds.serve(request, next_text, PAUSE_SECONDS)

    return table


@functools.lru_cache(maxsize=2 * MAX_SHOWN)
def _qr_code(link: str) -> Markup:
    return Markup(segno.make_qr(link, error="m").svg_inline(light="#fff", omitsize=True))
