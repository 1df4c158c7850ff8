"""The Raspberry Pi publisher, on gpiozero's mock pins."""

import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from gpiozero import Device
from gpiozero.pins import mock

from deploy.sensors import gate
from tests.deploy.shipped import DEPLOY, mosquitto, output
from tests.rig import Process, penduwatch, until


@pytest.fixture
def clock(monkeypatch):
    """The pin driver's time, which the test sets."""
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(mock, "monotonic", lambda: clock.now)
    monkeypatch.setattr(Device, "pin_factory", mock.MockFactory())
    yield clock
    Device.pin_factory.close()


def toggle(sensor, clock, *times):
    pin = sensor.device.pin
    for clock.now in times:
        (pin.drive_low if pin.state else pin.drive_high)()


def waiting(sensor, *fields):
    return [tuple(json.loads(text)[f] for f in fields) for text in sensor.waiting.queue]


def test_a_swing_gives_g_although_the_broker_is_away_twice(rig, clock):
    rows = penduwatch("simulate", "--g", 9.79, "--duration", 30).stdout.splitlines()[2:]
    times = [clock.now + float(row.split(",")[0]) for row in rows]
    broker = mosquitto(rig)
    daemon = rig.daemon(broker, "--length", 1, *broker.flags("daemon"))
    options = gate.parse(["--pendulum", "x", "--port", str(broker.port), *broker.flags("sensor")])
    broker.stop()
    sensor, client, stop = gate.Gate(17, False), gate.connect(options), threading.Event()
    with ThreadPoolExecutor() as pool:
        lost = pool.submit(gate.forward, sensor, client, "penduwatch/pendulum/crossing", stop)
        try:
            toggle(sensor, clock, *times[:20])
            broker.start()
            daemon.summary(received=10)
            broker.stop()
            toggle(sensor, clock, *times[20:])
            broker.start()
            summary = daemon.summary(received=len(times) // 2)
        finally:
            stop.set()
    client.disconnect()
    assert lost.result() == 0
    assert (summary["used"], summary["runs"], summary["seq_gaps"]) == (len(times) // 2, 1, 0)
    assert summary["g"]["mean"] == pytest.approx(9.79, abs=3 * summary["g"]["sd"])
    assert summary["g"]["sd"] < 0.02


def test_wrapping_ticks_and_a_gate_that_is_high_when_blocked(clock, monkeypatch):
    monkeypatch.setattr(Device.pin_factory, "ticks_diff", lambda a, b: (a - b) % 2**32 / 1e6)
    clock.now = 2**32 - 1_500_000
    sensor = gate.Gate(17, blocked_high=True)
    toggle(sensor, clock, 2**32 - 500_000, 500_000)
    assert waiting(sensor, "t", "edge", "seq") == [(1, "clear", 1), (2, "blocked", 2)]
    assert waiting(sensor, "run")[0] == waiting(sensor, "run")[1]


def test_a_full_queue_leaves_a_gap_in_seq_and_warns_once(clock, monkeypatch, caplog):
    monkeypatch.setattr(gate, "MAX_WAITING", 2)
    sensor = gate.Gate(17, blocked_high=False)
    toggle(sensor, clock, 1001, 1002, 1003, 1004)
    sensor.waiting.get()
    toggle(sensor, clock, 1005)
    assert waiting(sensor, "seq", "edge") == [(2, "clear"), (5, "blocked")]
    assert caplog.text.count("queue is full") == 1


def test_stopping_counts_what_no_broker_confirmed(clock, monkeypatch):
    monkeypatch.setattr(gate, "STOP_PATIENCE_SECONDS", 0.2)
    sensor, stop = gate.Gate(17, blocked_high=False), threading.Event()
    toggle(sensor, clock, 1001, 1002, 1003)
    stop.set()
    assert gate.forward(sensor, gate.Client(gate.CallbackAPIVersion.VERSION2), "t", stop) == 3


@pytest.mark.parametrize(
    ("user", "flags", "words", "status"),
    [
        ("sensor", [], "Success", 0),
        ("viewer", [], "Not authorized", 0),
        ("sensor", ["--pin", "99"], "Cannot start", 2),
        ("sensor", ["--pendulum", "a/b"], "--pendulum takes", 2),
    ],
    ids=["right password", "wrong password", "no such pin", "bad name"],
)
def test_the_program_says_how_it_fares(rig, user, flags, words, status):
    broker = mosquitto(rig)
    password = broker.login(user)[1]
    command = [sys.executable, gate.__file__, "--pendulum", "a", "--port", broker.port, *flags]
    variables = {"GPIOZERO_PIN_FACTORY": "mock", "PENDUWATCH_PASSWORD": password}
    program = rig.own(Process(command, rig.folder / "gate.log", **variables)).start()
    until(lambda: words in program.log)
    assert (program.child.wait(60) if status else program.stop()) == status
    assert password not in program.log
    assert "Traceback" not in program.log


def test_it_also_runs_from_the_deploy_folder():
    assert "--pendulum" in output(sys.executable, DEPLOY / "gate.py", "--help")
