"""What Home Assistant is told of a pendulum: one device, in MQTT discovery's terms."""

import json
import re
from typing import Any, NamedTuple

from penduwatch.mqtt.topics import Topics

STATUS_TOPIC = "homeassistant/status"
# These pass by themselves, and would raise an alarm at every first release.
HARMLESS_WARNINGS = ["no_result", "recomputing"]


class _Sensor(NamedTuple):
    """One sensor entity of the device.

    `value` is a path in the summary. It is unknown while `needs`, or else the value itself, is
    null.
    """

    name: str
    value: str
    unit: str | None
    decimals: int
    needs: str | None = None
    is_diagnostic: bool = False


_SENSORS = {
    "g": _Sensor("Gravity", "g.mean", "m/s²", 5, "error_budget"),
    "g_sd": _Sensor("Gravity uncertainty", "g.sd", "m/s²", 5, "error_budget"),
    "period": _Sensor("Period at zero amplitude", "period.mean", "s", 6, "error_budget"),
    "measured_period": _Sensor(
        "Measured period", "measured_period.mean", "s", 6, "measured_period"
    ),
    "rate": _Sensor("Rate", "rate", "s/d", 2),
    "amplitude": _Sensor("Amplitude", "amplitude", "°", 2),
    "relative_amplitude": _Sensor(
        "Relative amplitude", "relative_amplitude * 100", "%", 1, "relative_amplitude"
    ),
    "ess": _Sensor("Effective sample size", "ess", None, 0, is_diagnostic=True),
}


def config_topic(base: str, name: str) -> str:
    """Returns the discovery topic of a pendulum's device.

    The fixed level `penduwatch` lets an ACL keep the daemon off other devices.
    """
    return f"homeassistant/device/penduwatch/{_object_id(base, name)}/config"


def device_config(base: str, client_id: str, name: str, label: str) -> str:
    """Returns the discovery payload of a pendulum's device, as JSON.

    The ids leave out the daemon, so a pendulum keeps its entities when it moves to another.
    """
    topics = Topics(base)
    device = f"penduwatch-{_object_id(base, name)}"
    posterior = topics.of(name, "posterior")
    components = {key: _sensor(sensor, posterior) for key, sensor in _SENSORS.items()}
    components["problem"] = _problem(posterior)
    components["new_run"] = {
        "platform": "button",
        "name": "New run",
        "command_topic": topics.of(name, "command"),
        "payload_press": json.dumps({"command": "new_run"}),
        "qos": 1,
    }
    config = {
        "device": {"identifiers": [device], "name": label or name, "model": "Pendulum"},
        "origin": {"name": "penduwatch"},
        "availability_topic": topics.of_daemon(client_id, "state"),
        "components": {
            key: {**component, "unique_id": f"{device}-{key}"}
            for key, component in components.items()
        },
    }
    return json.dumps(config)


def _object_id(base: str, name: str) -> str:
    """Escapes what an id cannot hold, and '_' and '-' too, so that no two names give one id."""
    return "-".join(
        re.sub("[^A-Za-z0-9]", lambda found: f"_{ord(found[0]):x}_", part) for part in (base, name)
    )


def _sensor(sensor: _Sensor, posterior: str) -> dict[str, Any]:
    is_known = f"value_json.{sensor.needs or sensor.value} is not none"
    return {
        "platform": "sensor",
        "name": sensor.name,
        "state_topic": posterior,
        "value_template": _template(f"value_json.{sensor.value} if {is_known} else none"),
        "state_class": "measurement",
        "suggested_display_precision": sensor.decimals,
        **({"unit_of_measurement": sensor.unit} if sensor.unit else {}),
        **({"entity_category": "diagnostic"} if sensor.is_diagnostic else {}),
    }


def _problem(posterior: str) -> dict[str, Any]:
    problems = f"value_json.warnings | rejectattr('code', 'in', {HARMLESS_WARNINGS}) | list"
    return {
        "platform": "binary_sensor",
        "name": "Problem",
        "device_class": "problem",
        "state_topic": posterior,
        "value_template": _template(f"'ON' if {problems} else 'OFF'"),
        "json_attributes_topic": posterior,
        "json_attributes_template": _template("{'warnings': value_json.warnings} | tojson", "{}"),
    }


def _template(expression: str, when_empty: str = "none") -> str:
    """Wraps a Jinja expression, to give `when_empty` for a removed pendulum's empty summary.

    Home Assistant shows `none` as unknown.
    """
    return f"{{{{ ({expression}) if value_json is defined else {when_empty} }}}}"
