"""One pendulum inside the daemon: follows its journal off the event loop, and checkpoints."""

import asyncio
import contextlib
import json
import logging
import random
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from penduwatch.daemon.update_pool import UpdatePool
from penduwatch.pendulum.analysis.run_table import RunRow
from penduwatch.pendulum.diagnostics.catalog import RECOMPUTING, Notice
from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.models.result import LengthPoint
from penduwatch.pendulum.summary import Summary
from penduwatch.store.database import Checkpoint, StorageError, Store
from penduwatch.store.reader import JournalReader
from penduwatch.tasks import Signal

log = logging.getLogger(__name__)

SLICE_SECONDS = 0.03
RETRY_SECONDS = 2.0
PROGRESS_SECONDS = 1.0
# So that a read right after a change shows it, unless there is much to recompute.
CATCH_UP_SECONDS = 2
MAX_ENTRIES_BETWEEN_CHECKPOINTS = 2000

Result = TypeVar("Result")


class _Snapshot(NamedTuple):
    """What the event loop may read of an estimator, taken while no update runs."""

    summary: Summary
    points: Sequence[LengthPoint]
    run_ids: set[str]


def _snapshot(reader: JournalReader) -> _Snapshot:
    estimator = reader.estimator
    return _Snapshot(reader.summary(), estimator.measured_points(), estimator.run_ids())


