"""The live page: every pendulum of a daemon, and the result of one."""

import asyncio
import contextlib
import shlex

from markupsafe import Markup

from penduwatch.daemon.config import DaemonSettings, Pendulum
from penduwatch.daemon.service import Service
from penduwatch.daemon.worker import Worker
from penduwatch.mqtt.endpoint import Endpoint
from penduwatch.mqtt.topics import Topics
from penduwatch.pendulum.summary import Summary
from penduwatch.views import pages, trends
from penduwatch.web.rendering import bench_of, render

DRAW_TIMEOUT_SECONDS = 1.0
MAX_CACHED_RESULTS = 32


class LivePage:
    """Renders the live page. Charts are drawn only on request, and once for each summary."""

    def __init__(self, service: Service, has_bench_pages: bool) -> None:
        self._has_bench_pages = has_bench_pages
        self._service, self._base = service, service.settings.base
        self._results: dict[tuple[str, str | None], tuple[Summary, Markup]] = {}

    async def __call__(self, name: str | None, range_name: str | None) -> str:
        """Return the page's HTML for the pendulum named, or else for the first."""
        service = self._service
        name = name or next(iter(service.pendulums), "")
        shown, commands = None, []
        if pendulum := service.pendulums.get(name):
            shown = await self._result(service.workers[name], range_name)
            commands = self._commands(pendulum, service.endpoint) if service.endpoint else []
        listings = {key: bench_of(service, key) for key in service.pendulums}
        return await asyncio.to_thread(
            render,
            "live.html",
            listings=listings.values(),
            chosen=listings.get(name),
            caption=pendulum and pendulum.caption,
            shown=shown,
            ranges=[None, *trends.RANGES],
            range_name=range_name,
            problems=service.problems(),
            commands=commands,
            has_bench_pages=self._has_bench_pages,
            can_tap=pendulum and pendulum.source.clock != "arrival",
        )

    async def _result(self, worker: Worker, range_name: str | None) -> Markup | None:
        """Return the HTML of a worker's result; during a slow update, the one from before."""
        summary = worker.summary
        key = worker.name, range_name
        drawn_for, shown = self._results.get(key, (None, None))
        if summary and summary is not drawn_for:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(DRAW_TIMEOUT_SECONDS):
                    shown = await worker.inspect(
                        lambda estimator: pages.result(estimator, summary, range_name)
                    )
                if len(self._results) > MAX_CACHED_RESULTS:
                    self._results.clear()
                self._results[key] = summary, shown
        return shown

    def _commands(self, pendulum: Pendulum, broker: Endpoint) -> list[str]:
        """Return shell commands that would send this pendulum a crossing and a recording."""
        topic = Topics(self._base).of(pendulum.name, "crossing")
        payload = "ON" if pendulum.source.clock == "arrival" else "1.51"
        publish = ["mosquitto_pub", "-h", broker.host, "-p", str(broker.port), "-q", "1"]
        publish += ["-t", topic, "-m", payload]
        replay = ["penduwatch", "replay", "FILE", "--broker", str(broker)]
        replay += ["--pendulum", pendulum.name]
        if self._base != DaemonSettings().base:
            replay += ["--base", self._base]
        if broker.tls:
            publish += ["--cafile", "CA_FILE"]
            replay += ["--ca-file", "CA_FILE"]
        if broker.username:
            publish += ["-u", "USER", "-P", "PASSWORD"]
            replay += ["--username", "USER", "--password-file", "PASSWORD_FILE"]
        return [shlex.join(publish), shlex.join(replay)]
