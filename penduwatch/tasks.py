"""Runs, wakes and stops asyncio tasks so that none is left behind."""

import asyncio
import contextlib
from collections.abc import Coroutine
from typing import Any


class Signal:
    """Wakes any number of waiters. By `count`, each can tell whether it has missed one."""

    def __init__(self) -> None:
        self.count = 0
        self._event = asyncio.Event()

    def send(self) -> None:
        """Wakes all waiters, and adds one to `count`."""
        self.count += 1
        self._event.set()
        self._event.clear()

    async def wait_past(self, count: int, seconds: float) -> None:
        """Waits until more than `count` signals have been sent, or for `seconds` at most."""
        if self.count <= count:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._event.wait()


async def race(*work: Coroutine[Any, Any, Any]) -> None:
    """Runs everything until one part ends or fails, then stops the rest."""
    tasks = [asyncio.create_task(part) for part in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await stop(*tasks)
    for task in done:
        task.result()


async def stop(*tasks: asyncio.Task[Any]) -> None:
    """Cancels the tasks, waits until they have ended, and discards their errors."""
    # On Python 3.11 aiomqtt now and then swallows a cancellation, so it is repeated.
    while pending := [task for task in tasks if not task.done()]:
        for task in pending:
            task.cancel()
        await asyncio.wait(pending, timeout=2)
    for task in tasks:
        if not task.cancelled():
            task.exception()