class Worker:
    """Keeps one pendulum's estimator up to date with the journal, and publishes its summary.

    `summary` is None until the checkpoint is loaded, and `published` is sent for each new one.
    `problem` and `storage_problem` are None while the estimator and the disk work. `observe` gets
    the seconds that an update took per message. `run_ids` is None until it has first caught up.
    """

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
        self.run_ids: set[str] | None = None
        self.is_recomputing = True
        self.published = Signal()
        self.problem: str | None = None
        self.storage_problem: str | None = None
        self.outcomes: Counter[str] = Counter()
        self.backlog = 0
        self._store = store
        self._pool = pool
        self._interval = checkpoint_interval
        self._save = save
        self._publish = publish
        self._observe = observe
        self._daemon_warnings = daemon_warnings
        segment = store.segment(name)
        self.last_crossing = store.last_crossing_arrival(segment)
        self.latest_command = store.latest_command(segment)
        self._reader: JournalReader | None = None
        self._run_table: list[RunRow] = []
        self._run_table_is_for: Summary | None = None
        self._wake = asyncio.Event()
        self._busy = asyncio.Lock()
        self._stopping = False
        self._stale = False
        self._unsaved = 0
        self._unsaved_since: float | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._checkpoint_due = False

    @property
    def checkpoint_age(self) -> float:
        """How long the oldest update has waited for a checkpoint."""
        return 0.0 if self._unsaved_since is None else time.monotonic() - self._unsaved_since

    def on_new_entry(self) -> None:
        """Wakes the worker, because one more entry is in the journal."""
        self.backlog += 1
        self._wake.set()

    def refresh(self) -> None:
        """Has the summary published again, though the journal has nothing new."""
        self._stale = True
        self._wake.set()

    def stop(self) -> None:
        """Makes `run` checkpoint and return. What is left of a backlog stays in the journal."""
        self._stopping = True
        self._checkpoint_due = True
        self._wake.set()

    async def inspect(self, read: Callable[[Estimator], Result]) -> Result:
        """Returns `read(estimator)`, called between two updates. There must be a summary."""
        reader = self._reader
        assert reader
        return await self._run_in_pool(lambda: read(reader.estimator))

    async def run_table(self) -> list[RunRow]:
        """Returns the table of runs. While it recomputes, that is the one last asked for."""
        summary = self.summary
        if summary is not self._run_table_is_for and not self.is_recomputing:
            reader = self._reader
            assert reader
            rewinds = reader.rewinds
            table = await self.inspect(Estimator.run_table)
            if reader.rewinds == rewinds:
                self._run_table = table
                self._run_table_is_for = summary
        return self._run_table

    async def until_current(self) -> None:
        """Waits until the summary holds all of the journal, or else for CATCH_UP_SECONDS."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(CATCH_UP_SECONDS):
                while self.backlog or self.is_recomputing:
                    await self.published.wait_past(self.published.count, CATCH_UP_SECONDS)

    async def run(self) -> None:
        """Catches up with the journal and follows it until `stop`. Starts over after an error."""
        while not self._stopping:
            try:
                reader = await self._recover()
                await self._follow(reader)
            except Exception as error:
                # Whatever went wrong here, the other pendulums carry on.
                if isinstance(error, StorageError):
                    problem = self.storage_problem = f"{self.name}: {error}"
                else:
                    problem = self.problem = f"{self.name}: the estimator failed with {error!r}."
                log.error("%s Trying again.", problem, extra={"rate_limit_key": self.name})
                await asyncio.sleep(RETRY_SECONDS)

    async def _run_in_pool(self, job: Callable[[], Result]) -> Result:
        await self._busy.acquire()
        future = self._pool.submit(job)
        # A cancelled caller must not free the estimator while the thread still has it.
        future.add_done_callback(lambda _: self._busy.release())
        return await asyncio.shield(future)

    async def _recover(self) -> JournalReader:
        reader = await self._run_in_pool(
            lambda: JournalReader(self._store, self._store.segment(self.name))
        )
        self._reader = reader
        self.storage_problem = None
        await self._catch_up(reader)
        return reader

    async def _catch_up(self, reader: JournalReader) -> None:
        """Goes through a backlog. A summary on the way says how far it has come."""
        self.is_recomputing = True
        is_done = False
        while not (is_done or self._stopping):
            is_done = await self._apply_backlog(reader)
        if not self._stopping:
            snapshot = await self._run_in_pool(partial(_snapshot, reader))
            self.is_recomputing = False
            self._publish_snapshot(snapshot)

    async def _apply_backlog(self, reader: JournalReader) -> bool:
        """Applies the entries that wait. Returns False if a correction rewinds the reader."""
        rewinds = reader.rewinds
        backlog_before = self.backlog
        total = await self._run_in_pool(reader.backlog)
        self.backlog += total - backlog_before  # Keeps what arrived during the count.
        done = 0
        reported = time.monotonic()
        while done < total and not self._stopping:
            applied = await self._run_in_pool(lambda: reader.advance(SLICE_SECONDS))
            if reader.rewinds != rewinds:
                return False
            done += applied or total
            self.backlog = max(0, self.backlog - applied)
            await self._count_towards_checkpoint(reader, applied)
            if done < total and time.monotonic() - reported > PROGRESS_SECONDS:
                reported = time.monotonic()
                message = f"Recomputing from the journal: {done:,} of {total:,} messages so far."
                log.info("%s: %s", self.name, message, extra={"rate_limit_key": self.name})
                snapshot = await self._run_in_pool(partial(_snapshot, reader))
                snapshot.summary["warnings"].insert(0, RECOMPUTING.notice(message))
                self._publish_snapshot(snapshot)
        return True

    async def _follow(self, reader: JournalReader) -> None:
        def step(stale: bool) -> tuple[int, _Snapshot | None]:
            began = time.perf_counter()
            applied = reader.advance(SLICE_SECONDS)
            if not applied:
                return 0, _snapshot(reader) if stale else None
            snapshot = _snapshot(reader)
            self._observe((time.perf_counter() - began) / applied)
            return applied, snapshot

        while not self._stopping:
            await self._wake.wait()
            self._wake.clear()
            backlog_before = self.backlog
            stale = self._stale
            self._stale = False
            rewinds = reader.rewinds
            applied, snapshot = await self._run_in_pool(partial(step, stale))
            self.backlog = max(0, self.backlog - (applied or backlog_before))
            if reader.rewinds != rewinds:
                await self._catch_up(reader)
            elif snapshot:
                self._publish_snapshot(snapshot)
            if not reader.caught_up:
                self._wake.set()
            await self._count_towards_checkpoint(reader, applied)
        await self._count_towards_checkpoint(reader, 0)

    def _publish_snapshot(self, snapshot: _Snapshot) -> None:
        summary = snapshot.summary
        summary["warnings"].extend(self._daemon_warnings())
        self.summary_json = json.dumps(summary, allow_nan=False)
        self.summary = summary
        self.points = snapshot.points
        if not self.is_recomputing:
            self.run_ids = snapshot.run_ids
        self.problem = None
        self._publish(self.name, self.summary_json)
        self.published.send()

    async def _count_towards_checkpoint(self, reader: JournalReader, applied: int) -> None:
        self._unsaved += applied
        if not self._unsaved:
            return
        if self._unsaved_since is None:
            self._unsaved_since = time.monotonic()
            # The jitter keeps many pendulums from all writing at once.
            self._checkpoint_in(self._interval * random.uniform(0.5, 1))
        # Blocks take so many entries in a moment, so there the timer is enough.
        is_behind = self._unsaved >= MAX_ENTRIES_BETWEEN_CHECKPOINTS and not reader.is_in_blocks
        overdue = (is_behind or reader.lacks_checkpoint) and not self.storage_problem
        if not (self._checkpoint_due or self._stopping or overdue):
            return
        self._checkpoint_due = False
        try:
            checkpoint = await self._run_in_pool(reader.checkpoint)
            await self._save(reader.segment.pendulum, checkpoint)
            reader.lacks_checkpoint = False
            self._unsaved = 0
            self._unsaved_since = None
            self.storage_problem = None
        except StorageError as error:
            self.storage_problem = f"Cannot write a checkpoint. {error}"
            log.error("%s", self.storage_problem)
            self._checkpoint_in(RETRY_SECONDS)

    def _checkpoint_in(self, seconds: float) -> None:
        def fall_due() -> None:
            self._checkpoint_due = True
            self._wake.set()

        if self._timer:
            self._timer.cancel()
        self._checkpoint_due = False
        self._timer = asyncio.get_running_loop().call_later(seconds, fall_due)
