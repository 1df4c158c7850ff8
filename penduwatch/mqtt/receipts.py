"""Listens during a replay, to learn whether the broker and the daemon took the crossings."""

import asyncio
import contextlib
import json
from collections.abc import Callable

from penduwatch.mqtt.connection import Delivery
from penduwatch.mqtt.topics import Topics

DAEMON_SILENCE = 1.0


class ReplayReceipts:
    """A broker confirms even the messages that it drops or forgets."""

    def __init__(self, topics: Topics, name: str) -> None:
        self._name = name
        self._kinds = {topics.of(name, k): k for k in ("crossing", "posterior", "rejected")}
        self.topics = [*self._kinds, *(topics.of_daemon("+", k) for k in ("state", "pendulums"))]
        self.lead = 0  # Crossings sent that no summary has counted.
        self.counted = False
        self.repeats = self._repeats_seen = 0  # Those since our first message, and all.
        self.refusal: str | None = None
        self.received: int | None = None
        self._heard = asyncio.Event()
        self.begin_connection()

    def begin_connection(self) -> None:
        self.first_payload: bytes | None = None
        self.passed_on = self.live = self._summarised = False
        self._owners: set[str] = set()
        self._online: set[str] = set()

    def daemon_known(self) -> bool:
        return self._summarised or bool(self._owners)

    def daemon_online(self) -> bool:
        # An ACL may hide the daemons' own topics.
        return bool(self._owners & self._online) if self._owners else self._summarised

    async def until(self, condition: Callable[[], bool], seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    self._heard.clear()
                    await self._heard.wait()
        return condition()

    async def progress(self) -> bool:
        lead, repeats = self.lead, self.repeats
        return await self.until(lambda: self.lead < lead or self.repeats > repeats, DAEMON_SILENCE)

    def hear(self, delivery: Delivery) -> None:
        delivery.ack()
        self._heard.set()
        daemon, _, last_level = delivery.topic.rpartition("/")
        with contextlib.suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
            match self._kinds.get(delivery.topic, last_level):
                case "crossing":
                    self.passed_on |= delivery.payload == self.first_payload
                case "rejected" if "held" not in json.loads(delivery.payload):
                    self.refusal = str(json.loads(delivery.payload)["reason"])
                case "state" if delivery.payload == b"online":
                    self._online.add(daemon)
                case "state":
                    self._online.discard(daemon)
                case "pendulums" if self._name in json.loads(delivery.payload):
                    self._owners.add(daemon)
                case "posterior":
                    summary = json.loads(delivery.payload)
                    self._count(int(summary["received"]), int(summary.get("repeats", 0)))
                    self.live |= not delivery.retained

    def _count(self, received: int, repeats: int) -> None:
        if self.received is not None and self.first_payload:
            self.repeats += max(0, repeats - self._repeats_seen)
        self._repeats_seen = repeats
        if self.received is not None and received > self.received and self.lead:
            self.lead = max(0, self.lead - (received - self.received))
            self.counted = self.passed_on = True
        self.received, self._summarised = received, True
