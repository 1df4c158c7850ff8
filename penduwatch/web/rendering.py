"""From the daemon's state to HTML."""

import time
from pathlib import Path
from typing import Any

import jinja2
from aiohttp import web

from penduwatch.daemon.service import Service
from penduwatch.views import pages, pupils
from penduwatch.views.classroom import Bench

_FOLDER = Path(__file__).with_name("templates")
_TEMPLATES = pages.TEMPLATES.overlay(loader=jinja2.FileSystemLoader([_FOLDER, pages.FOLDER]))
_POLICY = "connect-src 'self'; script-src 'self'; form-action 'none'"


def render(template: str, **values: Any) -> str:
    """Fill in a template of this package or of `views`."""
    return _TEMPLATES.get_template(template).render(values, policy=_POLICY, pupils=pupils)


def html(text: str, status: int = 200, may_be_framed: bool = False) -> web.Response:
    """Return a compressed HTML response, which by default no other page may frame.

    In another site's frame, a visitor could be tricked into pressing a page's buttons.
    """
    headers = {} if may_be_framed else {"X-Frame-Options": "DENY"}
    response = web.Response(text=text, status=status, content_type="text/html", headers=headers)
    response.enable_compression()
    return response


def bench_of(service: Service, name: str) -> Bench:
    """Return what the pages show of one pendulum, as it stands now."""
    pendulum, worker = service.pendulums[name], service.workers[name]
    silence = worker.last_crossing and time.time() - worker.last_crossing
    label = pendulum.label or name
    return Bench(name, label, pendulum.settings, worker.summary, worker.points, silence)


async def bench_with_runs(service: Service, name: str) -> Bench:
    """Return the same, with its table of runs."""
    bench = bench_of(service, name)
    return bench._replace(runs=await service.workers[name].run_table())


async def benches_with_runs(service: Service) -> list[Bench]:
    """Return that for every pendulum. One may be deleted meanwhile."""
    names = list(service.pendulums)
    return [await bench_with_runs(service, name) for name in names if name in service.workers]
