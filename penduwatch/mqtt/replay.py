"""Publishes crossings in order, through any reconnect, and fails unless they were delivered."""

import asyncio
import json
import logging
import secrets
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable

from penduwatch.errors import InputError, PenduwatchError
from penduwatch.mqtt.connection import MAX_IN_FLIGHT, BrokerError, Connection, Publication, connect
from penduwatch.mqtt.endpoint import Endpoint
from penduwatch.mqtt.reconnecting_client import MAX_RETRY_SECONDS
from penduwatch.mqtt.replay_monitor import DAEMON_TIMEOUT_SECONDS, ReplayMonitor
from penduwatch.mqtt.topics import Topics
from penduwatch.pendulum.events.crossing import Crossing, to_json
from penduwatch.pendulum.units import TICKS_PER_SECOND
from penduwatch.tasks import race

log = logging.getLogger(__name__)

MAX_PAUSE_SECONDS = 60
# A stock Mosquitto drops what exceeds 1,000 queued messages, and a gate sends two per crossing.
MAX_UNCOUNTED = 300
RESENT_MESSAGES = 1200
ECHO_SECONDS = 5.0
RETRY_SECONDS = 0.5


async def paced(crossings: Iterable[Crossing], speed: float) -> AsyncIterator[Crossing]:
    """Yields each crossing when it is due, at `speed` times real time, or at once if that is 0.

    Runs follow one another without a pause.
    """
    due, previous = time.monotonic(), None
    for crossing in crossings:
        if speed and previous and previous.run == crossing.run:
            gap = (crossing.t - previous.t) / TICKS_PER_SECOND[crossing.unit or "s"]
            due += min(max(gap, 0), MAX_PAUSE_SECONDS) / speed
            await asyncio.sleep(due - time.monotonic())
        previous = crossing
        yield crossing


