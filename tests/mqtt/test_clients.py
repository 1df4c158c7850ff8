"""Whatever MQTT a sensor speaks, both brokers take it."""

import socket
import subprocess
import sys

import paho.mqtt.client as paho
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.rig import COMMAND, Daemon, environment, free_port, need, penduwatch, until

CROSSING, POSTERIOR = "penduwatch/pendulum/crossing", "penduwatch/pendulum/posterior"


def test_every_version_keepalive_and_client_id(rig, broker):
    daemon, watcher = rig.daemon(broker, "--length", 1, "--particles", 50), rig.client(broker)
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty, properties.ContentType = ("bench", "3" * 200), "application/json"
    versions = paho.MQTTv31, paho.MQTTv311, paho.MQTTv5
    sensors = [("esp32/gate+1", 60, 1), ("sleepy", 0, 0), ("$#%", 60, 2)]
    cases = [(version, *options) for version in versions for options in sensors] + [
        (paho.MQTTv5, "", 9, 1)
    ]
    for count, (version, name, keepalive, qos) in enumerate(cases, 1):
        sensor, events = paho.Client(paho.CallbackAPIVersion.VERSION2, name, protocol=version), []
        sensor.on_connect = lambda client, *_: client.subscribe(POSTERIOR, 1)
        sensor.on_message = lambda client, _, message, events=events: events.append(message.payload)
        sensor.on_unsubscribe = lambda *_, events=events: events.append(b"unsubscribed")
        sensor.will_set("gone", "1")
        sensor.connect("127.0.0.1", broker.port, keepalive)
        sensor.loop_start()
        try:
            until(lambda events=events: events)
            sensor.publish(
                CROSSING, count, qos, properties=properties if version == paho.MQTTv5 else None
            )
            until(lambda events=events, count=count: b'"received": %d,' % count in events[-1])
            sensor.unsubscribe(POSTERIOR)
            until(lambda events=events: b"unsubscribed" in events)
        finally:
            sensor.disconnect()
            sensor.loop_stop()
    assert len(watcher.messages[CROSSING]) == daemon.summary()["received"] == len(cases)
    assert daemon.metric("penduwatch_mqtt_connections_total") == 1


def test_mosquitto_pub_in_each_version(rig):
    daemon = rig.daemon(None, "--length", 1)
    for t, version in enumerate(("mqttv31", "mqttv311", "mqttv5") * 2):
        where = ["-h", "127.0.0.1", "-p", str(daemon.port), "-V", version, "-q", str(t // 3)]
        subprocess.run([need("mosquitto_pub"), *where, "-t", CROSSING, "-m", str(t)], check=True)
    assert daemon.summary(received=6)["received"] == 6


def test_the_embedded_broker_says_why_it_hangs_up(rig):
    daemon = rig.daemon(None, "--length", 1)
    for opening, words in [
        (b"\x16\x03\x01\x02\x00", "no TLS"),
        (b"\x10\x08\x00\x04MQTT\x06\x02", "3.1, 3.1.1 or 5"),
        (b"\x10\x07\x00\x04MQTT\x04", "cut short"),
        (b"\x10\xff\xff\xff\x7f", "a packet of over"),
    ]:
        with socket.create_connection(("127.0.0.1", daemon.port)) as client:
            client.sendall(opening)
            until(lambda words=words: words in daemon.log)
    rig.client(daemon).send(1.0)
    assert daemon.summary(received=1)["received"] == 1


def test_the_embedded_broker_listens_on_ipv6(rig):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("This machine has no IPv6 loopback.")
    address = f"[::1]:{free_port()}"
    daemon = rig.daemon(None, "--length", 1, "--listen", address)
    penduwatch("replay", "-", "--broker", f"mqtt://{address}", stdin="1\n2\n3\n")
    assert daemon.summary(received=3)["received"] == 3


def test_without_iotcore_only_the_embedded_broker_is_missed(rig, tmp_path):
    hidden = (
        "import sys; sys.modules['iotcore'] = None; from penduwatch.cli.main import main; main()"
    )
    command = [sys.executable, "-c", hidden]
    daemon = rig.own(Daemon(rig.new_folder(), rig.mosquitto(), ["--length", 1], None))
    daemon.command[: len(COMMAND)] = command
    daemon.start().ready()
    alone = [*command, "run", "--length", "1", "--state", tmp_path / "state"]
    done = subprocess.run(alone, capture_output=True, text=True, env=environment(), timeout=60)
    assert done.returncode == 1
    assert "Install Mosquitto, and give --broker" in done.stderr
