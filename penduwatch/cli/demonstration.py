"""What `penduwatch demo` does: a whole installation in a temporary directory."""

import asyncio
import contextlib
import dataclasses
import functools
import itertools
import json
import math
import secrets
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import NamedTuple

import aiohttp

from penduwatch.bundled import GARCHING_RECORDING, GARCHING_SETTINGS
from penduwatch.daemon.config import Configuration, Pendulum, Source
from penduwatch.daemon.registry import PendulumRegistry
from penduwatch.daemon.service import Service, running
from penduwatch.errors import PenduwatchError
from penduwatch.mqtt import embedded
from penduwatch.mqtt.connection import Delivery, connect
from penduwatch.mqtt.endpoint import Endpoint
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
POLL_SECONDS = 0.02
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
        with_mqtt = embedded.is_installed()
        token = None if with_mqtt else secrets.token_urlsafe()
        serve_http = functools.partial(server.serve, token=token)
        async with running(settings, PendulumRegistry(pendulums), serve_http, with_mqtt) as service:
            try:
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    await race(service.until_failed(), _replay_the_paper(service, topics, token))
            except TimeoutError:
                cause = " ".join(service.problems())
                raise PenduwatchError(f"The demo's daemon did not answer. {cause}") from None
            if serve:
                print(f"\nLive page, until Ctrl-C: {service.url}/", flush=True)
                await race(service.until_failed(), _simulate_a_gate(service, topics))


async def _simulate_a_gate(service: Service, topics: Topics) -> None:
    crossings = paced(_endless_swings(), speed=1)
    if service.endpoint:
        gate = Replay(service.endpoint, topics, SIMULATED.name, lambda _: None, math.inf)
        await gate.send(crossings)
    else:
        async for crossing in crossings:
            await service.post(SIMULATED.name, "crossing", json.dumps(to_json(crossing)).encode())


def _endless_swings() -> Iterator[Crossing]:
    from penduwatch.recordings.simulation import simulate

    for number in itertools.count(1):
        for crossing in simulate(GATE.model_copy(update={"seed": number})):
            yield dataclasses.replace(crossing, run=f"release {number}", replay=True)


class _Sender(NamedTuple):
    """How a crossing's JSON goes to the daemon, and how its next summary comes back."""

    send: Callable[[str], Awaitable[object]]
    next_summary: Callable[[], Awaitable[Summary]]


@contextlib.asynccontextmanager
async def _over_mqtt(endpoint: Endpoint, topics: Topics) -> AsyncIterator[_Sender]:
    summaries: asyncio.Queue[Summary] = asyncio.Queue()

    def collect(delivery: Delivery) -> None:
        delivery.ack()
        summaries.put_nowait(json.loads(delivery.payload))

    async with connect(endpoint, collect, "penduwatch-demo") as connection:
        await connection.subscribe([topics.of("garching", "posterior")])
        send = functools.partial(connection.publish, topics.of("garching", "crossing"))
        yield _Sender(send, summaries.get)


@contextlib.asynccontextmanager
async def _over_http(url: str, token: str | None) -> AsyncIterator[_Sender]:
    path = f"{url}/api/pendulums/garching"
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {token}"}) as session:

        async def send(payload: str) -> None:
            async with session.post(f"{path}/crossings", data=payload) as response:
                response.raise_for_status()

        async def next_summary() -> Summary:
            while True:
                await asyncio.sleep(POLL_SECONDS)
                async with session.get(path) as response:
                    if response.ok:
                        summary: Summary = await response.json()
                        return summary

        yield _Sender(send, next_summary)


async def _replay_the_paper(service: Service, topics: Topics, token: str | None) -> None:
    (recording,) = read_recordings([GARCHING_RECORDING], Request(ReadOptions()))
    if service.endpoint:
        way, connecting = f"through {service.endpoint}", _over_mqtt(service.endpoint, topics)
    else:
        way = "over HTTP, since the embedded broker (iotcore) is not installed"
        connecting = _over_http(service.url, token)
    print(f"Ten crossings of a 7.4 m pendulum in Garching, {way}", file=sys.stderr)
    async with connecting as sender:
        summary = await sender.next_summary()
        print(f"{'prior':>14}   {headline(summary)}", flush=True)
        for count, crossing in enumerate(recording.crossings, 1):
            await sender.send(json.dumps(to_json(crossing)))
            while summary["received"] < count:
                summary = await sender.next_summary()
            when = f"{count:>2} at {crossing.t:6.2f} s"
            print(f"{when}   {headline(summary)}   ESS {summary['ess']:.0f}", flush=True)
    print(f"\n{describe(summary)}", flush=True)
