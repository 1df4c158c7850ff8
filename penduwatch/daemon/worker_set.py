"""Keeps one running worker for each pendulum, as pendulums come, change and go."""

import asyncio
from collections.abc import Callable, Mapping

from penduwatch.daemon.worker import Worker
from penduwatch.pendulum.settings import Settings
from penduwatch.tasks import stop


class WorkerSet:
    """The workers by name, and the task that runs each. `make` builds the worker for a name."""

    def __init__(self, make: Callable[[str], Worker]) -> None:
        self.by_name: dict[str, Worker] = {}
        self._make = make
        self._running = False
        self._settings: Mapping[str, Settings] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def update(self, settings: Mapping[str, Settings]) -> None:
        """Adds, replaces and removes workers to match the pendulums' settings.

        A worker that is replaced is just cancelled: all that it knew is in the journal.
        """
        changed = [name for name in settings if settings[name] != self._settings.get(name)]
        gone = self._settings.keys() - settings.keys()
        # All are made first, so that a failure changes nothing.
        new_workers = {name: self._make(name) for name in changed}
        for name, worker in new_workers.items():
            if name in self.by_name:
                worker.outcomes = self.by_name[name].outcomes
            self.by_name[name] = worker
        for name in gone:
            del self.by_name[name]
        for name in self._tasks.keys() & {*changed, *gone}:
            self._tasks.pop(name).cancel()
        self._settings = settings
        if self._running:
            self.start()

    def start(self) -> None:
        """Runs the workers, and from now on each that is added."""
        self._running = True
        for name, worker in self.by_name.items():
            if name not in self._tasks:
                self._tasks[name] = asyncio.create_task(worker.run())

    def refresh(self) -> None:
        """Has every worker publish its summary again."""
        for worker in self.by_name.values():
            worker.refresh()

    async def stop(self, timeout: float) -> bool:
        """Stops the workers, and returns whether all finished.

        It gives up once none has finished for `timeout` seconds. A slow update is then left behind;
        its entry is in the journal.
        """
        self._running = False
        tasks = list(self._tasks.values())
        for worker in self.by_name.values():
            worker.stop()
        while tasks:
            finished, _ = await asyncio.wait(tasks, timeout=timeout)
            if not finished:
                break
            tasks = [task for task in tasks if not task.done()]
        await stop(*tasks)
        return not tasks
