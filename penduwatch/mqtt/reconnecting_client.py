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
    Publication,
    VersionError,
    connect,
)
from penduwatch.mqtt.endpoint import Endpoint
from penduwatch.tasks import race

log = logging.getLogger(__name__)

MIN_RETRY_SECONDS = 0.25
MAX_RETRY_SECONDS = 5.0
# A connection that lasts this long resets the backoff.
STEADY_SECONDS = 20
DROPS_THAT_SUGGEST_A_CLASH = 3
MAX_INBOX_MESSAGES = 1000
MAX_INBOX_BYTES = 8_000_000
MAX_PENDING_NOTICES = 256


class Subscriptions(NamedTuple):
    """The topic filters to subscribe to.

    The broker may refuse the `optional` ones. `stale` ones may linger in its session, and are
    unsubscribed.
    """

    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    stale: Sequence[str] = ()


class ReconnectingClient:
    """An MQTT client with a persistent session, which reconnects after any fault.

    `problem` is None while connected and subscribed, and else says why not. `forbidden` are the
    retained topics that the broker will not let us write.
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
        self._endpoint = endpoint
        self._client_id = client_id
        self._state_topic = state_topic
        self._subscriptions = Subscriptions()
        self._connection: Connection | None = None
        self._inbox: list[Delivery] = []
        self._inbox_bytes = 0
        self._retained: dict[str, str] = {}
        self._unsent: dict[str, str] = {}
        self._notices: deque[Publication] = deque(maxlen=MAX_PENDING_NOTICES)
        self._received = asyncio.Event()
        self._to_send = asyncio.Event()
        self._inbox_has_room = asyncio.Event()
        self._inbox_has_room.set()

    def subscribe(self, subscriptions: Subscriptions) -> None:
        """Replaces the subscriptions, now and on each later connection."""
        self._subscriptions = subscriptions
        self._to_send.set()

    def retain(self, topic: str, payload: str) -> None:
        """Queues a retained message, and sends it again on each connection.

        Only a topic's latest payload is sent.
        """
        self._retained[topic] = self._unsent[topic] = payload
        self._to_send.set()

    def stop_retaining(self, topic: str) -> None:
        """Stops sending a retained topic, and leaves it as the broker has it."""
        self._retained.pop(topic, None)
        self._unsent.pop(topic, None)

    def clear_retained(self, topic: str) -> None:
        """Empties a retained topic once: by the next connection, it may be another daemon's."""
        self.stop_retaining(topic)
        self._unsent[topic] = ""
        self._to_send.set()

    def notify(self, topic: str, payload: str) -> None:
        """Queues a message that is not retained. If too many wait, the oldest is dropped."""
        self._notices.append(Publication(topic, payload))
        self._to_send.set()

    async def receive(self) -> list[Delivery]:
        """Waits for messages, and returns all that have arrived, in order. Ack each."""
        await self._received.wait()
        self._received.clear()
        deliveries = self._inbox
        self._inbox = []
        self._inbox_bytes = 0
        self._inbox_has_room.set()
        if self._connection:
            self._connection.set_reading(True)
        return deliveries

    async def run(self) -> None:
        """Connects, and reconnects with exponential backoff. Runs until cancelled."""
        delay, quick_drops = MIN_RETRY_SECONDS, 0
        while True:
            await self._inbox_has_room.wait()
            began = time.monotonic()
            connections_before = self.connections
            try:
                try:
                    # Only MQTT 5 tells a client that the ACL has dropped what it published.
                    await self._session(version_5=not self._endpoint.public)
                except VersionError:
                    await self._session(version_5=False)
            except BrokerError as error:
                self.problem = str(error)
            if time.monotonic() - began > STEADY_SECONDS:
                delay, quick_drops = MIN_RETRY_SECONDS, 0
            has_connected = self.connections > connections_before
            # A restarting broker refuses a while; one that gave our id away takes us straight back.
            quick_drops = quick_drops + 1 if has_connected else 0
            if quick_drops == 1:
                delay = MIN_RETRY_SECONDS
            if quick_drops >= DROPS_THAT_SUGGEST_A_CLASH:
                self.problem = (
                    f"{self._endpoint} keeps dropping this daemon. The client id "
                    f"{self._client_id!r} is probably in use elsewhere: give each daemon its own."
                )
            log.warning("%s Trying again.", self.problem)
            await asyncio.sleep(delay * random.uniform(0.7, 1))
            delay = min(2 * delay, MAX_RETRY_SECONDS)

    async def _session(self, version_5: bool) -> None:
        will = Publication(self._state_topic, "offline", retain=True)
        async with connect(
            self._endpoint,
            self._on_message,
            self._client_id,
            persistent=True,
            will=will,
            version_5=version_5,
        ) as connection:
            self._connection = connection
            connection.on_puback = self._on_puback
            try:
                await race(connection.until_lost(), self._serve(connection))
            except (asyncio.CancelledError, BrokerError):
                await self._publish_offline(connection)
                raise
            finally:
                self._connection = None

    async def _serve(self, connection: Connection) -> None:
        subscribed = await self._subscribe(connection, Subscriptions())
        self.problem = None
        self._on_subscribed()
        self.connections += 1
        log.info("Connected to %s as %s.", self._endpoint, self._client_id)
        self.retain(self._state_topic, "online")
        self._unsent = self._retained | self._unsent
        self._to_send.set()
        while await self._to_send.wait():
            await connection.publish_all(self._next_to_send())
            while subscribed is not self._subscriptions:
                subscribed = await self._subscribe(connection, subscribed)

    async def _subscribe(self, connection: Connection, before: Subscriptions) -> Subscriptions:
        subscriptions = self._subscriptions
        existing = {*before.optional, *before.required}
        for topic in sorted({*subscriptions.stale} - {*before.stale}):
            connection.unsubscribe(topic)
        new = [
            topic
            for topic in (*subscriptions.optional, *subscriptions.required)
            if topic not in existing
        ]
        refused = await connection.subscribe(new) if new else []
        if required := [topic for topic in refused if topic not in subscriptions.optional]:
            raise BrokerError(
                f"{self._endpoint} refused the subscription to {', '.join(required[:3])}. "
                "Let this user read it in the broker's ACL."
            )
        return subscriptions

    def _next_to_send(self) -> list[Publication]:
        max_of_each = MAX_IN_FLIGHT // 2
        batch = [self._notices.popleft() for _ in range(min(max_of_each, len(self._notices)))]
        for topic in list(islice(self._unsent, max_of_each)):
            batch.append(Publication(topic, self._unsent.pop(topic), retain=True))
        if not (self._notices or self._unsent):
            self._to_send.clear()
        return batch

    async def _publish_offline(self, connection: Connection) -> None:
        """Publishes what is unsent and then our state, since a clean disconnect sends no will."""
        last = self._unsent | {self._state_topic: "offline"}
        messages = [Publication(topic, payload, retain=True) for topic, payload in last.items()]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(1):
                await asyncio.gather(connection.publish_all(messages), return_exceptions=True)

    def _on_puback(self, topic: str, accepted: bool) -> None:
        if accepted:
            self.forbidden.discard(topic)
        elif topic not in self.forbidden:
            advice = "Let this user write it in the broker's ACL."
            log.warning(
                "%s refused what we published to %s. %s", self._endpoint, quoted(topic, 99), advice
            )
            if topic in self._retained:
                self.forbidden.add(topic)

    def _on_message(self, delivery: Delivery) -> None:
        if len(delivery.payload) > MAX_MESSAGE_BYTES:  # Keep only enough to refuse it.
            delivery = delivery._replace(payload=delivery.payload[: MAX_MESSAGE_BYTES + 1])
        self._inbox.append(delivery)
        self._inbox_bytes += len(delivery.payload)
        self._received.set()
        if len(self._inbox) >= MAX_INBOX_MESSAGES or self._inbox_bytes >= MAX_INBOX_BYTES:
            self._inbox_has_room.clear()
            if self._connection:
                self._connection.set_reading(False)
