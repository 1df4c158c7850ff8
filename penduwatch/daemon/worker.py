"""One pendulum inside the daemon: follows its journal off the event loop, and checkpoints."""

import asyncio
import json
import logging
import random
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from penduwatch.daemon.update_pool import UpdatePool
from penduwatch.pendulum.analysis import LengthPoint
from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.summary import Notice, Summary
from penduwatch.store.database import Checkpoint, StorageError, Store
from penduwatch.store.reader import JournalReader
from penduwatch.tasks import Signal

log = logging.getLogger(__name__)

SLICE_SECONDS = 0.03
RETRY_SECONDS = 2.0
PROGRESS_SECONDS = 1.0
MAX_ENTRIES_BETWEEN_CHECKPOINTS = 2000

Result = TypeVar("Result")


class Worker:
    """`summary` is None until the checkpoint is loaded. `problem` is None while all is well."""

    def __init__(
        self,
        name: str,
        store: Store,
        pool: UpdatePool,
        checkpoint_interval: float,
        save: Callable[[int, Checkpoint], Awaitable[None]],
        publish: Callable[[str, str], None],
        observe: Callable[[float], None],
        daemon_warnings: Callable[[], Sequence[Notice]],
    ) -> None:
        self.name = name
        self.summary: Summary | None = None
        self.summary_json = ""
        self.points: Sequence[LengthPoint] = ()
        self.shown = Signal()
        self.problem: str | None = None
        self.outcomes: Counter[str] = Counter()
        self.backlog = 0
        self._store, self._pool, self._interval = store, pool, checkpoint_interval
        self._save, self._publish, self._observe = save, publish, observe
        self._daemon_warnings = daemon_warnings
        series = store.series(name)
        self.last_crossing = store.last_crossing_arrival(series)
        self.latest_command = store.latest_command(series)
        self._reader: JournalReader | None = None
        self._wake, self._busy = asyncio.Event(), asyncio.Lock()
        self._stopping = self._stale = False
        self._unsaved = 0
        self._unsaved_since: float | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._due = False

    @property
    def checkpoint_age(self) -> float:
        """How long the oldest update has waited for a checkpoint."""
        return 0.0 if self._unsaved_since is None else time.monotonic() - self._unsaved_since

    def announce(self) -> None:
        """One more entry is in the journal."""
        self.backlog += 1
        self._wake.set()

    def refresh(self) -> None:
        """The summary is out of date, though the journal has nothing new."""
        self._stale = True
        self._wake.set()

    def stop(self) -> None:
        """Makes `run` checkpoint and return. What is left of a backlog stays in the journal."""
        self._stopping = self._due = True
        self._wake.set()

    async def inspect(self, question: Callable[[Estimator], Result]) -> Result:
        """Asks between two updates. There must be a summary."""
        reader = self._reader
        assert reader
        return await self._work(lambda: question(reader.estimator))

    async def run(self) -> None:
        while not self._stopping:
            try:
                await self._follow(await self._recover())
            except Exception as error:
                # Whatever went wrong here, the other pendulums carry on.
                self.problem = (
                    f"{self.name}: {error if isinstance(error, StorageError) else repr(error)}"
                )
                log.error("%s Trying again.", self.problem, extra={"share": self.name})
                await asyncio.sleep(RETRY_SECONDS)

    async def _work(self, job: Callable[[], Result]) -> Result:
        await self._busy.acquire()
        future = self._pool.submit(job)
        # A cancelled caller must not free the estimator while the thread still has it.
        future.add_done_callback(lambda _: self._busy.release())
        return await asyncio.shield(future)

    async def _recover(self) -> JournalReader:
        reader = await self._work(lambda: JournalReader(self._store, self._store.series(self.name)))
        self._reader, self.problem = reader, None
        announced = self.backlog
        total = await self._work(reader.backlog)
        self.backlog += total - announced  # Keeps what was announced during the count.
        done, reported = 0, time.monotonic()
        while done < total and not self._stopping:
            applied = await self._work(lambda: reader.advance(SLICE_SECONDS))
            done += applied or total
            self.backlog = max(0, self.backlog - applied)
            await self._count_towards_checkpoint(reader, applied)
            if done < total and time.monotonic() - reported > PROGRESS_SECONDS:
                reported = time.monotonic()
                message = f"Recomputing from the journal: {done} of {total} messages so far."
                log.info("%s: %s", self.name, message, extra={"share": self.name})
                summary = await self._work(reader.summary)
                summary["warnings"].insert(0, {"code": "recomputing", "message": message})
                self._show(summary)
        if done >= total:
            self._show(await self._work(reader.summary))
        return reader

    async def _follow(self, reader: JournalReader) -> None:
        def step(stale: bool) -> tuple[int, Summary | None]:
            began = time.perf_counter()
            applied = reader.advance(SLICE_SECONDS)
            if not applied:
                return 0, reader.summary() if stale else None
            summary = reader.summary()
            self._observe((time.perf_counter() - began) / applied)
            return applied, summary

        while not self._stopping:
            await self._wake.wait()
            self._wake.clear()
            announced, stale, self._stale = self.backlog, self._stale, False
            applied, summary = await self._work(partial(step, stale))
            self.backlog = max(0, self.backlog - (applied or announced))
            if summary:
                self._show(summary)
            if not reader.caught_up:
                self._wake.set()
            await self._count_towards_checkpoint(reader, applied)
        await self._count_towards_checkpoint(reader, 0)

    def _show(self, summary: Summary) -> None:
        summary["warnings"].extend(self._daemon_warnings())
        self.summary, self.summary_json = summary, json.dumps(summary, allow_nan=False)
        assert self._reader
        self.points = self._reader.estimator.measured_points()
        self._publish(self.name, self.summary_json)
        self.shown.send()

    async def _count_towards_checkpoint(self, reader: JournalReader, applied: int) -> None:
        self._unsaved += applied
        if not self._unsaved:
            return
        if self._unsaved_since is None:
            self._unsaved_since = time.monotonic()
            # The jitter keeps many pendulums from all writing at once.
            self._checkpoint_in(self._interval * random.uniform(0.5, 1))
        overdue = self._unsaved >= MAX_ENTRIES_BETWEEN_CHECKPOINTS and not self.problem
        if not (self._due or self._stopping or overdue):
            return
        self._due = False
        try:
            await self._save(reader.series.pendulum, await self._work(reader.checkpoint))
            self._unsaved, self._unsaved_since, self.problem = 0, None, None
        except StorageError as error:
            self.problem = f"Cannot write a checkpoint. {error}"
            log.error("%s", self.problem)
            self._checkpoint_in(RETRY_SECONDS)

    def _checkpoint_in(self, seconds: float) -> None:
        def fall_due() -> None:
            self._due = True
            self._wake.set()

        if self._timer:
            self._timer.cancel()
        self._due = False
        self._timer = asyncio.get_running_loop().call_later(seconds, fall_due)
