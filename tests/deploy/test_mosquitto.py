"""Mosquitto on the shipped configuration, with the real daemon and replay."""

import json
import subprocess

from penduwatch.mqtt.discovery import STATUS_TOPIC, config_topic
from tests.deploy.shipped import mosquitto, output
from tests.rig import GARCHING, TABLE_1_FILE, need, penduwatch, until


def test_replay_works_and_each_user_can_do_only_its_part(rig):
    broker = mosquitto(rig)
    daemon = rig.daemon(broker, *GARCHING, *broker.flags("daemon"), "--client-id", "one")
    users = ("viewer", "sensor", "operator", "daemon")
    viewer, sensor, operator, impostor = (rig.client(broker, login=broker.login(u)) for u in users)
    replay = ["replay", TABLE_1_FILE, "--speed", 0, "--broker", broker.url]
    assert "ACL" not in penduwatch(*replay, *broker.flags("sensor")).stderr
    assert daemon.summary(received=10)["received"] == 10

    for client in (viewer, operator, impostor):
        client.send("forbidden")
    for client in (viewer, sensor, impostor):
        client.send("forbidden", kind="command")
    for client in (viewer, sensor, operator):
        client.send("forbidden", kind="posterior")
        client.send("forbidden", to="daemon/one", kind="state")
    sensor.send("allowed, but no time")
    # The broker keeps the order, so anything let through has come before this.
    until(lambda: all(c.last("penduwatch/pendulum/rejected") for c in (viewer, sensor)))
    assert not [t for t, all_ in viewer.messages.items() for m in all_ if m.payload == b"forbidden"]
    for client in (viewer, sensor):
        assert client.last("penduwatch/daemon/one/state") == "online"
        assert client.last("penduwatch/daemon/one/pendulums") == '["pendulum"]'

    operator.send({"command": "reset"}, kind="command")
    until(lambda: json.loads(viewer.last("penduwatch/pendulum/posterior"))["received"] == 0)


def test_home_assistant_works_as_operator_and_the_daemon_keeps_to_its_own_devices(rig):
    broker, topic = mosquitto(rig), config_topic("penduwatch", "pendulum")
    rig.daemon(broker, "--length", 1, "--home-assistant", *broker.flags("daemon"))
    home = rig.client(broker, login=broker.login("operator"), listen="homeassistant/#")
    until(lambda: home.last(topic))
    home.messages.clear()
    for user, forbidden in (("daemon", "homeassistant/device/lamp/config"), ("sensor", topic)):
        rig.client(broker, login=broker.login(user), listen=None).publish(forbidden, "forbidden")
    home.publish(STATUS_TOPIC, "online")
    assert "components" in until(lambda: home.last(topic))
    assert set(home.messages) == {STATUS_TOPIC, topic}


def test_nobody_gets_in_without_the_password(rig):
    broker = mosquitto(rig, container=True)
    publish = [need("mosquitto_pub"), "-L", f"{broker.url}/penduwatch/a/crossing", "-m", "1"]
    for login in ([], ["-u", "sensor", "-P", broker.login("viewer")[1]]):
        done = subprocess.run([*publish, *login], capture_output=True, text=True, timeout=60)
        assert "not authorised" in done.stderr
    output(*publish, "-u", "sensor", "-P", broker.login("sensor")[1])


def test_passwords_are_private_and_outlive_a_second_run(rig):
    secrets = mosquitto(rig).secrets
    before = {path.name: path.read_text() for path in secrets.iterdir()}
    output("sh", secrets.parent / "make-secrets")
    assert before == {path.name: path.read_text() for path in secrets.iterdir()}
    assert len(set(before.values())) == 5
    assert not secrets.stat().st_mode & 0o077
    assert before["daemon"] not in (secrets.parent / "penduwatch.passwords").read_text()


def test_more_than_the_stock_queue_waits_through_a_restart_of_the_broker(rig):
    broker = mosquitto(rig, container=True)
    daemon = rig.daemon(broker, "--length", 1, *broker.flags("daemon"))
    daemon.stop()
    sensor = rig.client(broker, login=broker.login("sensor"), listen=None)
    # Repeats cost the daemon no update.
    sensor.send(*[{"t": 1, "run": "a", "seq": 1}] * 1200, {"t": 2, "run": "a", "seq": 2})
    broker.stop()
    broker.start()
    daemon.start().summary(received=2)
    assert daemon.metric("penduwatch_messages_total", outcome="duplicate") == 1199