class Replay:
    """Publishes one pendulum's crossings, and after a reconnect resends what may be lost.

    `on_confirmed` gets the size of each batch that the broker has confirmed. `timeout` is how many
    seconds the broker, or the daemon, may stay away.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        name: str,
        on_confirmed: Callable[[int], None],
        timeout: float,
    ) -> None:
        self.confirmed = 0
        self._endpoint = endpoint
        self._on_confirmed = on_confirmed
        self._timeout = timeout
        self._name = name
        self._topic = topics.of(name, "crossing")
        self._monitor = ReplayMonitor(topics, name)
        self._waiting: asyncio.Queue[Crossing | None] = asyncio.Queue(MAX_IN_FLIGHT)
        self._recent: deque[Crossing] = deque(maxlen=RESENT_MESSAGES)
        self._taken = 0
        self._ended = False
        self._expects_daemon: bool | None = None  # None until connected.
        self._failing_since: float | None = None
        self._no_echo = (
            f"{endpoint} shows no sign of passing the crossings on. Let this user write and read "
            f"{self._topic} in the broker's ACL."
        )

    @property
    def repeats(self) -> int:
        """How many messages the daemon has said that it had already."""
        return self._monitor.repeats

    async def send(self, crossings: AsyncIterator[Crossing]) -> None:
        """Publishes all the crossings. Raises PenduwatchError unless they were delivered."""
        await race(self._feed(crossings), self._stay_connected())

    def check_refusal(self) -> None:
        """Raises InputError if the daemon has refused crossings and counted none."""
        if self._monitor.refusal and not self._monitor.counted:
            raise InputError(f"The daemon refused the crossings. {self._monitor.refusal}")

    async def _feed(self, crossings: AsyncIterator[Crossing]) -> None:
        async for crossing in crossings:
            await self._waiting.put(crossing)
        await self._waiting.put(None)
        await asyncio.Future()  # The other side of the race says when all is done.

    async def _stay_connected(self) -> None:
        client_id = f"penduwatch-replay-{secrets.token_hex(4)}"
        while True:
            self._monitor.begin_connection()
            try:
                async with connect(
                    self._endpoint, self._monitor.on_message, client_id
                ) as connection:
                    return await race(connection.until_lost(), self._serve(connection))
            except BrokerError as error:
                if self._expects_daemon is None:
                    raise
                self._failing_since = self._failing_since or time.monotonic()
                if time.monotonic() - self._failing_since >= self._timeout:
                    raise BrokerError(f"{error} Not all crossings were delivered.") from None
                log.warning("%s Trying again.", error)
                await asyncio.sleep(RETRY_SECONDS)

    async def _serve(self, connection: Connection) -> None:
        monitor = self._monitor
        await connection.subscribe(monitor.topics)
        if self._expects_daemon is None:
            await monitor.until(lambda: monitor.received is not None, DAEMON_TIMEOUT_SECONDS)
            self._expects_daemon = monitor.daemon_known()
        elif self._expects_daemon:
            # Only a fresh summary proves that the daemon is back: what is retained may be old.
            await monitor.until(lambda: monitor.has_fresh_summary, MAX_RETRY_SECONDS + 1)
            await self._wait_for_daemon()
        to_resend = self._maybe_lost()
        monitor.uncounted = 0
        for start in range(0, len(to_resend), MAX_IN_FLIGHT):
            await self._publish(connection, to_resend[start : start + MAX_IN_FLIGHT])
        while True:
            self._on_confirmed(self._taken - self.confirmed)
            self.confirmed = self._taken
            self._failing_since = None
            if self._ended:
                return await self._verify_delivery(connection)
            await self._publish(connection, await self._next_batch())

    async def _next_batch(self) -> list[Crossing]:
        items = [await self._waiting.get()]
        items += [self._waiting.get_nowait() for _ in range(self._waiting.qsize())]
        batch = [item for item in items if item]
        self._recent.extend(batch)
        self._taken += len(batch)
        self._ended = items[-1] is None
        return batch

    def _maybe_lost(self) -> list[Crossing]:
        """Returns the recent crossings to send again.

        The daemon knows a repeat by `run` or `seq`. With neither, only the uncounted go.
        """
        to_resend: deque[Crossing] = deque()
        uncounted = self._monitor.uncounted
        if self._monitor.received is None:
            uncounted = self._taken - self.confirmed
        for crossing in reversed(self._recent):
            if uncounted > 0 or crossing.run or crossing.seq is not None:
                to_resend.appendleft(crossing)
            if crossing.edge != "clear":  # A pair of edges counts as one crossing.
                uncounted -= 1
        return list(to_resend)

    async def _publish(self, connection: Connection, batch: list[Crossing]) -> None:
        monitor = self._monitor
        payloads = [json.dumps(to_json(crossing)).encode() for crossing in batch]
        monitor.uncounted += sum(crossing.edge != "clear" for crossing in batch)
        if payloads and not monitor.first_payload:
            monitor.first_payload = payloads[0]
            asyncio.get_running_loop().call_later(ECHO_SECONDS, self._warn_early, payloads[0])
        await connection.publish_all([Publication(self._topic, payload) for payload in payloads])
        while self._expects_daemon and monitor.uncounted > MAX_UNCOUNTED:
            if not monitor.daemon_online():
                await self._wait_for_daemon()
            elif not await monitor.wait_for_progress() and monitor.daemon_online():
                monitor.uncounted = 0  # It had all of these already.

    def _warn_early(self, payload: bytes) -> None:
        """Warns if the first crossing has had no effect, since a live source may never end."""
        monitor = self._monitor
        if self._ended or monitor.first_payload is not payload:
            return
        if not monitor.forwarded:
            log.warning("%s", self._no_echo)
        elif monitor.refusal and not monitor.counted:
            log.warning("The daemon refuses the crossings. %s", monitor.refusal)
        elif not monitor.daemon_online():
            log.warning("The broker takes the crossings, but no daemon of %s does.", self._name)

    async def _wait_for_daemon(self) -> None:
        if not self._monitor.daemon_online():
            log.warning("Waiting for the daemon of %s to come back.", self._name)
        if not await self._monitor.until(self._monitor.daemon_online, self._timeout):
            raise PenduwatchError(
                f"The daemon of {self._name} is away, so not all crossings were delivered. "
                "Start it, and replay again."
            )

    async def _verify_delivery(self, connection: Connection) -> None:
        monitor = self._monitor
        while monitor.uncounted and await monitor.wait_for_progress():
            pass
        forwarded = await monitor.until(
            lambda: monitor.forwarded or not monitor.first_payload, ECHO_SECONDS
        )
        await connection.subscribe([self._topic])  # Tells silence from a frozen broker.
        self.check_refusal()
        if not forwarded:
            raise PenduwatchError(self._no_echo)
        if monitor.daemon_known() and not self._expects_daemon:
            raise PenduwatchError(
                f"The daemon of {self._name} came after the first crossings. Replay again."
            )
        if not monitor.daemon_online():
            log.warning("The broker took the crossings, but no daemon of %s is online.", self._name)
