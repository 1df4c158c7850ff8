"""Watches the free space under the state directory, to warn before writes fail."""

import asyncio
import logging
import math
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from penduwatch.pendulum.diagnostics.catalog import DISK_LOW, Notice

log = logging.getLogger(__name__)

MEGABYTE = 1_000_000
# The journal grows slowly; this is for other programs, and for whoever has just freed some space.
CHECK_SECONDS = 5.0
REMINDER_SECONDS = 3600
# Free space wobbles as files come and go. With no margin, the warning would flicker.
CLEARS_AT = 1.05


class DiskWatch:
    """Measures a directory's free space, and calls `on_change` when its warning changes.

    `free` and `reserve` are in bytes. `free` is None if the system will not tell.
    """

    def __init__(self, directory: Path, on_change: Callable[[], None]) -> None:
        self._directory = directory
        self._on_change = on_change
        self.free = self._measure()
        self.reserve = 0
        self._warnings: list[Notice] = []
        self._logged = -math.inf

    def warnings(self) -> list[Notice]:
        """Returns the warning `disk_low` if it applies, and else nothing."""
        return self._warnings

    def set_reserve(self, megabytes: int) -> None:
        """Sets the free space below which to warn. 0 turns the warning off."""
        if megabytes * MEGABYTE != self.reserve:
            self.reserve = megabytes * MEGABYTE
            self._update_warning(self.reserve)

    async def run(self) -> None:
        """Measures every few seconds, until cancelled."""
        while True:
            await asyncio.sleep(CHECK_SECONDS)
            self.free = await asyncio.to_thread(self._measure)
            self._update_warning(self.reserve * (CLEARS_AT if self._warnings else 1))

    def _measure(self) -> int | None:
        try:
            usage = shutil.disk_usage(self._directory)
        except OSError:
            return None
        return usage.free if usage.total else None  # Some network file systems report only zeros.

    def _update_warning(self, limit: float) -> None:
        warnings: list[Notice] = []
        if self.free is not None and self.free < limit:
            # With no figure that moves, so that quiet pendulums are not published at every check.
            message = (
                f"The daemon's disk has fallen below {self.reserve // MEGABYTE} MB of free space. "
                "Once it is full, no crossing can be stored. Free some space."
            )
            warnings.append(DISK_LOW.notice(message))
            if not self._warnings or time.monotonic() - self._logged > REMINDER_SECONDS:
                self._logged = time.monotonic()
                log.warning("%s %s has %d MB.", message, self._directory, self.free // MEGABYTE)
        elif self._warnings:
            log.info("The disk is no longer below its reserve.")
        if warnings != self._warnings:
            self._warnings = warnings
            self._on_change()
