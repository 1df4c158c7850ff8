"""Joins the parts into the daemon, and takes them down in order."""

import asyncio
import contextlib
import json
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from penduwatch.daemon.config import DaemonSettings, Pendulum
from penduwatch.daemon.intake import Intake, Receipt
from penduwatch.daemon.metrics import Metrics
from penduwatch.daemon.update_pool import UpdatePool
from penduwatch.daemon.worker import Worker
from penduwatch.errors import quoted
from penduwatch.mqtt.connection import Delivery
from penduwatch.mqtt.embedded import EmbeddedBroker
from penduwatch.mqtt.endpoint import Endpoint, resolve
from penduwatch.mqtt.link import Link
from penduwatch.mqtt.topics import Topics
from penduwatch.store.database import Checkpoint, StorageError
from penduwatch.store.journal import Journal
from penduwatch.tasks import race, stop

log = logging.getLogger(__name__)

STORAGE_RETRY_SECONDS = 1.0
STOP_PATIENCE_SECONDS, DRAIN_SECONDS = 3, 20
MAX_TOPIC_BYTES = 1000
# With many pendulums, a short pause lets messages share a commit and a turn of each thread.
# A stock Mosquitto sends 20 unacked messages at most, so there is no use in waiting for more.
MANY_PENDULUMS, GATHER_SECONDS, FULL_BATCH = 50, 0.015, 20


class Service:
    """Made by `running`."""

    def __init__(
        self,
        settings: DaemonSettings,
        pendulums: Sequence[Pendulum],
        topics: Topics,
        endpoint: Endpoint,
        journal: Journal,
        broker: EmbeddedBroker | None,
    ) -> None:
        self.settings, self.endpoint, self.url = settings, endpoint, ""
        self.pendulums = {pendulum.name: pendulum for pendulum in pendulums}
        self._journal, self._topics, self._broker = journal, topics, broker
        self._storage_problem: str | None = None
        self._writer = ThreadPoolExecutor(1, "writer")
        self._pool = UpdatePool()

        subscriptions = topics.subscriptions(settings.own_topics_only)
        peers = [topics.of_daemon("+", "pendulums"), topics.of_daemon("+", "state")]
        with journal.transaction():
            journal.register({pendulum.name: pendulum.settings for pendulum in pendulums})
            client_id = settings.client_id or journal.default_client_id()
            # The broker's session outlives a change of settings.
            ever = {*journal.recall("subscriptions", []), *subscriptions, *peers}
            journal.remember("subscriptions", sorted(ever))
        stale = sorted(ever - {*subscriptions, *peers})
        self._stopping_topic, self._drained = (
            topics.of_daemon(client_id, "stopping"),
            asyncio.Event(),
        )
        state_topic = topics.of_daemon(client_id, "state")
        if broker:
            filters = [topics.everything()]
            self.link = Link(
                broker.private, client_id, state_topic, filters, (), (), broker.open_door
            )
        else:
            self.link = Link(endpoint, client_id, state_topic, subscriptions, peers, stale)
        names = [pendulum.name for pendulum in pendulums]
        self.link.retain(topics.of_daemon(client_id, "pendulums"), json.dumps(names))

        self._intake = Intake(journal, topics, pendulums, client_id)
        self.workers: dict[str, Worker] = {}
        self.metrics = Metrics(self.workers, self.link, lambda: not self._storage_problems())
        for name in names:
            self.workers[name] = Worker(
                name,
                journal,
                self._pool,
                settings.checkpoint_interval,
                self._save,
                lambda name, text: self.link.retain(topics.of(name, "posterior"), text),
                self.metrics.update_seconds.labels(name).observe,
            )
        self._tasks: list[asyncio.Task[None]] = []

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
        workers = [asyncio.create_task(worker.run()) for worker in self.workers.values()]
        link = asyncio.create_task(self.link.run())
        intake = asyncio.create_task(
            race(self._take_in(), *([broker.keep_alive()] if broker else []))
        )
        self._tasks = [link, intake]
        try:
            yield
        finally:
            if broker and not self.problems() and not intake.done():
                await self._drain(broker)
            await stop(intake)
            for worker in self.workers.values():
                worker.stop()
            # An update that takes too long is left: its entry is in the journal for next time.
            while workers and (await asyncio.wait(workers, timeout=STOP_PATIENCE_SECONDS))[0]:
                workers = [worker for worker in workers if not worker.done()]
            await stop(link, *workers)
            self._pool.close(wait=not workers)
            self._writer.shutdown()

    async def _drain(self, broker: EmbeddedBroker) -> None:
        """The embedded broker's queue ends with us, so all that it has acked is stored first."""
        if await broker.close_door(STOP_PATIENCE_SECONDS):
            self.link.notify(self._stopping_topic, "1")  # It comes back after all the rest.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._drained.wait(), DRAIN_SECONDS)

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
                if delivery.topic == self._stopping_topic:
                    self._drained.set()
            for receipt in receipts:
                self._act_on(receipt)
            if len(self.workers) >= MANY_PENDULUMS and len(deliveries) < FULL_BATCH:
                await asyncio.sleep(GATHER_SECONDS)

    async def _commit(self, deliveries: Sequence[Delivery]) -> list[Receipt]:
        loop = asyncio.get_running_loop()
        while True:
            try:
                receipts = await loop.run_in_executor(self._writer, self._intake.commit, deliveries)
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

        await asyncio.get_running_loop().run_in_executor(self._writer, write)


@contextlib.asynccontextmanager
async def running(
    settings: DaemonSettings,
    pendulums: Sequence[Pendulum],
    serve: Callable[[Service], contextlib.AbstractAsyncContextManager[str]],
) -> AsyncIterator[Service]:
    """`serve` offers the service over HTTP, and gives its URL."""
    endpoint = resolve(settings)
    topics = Topics(settings.base, {p.name: p.source.topic for p in pendulums})
    broker = None if settings.broker else EmbeddedBroker(settings, endpoint)
    async with contextlib.AsyncExitStack() as stack:
        journal = stack.enter_context(Journal(settings.state_directory))
        if broker:
            stack.callback(broker.stop)
            await broker.start()
            stack.push_async_callback(broker.close_door, 1)  # It first passes on our last words.
            endpoint = broker.endpoint
        service = Service(settings, pendulums, topics, endpoint, journal, broker)
        service.url = await stack.enter_async_context(serve(service))
        log.info("State in %s. Live page and metrics at %s/", journal.directory, service.url)
        await stack.enter_async_context(service._working())
        yield service
