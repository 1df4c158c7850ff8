"""The topic names, and which pendulum a topic belongs to."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from penduwatch.daemon.config import Pendulum
from penduwatch.errors import InputError

INPUTS = ("crossing", "command")


class Route(NamedTuple):
    """For `pendulums` and `state`, which daemons tell of themselves, the name is its client id."""

    name: str
    kind: str


class Topics:
    def __init__(self, base: str, pendulums: Sequence[Pendulum] = ()) -> None:
        self._base = base
        self._names = [pendulum.name for pendulum in pendulums]
        self._custom: dict[str, str] = {}
        for pendulum in pendulums:
            topic = pendulum.source.topic
            if topic is None or topic == self.of(pendulum.name, "crossing"):
                continue
            own_words = (*INPUTS, "posterior", "rejected", "state", "pendulums")
            reserved = topic.startswith(f"{base}/") and topic.rpartition("/")[2] in own_words
            if reserved or topic in self._custom:
                raise InputError(f"The 'topic' of {pendulum.name}, {topic!r}, is already in use.")
            self._custom[topic] = pendulum.name

    def of(self, name: str, kind: str) -> str:
        return f"{self._base}/{name}/{kind}"

    def of_daemon(self, client_id: str, kind: Literal["state", "pendulums", "stopping"]) -> str:
        return f"{self._base}/daemon/{client_id}/{kind}"

    def subscriptions(self, own_only: bool) -> list[str]:
        names = self._names if own_only else ["+"]
        return [*(self.of(name, kind) for name in names for kind in INPUTS), *self._custom]

    def everything(self) -> str:
        """One filter for all of them, for a broker that keeps no order between filters."""
        inside = all(topic.startswith(f"{self._base}/") for topic in self._custom)
        return f"{self._base}/#" if inside else "#"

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
