"""Joins the daemon to the live page, since neither imports the other."""

import asyncio
import contextlib
import shlex
import time
from collections.abc import Sequence

from markupsafe import Markup

from penduwatch.daemon.config import DaemonSettings, Pendulum
from penduwatch.daemon.endpoint import Endpoint
from penduwatch.daemon.service import Service
from penduwatch.daemon.topics import Topics
from penduwatch.daemon.worker import Worker
from penduwatch.pendulum.summary import Summary
from penduwatch.views import pages

PATIENCE_SECONDS = 1.0
REMEMBERED_RESULTS = 32


class LivePage:
    """Charts are drawn only for someone who looks, and once for each summary."""

    def __init__(self, settings: DaemonSettings, pendulums: Sequence[Pendulum]) -> None:
        self._base = settings.base
        self._pendulums = {pendulum.name: pendulum for pendulum in pendulums}
        self._results: dict[str, tuple[Summary, Markup]] = {}

    async def __call__(self, service: Service, name: str | None) -> str:
        name = name or next(iter(self._pendulums))
        shown, commands = None, []
        if name in self._pendulums:
            shown = await self._result(service.workers[name])
            commands = self._commands(self._pendulums[name], service.endpoint)
        listings = {key: self._listing(worker) for key, worker in service.workers.items()}
        parts = [*listings.values()], listings.get(name), shown, service.problems(), commands
        return await asyncio.to_thread(pages.live, *parts)

    def _listing(self, worker: Worker) -> pages.Listing:
        pendulum = self._pendulums[worker.name]
        silence = worker.last_crossing and time.time() - worker.last_crossing
        return pages.Listing(
            worker.name, pendulum.settings, pendulum.caption, worker.summary, silence
        )

    async def _result(self, worker: Worker) -> Markup | None:
        """During a slow update, the one from before."""
        summary = worker.summary
        drawn_for, shown = self._results.get(worker.name, (None, None))
        if summary and summary is not drawn_for:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(PATIENCE_SECONDS):
                    shown = await worker.inspect(lambda estimator: pages.result(estimator, summary))
                if len(self._results) > REMEMBERED_RESULTS:
                    self._results.clear()
                self._results[worker.name] = summary, shown
        return shown

    def _commands(self, pendulum: Pendulum, broker: Endpoint) -> list[str]:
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
