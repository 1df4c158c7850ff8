"""Listens during a replay, to learn whether the broker and the daemon took the crossings."""

import asyncio
import contextlib
import json
from collections.abc import Callable

from penduwatch.mqtt.connection import Delivery
from penduwatch.mqtt.topics import Topics

DAEMON_TIMEOUT_SECONDS = 1.0


class ReplayMonitor:
    """Follows a pendulum's topics, to tell how many of the crossings sent have been counted.

    The broker's acks cannot tell: it confirms even the messages that it drops or forgets.
    """

    def __init__(self, topics: Topics, name: str) -> None:
        self._name = name
        self._kinds = {
            topics.of(name, kind): kind for kind in ("crossing", "posterior", "rejected")
        }
        daemon_topics = [topics.of_daemon("+", "state"), topics.of_daemon("+", "pendulums")]
        self.topics = [*self._kinds, *daemon_topics]
        self.uncounted = 0  # Crossings sent that no summary has counted.
        self.counted = False  # Whether a summary has counted any of ours.
        self.repeats = 0  # Those since our first message.
        self._total_repeats = 0
        self.refusal: str | None = None
        self.received: int | None = None
        self._message_arrived = asyncio.Event()
        self.begin_connection()

    def begin_connection(self) -> None:
        """Forgets what was learnt of the broker and the daemons on the last connection."""
        self.first_payload: bytes | None = None
        self.forwarded = False  # Whether the broker is seen to forward our crossings.
        self.has_fresh_summary = False  # As against a retained one.
        self._has_summary = False
        self._owners: set[str] = set()
        self._online: set[str] = set()

    def daemon_known(self) -> bool:
        """Returns whether there is any sign of a daemon for this pendulum, online or not."""
        return self._has_summary or bool(self._owners)

    def daemon_online(self) -> bool:
        """Returns whether a daemon that serves this pendulum is online."""
        # An ACL may hide the daemons' own topics.
        return bool(self._owners & self._online) if self._owners else self._has_summary

    async def until(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Waits up to `seconds` for a message to make `condition` true. Returns whether it is."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    self._message_arrived.clear()
                    await self._message_arrived.wait()
        return condition()

    async def wait_for_progress(self) -> bool:
        """Waits briefly for the daemon to count a crossing or a repeat. Returns whether it did."""
        uncounted, repeats = self.uncounted, self.repeats
        return await self.until(
            lambda: self.uncounted < uncounted or self.repeats > repeats, DAEMON_TIMEOUT_SECONDS
        )

    def on_message(self, delivery: Delivery) -> None:
        """Acks a message on one of `topics`, and notes what it shows. Ignores a malformed one."""
        delivery.ack()
        self._message_arrived.set()
        daemon, _, last_level = delivery.topic.rpartition("/")
        with contextlib.suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
            match self._kinds.get(delivery.topic, last_level):
                case "crossing":
                    self.forwarded |= delivery.payload == self.first_payload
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
                    self.has_fresh_summary |= not delivery.retained

    def _count(self, received: int, repeats: int) -> None:
        if self.received is not None and self.first_payload:
            self.repeats += max(0, repeats - self._total_repeats)
        self._total_repeats = repeats
        if self.received is not None and received > self.received and self.uncounted:
            self.uncounted = max(0, self.uncounted - (received - self.received))
            self.counted = self.forwarded = True
        self.received = received
        self._has_summary = True
