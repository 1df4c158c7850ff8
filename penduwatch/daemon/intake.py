"""Judges each delivery and commits what is new. It runs in the writer's thread."""

import json
import logging
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from penduwatch.daemon.config import Pendulum
from penduwatch.daemon.payloads import decode
from penduwatch.errors import InputError, quoted
from penduwatch.mqtt.connection import Delivery
from penduwatch.mqtt.topics import Topics
from penduwatch.store.bodies import Message, NewRun
from penduwatch.store.database import LatestCommand, digest
from penduwatch.store.journal import Journal
from penduwatch.store.ledger import Ledger

log = logging.getLogger(__name__)

Outcome = Literal["accepted", "duplicate", "rejected", "ignored"]


class Receipt(NamedTuple):
    """`held` marks a refusal of what another daemon may yet get from the broker."""

    name: str
    outcome: Outcome
    reason: str = ""
    crossing_arrival: float | None = None
    held: bool = False
    command: LatestCommand | None = None


class Intake:
    """Call `serve` before anything else."""

    def __init__(self, journal: Journal, client_id: str) -> None:
        self._journal, self._client_id = journal, client_id
        self._offline: set[str] = set()
        with journal.transaction():
            # Remembered, because after a restart queued messages come before these lists do.
            self._peers: dict[str, list[str]] = journal.recall("peers", {})

    def serve(self, topics: Topics, pendulums: Mapping[str, Pendulum]) -> None:
        self._topics, self._pendulums = topics, pendulums
        self._ids: dict[str, int] = dict(self._journal.query("SELECT name, id FROM pendulums"))

    def commit(self, deliveries: Sequence[Delivery]) -> list[Receipt]:
        """One transaction for all. After a StorageError, the same call can be made again."""
        with self._journal.transaction():
            return [receipt for delivery in deliveries if (receipt := self._judge(delivery))]

    def served_elsewhere(self) -> set[str]:
        """The pendulums of other daemons that are online. Any thread may ask."""
        online = (names for peer, names in self._peers.items() if peer not in self._offline)
        return set().union(*online)

    def _judge(self, delivery: Delivery) -> Receipt | None:
        route = self._topics.route(delivery.topic)
        if route is None:
            return None
        name, kind = route
        if kind == "pendulums":
            self._note_peer(name, delivery.payload)
        elif kind == "state":
            (self._offline.add if delivery.payload == b"offline" else self._offline.discard)(name)
        elif name in self._pendulums:
            ledger = Ledger(self._journal, self._ids[name])
            receipt = self._store(self._pendulums[name], kind, delivery, ledger)
            ledger.save()
            return receipt
        else:
            return self._turn_away(name)
        return None

    def _store(self, pendulum: Pendulum, kind: str, delivery: Delivery, ledger: Ledger) -> Receipt:
        name = pendulum.name
        packet, content = (
            digest(f"{number} {delivery.topic} ".encode() + delivery.payload)
            for number in (delivery.packet_id, "retained")
        )
        # What the broker itself sends again was never a second message, and is not tallied.
        if delivery.redelivered and ledger.has_delivery(packet):
            return Receipt(name, "duplicate")
        if delivery.retained and ledger.was_dropped(content):
            return Receipt(name, "duplicate")
        message, reason = _decoded(delivery, kind, pendulum)
        if reason:
            ledger.refuse(reason)
            receipt = Receipt(name, "rejected", reason)
        elif not message:
            ledger.drops.ignored += 1
            receipt = Receipt(name, "ignored")
        else:
            if isinstance(message, NewRun):
                ledger.new_run()
            elif isinstance(message, list):
                if delivery.retained and ledger.has_retained(message):
                    return Receipt(name, "duplicate")
                fresh = [c for c in message if not ledger.is_repeat(c, pendulum.settings.time_unit)]
                ledger.drops.repeats += len(message) - len(fresh)
                message = fresh
            if message:
                command = self._journal.append(self._ids[name], delivery.arrival, packet, message)
                if kind == "crossing":
                    return Receipt(name, "accepted", crossing_arrival=delivery.arrival)
                return Receipt(name, "accepted", command=command)
            receipt = Receipt(name, "duplicate")
        ledger.note_dropped(packet, content)
        return receipt

    def _turn_away(self, name: str) -> Receipt | None:
        owners = [peer for peer, names in self._peers.items() if name in names]
        if not owners:
            cure = "Check the topic, or the daemon's settings."
            return Receipt(name, "rejected", f"Unknown pendulum {quoted(name)}. {cure}")
        if not self._offline.issuperset(owners):
            return None
        reason = (
            f"{quoted(name)} belongs to the daemon {quoted(owners[0])}, which is offline. The "
            "broker may keep its messages for a while. Start it, or add the pendulum here."
        )
        return Receipt(name, "rejected", reason, held=True)

    def _note_peer(self, client_id: str, payload: bytes) -> None:
        if client_id == self._client_id:
            return
        try:
            names = [name for name in json.loads(payload) if isinstance(name, str)]
        except (ValueError, TypeError, RecursionError):
            names = []
        peers = self._peers | {client_id: names}
        self._peers = {peer: names for peer, names in peers.items() if names}
        self._journal.remember("peers", self._peers)
        if shared := sorted(self._pendulums.keys() & names):
            log.warning(
                "The daemon %s also lists %s. If both run, their summaries overwrite each other.",
                quoted(client_id),
                ", ".join(shared),
            )


def _decoded(delivery: Delivery, kind: str, pendulum: Pendulum) -> tuple[Message, str]:
    """The message, or else the reason to refuse it."""
    try:
        return decode(delivery, kind, pendulum.source), ""
    except InputError as error:
        return [], str(error)
    except (ArithmeticError, LookupError, TypeError, ValueError, RecursionError) as error:
        # Left unacked, it would come back and end the daemon at every start.
        return [], f"Unexpected {quoted(error, 200)}. Please report it."
