"""Brings a running daemon into line with its settings file."""

import asyncio
import logging
from collections.abc import Callable, Mapping

from penduwatch.daemon.config import DaemonSettings, Pendulum
from penduwatch.daemon.roster import Roster
from penduwatch.daemon.service import Service
from penduwatch.errors import PenduwatchError

log = logging.getLogger(__name__)

LIVE_KEYS = ("home_assistant", "disk_reserve")
NAMES_IN_LOG = 10

Read = Callable[[], tuple[DaemonSettings, Roster]]


async def reload(service: Service, read: Read, at_start: DaemonSettings) -> None:
    """`at_start` is what `read` first gave. After any failure, nothing has changed."""
    try:
        settings, roster = await asyncio.to_thread(read)
        live = {key: getattr(settings, key) for key in LIVE_KEYS}
        keys = [key for key in LIVE_KEYS if live[key] != getattr(service.settings, key)]
        before = service.pendulums
        await service.change(
            lambda running: roster.with_stored(running.stored),
            settings=service.settings.model_copy(update=live),
        )
    except Exception as error:  # No slip in a file is worth the measurements under way.
        cause = error if isinstance(error, PenduwatchError) else f"Unexpected {error!r}."
        log.error("The settings were not reloaded, and the old ones stay. %s", cause)
        return
    if fixed := [k for k, value in settings if k not in live and value != getattr(at_start, k)]:
        log.warning("A change of %s needs a restart.", ", ".join(map(repr, fixed)))
    log.info("Reloaded the settings. %s", _news(before, service.pendulums, keys))


def _news(before: Mapping[str, Pendulum], after: Mapping[str, Pendulum], keys: list[str]) -> str:
    groups = {
        "Added": [name for name in after if name not in before],
        "Changed": [name for name in after if before.get(name, after[name]) != after[name]],
        "Removed": [name for name in before if name not in after],
        "Set": [repr(key) for key in keys],
    }
    news = [f"{verb} {_listed(names)}." for verb, names in groups.items() if names]
    return " ".join(news) or "Nothing has changed."


def _listed(names: list[str]) -> str:
    more = len(names) - NAMES_IN_LOG
    return ", ".join(names[:NAMES_IN_LOG]) + (f" and {more} more" if more > 0 else "")
