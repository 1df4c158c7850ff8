"""The teacher's page, and each bench's pages for tapping, a stopwatch, a camera and its runs."""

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
from penduwatch.pendulum.analysis.run_table import RunRow
from penduwatch.pendulum.runs.corrections import position_id
from penduwatch.views.classroom import Bench
from penduwatch.web.addresses import room_url
from penduwatch.web.class_page import MAX_SHOWN
from penduwatch.web.feeds import HEARTBEAT_SECONDS, Feeds
from penduwatch.web.guard import Guard
from penduwatch.web.rendering import bench_of, bench_with_runs, html, render

PAUSE_SECONDS = 0.05
# A bench's pages show so many of its latest runs.
MAX_SHOWN_RUNS = 60


class _Card(NamedTuple):
    """A bench on the teacher's page. What is `changed` is from its latest new run."""

    bench: Bench
    setting_values: Mapping[str, Any]
    changed_length: float | None
    changed_angle: float | None
    path: str
    token: str


def routes(service: Service, guard: Guard, feeds: Feeds) -> web.RouteTableDef:
    """Return the routes of the teacher's page, and of each bench's pages and feed.

    No page holds a token. Links carry it after a `#`, which a browser never sends.
    """
    table = web.RouteTableDef()

    async def state(name: str) -> dict[str, Any]:
        if name not in service.workers:
            return {"html": render("bench_result.html", bench=None), "runs_html": None}
        command = service.workers[name].latest_command
        generation = guard.generation(name)
        shown = await bench_with_runs(service, name)
        return {
            "html": render("bench_result.html", bench=shown),
            "runs_html": render("bench_runs.html", bench=shown, limit=MAX_SHOWN_RUNS),
            "runs": [_run_for_script(run) for run in shown.runs],
            "generation": generation,
            "command": command.entry,
            "usual_length": shown.settings.length,
            "changed_length": command.length_m,
            "usual_angle": shown.settings.angle,
            "changed_angle": command.angle_deg,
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
                changed_angle=service.workers[name].latest_command.angle_deg,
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
            place=_place(service),
            problems=service.problems(),
        )
        return html(text)

    @table.get("/bench/{name}")
    @table.get("/bench/{name}/{sensor:camera|stopwatch|runs}")
    async def sensor(request: web.Request) -> web.Response:
        name, kind = request.match_info["name"], request.match_info.get("sensor", "tap")
        root = "../" * (request.rel_url.raw_path.count("/") - 1)
        if name not in service.workers:
            return html(render("no_bench.html", reason="There is no such bench."), 404)
        if service.pendulums[name].source.clock == "arrival" and kind != "runs":
            reason = 'This bench has clock = "arrival", and would ignore the times from a page.'
            return html(render("no_bench.html", reason=reason), 409)
        shown = bench_of(service, name)
        values = {"bench": shown, "state": await state(name), "root": root, "sensor": kind}
        return html(render(f"{kind}.html", **values))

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
            return json.dumps(await state(name))

        return await feeds.serve(request, next_text, PAUSE_SECONDS)

    return table


def _run_for_script(run: RunRow) -> dict[str, Any]:
    """`position` addresses this release alone, where a name covers all that share it."""
    return {
        "id": run.id,
        "name": run.name,
        "position": position_id(run.first),
        "length": run.length,
        "angle": run.angle,
        "dropped": run.status == "dropped",
    }


def _place(service: Service) -> dict[str, Any]:
    """Return the latitude and the altitude that are set for all, or else for the first bench."""
    candidates = [service.registry.common, *(each.values for each in service.pendulums.values())]
    place = next((each for each in candidates if each.get("latitude") is not None), {})
    return {key: place.get(key) for key in ("latitude", "altitude")}


@functools.lru_cache(maxsize=2 * MAX_SHOWN)
def _qr_code(link: str) -> Markup:
    return Markup(segno.make_qr(link, error="m").svg_inline(light="#fff", omitsize=True))
