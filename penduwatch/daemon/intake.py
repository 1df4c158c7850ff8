"""Decodes each delivery and commits what is new. It runs in the writer's thread."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

from penduwatch.daemon.config import Pendulum
from penduwatch.daemon.payloads import decode
from penduwatch.errors import InputError, quoted
from penduwatch.mqtt.connection import Delivery
from penduwatch.mqtt.topics import Topics
from penduwatch.pendulum.runs.corrections import Correction
from penduwatch.store.bodies import Message, NewRun
from penduwatch.store.database import LatestCommand, digest
from penduwatch.store.deduplicator import Deduplicator
from penduwatch.store.journal import Journal

log = logging.getLogger(__name__)

# Each one is looked at for every run, in every recomputation.
MAX_CORRECTIONS = 2000

Outcome = Literal["accepted", "duplicate", "rejected", "ignored"]


class IngestResult(NamedTuple):
    """What became of one message for the pendulum `name`.

    `held` marks a refusal of what another daemon may yet get from the broker.
    """

    name: str
    outcome: Outcome
    reason: str = ""
    crossing_arrival: float | None = None
    held: bool = False
    command: LatestCommand | None = None


class Intake:
    """Decodes deliveries, drops the repeats, and appends the rest to the journal.

    It also tracks the other daemons on the broker. Call `configure` before `commit`.
    `may_have_run` tells, from any thread, whether a pendulum's table of runs may hold an id.
    """

    def __init__(
        self, journal: Journal, client_id: str, may_have_run: Callable[[str, str], bool]
    ) -> None:
        self._journal = journal
        self._may_have_run = may_have_run
        self._client_id = client_id
        self._offline: set[str] = set()
        with journal.transaction():
            # Stored, because after a restart queued messages come before these lists do.
            self._peers: dict[str, list[str]] = journal.get_meta("peers", {})

    def configure(self, topics: Topics, pendulums: Mapping[str, Pendulum]) -> None:
        """Sets the topics and pendulums to accept. The journal must have them registered."""
        self._topics = topics
        self._pendulums = pendulums
        self._ids: dict[str, int] = dict(self._journal.query("SELECT name, id FROM pendulums"))

    def commit(self, deliveries: Sequence[Delivery]) -> list[IngestResult]:
        """Stores the deliveries in one transaction, and returns what became of them.

        Messages from or for another daemon that is online have no result. After a StorageError, the
        same call can be made again.
        """
        with self._journal.transaction():
            results = [self._ingest(delivery) for delivery in deliveries]
        return [result for result in results if result]

    def served_elsewhere(self) -> set[str]:
        """Returns the pendulums of other daemons that are online. Any thread may ask."""
        online = (names for peer, names in self._peers.items() if peer not in self._offline)
        return set().union(*online)

    def _ingest(self, delivery: Delivery) -> IngestResult | None:
        route = self._topics.route(delivery.topic)
        if route is None:
            return None
        name, kind = route
        if kind == "pendulums":
            self._note_peer(name, delivery.payload)
        elif kind == "state":
            if delivery.payload == b"offline":
                self._offline.add(name)
            else:
                self._offline.discard(name)
        elif name in self._pendulums:
            deduplicator = Deduplicator(self._journal, self._ids[name])
            result = self._store(self._pendulums[name], kind, delivery, deduplicator)
            deduplicator.save()
            return result
        else:
            return self._reject_unknown(name)
        return None

    def _store(
        self, pendulum: Pendulum, kind: str, delivery: Delivery, deduplicator: Deduplicator
    ) -> IngestResult:
        name = pendulum.name
        packet = digest(f"{delivery.packet_id} {delivery.topic} ".encode() + delivery.payload)
        content = digest(f"retained {delivery.topic} ".encode() + delivery.payload)
        # What the broker itself sends again was never a second message, and is not counted.
        if delivery.redelivered and deduplicator.has_delivery(packet):
            return IngestResult(name, "duplicate")
        if delivery.retained and deduplicator.was_dropped(content):
            return IngestResult(name, "duplicate")
        message, reason = _decoded(delivery, kind, pendulum)
        if isinstance(message, Correction):
            reason = self._fault_of(message, pendulum, deduplicator)
        if reason:
            deduplicator.note_rejected(reason)
            result = IngestResult(name, "rejected", reason)
        elif not message:
            deduplicator.drops.ignored += 1
            result = IngestResult(name, "ignored")
        else:
            if isinstance(message, NewRun):
                deduplicator.new_run()
            elif isinstance(message, list):
                if delivery.retained and deduplicator.has_retained(message):
                    return IngestResult(name, "duplicate")
                unit = pendulum.settings.time_unit
                fresh = [c for c in message if not deduplicator.is_repeat(c, unit)]
                deduplicator.drops.repeats += len(message) - len(fresh)
                message = fresh
            if message:
                command = self._journal.append(self._ids[name], delivery.arrival, packet, message)
                if kind == "crossing":
                    return IngestResult(name, "accepted", crossing_arrival=delivery.arrival)
                return IngestResult(name, "accepted", command=command)
            result = IngestResult(name, "duplicate")
        deduplicator.note_dropped(packet, content)
        return result

    def _fault_of(
        self, correction: Correction, pendulum: Pendulum, deduplicator: Deduplicator
    ) -> str:
        """Returns the reason to refuse a correction, or ""."""
        name, run = pendulum.name, correction.run
        if not (deduplicator.has_run(run) or self._may_have_run(name, run)):
            return f"There is no run {quoted(run)}. /api/pendulums/{name}/runs lists their ids."
        if correction.dropped is None and pendulum.settings.model == "angle":
            return "The angle model has one length and one angle. Change its settings instead."
        if deduplicator.count_corrections() >= MAX_CORRECTIONS:
            return f"A pendulum takes {MAX_CORRECTIONS:,} corrections between two resets."
        return ""

    def _reject_unknown(self, name: str) -> IngestResult | None:
        owners = [peer for peer, names in self._peers.items() if name in names]
        if not owners:
            advice = "Check the topic, or the daemon's settings."
            return IngestResult(name, "rejected", f"Unknown pendulum {quoted(name)}. {advice}")
        if not self._offline.issuperset(owners):
            return None
        reason = (
            f"{quoted(name)} belongs to the daemon {quoted(owners[0])}, which is offline. The "
            "broker may keep its messages for a while. Start it, or add the pendulum here."
        )
        return IngestResult(name, "rejected", reason, held=True)

    def _note_peer(self, client_id: str, payload: bytes) -> None:
        if client_id == self._client_id:
            return
        try:
            names = [name for name in json.loads(payload) if isinstance(name, str)]
        except (ValueError, TypeError, RecursionError):
            names = []
        peers = self._peers | {client_id: names}
        self._peers = {peer: names for peer, names in peers.items() if names}
        self._journal.set_meta("peers", self._peers)
        if shared := sorted(self._pendulums.keys() & names):
            log.warning(
                "The daemon %s also lists %s. If both run, their summaries overwrite each other.",
                quoted(client_id),
                ", ".join(shared),
            )


def _decoded(delivery: Delivery, kind: str, pendulum: Pendulum) -> tuple[Message, str]:
    """Returns the message and "", or else an empty message and the reason to refuse it."""
    try:
        return decode(delivery, kind, pendulum.source), ""
    except InputError as error:
        return [], str(error)
    except (ArithmeticError, LookupError, TypeError, ValueError, RecursionError) as error:
        # Left unacked, it would come back and end the daemon at every start.
        return [], f"Unexpected {quoted(error, 200)}. Please report it."
