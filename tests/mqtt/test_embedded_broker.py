"""No client can stop the embedded broker, or make it lose what it has acked."""

import asyncio
import contextlib
import random
import resource
import subprocess
import sys

import pytest
from packaging.requirements import Requirement

from penduwatch.mqtt import broker_process
from penduwatch.mqtt.embedded import EmbeddedBroker
from penduwatch.mqtt.endpoint import Endpoint
from penduwatch.mqtt.packets import Packet
from penduwatch.mqtt.protocol_versions import Translator
from penduwatch.mqtt.settings import ListenSettings
from tests import raw_mqtt
from tests.benchmarks import fuzz_broker
from tests.raw_mqtt import RawClient
from tests.rig import COMMAND, ROOT, Lab, environment, listening, need, until

CROSSING = "penduwatch/pendulum/crossing"
PUBREC, PUBREL, PUBCOMP = 0x50, 0x62, 0x70
WITHOUT_IOTCORE = [
    sys.executable,
    "-c",
    "import sys; sys.modules['iotcore'] = None; from penduwatch.cli.main import main; main()",
]


@pytest.mark.parametrize("topic", ["über/licht", "😀", "%odd/one"])
def test_any_topic_reaches_its_subscribers_and_the_daemon(rig, broker, topic):
    daemon = rig.daemon(broker, "--length", 1, "--topic", topic, "--base", "ähle/ä")
    by_name, by_wildcard = rig.client(broker, listen=topic), rig.client(broker, listen="#")
    where = ["-h", "127.0.0.1", "-p", str(broker.port)]
    subprocess.run([need("mosquitto_pub"), *where, "-t", topic, "-m", "1", "-r"], check=True)
    assert daemon.summary(received=1)["received"] == 1
    until(lambda: by_name.last(topic) and by_wildcard.last(topic))
    until(lambda: by_wildcard.last("ähle/ä/pendulum/posterior"))


def test_mqtt_explorers_subscriptions_are_granted(rig):
    daemon = rig.daemon(None, "--length", 1)
    client = rig.own(RawClient(daemon.port, "explorer"))
    assert client.ask(raw_mqtt.subscribe("$SYS/#", "#", qos=0)) == (0x90, b"\0\1\0\0")
    assert b"penduwatch/" in client.read()[1]


@pytest.mark.parametrize("resends", [False, True])
def test_a_crossing_at_qos_2_counts_once_if_its_sender_reconnects_before_pubrel(
    rig, broker, resends
):
    daemon = rig.daemon(broker, "--length", 1, "--clock", "arrival")  # So a repeat would count.
    for number in (1, 2, 1):
        packet_id = number.to_bytes(2)
        with contextlib.ExitStack() as stack:
            first = RawClient(broker.port, "board", clean=False)
            assert first.ask(raw_mqtt.publish(CROSSING, b"ON", 2, number)) == (PUBREC, packet_id)
            first.kill()
            again = RawClient(broker.port, "board", clean=False)
            stack.callback(again.kill)
            if resends:
                answer = again.ask(raw_mqtt.publish(CROSSING, b"ON", 2, number, flags=8))
                assert answer == (PUBREC, packet_id)
            assert again.ask(raw_mqtt.packet(PUBREL, packet_id)) == (PUBCOMP, packet_id)
    rig.client(broker).send("OFF")
    until(lambda: daemon.summary()["ignored"])
    assert daemon.summary(received=3)["received"] == 3


def test_two_boards_with_one_id_are_logged_and_none_can_take_the_daemons(rig):
    daemon = rig.daemon(None, "--length", 1, "--client-id", "mine")
    boards = [rig.own(RawClient(daemon.port, name)) for name in ("mine", "esp32", "esp32")]
    line = until(lambda: next((x for x in daemon.log.splitlines() if "has taken" in x), None))
    assert "'esp32'" in line
    assert all(f"127.0.0.1:{board.socket.getsockname()[1]}" in line for board in boards[1:])
    rig.client(daemon).send(1.0)
    assert daemon.summary(received=1)["received"] == 1
    assert daemon.metric("penduwatch_mqtt_connections_total") == 1


@pytest.mark.parametrize("ending", ["disconnect", "cut", "takeover"])
def test_a_will_is_published_unless_its_client_disconnects(rig, broker, ending):
    rig.daemon(broker, "--length", 1)
    watcher = rig.client(broker, listen="wills/#")
    board = RawClient(broker.port, "board", will="wills/board")
    if ending == "disconnect":
        board.socket.sendall(raw_mqtt.packet(0xE0))
    if ending != "takeover":
        board.kill()
    again = rig.own(RawClient(broker.port, "board"))
    again.ask(raw_mqtt.publish("wills/last", b"1", qos=1))
    until(lambda: watcher.last("wills/last"))
    assert watcher.last("wills/board") == (None if ending == "disconnect" else "gone")
    board.kill()


