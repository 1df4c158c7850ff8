"""`penduwatch run`."""

import gc
import logging
import os
import sys
import threading

from penduwatch.cli.options import ConfigFile, Given, PendulumName, flags
from penduwatch.cli.terminal import run_until_signal, start_logging
from penduwatch.daemon.config import Configuration, DaemonSettings, Source
from penduwatch.pendulum.settings import Settings


@flags(Source, "Sensor")
@flags(Settings, "Pendulum")
@flags(DaemonSettings, "Daemon")
def run(given: Given, config: ConfigFile = None, pendulum: PendulumName = None) -> None:
    """Run the daemon: crossings in over MQTT, the posterior of g out."""
    configuration = Configuration(config, given)
    pendulums = configuration.pendulums(pendulum)
    start_logging(logging.INFO, timestamps=True)
    # A busy update would otherwise keep the event loop waiting 5 ms at every turn.
    sys.setswitchinterval(0.0005)
    # A full collection walks every pendulum and stalls them all, so it is made rare.
    gc.set_threshold(5000, 5, 200)

    async def serve() -> None:
        from penduwatch.daemon.service import running
        from penduwatch.web import routes

        async with running(configuration.daemon, pendulums, routes.serve) as service:
            await service.until_failed()

    run_until_signal(serve())
    logging.getLogger(__name__).info("Stopped.")
    if any(thread.name.startswith("update") for thread in threading.enumerate()):
        os._exit(0)  # Python would wait for the abandoned update.
