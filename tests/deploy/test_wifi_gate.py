"""The MicroPython gate in a real MicroPython, with a simulated clock, pin and network."""

import json
import socket

import pytest

from tests.deploy.firmware import BOARDS, SENSORS, assert_g_is_right, swing
from tests.deploy.shipped import mosquitto, output
from tests.rig import ROOT, lacking, need

WRAP, SECOND = 2**30, 10**6
PUBLISH, PING = 0x32, b"\xc0\0"


class Boot:
    """`faults` are (from second, to second, kind), of the kinds in boards/wifi_board.py."""

    def __init__(self, folder, edges, seconds, faults=(), **more):
        if not (ROOT / "node_modules/@micropython").exists():
            lacking("MicroPython from npm")
        scenario = {"board": "pico", "first_tick": WRAP - 5 * SECOND, "password": ""}
        scenario |= {"random_byte": 7, "edges": edges, "seconds": seconds, "faults": faults, **more}
        (folder / "scenario.json").write_text(json.dumps(scenario))
        files = [BOARDS / "wifi_board.py", folder / "scenario.json"]
        files += (SENSORS / "wifi_gate").glob("*.py")
        text = output(need("node"), BOARDS / "micropython.mjs", *files)
        self.log, _, last = text.rstrip().rpartition("\n")
        result = json.loads(last)
        self.hard = result["hard"]
        self.connections = [list(map(bytes.fromhex, c)) for c in result["connections"] if c]
        self.packets = [packet for packets in self.connections for packet in packets]
        payloads = [p[p.index(b'[{"') :] for p in self.packets if p[0] == PUBLISH]
        self.sent = [crossing for payload in payloads for crossing in json.loads(payload)]
        self.times = {crossing["seq"]: crossing["t"] for crossing in self.sent}

    def send_to(self, broker):
        """The very bytes, to a broker that must accept and answer each packet."""
        for packets in self.connections:
            with socket.create_connection(("127.0.0.1", broker.port), 30) as connection:
                answers = connection.makefile("rb")
                for packet in packets:
                    connection.sendall(packet)
                    answer = answers.read(2 if packet == PING else 4)
                    assert answer in (b"\x20\2\0\0", b"\xd0\0") or answer[:2] == b"\x40\2"
                answers.close()


def steady(count):
    return [n * SECOND // 2 + n for n in range(1, count + 1)]


def test_g_is_right_through_a_wrap_and_an_outage_that_fills_the_buffer(rig):
    edges, broker = swing(200), mosquitto(rig)
    daemon = rig.daemon(broker, "--pendulum", "bench", "--length", 1, *broker.flags("daemon"))
    faults, password = [(30, 170, "no wifi")], broker.login("sensor")[1]
    boot = Boot(rig.folder, edges, 220, faults, password=password, capacity=256)
    assert boot.times == {seq: edges[seq - 1] for seq in boot.times}
    lost = len(edges) - len(boot.times)
    assert sorted(boot.times) == [*range(1, 61), *range(61 + lost, len(edges) + 1)]
    assert lost >= sum(30 < t / SECOND < 170 for t in edges) - 256 > 0
    assert f"{lost} edges were lost" in boot.log
    boot.send_to(broker)
    summary = daemon.summary("bench", received=len(boot.times) // 2)
    assert (summary["seq_gaps"], summary["outliers"]) == (lost, 0)
    assert_g_is_right(summary)


def test_what_a_dying_broker_confirmed_is_sent_again_and_counts_once(rig):
    edges, broker = swing(40), rig.broker("embedded")
    daemon = rig.daemon(broker, "--pendulum", "bench", "--length", 1)
    faults = [(10, 20, "forgets"), (20, 25, "refused")]
    boot = Boot(rig.folder, edges, 100, faults, board="esp32")
    assert PING in boot.packets
    boot.send_to(broker)
    summary = daemon.summary("bench", received=len(edges) // 2)
    assert (summary["used"], summary["runs"], summary["seq_gaps"]) == (len(edges) // 2, 1, 0)
    assert summary["repeats"] == len(boot.sent) - len(edges) > 0
    assert_g_is_right(summary)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("no wifi", "Cannot join the Wi-Fi lab"),
        ("stuck wifi", "does not answer"),
        ("silent", "does not answer"),
        ("closes", "closed the connection"),
        ("refused", "192.168.1.10:1883: [Errno 104] ECONNRESET"),
        ("bad login", "refused USERNAME and PASSWORD"),
        ("not mqtt", "not MQTT"),
    ],
)
def test_it_names_a_fault_and_loses_nothing(tmp_path, fault, words):
    edges = steady(200)
    boot = Boot(tmp_path, edges, 400, [(0, 25, fault), (70, 95, fault)])
    assert words in boot.log
    assert boot.times == dict(enumerate(edges, 1))


@pytest.mark.parametrize("faults", [[], [(5, 2400, "silent")]], ids=["online", "offline"])
def test_a_silence_of_two_wraps_keeps_its_length(tmp_path, faults):
    edges = [SECOND, SECOND + 9000, 2 * WRAP + 3 * SECOND, 2 * WRAP + 3 * SECOND + 9000]
    boot = Boot(tmp_path, edges, 2500, faults)
    assert boot.times == dict(enumerate(edges, 1))


def test_each_boot_has_its_run_and_the_best_interrupt_of_its_board(tmp_path):
    pico = Boot(tmp_path, steady(2), 5)
    esp32 = Boot(tmp_path, steady(2), 5, board="esp32", random_byte=8)
    assert (pico.hard, esp32.hard) == (True, False)
    assert [crossing["edge"] for crossing in esp32.sent] == ["blocked", "clear"]
    assert pico.sent[0]["run"] == pico.sent[1]["run"] != esp32.sent[0]["run"]
