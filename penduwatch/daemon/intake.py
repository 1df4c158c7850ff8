"""Judges each delivery and commits what is new. It runs in the writer's thread."""

import json
import logging
from collections.abc import Sequence
from typing import Literal, NamedTuple

from penduwatch.daemon.config import Pendulum
from penduwatch.daemon.journal import Journal
from penduwatch.daemon.messages import decode
from penduwatch.daemon.mqtt import Delivery
from penduwatch.daemon.store import digest
from penduwatch.daemon.topics import Topics
from penduwatch.errors import InputError, quoted

log = logging.getLogger(__name__)

Outcome = Literal["accepted", "duplicate", "rejected", "ignored"]


class Receipt(NamedTuple):
    name: str
    outcome: Outcome
    reason: str = ""
    crossing_arrival: float | None = None


class Intake:
    def __init__(
        self, journal: Journal, topics: Topics, pendulums: Sequence[Pendulum], client_id: str
    ) -> None:
        self._journal, self._topics, self._client_id = journal, topics, client_id
        self._pendulums = {pendulum.name: pendulum for pendulum in pendulums}
        self._ids: dict[str, int] = dict(journal.query("SELECT name, id FROM pendulums"))
        with journal.transaction():
            # Remembered, because after a restart queued messages come before these lists do.
            self._peers: dict[str, list[str]] = journal.recall("peers", {})

    def commit(self, deliveries: Sequence[Delivery]) -> list[Receipt]:
        """One transaction for all. After a StorageError, the same call can be made again."""
        with self._journal.transaction():
            return [receipt for delivery in deliveries if (receipt := self._judge(delivery))]

    def _judge(self, delivery: Delivery) -> Receipt | None:
        route = self._topics.route(delivery.topic)
        if route is None:
            return None
        name, kind = route
        if kind == "pendulums":
            self._note_peer(name, delivery.payload)
            return None
        try:
            if name in self._pendulums:
                return self._store(self._pendulums[name], kind, delivery)
            if any(name in names for names in self._peers.values()):
                return None
            raise InputError(
                f"Unknown pendulum {quoted(name)}. Check the topic, or the daemon's settings."
            )
        except InputError as error:
            return Receipt(name, "rejected", str(error))
        except (ArithmeticError, LookupError, TypeError, ValueError, RecursionError) as error:
            # Left unacked, it would come back and end the daemon at every start.
            return Receipt(name, "rejected", f"Unexpected {quoted(error, 200)}. Please report it.")

    def _store(self, pendulum: Pendulum, kind: str, delivery: Delivery) -> Receipt:
        name, journal = pendulum.name, self._journal
        message = decode(delivery, kind, pendulum.source)
        if not message:
            return Receipt(name, "ignored")
        key = self._ids[name]
        packet = digest(f"{delivery.packet_id} {delivery.topic} ".encode() + delivery.payload)
        if delivery.redelivered and journal.has_delivery(key, packet):
            return Receipt(name, "duplicate")
        if isinstance(message, list):
            if delivery.retained and journal.has_retained(key, message):
                return Receipt(name, "duplicate")
            unit = pendulum.settings.time_unit or "s"
            message = [item for item in message if journal.is_first_sight(key, item, unit)]
            if not message:
                return Receipt(name, "duplicate")
        journal.append(key, delivery.arrival, packet, message)
        return Receipt(name, "accepted", "", delivery.arrival if kind == "crossing" else None)

    def _note_peer(self, client_id: str, payload: bytes) -> None:
        if client_id == self._client_id:
            return
        try:
            names = [name for name in json.loads(payload) if isinstance(name, str)]
        except (ValueError, TypeError, RecursionError):
            names = []
        self._peers[client_id] = names
        self._peers = {peer: names for peer, names in self._peers.items() if names}
        self._journal.remember("peers", self._peers)
        if shared := sorted(self._pendulums.keys() & names):
            log.warning(
                "The daemon %s also lists %s. If both run, their summaries overwrite each other.",
                quoted(client_id),
                ", ".join(shared),
            )
