"""A pendulum's runs as JSON, and its crossings and the reports as files. They need no token."""

import asyncio
import io
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from aiohttp import web

from penduwatch.daemon.service import Service
from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.analysis.run_table import RunRow
from penduwatch.pendulum.settings import Settings
from penduwatch.recordings.export import optional_columns, write_csv
from penduwatch.store.database import Segment, StorageError, Store
from penduwatch.store.reader import JournalReader
from penduwatch.store.stored_crossings import StoredCrossings
from penduwatch.views.report.page import class_report, pendulum_report
from penduwatch.web.guard import Guard, Refusal, refuse_other_sites
from penduwatch.web.rendering import benches_with_runs, html

# Files are made one at a time, in the daemon's own process, and so many requests may wait.
MAX_WAITING = 40
# A longer journal is left to the commands, which have a process of their own.
MAX_JOURNAL_BYTES = 20_000_000


def routes(service: Service, guard: Guard) -> web.RouteTableDef:
    """Return the routes of the runs, the crossings and the reports."""
    table = web.RouteTableDef()
    making = asyncio.Lock()
    waiting = 0

    async def make(request: web.Request, job: Callable[[], str]) -> str:
        nonlocal waiting
        refuse_other_sites(request)
        if waiting >= MAX_WAITING:
            raise Refusal(429, "Many files are being made. Try again.", {"Retry-After": "5"})
        waiting += 1
        try:
            async with making:
                is_wanted = request.transport is not None
                return await asyncio.to_thread(job) if is_wanted else ""
        finally:
            waiting -= 1

    @table.get("/api/pendulums/{name}/runs")
    async def runs(request: web.Request) -> web.Response:
        await service.workers[guard.pendulum_name(request)].until_current()
        name = guard.pendulum_name(request)
        worker, settings = service.workers[name], service.pendulums[name].settings
        if worker.is_recomputing:
            raise Refusal(503, "Still recomputing. Try again shortly.", {"Retry-After": "5"})
        return web.json_response([as_json(run, settings) for run in await worker.run_table()])

    @table.get("/api/pendulums/{name}/crossings.csv")
    async def crossings(request: web.Request) -> web.Response:
        name, archive = guard.pendulum_name(request), _archive(request)
        text = await make(request, lambda: _crossings(service.store, name, archive))
        disposition = f"attachment; filename*=UTF-8''{quote(name)}-crossings.csv"
        headers = {"Content-Disposition": disposition}
        return web.Response(text=text, content_type="text/csv", headers=headers)

    @table.get("/api/pendulums/{name}/report.html")
    async def report(request: web.Request) -> web.Response:
        name, archive = guard.pendulum_name(request), _archive(request)
        label = service.pendulums[name].label
        return html(await make(request, lambda: _report(service.store, name, archive, label)))

    @table.get("/class/report.html")
    async def report_of_class(request: web.Request) -> web.Response:
        benches = await benches_with_runs(service)
        return html(await make(request, lambda: class_report(benches)))

    return table


def as_json(run: RunRow, settings: Settings) -> dict[str, Any]:
    """Return a run as docs/mqtt.md describes it."""
    g = run.g(settings)
    return {
        "id": run.id,
        "length_m": run.length,
        "angle_deg": settings.angle if run.angle is None else run.angle,
        "crossings": run.received,
        "mean_period": run.mean_period and run.mean_period._asdict(),
        "g": g and g._asdict(),
        "status": run.status,
        "reason": run.reason,
    }


def _archive(request: web.Request) -> int | None:
    text = request.query.get("archive")
    if text is not None and not (text.isdecimal() and len(text) < 10):
        raise InputError(f"'archive' must be the number of a reset, not {quoted(text)}.")
    return None if text is None else int(text)


def _segment(store: Store, name: str, archive: int | None) -> Segment:
    try:
        segment = store.snapshot(store.segment(name, archive))
    except InputError:
        raise Refusal(404, f"{name} has no archive {archive}.") from None
    if store.is_larger_than(segment, MAX_JOURNAL_BYTES):
        raise Refusal(
            413,
            f"Its journal is over {MAX_JOURNAL_BYTES // 10**6} MB. Use `penduwatch export` or "
            "`penduwatch report` on the daemon's computer.",
        )
    return segment


def _crossings(store: Store, name: str, archive: int | None) -> str:
    stored = StoredCrossings(store, _segment(store, name, archive))
    stream = io.StringIO()
    write_csv(stream, stored, optional_columns(stored))
    if stored.salvage.loss:
        raise StorageError("The journal is damaged. `penduwatch export` writes what is left.")
    return stream.getvalue()


def _report(store: Store, name: str, archive: int | None, label: str) -> str:
    reader = JournalReader(store, _segment(store, name, archive), for_report=True)
    reader.advance_to_end()
    return pendulum_report(reader.estimator, reader.summary(), label or name)
