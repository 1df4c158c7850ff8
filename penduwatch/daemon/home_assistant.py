"""Keeps Home Assistant's devices in step with the daemon's pendulums."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping

from penduwatch.daemon.config import DaemonSettings, Pendulum
from penduwatch.mqtt.connection import Delivery
from penduwatch.mqtt.discovery import STATUS_TOPIC, config_topic, device_config
from penduwatch.mqtt.reconnecting_client import ReconnectingClient
from penduwatch.mqtt.topics import Topics
from penduwatch.store.journal import Journal

# A broker keeps no removal for a Home Assistant that is away, so it is repeated for this long.
REPEAT_REMOVAL_SECONDS = 30 * 86_400

# For each discovery topic, when its device was removed; None while it is there.
Devices = Mapping[str, float | None]


def record_devices(journal: Journal, settings: DaemonSettings, names: Iterable[str]) -> Devices:
    """Stores and returns which devices exist and which were removed. Call it in a transaction.

    The record is how a later start knows what to remove.
    """
    now = time.time()
    devices: dict[str, float | None] = {
        topic: removed or now
        for topic, removed in journal.get_meta("home_assistant", {}).items()
        if not removed or now - removed < REPEAT_REMOVAL_SECONDS
    }
    if settings.home_assistant:
        devices |= dict.fromkeys(config_topic(settings.base, name) for name in names)
    journal.set_meta("home_assistant", devices)
    return devices


class HomeAssistant:
    """Announces and removes the pendulums' devices by MQTT discovery.

    `served_elsewhere` gives the pendulums of other daemons, whose devices are theirs now.
    """

    def __init__(
        self,
        client: ReconnectingClient,
        base: str,
        client_id: str,
        served_elsewhere: Callable[[], Collection[str]],
    ) -> None:
        self._client = client
        self._base = base
        self._client_id = client_id
        self._served_elsewhere = served_elsewhere
        self._state_topic = Topics(base).of_daemon(client_id, "state")
        self._configs: dict[str, str] = {}
        self._removed: set[str] = set()

    def update(self, devices: Devices, pendulums: Mapping[str, Pendulum]) -> None:
        """Announces the devices that are new or changed, and removes those that are gone."""
        before = self._configs
        self._removed = {topic for topic, removed in devices.items() if removed}
        self._configs = {}
        for name, pendulum in pendulums.items():
            topic = config_topic(self._base, name)
            if topic in devices and topic not in self._removed:
                config = device_config(self._base, self._client_id, name, pendulum.label)
                self._configs[topic] = config
        self._announce(t for t, config in self._configs.items() if config != before.get(t))
        self._remove(before.keys() - self._configs.keys())

    def on_message(self, delivery: Delivery) -> None:
        """Repeats announcements or removals when Home Assistant or this daemon comes online."""
        if delivery.topic == STATUS_TOPIC and delivery.payload == b"online":
            self._announce(self._configs)
            self._remove(self._removed)
        # Our own state comes back at each connection, once the other daemons' lists are in.
        elif delivery.topic == self._state_topic and delivery.payload == b"online":
            self._remove(self._removed)

    def _announce(self, topics: Iterable[str]) -> None:
        for topic in topics:
            self._client.retain(topic, self._configs[topic])

    def _remove(self, topics: set[str]) -> None:
        moved = {config_topic(self._base, name) for name in self._served_elsewhere()}
        for topic in topics:
            if topic in moved:
                self._client.stop_retaining(topic)
            else:
                self._client.clear_retained(topic)
