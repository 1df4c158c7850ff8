"""Keeps one running worker for each pendulum, as pendulums come, change and go."""

import asyncio
from collections.abc import Callable, Mapping

from penduwatch.daemon.worker import Worker
from penduwatch.pendulum.settings import Settings
from penduwatch.tasks import stop


class WorkerSet:
    def __init__(self, make: Callable[[str], Worker]) -> None:
        self.by_name: dict[str, Worker] = {}
        self._make, self._running = make, False
        self._settings: Mapping[str, Settings] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def follow(self, settings: Mapping[str, Settings]) -> None:
        """A worker that is replaced needs no goodbye: all that it knew is in the journal."""
        changed = [name for name in settings if settings[name] != self._settings.get(name)]
        gone = self._settings.keys() - settings.keys()
        for name, worker in [(name, self._make(name)) for name in changed]:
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
        self._running = True
        for name, worker in self.by_name.items():
            if name not in self._tasks:
                self._tasks[name] = asyncio.create_task(worker.run())

    def refresh(self) -> None:
        for worker in self.by_name.values():
            worker.refresh()

    async def stop(self, patience: float) -> bool:
        """Returns whether all finished. A slow update is left; its entry is in the journal."""
        self._running, tasks = False, list(self._tasks.values())
        for worker in self.by_name.values():
            worker.stop()
        while tasks and (await asyncio.wait(tasks, timeout=patience))[0]:
            tasks = [task for task in tasks if not task.done()]
        await stop(*tasks)
        return not tasks
