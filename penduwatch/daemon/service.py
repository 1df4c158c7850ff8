"""Joins the parts into the daemon, and takes them down in order."""

import asyncio
import contextlib
import json
import logging
import time
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from penduwatch.daemon.config import DaemonSettings, Pendulum
from penduwatch.daemon.disk import DiskWatch
from penduwatch.daemon.home_assistant import Devices, HomeAssistant, record_devices
from penduwatch.daemon.intake import Intake, Receipt
from penduwatch.daemon.metrics import Metrics
from penduwatch.daemon.roster import Roster
from penduwatch.daemon.update_pool import UpdatePool
from penduwatch.daemon.worker import Worker
from penduwatch.daemon.worker_set import WorkerSet
from penduwatch.errors import quoted
from penduwatch.mqtt.connection import Delivery
from penduwatch.mqtt.discovery import STATUS_TOPIC
from penduwatch.mqtt.embedded import EmbeddedBroker
from penduwatch.mqtt.endpoint import Endpoint, resolve
from penduwatch.mqtt.link import Filters, Link
from penduwatch.mqtt.topics import EVERYTHING, Topics
from penduwatch.store.database import Checkpoint, StorageError
from penduwatch.store.journal import Journal
from penduwatch.tasks import Signal, race, stop

log = logging.getLogger(__name__)

STORAGE_RETRY_SECONDS = 1.0
STOP_PATIENCE_SECONDS, DRAIN_SECONDS = 3, 20
MAX_TOPIC_BYTES = 1000
# With many pendulums, a short pause lets messages share a commit and a turn of each thread.
# A stock Mosquitto sends 20 unacked messages at most, so there is no use in waiting for more.
MANY_PENDULUMS, GATHER_SECONDS, FULL_BATCH = 50, 0.015, 20

Result = TypeVar("Result")


