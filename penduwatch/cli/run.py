"""`penduwatch run`, and `penduwatch lab`, which is the same daemon set up for a class."""

import contextlib
import logging
import os
import socket
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from penduwatch.cli.help import DAEMON, PENDULUM, SENSOR
from penduwatch.cli.options import Command, ConfigFile, Given, PendulumName, flags
from penduwatch.cli.terminal import ReloadRequests, run_until_signal, start_logging
from penduwatch.daemon.config import Configuration, DaemonSettings, Source
from penduwatch.daemon.registry import PendulumRegistry
from penduwatch.mqtt.settings import split_address
from penduwatch.pendulum.settings import Settings

log = logging.getLogger(__name__)

# The most that macOS grants.
OPEN_FILES = 10_240


def _daemon_flags(usual: list[str]) -> Callable[[Command], Command]:
    """Adds the flags of the daemon and its pendulums. `usual` names some of the latter."""

    def decorate(command: Command) -> Command:
        command = flags(DaemonSettings, DAEMON, usual=["state", "http", "broker"])(command)
        command = flags(Settings, PENDULUM, usual=usual)(command)
        return flags(Source, SENSOR)(command)

    return decorate


@_daemon_flags(usual=["length", "length_sd", "angle", "angle_sd", "time_unit"])
def run(given: Given, config: ConfigFile = None, pendulum: PendulumName = None) -> None:
    """Run the daemon: crossings in over MQTT, the posterior of g out."""
    _serve(given, config, pendulum)


@_daemon_flags(usual=[])
def lab(
    given: Given,
    config: ConfigFile = None,
    pendulum: PendulumName = None,
    room: Annotated[
        bool, typer.Option("--room", help="Open the pages to the room's network, for phones")
    ] = False,
) -> None:
    """Run a class: add benches in the browser, and measure with phones and cameras."""
    _serve(given, config, pendulum, is_lab=True, room=room)


def _for_a_class(settings: DaemonSettings, room: bool) -> DaemonSettings:
    changes = {}
    if room:
        _, port = split_address(settings.http)
        changes["http"] = f"0.0.0.0:{port}"
    # Browsers need no broker, so one that runs here already must not stop the lesson.
    if "listen" not in settings.model_fields_set and _is_taken(settings.listen):
        changes["listen"] = "127.0.0.1:0"
    return settings.model_copy(update=changes)


def _is_taken(address: str) -> bool:
    try:
        socket.create_server(split_address(address)).close()
    except OSError:
        return True
    return False


def _allow_more_open_files() -> None:
    """macOS allows 256 unless asked, and each browser holds several. Windows has no such limit."""
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(OPEN_FILES, hard)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _serve(
    given: Given,
    config: Path | None,
    pendulum: str | None,
    is_lab: bool = False,
    room: bool = False,
) -> None:
    def read() -> tuple[DaemonSettings, PendulumRegistry]:
        configuration = Configuration(config, given)
        configured = configuration.pendulums(pendulum, required=not is_lab)
        return configuration.daemon, PendulumRegistry(configured, configuration.for_every_pendulum)

    requests = ReloadRequests()
    stated, registry = read()
    settings = _for_a_class(stated, room) if is_lab else stated
    start_logging(logging.INFO, timestamps=True)
    # A busy update would otherwise keep the event loop waiting 5 ms at every turn.
    sys.setswitchinterval(0.0005)
    _allow_more_open_files()

    async def serve() -> None:
        from penduwatch.daemon.reload import reload
        from penduwatch.daemon.service import Service, running
        from penduwatch.mqtt import embedded
        from penduwatch.tasks import race
        from penduwatch.web import addresses, server, tokens

        async def reload_on_request(service: Service) -> None:
            while True:
                await requests.wait()
                if config:
                    await reload(service, read, stated)
                else:
                    log.warning("There are no settings to reload: start with --config for that.")

        token = tokens.given_token(settings)
        lab_token = tokens.kept_token(settings) if is_lab and not token else None
        with_mqtt = not is_lab or bool(settings.broker) or embedded.is_installed()
        if not with_mqtt:
            log.warning("iotcore is not installed, so there is no broker. Phones need none.")
        async with running(
            settings, registry, lambda s: server.serve(s, token or lab_token), with_mqtt
        ) as service:
            if is_lab:
                print(addresses.welcome(service.url, settings, lab_token), flush=True)
            await race(service.until_failed(), reload_on_request(service))

    run_until_signal(serve())
    log.info("Stopped.")
    if any(thread.name.startswith("update") for thread in threading.enumerate()):
        os._exit(0)  # Python would wait for the abandoned update.
