"""Joins the parts into the daemon, and takes them down in order."""

import asyncio
import contextlib
import json
import logging
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from penduwatch.daemon.config import DaemonSettings, Pendulum
from penduwatch.daemon.disk import DiskWatch
from penduwatch.daemon.home_assistant import Devices, HomeAssistant, record_devices
from penduwatch.daemon.intake import IngestResult, Intake
from penduwatch.daemon.integrity import IntegrityCheck
from penduwatch.daemon.metrics import Metrics
from penduwatch.daemon.registry import PendulumRegistry
from penduwatch.daemon.update_pool import UpdatePool
from penduwatch.daemon.worker import Worker
from penduwatch.daemon.worker_set import WorkerSet
from penduwatch.errors import quoted
from penduwatch.mqtt.connection import Delivery
from penduwatch.mqtt.discovery import STATUS_TOPIC
from penduwatch.mqtt.embedded import EmbeddedBroker
from penduwatch.mqtt.endpoint import Endpoint, resolve
from penduwatch.mqtt.reconnecting_client import ReconnectingClient, Subscriptions
from penduwatch.mqtt.topics import EVERYTHING, INPUTS, Topics
from penduwatch.store.database import LABELS_KEY, REGISTRY_KEY, Checkpoint, StorageError, Store
from penduwatch.store.journal import Journal
from penduwatch.tasks import Signal, race, stop

log = logging.getLogger(__name__)

STORAGE_RETRY_SECONDS = 1.0
STOP_TIMEOUT_SECONDS = 3
DRAIN_SECONDS = 20
MAX_TOPIC_BYTES = 1000
# With many pendulums, a short pause lets messages share a commit and a turn of each thread.
# A stock Mosquitto sends 20 unacked messages at most, so there is no use in waiting for more.
MANY_PENDULUMS = 50
GATHER_SECONDS = 0.015
FULL_BATCH = 20

Result = TypeVar("Result")


