"""Discovery through real brokers, read as Home Assistant reads it."""

import json
import re
import signal
import time
from itertools import product

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from penduwatch.daemon.config import DaemonSettings
from penduwatch.daemon.home_assistant import REPEAT_REMOVAL_SECONDS, record_devices
from penduwatch.mqtt.discovery import STATUS_TOPIC, config_topic, device_config
from penduwatch.store.journal import Journal
from tests.rig import until
from tests.swings import beats, result

JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
TOKEN = "a-made-up-token-for-this-test"
COMPONENTS = json.loads(device_config("penduwatch", "one", "a", ""))["components"]


def topic_of(name):
    return config_topic("penduwatch", name)


def states(components, payload):
    variables = {"value_json": json.loads(payload)} if payload else {}
    return {
        key: JINJA.from_string(component["value_template"]).render(variables)
        for key, component in components.items()
        if "value_template" in component
    }


def write(path, *names, switch="true"):
    tables = "".join(f"[pendulums.'{name}']\nlength = 1\n" for name in names)
    path.write_text(f"home_assistant = {switch}\n{tables}", "utf-8")
    return path


def test_g_is_unknown_until_there_is_a_result():
    shown = states(COMPONENTS, json.dumps(result(beats()[:1])))
    assert [shown[key] for key in ("g", "g_sd", "period", "rate")] == ["None"] * 4
    assert shown["problem"] == "OFF"


def test_each_sensor_shows_its_field():
    summary = result(beats(), latitude=0, length=1.1)
    summary |= {"measured_period": {"mean": 2.01, "sd": 1e-5}, "amplitude": 4.5}
    summary |= {"rate": 0.0, "relative_amplitude": 0.25}
    assert states(COMPONENTS, json.dumps(summary)) == {
        "g": str(summary["g"]["mean"]),
        "g_sd": str(summary["g"]["sd"]),
        "period": str(summary["period"]["mean"]),
        "measured_period": "2.01",
        "rate": "0.0",
        "amplitude": "4.5",
        "relative_amplitude": "25.0",
        "ess": str(summary["ess"]),
        "problem": "ON",
    }
    attributes = JINJA.from_string(COMPONENTS["problem"]["json_attributes_template"])
    assert json.loads(attributes.render(value_json=summary)) == {"warnings": summary["warnings"]}
    assert attributes.render() == "{}"
    assert set(states(COMPONENTS, "").values()) == {"None"}


def test_topics_and_ids_are_allowed_and_never_collide():
    pieces = ["", "a", "A", "ä", "振", ".", "_", "-", "2e", "_2e_", "g", "_sd"]
    names = {"a" + "".join(ending) for ending in product(pieces, repeat=2)}
    pairs = set(product(["p", "p-a", "p/a", "p a"], names))
    topics = {config_topic(*pair) for pair in pairs}
    assert len(topics) == len(pairs)
    assert all(re.fullmatch(r"homeassistant/device/[\w-]+/[\w-]+/config", t, re.A) for t in topics)
    configs = [json.loads(device_config(base, "one", name, "")) for base, name in pairs]
    ids = [part["unique_id"] for config in configs for part in config["components"].values()]
    assert len(set(ids)) == len(ids)


def test_a_label_is_only_the_name_of_the_device():
    config = json.loads(device_config("penduwatch", "one", "a", '{{ 1/0 }} "x"'))
    assert config["device"]["name"] == '{{ 1/0 }} "x"'
    assert config["components"] == COMPONENTS


def test_a_removal_is_remembered_for_a_while(tmp_path, monkeypatch):
    on, off, now = DaemonSettings(home_assistant=True), DaemonSettings(), time.time()
    with Journal(tmp_path) as journal, journal.transaction():
        assert record_devices(journal, off, ["a"]) == {}
        assert record_devices(journal, on, ["a"]) == {topic_of("a"): None}
        removed = record_devices(journal, off, ["a"])
        assert removed == {topic_of("a"): pytest.approx(now, abs=600)}
        assert record_devices(journal, off, ["a"]) == removed
        monkeypatch.setattr(time, "time", lambda: now + REPEAT_REMOVAL_SECONDS + 600)
        assert record_devices(journal, off, ["a"]) == {}


