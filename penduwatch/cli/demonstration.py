"""What `penduwatch demo` does: a whole installation in a temporary directory."""

import asyncio
import dataclasses
import itertools
import json
import math
import sys
import tempfile
from collections.abc import Iterator

from penduwatch.bundled import GARCHING_RECORDING, GARCHING_SETTINGS
from penduwatch.daemon.config import Configuration, Pendulum, Source
from penduwatch.daemon.registry import PendulumRegistry
from penduwatch.daemon.service import Service, running
from penduwatch.errors import PenduwatchError
from penduwatch.mqtt.connection import Delivery, connect
from penduwatch.mqtt.replay import Replay, paced
from penduwatch.mqtt.topics import Topics
from penduwatch.pendulum.events.crossing import Crossing, to_json
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.reading import read_recordings
from penduwatch.recordings.scenario import Scenario
from penduwatch.tasks import race
from penduwatch.views.text import describe, headline
from penduwatch.web import server

ANY_PORT = "127.0.0.1:0"
TIMEOUT_SECONDS = 60
# The exact 9.1064 ± 0.2355 is on the edge of rounding, where 2,500 particles can tip either digit.
PARTICLES = 100_000
GATE = Scenario(g=9.8082, angle=15, duration=300, missed=0.01, stray=0.02)
SIMULATED = Pendulum(
    "simulated-gate",
    Settings(length=GATE.length, latitude=48.25, altitude=482),
    Source(),
    f"Simulated, not measured: a 1 m pendulum with g = {GATE.g}, and some faulty events",
)
GARCHING_CAPTION = "Ten stopwatch readings from Bulté, Latz and Ullmann, arXiv:1807.08713"


async def demonstrate(serve: bool, http: str) -> None:
    """Starts a daemon, and prints its estimate after each of the paper's crossings.

    With `serve` it then stays up at the address `http`, and also simulates a photogate.
    """
    with tempfile.TemporaryDirectory(prefix="penduwatch-demo-") as state:
        overrides = {"state": state, "http": http, "listen": ANY_PORT, "particles": PARTICLES}
        configuration = Configuration(GARCHING_SETTINGS, overrides)
        settings = configuration.daemon
        topics = Topics(settings.base)
        (configured,) = configuration.pendulums()
        garching = dataclasses.replace(configured, caption=GARCHING_CAPTION)
        pendulums = [SIMULATED, garching] if serve else [garching]
        async with running(settings, PendulumRegistry(pendulums), server.serve) as service:
            try:
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    await race(service.until_failed(), _replay_the_paper(service, topics))
            except TimeoutError:
                cause = " ".join(service.problems())
                raise PenduwatchError(f"The demo's daemon did not answer. {cause}") from None
            if serve:
                print(f"\nLive page, until Ctrl-C: {service.url}/", flush=True)
                gate = Replay(service.endpoint, topics, SIMULATED.name, lambda _: None, math.inf)
                await race(service.until_failed(), gate.send(paced(_endless_swings(), speed=1)))


def _endless_swings() -> Iterator[Crossing]:
    from penduwatch.recordings.simulation import simulate

    for number in itertools.count(1):
        for crossing in simulate(GATE.model_copy(update={"seed": number})):
            yield dataclasses.replace(crossing, run=f"release {number}", replay=True)


async def _replay_the_paper(service: Service, topics: Topics) -> None:
    (recording,) = read_recordings([GARCHING_RECORDING], Request(ReadOptions()))
    summaries: asyncio.Queue[Summary] = asyncio.Queue()

    def collect(delivery: Delivery) -> None:
        delivery.ack()
        summaries.put_nowait(json.loads(delivery.payload))

    print(
        f"Ten crossings of a 7.4 m pendulum in Garching, through {service.endpoint}",
        file=sys.stderr,
    )
    async with connect(service.endpoint, collect, "penduwatch-demo") as connection:
        await connection.subscribe([topics.of("garching", "posterior")])
        summary = await summaries.get()
        print(f"{'prior':>14}   {headline(summary)}", flush=True)
        for count, crossing in enumerate(recording.crossings, 1):
            await connection.publish(
                topics.of("garching", "crossing"), json.dumps(to_json(crossing))
            )
            while summary["received"] < count:
                summary = await summaries.get()
            when = f"{count:>2} at {crossing.t:6.2f} s"
            print(f"{when}   {headline(summary)}   ESS {summary['ess']:.0f}", flush=True)
    print(f"\n{describe(summary)}", flush=True)