class Service:
    """The running daemon: MQTT client, intake, workers and metrics. Made by `running`.

    `changed` is sent for each new summary, and each change of the pendulums. With no `endpoint`
    there is no broker, and messages come only through `post`.
    """

    def __init__(
        self,
        settings: DaemonSettings,
        registry: PendulumRegistry,
        endpoint: Endpoint | None,
        journal: Journal,
        broker: EmbeddedBroker | None,
    ) -> None:
        self.settings = settings
        self.endpoint = endpoint
        self.url = ""
        self.changed = Signal()
        self.store: Store = journal
        self._journal = journal
        self._broker = broker
        self._storage_problem: str | None = None
        self._writer = ThreadPoolExecutor(1, "writer")
        self._changing = asyncio.Lock()
        self._drained = asyncio.Event()
        self._is_draining = False
        self._lost_messages = 0
        self._tasks: list[asyncio.Task[None]] = []
        self._closed = False

        with journal.transaction():
            client_id = settings.client_id or journal.default_client_id()
            registry = registry.loading(journal.get_meta(REGISTRY_KEY, {}))
        self._client_id = client_id
        topics = _topics(settings, registry)
        self._stopping_topic = topics.of_daemon(client_id, "stopping")
        state_topic = topics.of_daemon(client_id, "state")
        if broker:
            self._client = ReconnectingClient(
                broker.private, client_id, state_topic, self._open_or_pause_proxy
            )
        else:
            self._client = ReconnectingClient(endpoint or Endpoint("", 0), client_id, state_topic)
        self._intake = Intake(journal, client_id, self._may_have_run)
        self._pool = UpdatePool()
        self._worker_set = WorkerSet(self._new_worker)
        self.workers = self._worker_set.by_name
        self._disk = DiskWatch(journal.directory, self._worker_set.refresh)
        self._integrity = IntegrityCheck(journal, self._worker_set.refresh)
        self._home_assistant = HomeAssistant(
            self._client, settings.base, client_id, self._intake.served_elsewhere
        )
        self.metrics = Metrics(
            self.workers, self._client, self._disk, lambda: not self._storage_problems()
        )
        self.pendulums: Mapping[str, Pendulum] = {}
        subscriptions, devices = self._store_config(settings, registry, topics, ())
        self._apply_config(settings, registry, topics, subscriptions, devices)

    async def change(
        self,
        transform: Callable[[PendulumRegistry], PendulumRegistry],
        archive: Collection[str] = (),
        settings: DaemonSettings | None = None,
    ) -> None:
        """Changes the pendulums by `transform`, and the daemon's `settings` if they are given.

        Those named in `archive` are reset. All is stored and in effect when it returns. After an
        error, nothing has changed.
        """
        async with self._changing:
            settings = settings or self.settings
            registry = transform(self.registry)
            topics = _topics(settings, registry)
            subscriptions, devices = await self._write(
                self._store_config, settings, registry, topics, archive
            )
            self._apply_config(settings, registry, topics, subscriptions, devices)

    async def post(self, name: str, kind: str, payload: bytes) -> IngestResult | None:
        """Ingests a message as if it had come on the pendulum's topic.

        Returns None if the pendulum is another daemon's. Raises StorageError.
        """
        return next(iter(await self.post_to_each([name], kind, payload)), None)

    async def post_to_each(
        self, names: Iterable[str], kind: str, payload: bytes
    ) -> list[IngestResult]:
        """Does what `post` does for several pendulums, in one transaction."""
        deliveries = [Delivery(self._topics.of(name, kind), payload, time.time()) for name in names]
        results = await self._write(self._intake.commit, deliveries)
        for result in results:
            self._handle_result(result)
        return results

    def problems(self) -> list[str]:
        """Returns why the daemon is unhealthy, in sentences; nothing if it is healthy."""
        found = self._connection_problems()
        forbidden = sorted(
            topic for topic in self._client.forbidden if topic.endswith("/posterior")
        )
        if forbidden:
            found.append(
                f"{self.endpoint} refuses what we publish to {', '.join(forbidden[:3])}. "
                "Let this user write it in the broker's ACL."
            )
        found += self._storage_problems()
        found += (worker.problem for worker in self.workers.values() if worker.problem)
        return list(dict.fromkeys(found))

    async def until_failed(self) -> None:
        """Waits until a part of the daemon fails, and raises its error. It never returns."""
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    @contextlib.asynccontextmanager
    async def _run_tasks(self) -> AsyncIterator[None]:
        broker = self._broker
        client = asyncio.create_task(self._client.run() if self.endpoint else _for_ever())
        checking = asyncio.create_task(self._integrity.run())
        loops = [self._receive_messages(), self._disk.run()]
        if broker:
            loops.append(broker.supervise())
        intake = asyncio.create_task(race(*loops))
        self._tasks = [client, intake]
        self._worker_set.start()
        try:
            yield
        finally:
            if broker and not self._connection_problems() and not intake.done():
                await self._drain(broker)
            await stop(intake, checking)
            finished = await self._worker_set.stop(STOP_TIMEOUT_SECONDS)
            self._closed = True
            await stop(client)
            self._pool.close(wait=finished)
            self._writer.shutdown()
            if self._lost_messages:
                raise StorageError(
                    f"{self._lost_messages} messages that the embedded broker had acked could not "
                    "be stored, and are lost. Free some space, and let the sensor send them again."
                )

    async def _drain(self, broker: EmbeddedBroker) -> None:
        """Stores all that the embedded broker has acked, since its queue ends with the daemon."""
        self._is_draining = True
        if await broker.close_proxy(STOP_TIMEOUT_SECONDS):
            self._drained.clear()
            self._client.notify(self._stopping_topic, "1")  # It comes back after all the rest.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._drained.wait(), DRAIN_SECONDS)

    def _store_config(
        self,
        settings: DaemonSettings,
        registry: PendulumRegistry,
        topics: Topics,
        archive: Collection[str],
    ) -> tuple[Subscriptions, Devices]:
        journal = self._journal
        with journal.transaction():
            for name in archive:
                journal.append(journal.segment(name).pendulum, time.time(), 0, "reset")
            journal.register({name: p.settings for name, p in registry.pendulums.items()})
            journal.set_meta(REGISTRY_KEY, registry.stored)
            journal.set_meta(LABELS_KEY, {name: p.label for name, p in registry.pendulums.items()})
            devices = record_devices(journal, settings, registry.pendulums)
            subscriptions = self._record_subscriptions(settings, topics, bool(devices))
        self._intake.configure(topics, registry.pendulums)
        return subscriptions, devices

    def _record_subscriptions(
        self, settings: DaemonSettings, topics: Topics, has_devices: bool
    ) -> Subscriptions:
        """Returns what to subscribe to, and stores it: the broker's session outlives a change."""
        if self._broker:
            return Subscriptions([EVERYTHING])
        required = topics.subscriptions(settings.own_topics_only)
        optional = [topics.of_daemon("+", "pendulums"), topics.of_daemon("+", "state")]
        if has_devices:
            optional.append(STATUS_TOPIC)
        wanted = {*required, *optional}
        earlier = set(self._journal.get_meta("subscriptions", []))
        self._journal.set_meta("subscriptions", sorted(earlier | wanted))
        return Subscriptions(required, optional, stale=sorted(earlier - wanted))

    def _apply_config(
        self,
        settings: DaemonSettings,
        registry: PendulumRegistry,
        topics: Topics,
        subscriptions: Subscriptions,
        devices: Devices,
    ) -> None:
        gone = self.pendulums.keys() - registry.pendulums.keys()
        self.registry = registry
        self.pendulums = registry.pendulums
        self._topics = topics
        self.settings = settings
        self._disk.set_reserve(settings.disk_reserve)
        self._home_assistant.update(devices, self.pendulums)
        self._worker_set.update({name: p.settings for name, p in self.pendulums.items()})
        for name in gone:
            self._client.clear_retained(topics.of(name, "posterior"))
            self.metrics.update_seconds.remove(name)
        self._client.subscribe(subscriptions)
        names = json.dumps(list(self.pendulums))
        self._client.retain(topics.of_daemon(self._client_id, "pendulums"), names)
        self.changed.send()

    def _new_worker(self, name: str) -> Worker:
        return Worker(
            name,
            self._journal,
            self._pool,
            checkpoint_interval=self.settings.checkpoint_interval,
            save=self._save,
            publish=self._publish,
            observe=self.metrics.update_seconds.labels(name).observe,
            daemon_warnings=lambda: [*self._integrity.warnings, *self._disk.warnings()],
        )

    def _may_have_run(self, name: str, run: str) -> bool:
        worker = self.workers.get(name)
        return not worker or worker.run_ids is None or run in worker.run_ids

    def _publish(self, name: str, summary: str) -> None:
        self._client.retain(self._topics.of(name, "posterior"), summary)
        self.changed.send()

    async def _write(self, job: Callable[..., Result], *arguments: object) -> Result:
        if self._closed:
            raise StorageError("The daemon is stopping.")
        return await asyncio.get_running_loop().run_in_executor(self._writer, job, *arguments)

    def _storage_problems(self) -> list[str]:
        of_workers = (worker.storage_problem for worker in self.workers.values())
        found = [self._storage_problem, self._integrity.problem, *of_workers]
        return [problem for problem in found if problem]

    def _connection_problems(self) -> list[str]:
        found = [self.endpoint and self._client.problem, self._broker and self._broker.problem]
        return [problem for problem in found if isinstance(problem, str)]

    def _open_or_pause_proxy(self) -> None:
        """The embedded broker acks by itself, so it must take nothing that cannot be stored."""
        if not self._broker:
            return
        if self._storage_problem or self._is_draining or self._client.problem:
            self._broker.pause_proxy()
        else:
            self._broker.open_proxy()

    async def _receive_messages(self) -> None:
        """Commits, then acks, then updates: the order that makes an acked crossing safe."""
        while True:
            deliveries = await self._client.receive()
            ours = [delivery for delivery in deliveries if self._topics.route(delivery.topic)]
            results = await self._commit(ours) if ours else []
            for delivery in deliveries:
                delivery.ack()
                self._home_assistant.on_message(delivery)
                if delivery.topic == self._stopping_topic:
                    self._drained.set()
            for result in results:
                self._handle_result(result)
            if len(self.workers) >= MANY_PENDULUMS and len(deliveries) < FULL_BATCH:
                await asyncio.sleep(GATHER_SECONDS)

    async def _commit(self, deliveries: Sequence[Delivery]) -> list[IngestResult]:
        while True:
            try:
                results = await self._write(self._intake.commit, deliveries)
            except StorageError as error:
                waits = "with their senders" if self._broker else "at the broker"
                self._storage_problem = f"{error} Messages wait {waits} until a write succeeds."
                log.error("%s", self._storage_problem)
                self._open_or_pause_proxy()
                if self._is_draining:
                    routes = (self._topics.route(delivery.topic) for delivery in deliveries)
                    self._lost_messages += sum(bool(r and r.kind in INPUTS) for r in routes)
                    return []
                await asyncio.sleep(STORAGE_RETRY_SECONDS)
            else:
                if self._storage_problem:
                    log.info("The disk takes writes again.")
                    self._storage_problem = None
                    self._open_or_pause_proxy()
                return results

    def _handle_result(self, result: IngestResult) -> None:
        worker = self.workers.get(result.name)
        outcomes = worker.outcomes if worker else self.metrics.unknown_names
        outcomes[result.outcome] += 1
        if worker and result.outcome == "accepted":
            worker.last_crossing = result.crossing_arrival or worker.last_crossing
            worker.latest_command = result.command or worker.latest_command
            worker.on_new_entry()
        elif worker:
            worker.refresh()
        if result.outcome == "rejected":
            # The log is rate-limited for each pendulum, and for all unknown names together.
            extra = {"rate_limit_key": result.name if worker else ""}
            log.warning(
                "Refused a message for %s. %s", quoted(result.name), result.reason, extra=extra
            )
            topic = self._topics.of(result.name, "rejected")
            notice: dict[str, object] = {"reason": result.reason}
            if result.held:
                notice["held"] = True
            if len(topic.encode()) <= MAX_TOPIC_BYTES:
                self._client.notify(topic, json.dumps(notice))

    async def _save(self, pendulum: int, checkpoint: Checkpoint) -> None:
        def write() -> None:
            with self._journal.transaction():
                self._journal.save_checkpoint(pendulum, checkpoint)

        await self._write(write)