def test_a_device_shows_the_pendulum_and_its_button_begins_a_run(rig, broker):
    name = "hall.Süd"
    daemon = rig.daemon(broker, "--home-assistant", "--pendulum", name, "--length", 1)
    home = rig.client(broker, listen="#")
    config = json.loads(until(lambda: home.last(topic_of(name))))
    parts, availability = config["components"], config["availability_topic"]
    until(lambda: home.last(availability) == "online")

    def summary_after(received):
        expected = daemon.summary(name.replace("ü", "%C3%BC"), received)
        until(lambda: json.loads(home.last(parts["g"]["state_topic"]) or "0") == expected)
        return expected

    summary_after(0)
    assert states(parts, home.last(parts["g"]["state_topic"]))["g"] == "None"
    times = [crossing.t for crossing in beats()]
    home.send(times[:20], to=name)
    summary_after(20)
    shown = states(parts, home.last(parts["g"]["state_topic"]))
    assert float(shown["g"]) == pytest.approx(9.81, abs=0.05)
    home.publish(parts["new_run"]["command_topic"], parts["new_run"]["payload_press"])
    home.send(times[20:30], to=name)
    assert summary_after(30)["runs"] == 2

    assert len(home.messages[topic_of(name)]) <= 2  # As retained, and perhaps as it was published.
    home.messages[topic_of(name)].clear()
    home.publish(STATUS_TOPIC, "online")
    assert json.loads(until(lambda: home.last(topic_of(name)))) == config
    daemon.stop()
    until(lambda: home.last(availability) == "offline")


def test_a_pendulum_that_is_gone_is_removed(rig, broker):
    path = write(rig.folder / "settings.toml", "stays", "reloaded", "offline")
    daemon = rig.daemon(broker, "--config", path, PENDUWATCH_TOKEN=TOKEN)
    home = rig.client(broker, listen="homeassistant/#")

    def shows(client, *names):
        def devices():
            return {t for t in [*client.messages] if t != STATUS_TOPIC and client.last(t)}

        until(lambda: devices() == set(map(topic_of, names)))

    daemon.ask("POST", "/api/pendulums", {"name": "bench", "length": 1}, TOKEN)
    shows(home, "stays", "reloaded", "offline", "bench")
    daemon.ask("PATCH", "/api/pendulums/bench", {"label": "By the door"}, TOKEN)
    until(lambda: "By the door" in home.last(topic_of("bench")))
    daemon.ask("DELETE", "/api/pendulums/bench", token=TOKEN)
    write(path, "stays", "offline")
    daemon.child.send_signal(signal.SIGHUP)
    shows(home, "stays", "offline")

    daemon.stop()
    write(path, "stays")
    daemon.start().ready()
    # One that was away during the removal is told when it is back.
    late = rig.client(broker, listen="homeassistant/#")
    late.publish(STATUS_TOPIC, "online")
    until(lambda: late.last(topic_of("offline")) == "")
    shows(rig.client(broker, listen="homeassistant/#"), "stays")

    write(path, "stays", switch="false")
    daemon.child.send_signal(signal.SIGHUP)
    shows(late)
    write(path, "stays")
    daemon.child.send_signal(signal.SIGHUP)
    shows(late, "stays")


def test_a_start_with_the_switch_off_removes_all_but_what_another_daemon_took_over(rig):
    broker, path = rig.mosquitto(), write(rig.folder / "settings.toml", "moved", "hidden")
    old, home = rig.daemon(broker, "--config", path), rig.client(broker, listen="#")
    until(lambda: home.last(topic_of("hidden")))
    old.stop()
    moved = ["--pendulum", "moved", "--length", 1, "--client-id", "new"]
    rig.daemon(broker, "--home-assistant", *moved)
    until(lambda: "daemon/new/state" in home.last(topic_of("moved")))
    write(path, "hidden", switch="false")
    old.start()
    until(lambda: home.last(topic_of("hidden")) == "")
    home.send("no time", to="hidden")  # Its refusal follows whatever else was removed.
    until(lambda: home.last("penduwatch/hidden/rejected"))
    assert all(message.payload for message in home.messages[topic_of("moved")])
