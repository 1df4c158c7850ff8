"""Runs the pendulums' updates off the event loop, one after another unless one is slow."""

import asyncio
import queue
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

MAX_THREADS = 32
CHECK_SECONDS = 0.015
# A job that holds the others up for longer than this is left to run beside them.
SLOW_JOB_SECONDS = 0.05

Result = TypeVar("Result")


class UpdatePool:
    """Runs jobs in one thread, and hands the queue to a new one if jobs wait behind a slow one.

    A plain pool is several times slower: its threads contend for the GIL at every NumPy call.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._pool = ThreadPoolExecutor(MAX_THREADS, "update")
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._finished: deque[Callable[[], None]] = deque()
        self._active_thread = 0  # The number of the thread that takes jobs; 0 before the first.
        self._job_began = time.monotonic()
        self._live_threads: set[int] = set()
        self._timer: asyncio.TimerHandle | None = None

    def submit(self, job: Callable[[], Result]) -> asyncio.Future[Result]:
        """Queues a job, and returns a future for its result. Do not cancel the future."""
        future: asyncio.Future[Result] = self._loop.create_future()

        def run() -> None:
            try:
                self._finished.append(partial(future.set_result, job()))
            except Exception as error:
                self._finished.append(partial(future.set_exception, error))
            if self._jobs.empty():  # Else `_check` does it, and wakes the loop once for many.
                self._loop.call_soon_threadsafe(self._resolve_futures)

        self._jobs.put(run)
        if (
            not self._active_thread
        ):  # Only now, or a failed start would leave a thread waiting for ever.
            self._start_thread()
        if not self._timer:
            self._timer = self._loop.call_later(CHECK_SECONDS, self._check)
        return future

    def close(self, wait: bool) -> None:
        """Ends the threads. With `wait`, it returns only once their jobs have finished."""
        if self._timer:
            self._timer.cancel()
        self._active_thread += 1
        for _ in range(MAX_THREADS):
            self._jobs.put(lambda: None)
        self._pool.shutdown(wait, cancel_futures=True)

    def _start_thread(self) -> None:
        self._active_thread += 1
        self._job_began = time.monotonic()
        self._live_threads.add(self._active_thread)
        self._pool.submit(self._take_jobs, self._active_thread)

    def _take_jobs(self, number: int) -> None:
        while number == self._active_thread:
            job = self._jobs.get()
            self._job_began = time.monotonic()
            job()
        self._live_threads.remove(number)

    def _resolve_futures(self) -> None:
        while self._finished:
            self._finished.popleft()()

    def _check(self) -> None:
        self._timer = None
        none_waits = self._jobs.empty()
        self._resolve_futures()
        if none_waits:
            return
        # The threads share one core. Else under load every job would seem slow, and get a thread.
        if time.monotonic() - self._job_began > SLOW_JOB_SECONDS * len(self._live_threads):
            self._start_thread()
        self._timer = self._loop.call_later(CHECK_SECONDS, self._check)
