"""The class view for the projector, and its results as CSV."""

import asyncio
import csv
import io
import math
import time
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from aiohttp import web
from markupsafe import Markup

from penduwatch.daemon.service import Service
from penduwatch.pendulum.models.mixture import Estimate
from penduwatch.recordings.export import guarded
from penduwatch.views.classroom import Bench, BenchStatus, Classroom
from penduwatch.views.text import decimals
from penduwatch.web.feeds import HEARTBEAT_SECONDS, Feeds
from penduwatch.web.rendering import bench_of, benches_with_runs, html, render

MAX_SHOWN = 200
# However many watch, the view is drawn no more often than this.
REDRAW_SECONDS = 0.1
COLUMNS = (
    "bench",
    "label",
    "g",
    "g_sd",
    "g_low",
    "g_high",
    "length_m",
    "length_sd_m",
    "period_s",
    "period_sd_s",
    "runs",
    "crossings",
    "used",
    "in_class_g",
    "doubt",
    "warnings",
    "measured_period_s",
    "measured_period_sd_s",
    "measured_period_squared_s2",
)


class _Board(NamedTuple):
    """The class view's HTML, with the monotonic time and the service's change count at drawing."""

    html: str
    drawn_at: float
    change_count: int


def routes(service: Service, feeds: Feeds) -> web.RouteTableDef:
    """Return the routes of the class view, its feed and its CSV. They need no token."""
    table = web.RouteTableDef()
    cached = _Board(html="", drawn_at=-math.inf, change_count=-1)

    drawing = asyncio.Lock()

    async def current_board() -> _Board:
        nonlocal cached
        async with drawing:
            if time.monotonic() - cached.drawn_at >= REDRAW_SECONDS:
                change_count = service.changed.count
                benches = _benches(service, MAX_SHOWN)
                # The event loop also acks messages and stamps their arrival, so it must not wait.
                text = await asyncio.to_thread(
                    _draw, benches, len(service.workers), service.problems()
                )
                cached = _Board(text, time.monotonic(), change_count)
        return cached

    @table.get("/class")
    async def page(_request: web.Request) -> web.Response:
        board = await current_board()
        return html(render("class.html", board=Markup(board.html)), may_be_framed=True)

    @table.get("/class/feed")
    async def feed(request: web.Request) -> web.StreamResponse:
        sent_count = -1

        async def next_text() -> str:
            nonlocal sent_count
            await service.changed.wait_past(sent_count, HEARTBEAT_SECONDS)
            board = await current_board()
            sent_count = board.change_count
            return board.html

        return await feeds.serve(request, next_text, REDRAW_SECONDS)

    @table.get("/class.csv")
    async def results(_request: web.Request) -> web.Response:
        benches = await benches_with_runs(service)
        text = await asyncio.to_thread(lambda: as_csv(Classroom(benches)))
        return web.Response(
            body=text.encode("utf-8-sig"),  # The mark is for Excel.
            content_type="text/csv",
            charset="utf-8",
            headers={"Content-Disposition": 'attachment; filename="class-results.csv"'},
        )

    return table


def as_csv(room: Classroom) -> str:
    """Return a row for each bench and length, and a last one, with no `bench`, for the class."""
    stream = io.StringIO()
    writer = csv.DictWriter(stream, COLUMNS)
    writer.writeheader()
    for status in room.rows:
        writer.writerows(_bench_rows(status))
    if room.joint:
        writer.writerow({"label": "Whole class", **_g_cells(room.joint.g)})
    return stream.getvalue()


def _bench_rows(status: BenchStatus) -> Iterator[dict[str, object]]:
    """Yield one bench's rows. A column that is left out stays empty."""
    bench = status.bench
    cells: dict[str, object] = {
        "bench": bench.name,
        "label": guarded(bench.label),
        "length_m": bench.settings.length,
        "length_sd_m": bench.settings.length_sd,
        "in_class_g": "yes" if status.is_joined else "no",
        "doubt": status.doubt,
    }
    if bench.result:
        cells |= _g_cells(bench.result["g"])
    if summary := bench.summary:
        cells["runs"] = summary["runs"]
        cells["crossings"] = summary["received"]
        cells["used"] = summary["used"]
        cells["warnings"] = " ".join(warning["code"] for warning in summary["warnings"])
    if not bench.points:
        yield cells
    for point in {point.length: point for point in bench.points}.values():
        period = point.square**0.5
        period_sd = point.sd / 2 / period
        row = cells | {"length_m": point.length}
        row["period_s"], row["period_sd_s"] = _rounded(period_sd, period, period_sd)
        if measured := bench.mean_period_at(point.length):
            row["measured_period_s"], row["measured_period_sd_s"] = _rounded(measured.sd, *measured)
            (row["measured_period_squared_s2"],) = _rounded(measured.sd, measured.mean**2)
        yield row


def _rounded(sd: float, *values: float) -> list[str]:
    """Return the values with as many decimals as show two digits of the sd."""
    return [f"{value:.{decimals(sd)}f}" for value in values]


def _g_cells(g: Estimate) -> dict[str, object]:
    cells = _rounded(g["sd"], g["mean"], g["sd"], *g["ci95"])
    return dict(zip(("g", "g_sd", "g_low", "g_high"), cells, strict=True))


def _draw(benches: list[Bench], total: int, problems: list[str]) -> str:
    return render("class_board.html", room=Classroom(benches), total=total, problems=problems)


def _benches(service: Service, max_benches: int) -> list[Bench]:
    return [bench_of(service, name) for name in islice(service.pendulums, max_benches)]
