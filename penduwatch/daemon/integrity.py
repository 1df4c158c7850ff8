"""Checks the whole database once, in the background, since a start reads only its latest pages."""

import asyncio
import logging
import threading
from collections.abc import Callable

from penduwatch.pendulum.diagnostics.catalog import STATE_DAMAGED, Notice
from penduwatch.store.database import Store

log = logging.getLogger(__name__)


class IntegrityCheck:
    """`problem` is None unless damage has been found, and `on_damage` is called if it is."""

    def __init__(self, store: Store, on_damage: Callable[[], None]) -> None:
        self.problem: str | None = None
        self._store = store
        self._on_damage = on_damage

    @property
    def warnings(self) -> list[Notice]:
        """The warning for every summary, if there is damage."""
        return [STATE_DAMAGED.notice(self.problem)] if self.problem else []

    async def run(self) -> None:
        """Makes the check. Cancelling ends it at once, however large the file."""
        cancelled = threading.Event()
        try:
            has_damage = await asyncio.to_thread(self._store.is_damaged, cancelled.is_set)
        finally:
            cancelled.set()
        if has_damage:
            self.problem = (
                "The database is damaged, so some stored crossings may be lost. Check the disk, "
                "stop the daemon, and run `penduwatch repair` or restore a backup."
            )
            log.error("%s", self.problem)
            self._on_damage()