async def test_a_dead_router_is_noticed_and_started_again(caplog):
    broker = EmbeddedBroker(ListenSettings(listen="127.0.0.1:0"), Endpoint("127.0.0.1", 0))
    await broker.start()
    supervising = asyncio.create_task(broker.supervise())
    try:
        behind_the_proxy = RawClient(broker.private.port, "direct")
        behind_the_proxy.socket.sendall(raw_mqtt.subscribe("#") + raw_mqtt.publish("über", b"1"))
        await asyncio.to_thread(until, lambda: "Starting it again" in caplog.text)
        behind_the_proxy.kill()
        await asyncio.to_thread(until, lambda: listening(broker.endpoint.port))
        broker.open_proxy()
        (await asyncio.to_thread(RawClient, broker.endpoint.port, "after")).kill()
    finally:
        supervising.cancel()
        broker.stop()
    assert "router has stopped" in caplog.text


def test_the_translator_refuses_or_translates_any_packet():
    rng, translated = random.Random(0), 0
    for _ in range(3000):
        first, *rest = (
            Packet(each[0], each[2 + (each[1] > 127) :])
            for each in fuzz_broker.session(rng)
            if len(each) > 1
        )
        with contextlib.suppress(ValueError):
            translator = Translator(first)
            for packet in rest:
                forwarded, _ = translator.from_client(packet)
                for publish in (each for each in forwarded if each.kind == 3):
                    assert publish.qos < 2 and publish.body[2] < 128
                    translated += 1
    assert translated > 1000


def test_it_serves_through_damaged_packets(rig):
    assert fuzz_broker.fuzz(rig, seed=1, is_done=lambda sessions: sessions >= 500) == (500, 100)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="Needs Linux to limit a process.")
@pytest.mark.parametrize("space_comes_back", [True, False])
def test_with_the_disk_full_it_stops_acking_and_owns_up_to_any_loss(rig, space_comes_back):
    daemon = rig.daemon(None, "--length", 1)
    sensor = rig.own(RawClient(daemon.port, "sensor"))
    daemon.summary()
    resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    sensor.socket.settimeout(1)
    acked = 0
    with pytest.raises(TimeoutError):
        while True:
            sensor.ask(raw_mqtt.publish(CROSSING, b"%d" % acked, qos=1))
            acked += 1
            until(lambda: daemon.get("/healthz")[0] == 503)
            assert acked < 20
    if space_comes_back:
        resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert daemon.summary(received=acked + 1)["received"] == acked + 1
    assert daemon.stop() == (0 if space_comes_back else 1)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="Needs Linux to limit a process.")
def test_it_says_how_many_messages_a_full_disk_has_cost(rig):
    daemon = rig.daemon(None, "--length", 1)
    sensor = rig.own(RawClient(daemon.port, "sensor"))
    # The log is still short enough to be written, and the database is not.
    resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (8000, resource.RLIM_INFINITY))
    sensor.socket.sendall(b"".join(raw_mqtt.publish(CROSSING, b"%d" % n, 1, n) for n in (1, 2, 3)))
    assert [sensor.read()[0] for _ in range(3)] == [0x40] * 3
    until(lambda: daemon.get("/healthz")[0] == 503)
    assert daemon.stop() == 1
    assert "3 messages that the embedded broker had acked could not be stored" in daemon.log


def test_without_iotcore_the_demo_goes_over_http_and_a_lab_has_no_broker(rig):
    done = subprocess.run(
        [*WITHOUT_IOTCORE, "demo"], capture_output=True, text=True, env=environment(), timeout=120
    )
    assert (done.returncode, "over HTTP" in done.stderr) == (0, True)
    assert "garching: g = 9.11 ± 0.24" in done.stdout
    lab = rig.own(Lab(rig.new_folder(), []))
    lab.command[: len(COMMAND)] = WITHOUT_IOTCORE
    lab.start().ready().add("one", length=1)
    lab.write("POST", "/one/crossings", [0.5, 1.503, 2.506, 3.509])
    assert lab.summary("one", received=4)["error_budget"]
    assert (lab.get("/")[0], listening(lab.port), lab.stop()) == (200, False, 0)
    assert "there is no broker" in lab.log


@pytest.mark.parametrize(
    ("python", "system", "machine", "is_wanted"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.14", "darwin", "arm64", True),
        ("3.13", "win32", "AMD64", True),
        ("3.15", "darwin", "arm64", False),
        ("3.12", "win32", "ARM64", False),
        ("3.11", "linux", "armv6l", False),
        ("3.11", "linux", "ppc64le", False),
        ("3.11", "freebsd14", "amd64", False),
    ],
)
def test_pip_asks_for_iotcore_only_where_it_has_a_wheel(python, system, machine, is_wanted):
    listed = subprocess.check_output([sys.executable, ROOT / "deploy/requirements.py"], text=True)
    (line,) = (each for each in listed.splitlines() if each.startswith("iotcore"))
    where = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert Requirement(line).marker.evaluate(where) == is_wanted


def test_a_taken_port_is_named_in_windows_own_words():
    error = OSError(10048, "Only one usage of each socket address (while attempting to bind on …)")
    assert broker_process._reason(error) == "Only one usage of each socket address"
