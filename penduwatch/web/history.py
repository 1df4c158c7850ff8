"""A pendulum's history against the date, as JSON and as CSV."""

import asyncio
import json
import math

from aiohttp import web

from penduwatch.daemon.service import Service
from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.events.crossing import iso_seconds
from penduwatch.pendulum.history.timeline import RESOLUTIONS
from penduwatch.views import trends
from penduwatch.web.guard import Guard, Refusal

_RESOLUTIONS = {resolution.name: resolution for resolution in RESOLUTIONS}


def routes(service: Service, guard: Guard) -> web.RouteTableDef:
    """Return the route that serves a pendulum's history."""
    table = web.RouteTableDef()

    @table.get("/api/pendulums/{name}/{form:history|history[.]csv}")
    async def history(request: web.Request) -> web.Response:
        name, query = guard.pendulum_name(request), request.query
        since, until = _date(request, "from", -math.inf), _date(request, "to", math.inf)
        if since > until:
            raise InputError("'from' is after 'to'.")
        if (chosen := query.get("resolution")) and chosen not in _RESOLUTIONS:
            raise InputError(f"'resolution' must be one of {', '.join(_RESOLUTIONS)}.")
        worker, settings = service.workers[name], service.pendulums[name].settings
        if not worker.summary:
            raise Refusal(503, "Still loading. Try again shortly.")
        timeline = await worker.inspect(Estimator.timeline)
        excerpt = timeline.excerpt(since, until, _RESOLUTIONS.get(chosen or ""))
        if request.match_info["form"] == "history":
            answer = {
                "pendulum": name,
                **await asyncio.to_thread(trends.as_json, excerpt, settings),
            }
            return web.json_response(text=json.dumps(answer, allow_nan=False))
        return web.Response(
            text=await asyncio.to_thread(trends.as_csv, excerpt, settings),
            content_type="text/csv",
            headers={"Content-Disposition": 'attachment; filename="history.csv"'},
        )

    return table


def _date(request: web.Request, key: str, default: float) -> float:
    """Parse a query parameter, in Unix seconds or ISO 8601, into Unix seconds."""
    if not (text := request.query.get(key)):
        return default
    try:
        if math.isfinite(seconds := float(text)):
            return seconds
    except ValueError:
        pass
    dated = text if "T" in text else text.replace(" ", "T", 1)
    day, _, time = dated.partition("T")
    # A plus sign that was not escaped arrives as a space.
    time = time.replace(" ", "+") or "00:00"
    try:
        return iso_seconds(f"{day}T{time}")
    except InputError:
        raise InputError(
            f"{key!r} must be Unix seconds or a date like 2026-03-01T12:00Z, not {quoted(text)}."
        ) from None
