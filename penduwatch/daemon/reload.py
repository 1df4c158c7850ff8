"""Brings a running daemon into line with its settings file."""

import asyncio
import logging
from collections.abc import Callable, Mapping

from penduwatch.daemon.config import DaemonSettings, Pendulum
from penduwatch.daemon.registry import PendulumRegistry
from penduwatch.daemon.service import Service
from penduwatch.errors import PenduwatchError

log = logging.getLogger(__name__)

LIVE_KEYS = ("home_assistant", "disk_reserve")
MAX_NAMES_IN_LOG = 10

ReadSettings = Callable[[], tuple[DaemonSettings, PendulumRegistry]]


async def reload(service: Service, read: ReadSettings, at_start: DaemonSettings) -> None:
    """Reads the settings again, applies what needs no restart, and logs the outcome.

    `at_start` is what `read` first gave. After any failure, nothing has changed.
    """
    try:
        settings, registry = await asyncio.to_thread(read)
        live = {key: getattr(settings, key) for key in LIVE_KEYS}
        keys = [key for key in LIVE_KEYS if live[key] != getattr(service.settings, key)]
        before = service.pendulums
        await service.change(
            lambda running: registry.loading(running.stored),
            settings=service.settings.model_copy(update=live),
        )
    except Exception as error:  # A mistake in the file must not end the daemon.
        cause = error if isinstance(error, PenduwatchError) else f"Unexpected {error!r}."
        log.error("The settings were not reloaded, and the old ones stay. %s", cause)
        return
    fixed = [key for key, value in settings if key not in live and value != getattr(at_start, key)]
    if fixed:
        log.warning("A change of %s needs a restart.", ", ".join(map(repr, fixed)))
    log.info("Reloaded the settings. %s", _describe_changes(before, service.pendulums, keys))


def _describe_changes(
    before: Mapping[str, Pendulum], after: Mapping[str, Pendulum], keys: list[str]
) -> str:
    groups = {
        "Added": [name for name in after if name not in before],
        "Changed": [name for name in after if before.get(name, after[name]) != after[name]],
        "Removed": [name for name in before if name not in after],
        "Set": [repr(key) for key in keys],
    }
    sentences = [f"{verb} {_listed(names)}." for verb, names in groups.items() if names]
    return " ".join(sentences) or "Nothing has changed."


def _listed(names: list[str]) -> str:
    more = len(names) - MAX_NAMES_IN_LOG
    return ", ".join(names[:MAX_NAMES_IN_LOG]) + (f" and {more} more" if more > 0 else "")
