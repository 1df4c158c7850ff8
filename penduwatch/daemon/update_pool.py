"""Runs the pendulums' updates off the event loop, one after another unless one is slow."""

import asyncio
import queue
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

MOST_THREADS = 32
CHECK_SECONDS, PATIENCE_SECONDS = 0.015, 0.05

Result = TypeVar("Result")


class UpdatePool:
    """A plain pool is several times slower: its threads fight for the GIL at every NumPy call.

    So one thread leads. If jobs wait behind a slow one, another thread takes the lead.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._pool = ThreadPoolExecutor(MOST_THREADS, "update")
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._finished: deque[Callable[[], None]] = deque()
        self._leader, self._began = 0, time.monotonic()
        self._leads: set[int] = set()
        self._watch: asyncio.TimerHandle | None = None

    def submit(self, job: Callable[[], Result]) -> asyncio.Future[Result]:
        """Do not cancel the future."""
        future: asyncio.Future[Result] = self._loop.create_future()

        def run() -> None:
            try:
                self._finished.append(partial(future.set_result, job()))
            except Exception as error:
                self._finished.append(partial(future.set_exception, error))
            if self._jobs.empty():  # Else `_check` does it, and wakes the loop once for many.
                self._loop.call_soon_threadsafe(self._report)

        self._jobs.put(run)
        if not self._leader:  # Only now, or a failed start would leave a thread waiting for ever.
            self._hand_over()
        self._watch = self._watch or self._loop.call_later(CHECK_SECONDS, self._check)
        return future

    def close(self, wait: bool) -> None:
        if self._watch:
            self._watch.cancel()
        self._leader += 1
        for _ in range(MOST_THREADS):
            self._jobs.put(lambda: None)
        self._pool.shutdown(wait, cancel_futures=True)

    def _hand_over(self) -> None:
        self._leader, self._began = self._leader + 1, time.monotonic()
        self._leads.add(self._leader)
        self._pool.submit(self._lead, self._leader)

    def _lead(self, turn: int) -> None:
        while turn == self._leader:
            job = self._jobs.get()
            self._began = time.monotonic()
            job()
        self._leads.remove(turn)

    def _report(self) -> None:
        while self._finished:
            self._finished.popleft()()

    def _check(self) -> None:
        self._watch, none_waits = None, self._jobs.empty()
        self._report()
        if none_waits:
            return
        # The threads share one core. Else under load every job would seem slow, and get a thread.
        if time.monotonic() - self._began > PATIENCE_SECONDS * len(self._leads):
            self._hand_over()
        self._watch = self._loop.call_later(CHECK_SECONDS, self._check)
