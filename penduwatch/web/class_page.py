"""The class view for the projector, and its results as CSV."""

import csv
import io
import math
import time
from itertools import islice

from aiohttp import web
from markupsafe import Markup

from penduwatch.daemon.service import Service
from penduwatch.recordings.export import guarded
from penduwatch.views.classroom import Classroom
from penduwatch.web.feeds import HEARTBEAT_SECONDS, Feeds
from penduwatch.web.rendering import bench, html, render

MOST_SHOWN = 200
# However many watch, the view is drawn no more often than this.
REDRAW_SECONDS = 0.1
COLUMNS = (
    *("bench", "label", "g", "g_sd", "g_low", "g_high", "length_m", "length_sd_m", "period_s"),
    *("period_sd_s", "runs", "crossings", "used", "in_class_g", "doubt", "warnings"),
)


def routes(service: Service, feeds: Feeds) -> web.RouteTableDef:
    table, latest = web.RouteTableDef(), (-math.inf, -1, "")

    def drawn() -> tuple[int, str]:
        """With the count of the changes that it shows."""
        nonlocal latest
        if time.monotonic() - latest[0] >= REDRAW_SECONDS:
            room = _classroom(service, MOST_SHOWN)
            text = render(
                "class_board.html",
                room=room,
                total=len(service.workers),
                problems=service.problems(),
            )
            latest = time.monotonic(), service.changed.count, text
        return latest[1:]

    @table.get("/class")
    async def page(_request: web.Request) -> web.Response:
        return html(render("class.html", board=Markup(drawn()[1])), may_be_framed=True)

    @table.get("/class/feed")
    async def feed(request: web.Request) -> web.StreamResponse:
        seen = -1

        async def next_text() -> str:
            nonlocal seen
            await service.changed.wait_past(seen, HEARTBEAT_SECONDS)
            seen, text = drawn()
            return text

        return await feeds.serve(request, next_text, REDRAW_SECONDS)

    @table.get("/class.csv")
    async def results(_request: web.Request) -> web.Response:
        return web.Response(
            body=as_csv(_classroom(service)).encode("utf-8-sig"),  # The mark is for Excel.
            content_type="text/csv",
            charset="utf-8",
            headers={"Content-Disposition": 'attachment; filename="class-results.csv"'},
        )

    return table


def as_csv(room: Classroom) -> str:
    """A row for each bench and length. The last, with no `bench`, is the class's."""
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(COLUMNS)
    for each, doubt, is_joined in room.rows:
        summary, g = each.summary, each.result and each.result["g"]
        found = [g["mean"], g["sd"], *g["ci95"]] if g else [None] * 4
        counts = [summary["runs"], summary["received"], summary["used"]] if summary else [None] * 3
        codes = " ".join(notice["code"] for notice in summary["warnings"]) if summary else ""
        periods = [(p.length, p.square**0.5, p.sd / 2 / p.square**0.5) for p in each.points]
        for length, *period in periods or [(each.settings.length, None, None)]:
            measured = [*found, length, each.settings.length_sd, *period, *counts]
            verdict = ["yes" if is_joined else "no", doubt, codes]
            writer.writerow([each.name, guarded(each.label), *measured, *verdict])
    if joint := room.joint:
        row = ["", "Whole class", joint.g["mean"], joint.g["sd"], *joint.g["ci95"]]
        writer.writerow(row + [""] * (len(COLUMNS) - len(row)))
    return stream.getvalue()


def _classroom(service: Service, most: int | None = None) -> Classroom:
    return Classroom([bench(service, name) for name in islice(service.pendulums, most)])
