"""The topic names, and which pendulum a topic belongs to."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from penduwatch.errors import InputError

INPUTS = ("crossing", "command")
# The one filter for a broker that keeps no order between filters.
EVERYTHING = "#"


class Route(NamedTuple):
    """Whose topic it is, and of which kind, such as `crossing`.

    For `pendulums` and `state`, which a daemon publishes about itself, `name` is its client id.
    """

    name: str
    kind: str


class Topics:
    """Builds the topics under `base`, and routes incoming ones to their pendulums.

    `own_topics` has each pendulum's name, and its further topic if it has one. Raises InputError if
    such a topic is already in use.
    """

    def __init__(self, base: str, own_topics: Mapping[str, str | None] | None = None) -> None:
        self._base = base
        self._names = list(own_topics or ())
        self._custom: dict[str, str] = {}
        for name, topic in (own_topics or {}).items():
            if topic is None or topic == self.of(name, "crossing"):
                continue
            reserved_levels = (*INPUTS, "posterior", "rejected", "state", "pendulums")
            _, _, last_level = topic.rpartition("/")
            reserved = topic.startswith(f"{base}/") and last_level in reserved_levels
            if reserved or topic in self._custom:
                raise InputError(f"The 'topic' of {name}, {topic!r}, is already in use.")
            self._custom[topic] = name

    def of(self, name: str, kind: str) -> str:
        """Returns a pendulum's topic of that kind."""
        return f"{self._base}/{name}/{kind}"

    def of_daemon(self, client_id: str, kind: Literal["state", "pendulums", "stopping"]) -> str:
        """Returns a daemon's topic of that kind."""
        return f"{self._base}/daemon/{client_id}/{kind}"

    def subscriptions(self, own_only: bool) -> list[str]:
        """Returns the filters for crossings and commands: by name if `own_only`, else with `+`."""
        names = self._names if own_only else ["+"]
        return [*(self.of(name, kind) for name in names for kind in INPUTS), *self._custom]

    def route(self, topic: str) -> Route | None:
        """Returns the route of an incoming topic, or None if the daemon does not read it."""
        if topic in self._custom:
            return Route(self._custom[topic], "crossing")
        if topic.startswith(f"{self._base}/"):
            match topic.removeprefix(f"{self._base}/").split("/"):
                case [name, kind] if kind in INPUTS:
                    return Route(name, kind)
                case ["daemon", client_id, "pendulums" | "state" as kind]:
                    return Route(client_id, kind)
        return None
