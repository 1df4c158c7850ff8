"""Publishes crossings in order, until the broker has confirmed each, through any reconnect."""

import asyncio
import contextlib
import json
import logging
import secrets
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable

from penduwatch.daemon.endpoint import Endpoint
from penduwatch.daemon.mqtt import (
    MAX_IN_FLIGHT,
    BrokerError,
    Connection,
    Delivery,
    connect,
    race,
    stop,
)
from penduwatch.daemon.topics import Topics
from penduwatch.errors import InputError
from penduwatch.pendulum.crossing import TICKS_PER_SECOND, Crossing, to_json

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 60
LONGEST_PAUSE = 60
# A stock Mosquitto drops what exceeds 1,000 queued messages, and a gate sends two per crossing.
MAX_LEAD = 300
DAEMON_SILENCE = 1.0


async def paced(crossings: Iterable[Crossing], speed: float) -> AsyncIterator[Crossing]:
    """Yields each when it is due. Runs follow one another without a pause."""
    due, previous = time.monotonic(), None
    for crossing in crossings:
        if speed and previous and previous.run == crossing.run:
            gap = (crossing.t - previous.t) / TICKS_PER_SECOND[crossing.unit or "s"]
            due += min(max(gap, 0), LONGEST_PAUSE) / speed
            await asyncio.sleep(due - time.monotonic())
        previous = crossing
        yield crossing


class Replay:
    def __init__(
        self, endpoint: Endpoint, topics: Topics, name: str, on_confirmed: Callable[[int], None]
    ) -> None:
        self.confirmed = 0
        self._endpoint, self._on_confirmed = endpoint, on_confirmed
        self._crossing, self._posterior, self._rejected = (
            topics.of(name, kind) for kind in ("crossing", "posterior", "rejected")
        )
        self._waiting: asyncio.Queue[Crossing] = asyncio.Queue(1)
        self._unconfirmed: deque[Crossing] = deque()
        self._last_contact: float | None = None
        self._received: int | None = None
        self._lead = 0
        self._heard = asyncio.Event()
        self._refusal: str | None = None

    async def send(self, crossings: AsyncIterator[Crossing]) -> None:
        await race(self._feed(crossings), self._stay_connected())
        if self._refusal and self._received is None:
            raise InputError(f"The daemon refused the crossings. {self._refusal}")
        if self._received is None:
            log.warning(
                "The broker took the crossings, but no daemon has answered on %s.", self._posterior
            )

    async def _feed(self, crossings: AsyncIterator[Crossing]) -> None:
        async for crossing in crossings:
            await self._waiting.put(crossing)
            self._lead += crossing.edge != "clear"
            while self._received is not None and self._lead > MAX_LEAD:
                # Silence means the daemon is away, or has all of these already.
                if not await self._hear_from_daemon():
                    self._lead = 0
        await self._waiting.join()
        if self._received is None and not self._refusal:
            await self._hear_from_daemon()

    async def _hear_from_daemon(self) -> bool:
        self._heard.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(DAEMON_SILENCE):
                await self._heard.wait()
        return self._heard.is_set()

    async def _stay_connected(self) -> None:
        client_id = f"penduwatch-replay-{secrets.token_hex(4)}"
        while True:
            try:
                async with connect(self._endpoint, self._listen, client_id) as connection:
                    try:
                        await race(connection.until_lost(), self._publish(connection))
                    finally:
                        self._last_contact = time.monotonic()
            except BrokerError as error:
                if self._last_contact is None:
                    raise
                if time.monotonic() - self._last_contact > PATIENCE_SECONDS:
                    raise BrokerError(f"{error} Not all crossings were delivered.") from None
                log.warning("%s Trying again.", error)
                await asyncio.sleep(0.5)

    async def _publish(self, connection: Connection) -> None:
        await connection.subscribe([self._posterior, self._rejected])
        in_flight: asyncio.Queue[asyncio.Task[None]] = asyncio.Queue(MAX_IN_FLIGHT // 2)
        started: set[asyncio.Task[None]] = set()

        async def launch(crossing: Crossing) -> None:
            payload = json.dumps(to_json(crossing))
            started.add(task := asyncio.create_task(connection.publish(self._crossing, payload)))
            await in_flight.put(task)

        async def launch_all() -> None:
            for crossing in list(self._unconfirmed):
                await launch(crossing)
            while True:
                self._unconfirmed.append(await self._waiting.get())
                await launch(self._unconfirmed[-1])

        async def confirm_all() -> None:
            while True:
                await (task := await in_flight.get())
                started.remove(task)
                self._unconfirmed.popleft()
                self._waiting.task_done()
                self.confirmed += 1
                self._on_confirmed(1)

        try:
            await race(launch_all(), confirm_all())
        finally:
            await stop(*started)

    def _listen(self, delivery: Delivery) -> None:
        delivery.ack()
        with contextlib.suppress(ValueError, TypeError, KeyError):
            message = json.loads(delivery.payload)
            if delivery.topic == self._rejected:
                self._refusal = str(message["reason"])
            else:
                received = int(message["received"])
                if self._received is not None:
                    self._lead = max(0, self._lead - max(0, received - self._received))
                self._received = received
            self._heard.set()