class Service:
    """Made by `running`. `changed` is sent for each new summary, and each change of the roster."""

    def __init__(
        self,
        settings: DaemonSettings,
        roster: Roster,
        endpoint: Endpoint,
        journal: Journal,
        broker: EmbeddedBroker | None,
    ) -> None:
        self.settings, self.endpoint, self.url = settings, endpoint, ""
        self.changed = Signal()
        self._journal, self._broker = journal, broker
        self._storage_problem: str | None = None
        self._writer = ThreadPoolExecutor(1, "writer")
        self._changing, self._drained = asyncio.Lock(), asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self._closed = False

        with journal.transaction():
            self._client_id = client_id = settings.client_id or journal.default_client_id()
            roster = roster.with_stored(journal.recall("roster", {}))
        topics = _topics(settings, roster)
        self._stopping_topic = topics.of_daemon(client_id, "stopping")
        state_topic = topics.of_daemon(client_id, "state")
        if broker:
            self.link = Link(broker.private, client_id, state_topic, broker.open_door)
        else:
            self.link = Link(endpoint, client_id, state_topic)
        self._intake = Intake(journal, client_id)
        self._pool, self._worker_set = UpdatePool(), WorkerSet(self._new_worker)
        self.workers = self._worker_set.by_name
        self._disk = DiskWatch(journal.directory, self._worker_set.refresh)
        self._home_assistant = HomeAssistant(
            self.link, settings.base, client_id, self._intake.served_elsewhere
        )
        self.metrics = Metrics(
            self.workers, self.link, self._disk, lambda: not self._storage_problems()
        )
        self.pendulums: Mapping[str, Pendulum] = {}
        self._adopt(settings, roster, topics, *self._store(settings, roster, topics, ()))

    async def change(
        self,
        how: Callable[[Roster], Roster],
        archive: Collection[str] = (),
        settings: DaemonSettings | None = None,
    ) -> None:
        """On the disk and at work when it returns. After an error, nothing has changed."""
        async with self._changing:
            settings, roster = settings or self.settings, how(self.roster)
            topics = _topics(settings, roster)
            stored = await self._write(self._store, settings, roster, topics, archive)
            self._adopt(settings, roster, topics, *stored)

    async def post(self, name: str, kind: str, payload: bytes) -> Receipt | None:
        """Takes a message as if it had come on the pendulum's topic. Raises StorageError."""
        delivery = Delivery(self._topics.of(name, kind), payload, time.time())
        for receipt in await self._write(self._intake.commit, [delivery]):
            self._act_on(receipt)
            return receipt
        return None

    def problems(self) -> list[str]:
        found = [self.link.problem, self._broker.problem if self._broker else None]
        if muted := sorted(topic for topic in self.link.forbidden if topic.endswith("/posterior")):
            found.append(
                f"{self.endpoint} refuses what we publish to {', '.join(muted[:3])}. "
                "Let this user write it in the broker's ACL."
            )
        return [*filter(None, found), *self._storage_problems()]

    async def until_failed(self) -> None:
        """No part ends by itself, so this only returns by raising what broke one."""
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    @contextlib.asynccontextmanager
    async def _working(self) -> AsyncIterator[None]:
        broker = self._broker
        link = asyncio.create_task(self.link.run())
        intake = asyncio.create_task(
            race(self._take_in(), self._disk.run(), *([broker.keep_alive()] if broker else []))
        )
        self._tasks = [link, intake]
        self._worker_set.start()
        try:
            yield
        finally:
            if broker and not self.problems() and not intake.done():
                await self._drain(broker)
            await stop(intake)
            finished = await self._worker_set.stop(STOP_PATIENCE_SECONDS)
            self._closed = True
            await stop(link)
            self._pool.close(wait=finished)
            self._writer.shutdown()

    async def _drain(self, broker: EmbeddedBroker) -> None:
        """The embedded broker's queue ends with us, so all that it has acked is stored first."""
        if await broker.close_door(STOP_PATIENCE_SECONDS):
            self.link.notify(self._stopping_topic, "1")  # It comes back after all the rest.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._drained.wait(), DRAIN_SECONDS)

    def _store(
        self, settings: DaemonSettings, roster: Roster, topics: Topics, archive: Collection[str]
    ) -> tuple[Filters, Devices]:
        journal, wanted = self._journal, Filters([EVERYTHING])
        with journal.transaction():
            for name in archive:
                journal.append(journal.series(name).pendulum, time.time(), 0, "reset")
            journal.register({name: p.settings for name, p in roster.pendulums.items()})
            journal.remember("roster", roster.stored)
            devices = record_devices(journal, settings, roster.pendulums)
            # The broker's session outlives a change of settings.
            ever = set() if self._broker else {*journal.recall("subscriptions", [])}
            if not self._broker:
                peers = [topics.of_daemon("+", "pendulums"), topics.of_daemon("+", "state")]
                optional = [*peers, STATUS_TOPIC] if devices else peers
                wanted = Filters(topics.subscriptions(settings.own_topics_only), optional)
                journal.remember("subscriptions", sorted(ever.union(*wanted)))
        self._intake.serve(topics, roster.pendulums)
        return wanted._replace(stale=sorted(ever.difference(*wanted))), devices

    def _adopt(
        self,
        settings: DaemonSettings,
        roster: Roster,
        topics: Topics,
        filters: Filters,
        devices: Devices,
    ) -> None:
        gone = self.pendulums.keys() - roster.pendulums.keys()
        self.roster, self.pendulums, self._topics = roster, roster.pendulums, topics
        self.settings = settings
        self._disk.set_reserve(settings.disk_reserve)
        self._home_assistant.follow(devices, self.pendulums)
        self._worker_set.follow({name: p.settings for name, p in self.pendulums.items()})
        for name in gone:
            self.link.retain(topics.of(name, "posterior"), "")
            self.metrics.update_seconds.remove(name)
        self.link.subscribe(filters)
        names = json.dumps(list(self.pendulums))
        self.link.retain(topics.of_daemon(self._client_id, "pendulums"), names)
        self.changed.send()

    def _new_worker(self, name: str) -> Worker:
        interval, durations = self.settings.checkpoint_interval, self.metrics.update_seconds
        observe = durations.labels(name).observe
        return Worker(
            name,
            self._journal,
            self._pool,
            interval,
            self._save,
            self._publish,
            observe,
            self._disk.warnings,
        )

    def _publish(self, name: str, summary: str) -> None:
        self.link.retain(self._topics.of(name, "posterior"), summary)
        self.changed.send()

    async def _write(self, job: Callable[..., Result], *arguments: object) -> Result:
        if self._closed:
            raise StorageError("The daemon is stopping.")
        return await asyncio.get_running_loop().run_in_executor(self._writer, job, *arguments)

    def _storage_problems(self) -> list[str]:
        found = [self._storage_problem, *(worker.problem for worker in self.workers.values())]
        return list(dict.fromkeys(filter(None, found)))

    async def _take_in(self) -> None:
        """Commit, then ack, then update: the order that makes an acked crossing safe."""
        while True:
            deliveries = await self.link.receive()
            ours = [delivery for delivery in deliveries if self._topics.route(delivery.topic)]
            receipts = await self._commit(ours) if ours else []
            for delivery in deliveries:
                delivery.ack()
                self._home_assistant.hear(delivery)
                if delivery.topic == self._stopping_topic:
                    self._drained.set()
            for receipt in receipts:
                self._act_on(receipt)
            if len(self.workers) >= MANY_PENDULUMS and len(deliveries) < FULL_BATCH:
                await asyncio.sleep(GATHER_SECONDS)

    async def _commit(self, deliveries: Sequence[Delivery]) -> list[Receipt]:
        while True:
            try:
                receipts = await self._write(self._intake.commit, deliveries)
            except StorageError as error:
                self._storage_problem = (
                    f"{error} Messages wait at the broker until a write succeeds."
                )
                log.error("%s", self._storage_problem)
                await asyncio.sleep(STORAGE_RETRY_SECONDS)
            else:
                if self._storage_problem:
                    log.info("The disk takes writes again.")
                self._storage_problem = None
                return receipts

    def _act_on(self, receipt: Receipt) -> None:
        worker = self.workers.get(receipt.name)
        (worker.outcomes if worker else self.metrics.strangers)[receipt.outcome] += 1
        if worker and receipt.outcome == "accepted":
            worker.last_crossing = receipt.crossing_arrival or worker.last_crossing
            worker.latest_command = receipt.command or worker.latest_command
            worker.announce()
        elif worker:
            worker.refresh()
        if receipt.outcome == "rejected":
            # Each pendulum has a share of the log, and all unknown names have one.
            share = {"share": receipt.name if worker else ""}
            log.warning(
                "Refused a message for %s. %s", quoted(receipt.name), receipt.reason, extra=share
            )
            topic = self._topics.of(receipt.name, "rejected")
            notice = {"reason": receipt.reason, **({"held": True} if receipt.held else {})}
            if len(topic.encode()) <= MAX_TOPIC_BYTES:
                self.link.notify(topic, json.dumps(notice))

    async def _save(self, pendulum: int, checkpoint: Checkpoint) -> None:
        def write() -> None:
            with self._journal.transaction():
                self._journal.save_checkpoint(pendulum, checkpoint)

        await self._write(write)


def _topics(settings: DaemonSettings, roster: Roster) -> Topics:
    return Topics(settings.base, {name: p.source.topic for name, p in roster.pendulums.items()})


@contextlib.asynccontextmanager
async def running(
    settings: DaemonSettings,
    roster: Roster,
    serve: Callable[[Service], contextlib.AbstractAsyncContextManager[str]],
) -> AsyncIterator[Service]:
    """`serve` offers the service over HTTP, and gives its URL."""
    endpoint = resolve(settings)
    _topics(settings, roster)  # A clash is refused before anything starts.
    broker = None if settings.broker else EmbeddedBroker(settings, endpoint)
    async with contextlib.AsyncExitStack() as stack:
        journal = stack.enter_context(Journal(settings.state_directory))
        if broker:
            stack.callback(broker.stop)
            await broker.start()
            stack.push_async_callback(broker.close_door, 1)  # It first passes on our last words.
            endpoint = broker.endpoint
        service = Service(settings, roster, endpoint, journal, broker)
        service.url = await stack.enter_async_context(serve(service))
        log.info("State in %s. Live page and metrics at %s/", journal.directory, service.url)
        await stack.enter_async_context(service._working())
        yield service
