"""The live page: every pendulum of a daemon, and the result of one."""

import asyncio
import base64
import contextlib
import hashlib
import shlex
import time
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from penduwatch.daemon.config import DaemonSettings, Pendulum
from penduwatch.daemon.service import Service
from penduwatch.daemon.worker import Worker
from penduwatch.mqtt.endpoint import Endpoint
from penduwatch.mqtt.topics import Topics
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.views import pages

PATIENCE_SECONDS = 1.0
REMEMBERED_RESULTS = 32

_FOLDER = Path(__file__).with_name("templates")
_SCRIPT = (_FOLDER / "live.js").read_text("utf-8")
_SCRIPT_DIGEST = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = f"connect-src 'self'; script-src 'sha256-{_SCRIPT_DIGEST}'"
_TEMPLATES = pages.TEMPLATES.overlay(loader=jinja2.FileSystemLoader([_FOLDER, pages.FOLDER]))


class Listing(NamedTuple):
    """A pendulum on the live page. `silence` is the seconds since its last crossing."""

    name: str
    settings: Settings
    caption: str
    summary: Summary | None
    silence: float | None

    @property
    def is_quiet(self) -> bool:
        period = self.summary["period"]["mean"] if self.summary else 0
        patience = max(10, 3 * period * (self.settings.periods_per_event or 2))
        return self.silence is None or self.silence > patience


class LivePage:
    """Charts are drawn only for someone who looks, and once for each summary."""

    def __init__(self, service: Service) -> None:
        self._service, self._pendulums, self._base = (
            service,
            service.pendulums,
            service.settings.base,
        )
        self._results: dict[str, tuple[Summary, Markup]] = {}

    async def __call__(self, name: str | None) -> str:
        """For the pendulum named, or else the first."""
        service, name = self._service, name or next(iter(self._pendulums))
        shown, commands = None, []
        if name in self._pendulums:
            shown = await self._result(service.workers[name])
            commands = self._commands(self._pendulums[name], service.endpoint)
        listings = {key: self._listing(worker) for key, worker in service.workers.items()}
        return await asyncio.to_thread(
            _TEMPLATES.get_template("live.html").render,
            listings=listings.values(),
            chosen=listings.get(name),
            shown=shown,
            problems=service.problems(),
            commands=commands,
            script=Markup(_SCRIPT),
            policy=_POLICY,
        )

    def _listing(self, worker: Worker) -> Listing:
        pendulum = self._pendulums[worker.name]
        silence = worker.last_crossing and time.time() - worker.last_crossing
        return Listing(worker.name, pendulum.settings, pendulum.caption, worker.summary, silence)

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
