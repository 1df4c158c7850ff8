"""The topic names, and which pendulum a topic belongs to."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from penduwatch.errors import InputError

INPUTS = ("crossing", "command")
# The one filter for a broker that keeps no order between filters.
EVERYTHING = "#"


class Route(NamedTuple):
    """For `pendulums` and `state`, which daemons tell of themselves, the name is its client id."""

    name: str
    kind: str


class Topics:
    def __init__(self, base: str, own_topics: Mapping[str, str | None] | None = None) -> None:
        """`own_topics` has each pendulum's name, and its further topic if it has one."""
        self._base = base
        self._names = list(own_topics or ())
        self._custom: dict[str, str] = {}
        for name, topic in (own_topics or {}).items():
            if topic is None or topic == self.of(name, "crossing"):
                continue
            own_words = (*INPUTS, "posterior", "rejected", "state", "pendulums")
            reserved = topic.startswith(f"{base}/") and topic.rpartition("/")[2] in own_words
            if reserved or topic in self._custom:
                raise InputError(f"The 'topic' of {name}, {topic!r}, is already in use.")
            self._custom[topic] = name

    def of(self, name: str, kind: str) -> str:
        return f"{self._base}/{name}/{kind}"

    def of_daemon(self, client_id: str, kind: Literal["state", "pendulums", "stopping"]) -> str:
        return f"{self._base}/daemon/{client_id}/{kind}"

    def subscriptions(self, own_only: bool) -> list[str]:
        names = self._names if own_only else ["+"]
        return [*(self.of(name, kind) for name in names for kind in INPUTS), *self._custom]

    def route(self, topic: str) -> Route | None:
        if topic in self._custom:
            return Route(self._custom[topic], "crossing")
        if topic.startswith(f"{self._base}/"):
            match topic[len(self._base) + 1 :].split("/"):
                case [name, kind] if kind in INPUTS:
                    return Route(name, kind)
                case ["daemon", client_id, "pendulums" | "state" as kind]:
                    return Route(client_id, kind)
        return None
