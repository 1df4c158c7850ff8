"""What `penduwatch demo` does: a whole installation in a temporary directory."""

import asyncio
import json
import sys
import tempfile

from penduwatch.bundled import GARCHING_RECORDING, GARCHING_SETTINGS
from penduwatch.daemon.config import Configuration
from penduwatch.daemon.mqtt import Delivery, connect, race
from penduwatch.daemon.service import Service, running
from penduwatch.daemon.topics import Topics
from penduwatch.errors import PenduwatchError
from penduwatch.pendulum.crossing import to_json
from penduwatch.pendulum.summary import Summary
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.reading import read_recordings
from penduwatch.views.text import describe, headline

ANY_PORT = "127.0.0.1:0"
PATIENCE_SECONDS = 60
# The exact 9.1064 ± 0.2355 is on the edge of rounding, where 2,500 particles can tip either digit.
PARTICLES = 100_000


async def demonstrate() -> None:
    with tempfile.TemporaryDirectory(prefix="penduwatch-demo-") as state:
        overrides = {"state": state, "http": ANY_PORT, "listen": ANY_PORT, "particles": PARTICLES}
        configuration = Configuration(GARCHING_SETTINGS, overrides)
        topics = Topics(configuration.daemon.base)
        async with running(configuration.daemon, configuration.pendulums()) as service:
            try:
                async with asyncio.timeout(PATIENCE_SECONDS):
                    await race(service.until_failed(), _replay_the_paper(service, topics))
            except TimeoutError:
                cause = " ".join(service.problems())
                raise PenduwatchError(f"The demo's daemon did not answer. {cause}") from None


async def _replay_the_paper(service: Service, topics: Topics) -> None:
    (recording,) = read_recordings([GARCHING_RECORDING], ReadOptions())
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
