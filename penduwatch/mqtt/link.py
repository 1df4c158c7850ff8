"""Keeps the daemon connected: subscribes, publishes, and comes back after any fault."""

import asyncio
import contextlib
import logging
import random
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from penduwatch.errors import quoted
from penduwatch.mqtt.connection import (
    MAX_IN_FLIGHT,
    MAX_MESSAGE_BYTES,
    BrokerError,
    Connection,
    Delivery,
    VersionError,
    connect,
)
from penduwatch.mqtt.endpoint import Endpoint
from penduwatch.tasks import race

log = logging.getLogger(__name__)

FIRST_RETRY, LAST_RETRY = 0.25, 5.0
STEADY_SECONDS = 20
DROPS_THAT_SUGGEST_A_CLASH = 3
INBOX_MESSAGES, INBOX_BYTES = 1000, 8_000_000
PENDING_NOTICES = 256


class Filters(NamedTuple):
    """The broker may refuse the `optional` ones. `stale` ones may linger in its session."""

    needed: Sequence[str] = ()
    optional: Sequence[str] = ()
    stale: Sequence[str] = ()


class Link:
    """`problem` is None while connected and subscribed, and else says why not.

    `forbidden` are the retained topics that the broker will not let us write.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        client_id: str,
        state_topic: str,
        on_subscribed: Callable[[], None] = lambda: None,
    ) -> None:
        self.problem: str | None = f"Not yet connected to {endpoint}."
        self.connections = 0
        self.forbidden: set[str] = set()
        self._on_subscribed = on_subscribed
        self._endpoint, self._client_id, self._state_topic = endpoint, client_id, state_topic
        self._filters = Filters()
        self._connection: Connection | None = None
        self._inbox: list[Delivery] = []
        self._inbox_bytes = 0
        self._retained: dict[str, str] = {}
        self._unsent: dict[str, str] = {}
        self._notices: deque[tuple[str, str]] = deque(maxlen=PENDING_NOTICES)
        self._received, self._room, self._to_send = (asyncio.Event() for _ in range(3))
        self._room.set()

    def subscribe(self, filters: Filters) -> None:
        """In place of those before, now and on each later connection."""
        self._filters = filters
        self._to_send.set()

    def retain(self, topic: str, payload: str) -> None:
        """Only a topic's latest payload is sent, and it is sent again on each connection."""
        self._retained[topic] = self._unsent[topic] = payload
        self._to_send.set()

    def forget(self, topic: str) -> None:
        """Leaves a retained topic as the broker has it."""
        self._retained.pop(topic, None)
        self._unsent.pop(topic, None)

    def erase(self, topic: str) -> None:
        """Empties a retained topic once: by the next connection, it may be another daemon's."""
        self.forget(topic)
        self._unsent[topic] = ""
        self._to_send.set()

    def notify(self, topic: str, payload: str) -> None:
        self._notices.append((topic, payload))
        self._to_send.set()

    async def receive(self) -> list[Delivery]:
        """All that has arrived, in order. The caller must ack each."""
        await self._received.wait()
        self._received.clear()
        deliveries, self._inbox, self._inbox_bytes = self._inbox, [], 0
        self._room.set()
        if self._connection:
            self._connection.set_reading(True)
        return deliveries

    async def run(self) -> None:
        delay, quick_drops = FIRST_RETRY, 0
        while True:
            await self._room.wait()
            began, connections = time.monotonic(), self.connections
            try:
                try:
                    # Only MQTT 5 tells a client that the ACL has dropped what it published.
                    await self._session(version_5=not self._endpoint.stands_for)
                except VersionError:
                    await self._session(version_5=False)
            except BrokerError as error:
                self.problem = str(error)
            if time.monotonic() - began > STEADY_SECONDS:
                delay, quick_drops = FIRST_RETRY, 0
            # A restarting broker refuses a while; one that gave our id away takes us straight back.
            quick_drops = quick_drops + 1 if self.connections > connections else 0
            if self.connections > connections and quick_drops == 1:
                delay = FIRST_RETRY
            if quick_drops >= DROPS_THAT_SUGGEST_A_CLASH:
                self.problem = (
                    f"{self._endpoint} keeps dropping this daemon. The client id "
                    f"{self._client_id!r} is probably in use elsewhere: give each daemon its own."
                )
            log.warning("%s Trying again.", self.problem)
            await asyncio.sleep(delay * random.uniform(0.7, 1))
            delay = min(2 * delay, LAST_RETRY)

    async def _session(self, version_5: bool) -> None:
        will = self._state_topic, "offline"
        async with connect(
            self._endpoint, self._deliver, self._client_id, True, will, version_5
        ) as connection:
            self._connection, connection.on_verdict = connection, self._note_verdict
            try:
                await race(connection.until_lost(), self._serve(connection))
            except (asyncio.CancelledError, BrokerError):
                await self._say_goodbye(connection)
                raise
            finally:
                self._connection = None

    async def _serve(self, connection: Connection) -> None:
        subscribed = await self._subscribe(connection, Filters())
        self._on_subscribed()
        self.problem = None
        self.connections += 1
        log.info("Connected to %s as %s.", self._endpoint, self._client_id)
        self.retain(self._state_topic, "online")
        self._unsent = self._retained | self._unsent
        self._to_send.set()
        while await self._to_send.wait():
            await connection.publish_all(self._next_to_send())
            while subscribed is not self._filters:
                subscribed = await self._subscribe(connection, subscribed)

    async def _subscribe(self, connection: Connection, before: Filters) -> Filters:
        filters, had = self._filters, {*before.optional, *before.needed}
        for topic in sorted({*filters.stale} - {*before.stale}):
            connection.unsubscribe(topic)
        new = [topic for topic in (*filters.optional, *filters.needed) if topic not in had]
        refused = await connection.subscribe(new) if new else []
        if needed := [topic for topic in refused if topic not in filters.optional]:
            raise BrokerError(
                f"{self._endpoint} refused the subscription to {', '.join(needed[:3])}. "
                "Let this user read it in the broker's ACL."
            )
        return filters

    def _next_to_send(self) -> list[tuple[str, str, bool]]:
        share = MAX_IN_FLIGHT // 2
        batch = [(*self._notices.popleft(), False) for _ in range(min(share, len(self._notices)))]
        for topic in [*islice(self._unsent, share)]:
            batch.append((topic, self._unsent.pop(topic), True))
        if not (self._notices or self._unsent):
            self._to_send.clear()
        return batch

    async def _say_goodbye(self, connection: Connection) -> None:
        """A clean disconnect sends no last will, so the state is published here."""
        last = self._unsent | {self._state_topic: "offline"}
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(1):
                sending = connection.publish_all([(*item, True) for item in last.items()])
                await asyncio.gather(sending, return_exceptions=True)

    def _note_verdict(self, topic: str, taken: bool) -> None:
        if taken:
            self.forbidden.discard(topic)
        elif topic not in self.forbidden:
            cure = "Let this user write it in the broker's ACL."
            log.warning(
                "%s refused what we published to %s. %s", self._endpoint, quoted(topic, 99), cure
            )
            if topic in self._retained:
                self.forbidden.add(topic)

    def _deliver(self, delivery: Delivery) -> None:
        if len(delivery.payload) > MAX_MESSAGE_BYTES:  # Keep only enough to refuse it.
            delivery = delivery._replace(payload=delivery.payload[: MAX_MESSAGE_BYTES + 1])
        self._inbox.append(delivery)
        self._inbox_bytes += len(delivery.payload)
        self._received.set()
        if len(self._inbox) >= INBOX_MESSAGES or self._inbox_bytes >= INBOX_BYTES:
            self._room.clear()
            if self._connection:
                self._connection.set_reading(False)