async def _for_ever() -> None:
    await asyncio.Future()


def _topics(settings: DaemonSettings, registry: PendulumRegistry) -> Topics:
    return Topics(settings.base, {name: p.source.topic for name, p in registry.pendulums.items()})


@contextlib.asynccontextmanager
async def running(
    settings: DaemonSettings,
    registry: PendulumRegistry,
    serve: Callable[[Service], contextlib.AbstractAsyncContextManager[str]],
    with_mqtt: bool = True,
) -> AsyncIterator[Service]:
    """Runs the daemon for the length of a `with` block, and then stops it in order.

    `serve` offers the service over HTTP, and gives its URL. Without `with_mqtt`, there is no
    broker at all.
    """
    endpoint = resolve(settings)
    _topics(settings, registry)  # A clash is refused before anything starts.
    broker = EmbeddedBroker(settings, endpoint) if with_mqtt and not settings.broker else None
    async with contextlib.AsyncExitStack() as stack:
        journal = stack.enter_context(Journal(settings.state_directory))
        if broker:
            stack.callback(broker.stop)
            await broker.start()
            stack.push_async_callback(broker.close_proxy, 1)  # Lets our last messages out.
            endpoint = broker.endpoint
        service = Service(settings, registry, endpoint if with_mqtt else None, journal, broker)
        service.url = await stack.enter_async_context(serve(service))
        log.info("State in %s. Live page and metrics at %s/", journal.directory, service.url)
        await stack.enter_async_context(service._run_tasks())
        yield service
