"""`replay --serial`, from a pseudo-terminal to a real daemon."""

import json
import signal

import pytest

from penduwatch.cli.main import app
from penduwatch.errors import InputError
from tests.deploy.firmware import assert_g_is_right, swing
from tests.rig import TABLE_1_FILE, penduwatch, until
from tests.serial_cable import Cable

TOPIC = "penduwatch/pendulum/crossing"


@pytest.fixture
def cable(rig):
    return rig.own(Cable(rig.folder))


def line(seq, micros):
    edge = "blocked" if seq % 2 else "clear"
    return json.dumps({"t": micros / 1e6, "edge": edge, "run": "a", "seq": seq}).encode() + b"\r\n"


def test_g_is_right_through_an_unplug_in_mid_line(rig, cable):
    lines = [line(seq, micros) for seq, micros in enumerate(swing(30), 1)]
    daemon = rig.daemon(None, "--length", 1)
    listener, replay = rig.client(daemon), cable.forward(rig, daemon, "--baud", 9600)
    cable.write(b"".join(lines[:20]) + lines[20][:9])
    daemon.summary(received=10)
    cable.unplug()
    until(lambda: "Lost" in replay.log and "There is no serial port" in replay.log)
    cable.plug()
    until(lambda: "is back" in replay.log)
    # The two halves would make a valid line, with a time that never was.
    cable.write(lines[23][9:] + b"\0\xfe7\r\n7\r\n" + b"".join(lines[24:]))
    summary = daemon.summary(received=len(lines) // 2 - 2)
    assert (summary["outliers"], summary["seq_gaps"], summary["runs"]) == (0, 4, 1)
    assert_g_is_right(summary)
    until(lambda: len(listener.messages[TOPIC]) >= len(lines) - 4)
    forwarded = [json.loads(message.payload) for message in listener.messages[TOPIC]]
    assert forwarded == [
        json.loads(text) for text in lines[:20] + lines[24:]
    ]  # So none says `replay`.
    cable.write(b"the end\n")
    until(lambda: "'the end' is no JSON" in replay.log)
    assert replay.stop(signal.SIGINT) == 0
    assert f"Sent {len(forwarded)} messages" in replay.log
    assert "Traceback" not in replay.log


def test_plain_lines_take_the_reading_flags_and_undelivered_ones_fail_the_exit(rig, cable):
    broker = rig.mosquitto()
    listener = rig.client(broker)
    replay = cable.forward(rig, broker, "--plain", "--time-unit", "us", "--blocked-level", "1")
    cable.write(b"034\n2, 1, 1500000\n")
    forwarded = json.loads(until(lambda: listener.last(TOPIC)))
    assert forwarded == {"t": 1_500_000, "edge": "blocked", "unit": "us"}
    broker.stop()
    until(lambda: "Trying again" in replay.log)
    cable.write(b"2, 0, 1510000\nthe end\n")
    until(lambda: "'the end' is no crossing" in replay.log)
    assert replay.stop() == 1
    assert "Stopped after" in replay.log


def test_a_wrong_name_is_told_while_it_runs_and_the_port_is_not_shared(rig, cable):
    daemon = rig.daemon(None, "--length", 1)
    replay = cable.forward(rig, daemon, "--pendulum", "other")
    cable.write(line(1, 500_000))
    second = penduwatch("replay", "--serial", cable.port, "--broker", daemon.url, status=2)
    assert "Another program has" in second.stderr
    until(lambda: "The daemon refuses the crossings" in replay.log)
    assert replay.stop() == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Give one source"),
        ([TABLE_1_FILE, "--serial", "absent"], "Give one source"),
        ([TABLE_1_FILE, "--baud", 9600], "need --serial"),
        (["--serial", "absent", "--baud", 0], "--baud must be above 0"),
        (["--serial", "absent"], "There is no serial port absent"),
    ],
)
def test_bad_usage_is_refused_with_its_cause(arguments, words):
    with pytest.raises(InputError, match=words):
        app(["replay", *map(str, arguments)], standalone_mode=False)
