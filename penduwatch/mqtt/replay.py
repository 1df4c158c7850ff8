"""Publishes crossings in order, through any reconnect, and fails unless they were delivered."""

import asyncio
import json
import logging
import secrets
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable

from penduwatch.errors import InputError, PenduwatchError
from penduwatch.mqtt.connection import MAX_IN_FLIGHT, BrokerError, Connection, connect
from penduwatch.mqtt.endpoint import Endpoint
from penduwatch.mqtt.link import LAST_RETRY
from penduwatch.mqtt.receipts import DAEMON_SILENCE, ReplayReceipts
from penduwatch.mqtt.topics import Topics
from penduwatch.pendulum.crossing import TICKS_PER_SECOND, Crossing, to_json
from penduwatch.tasks import race

log = logging.getLogger(__name__)

LONGEST_PAUSE = 60
# A stock Mosquitto drops what exceeds 1,000 queued messages, and a gate sends two per crossing.
MAX_LEAD = 300
RESENT_MESSAGES = 1200
ECHO_SECONDS = 5.0
RETRY_SECONDS = 0.5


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
    """`patience` is how many seconds the broker, or the daemon, may stay away."""

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        name: str,
        on_confirmed: Callable[[int], None],
        patience: float,
    ) -> None:
        self.confirmed = 0
        self._endpoint, self._on_confirmed, self._patience = endpoint, on_confirmed, patience
        self._name, self._topic = name, topics.of(name, "crossing")
        self._receipts = ReplayReceipts(topics, name)
        self._waiting: asyncio.Queue[Crossing | None] = asyncio.Queue(MAX_IN_FLIGHT)
        self._recent: deque[Crossing] = deque(maxlen=RESENT_MESSAGES)
        self._taken, self._ended = 0, False
        self._expected: bool | None = None  # Whether there is a daemon; None until connected.
        self._failing_since: float | None = None
        self._no_echo = (
            f"{endpoint} shows no sign of passing the crossings on. Let this user write and read "
            f"{self._topic} in the broker's ACL."
        )

    @property
    def repeats(self) -> int:
        """How many messages the daemon has said that it had already."""
        return self._receipts.repeats

    async def send(self, crossings: AsyncIterator[Crossing]) -> None:
        await race(self._feed(crossings), self._stay_connected())

    def check_refusal(self) -> None:
        if self._receipts.refusal and not self._receipts.counted:
            raise InputError(f"The daemon refused the crossings. {self._receipts.refusal}")

    async def _feed(self, crossings: AsyncIterator[Crossing]) -> None:
        async for crossing in crossings:
            await self._waiting.put(crossing)
        await self._waiting.put(None)
        await asyncio.Future()  # The other side of the race says when all is done.

    async def _stay_connected(self) -> None:
        client_id = f"penduwatch-replay-{secrets.token_hex(4)}"
        while True:
            self._receipts.begin_connection()
            try:
                async with connect(self._endpoint, self._receipts.hear, client_id) as connection:
                    return await race(connection.until_lost(), self._serve(connection))
            except BrokerError as error:
                if self._expected is None:
                    raise
                self._failing_since = self._failing_since or time.monotonic()
                if time.monotonic() - self._failing_since >= self._patience:
                    raise BrokerError(f"{error} Not all crossings were delivered.") from None
                log.warning("%s Trying again.", error)
                await asyncio.sleep(RETRY_SECONDS)

    async def _serve(self, connection: Connection) -> None:
        receipts = self._receipts
        await connection.subscribe(receipts.topics)
        if self._expected is None:
            await receipts.until(lambda: receipts.received is not None, DAEMON_SILENCE)
            self._expected = receipts.daemon_known()
        elif self._expected:
            # Only a fresh summary proves that the daemon is back: what is retained may be old.
            await receipts.until(lambda: receipts.live, LAST_RETRY + 1)
            await self._wait_for_daemon()
        again, receipts.lead = self._maybe_lost(), 0
        for start in range(0, len(again), MAX_IN_FLIGHT):
            await self._publish(connection, again[start : start + MAX_IN_FLIGHT])
        while True:
            self._on_confirmed(self._taken - self.confirmed)
            self.confirmed, self._failing_since = self._taken, None
            if self._ended:
                return await self._conclude(connection)
            await self._publish(connection, await self._next_batch())

    async def _next_batch(self) -> list[Crossing]:
        items = [await self._waiting.get()]
        items += [self._waiting.get_nowait() for _ in range(self._waiting.qsize())]
        batch = [item for item in items if item]
        self._recent.extend(batch)
        self._taken, self._ended = self._taken + len(batch), items[-1] is None
        return batch

    def _maybe_lost(self) -> list[Crossing]:
        """The daemon knows a repeat by `run` or `seq`. With neither, only the uncounted go."""
        again: deque[Crossing] = deque()
        uncounted = self._receipts.lead
        if self._receipts.received is None:
            uncounted = self._taken - self.confirmed
        for crossing in reversed(self._recent):
            if uncounted > 0 or crossing.run or crossing.seq is not None:
                again.appendleft(crossing)
            uncounted -= crossing.edge != "clear"
        return list(again)

    async def _publish(self, connection: Connection, batch: list[Crossing]) -> None:
        receipts = self._receipts
        payloads = [json.dumps(to_json(crossing)).encode() for crossing in batch]
        receipts.lead += sum(crossing.edge != "clear" for crossing in batch)
        if payloads and not receipts.first_payload:
            receipts.first_payload = payloads[0]
            asyncio.get_running_loop().call_later(ECHO_SECONDS, self._warn_early, payloads[0])
        await connection.publish_all([(self._topic, payload, False) for payload in payloads])
        while self._expected and receipts.lead > MAX_LEAD:
            if not receipts.daemon_online():
                await self._wait_for_daemon()
            elif not await receipts.progress() and receipts.daemon_online():
                receipts.lead = 0  # It had all of these already.

    def _warn_early(self, payload: bytes) -> None:
        """A live source may never end, so it cannot wait for `_conclude` to tell."""
        receipts = self._receipts
        if self._ended or receipts.first_payload is not payload:
            return
        if not receipts.passed_on:
            log.warning("%s", self._no_echo)
        elif receipts.refusal and not receipts.counted:
            log.warning("The daemon refuses the crossings. %s", receipts.refusal)
        elif not receipts.daemon_online():
            log.warning("The broker takes the crossings, but no daemon of %s does.", self._name)

    async def _wait_for_daemon(self) -> None:
        if not self._receipts.daemon_online():
            log.warning("Waiting for the daemon of %s to come back.", self._name)
        if not await self._receipts.until(self._receipts.daemon_online, self._patience):
            raise PenduwatchError(
                f"The daemon of {self._name} is away, so not all crossings were delivered. "
                "Start it, and replay again."
            )

    async def _conclude(self, connection: Connection) -> None:
        receipts = self._receipts
        while receipts.lead and await receipts.progress():
            pass
        passed_on = await receipts.until(
            lambda: receipts.passed_on or not receipts.first_payload, ECHO_SECONDS
        )
        await connection.subscribe(receipts.topics[:1])  # Tells silence from a frozen broker.
        self.check_refusal()
        if not passed_on:
            raise PenduwatchError(self._no_echo)
        if receipts.daemon_known() and not self._expected:
            raise PenduwatchError(
                f"The daemon of {self._name} came after the first crossings. Replay again."
            )
        if not receipts.daemon_online():
            log.warning("The broker took the crossings, but no daemon of %s is online.", self._name)
