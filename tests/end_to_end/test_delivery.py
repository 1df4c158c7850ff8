"""Order, redeliveries and repeats, and that every message is accounted for."""

import json
import re
import signal
import time

import pytest

from tests.benchmarks import chaos
from tests.rig import BROKERS, penduwatch, until
from tests.swings import beats, codes, gate

QUICK = ["--length", 1, "--particles", 50]
TIMES = [crossing.t for crossing in beats()]
NEW_RUN, RESET = {"command": "new_run"}, {"command": "reset"}


@pytest.mark.parametrize("topic", ["penduwatch/pendulum/crossing", "tele/gate"])
def test_a_command_keeps_its_place_among_the_crossings(rig, broker, topic):
    daemon, client = rig.daemon(broker, *QUICK, "--topic", topic), rig.client(broker, listen=None)
    for turn in range(1, 6):
        for number, t in enumerate(TIMES[:12]):
            if number == 5:
                client.paho.publish("penduwatch/pendulum/command", json.dumps(RESET), 1)
            client.paho.publish(topic, 100 * turn + t, 1)
        until(
            lambda n=turn: daemon.metric("penduwatch_messages_total", outcome="accepted") == 13 * n
        )
        until(lambda: daemon.metric("penduwatch_backlog_messages") == 0)
        assert daemon.summary()["received"] == 7


def test_what_came_while_the_daemon_was_frozen_counts_once(rig, broker):
    daemon = rig.daemon(broker, *QUICK, "--keepalive", 1, "--clock", "arrival")
    client = rig.client(broker)
    daemon.child.send_signal(signal.SIGSTOP)
    client.send("ON")
    client.send(RESET, kind="command")
    client.send("ON", "ON", "ON")
    time.sleep(chaos.FREEZE_SECONDS)
    daemon.child.send_signal(signal.SIGCONT)
    client.send("OFF")
    until(lambda: daemon.summary()["ignored"] == 1 and daemon.summary()["received"] >= 3)
    assert daemon.summary()["received"] == 3
    assert (
        "reset 1 times"
        in penduwatch("status", "--state", daemon.state, "--archive", 2, status=2).stderr
    )


@pytest.mark.parametrize("counted", [True, False], ids=["seq from 0", "bare"])
def test_releases_that_repeat_each_others_times_all_count(rig, broker, counted):
    daemon, client = rig.daemon(broker, *QUICK, "--time-unit", "ms"), rig.client(broker)
    for release in range(3):
        times = [round(1000 * crossing.t) for crossing in beats(seed=release, jitter=3e-4)]
        payloads = [{"t": t, "seq": seq} if counted else t for seq, t in enumerate(times)]
        client.send(*payloads, payloads[7])
        client.send(NEW_RUN, kind="command")
    if counted:  # Only its seq can tell that this one is from before the command.
        client.send(payloads[-1])
    until(lambda: daemon.summary()["repeats"] == 3 + counted)
    summary = daemon.summary(received=120)
    assert (summary["used"], summary["runs"], codes(summary)) == (120, 3, [])


def test_the_metrics_the_summary_and_the_page_account_for_every_message(rig, broker, tmp_path):
    config = tmp_path / "lab.toml"
    config.write_text("[pendulums.pendulum]\n[pendulums.switch]\nclock = 'arrival'\n")
    daemon, client = rig.daemon(broker, "--config", config, *QUICK), rig.client(broker)
    edges = [{"t": edge.t, "edge": edge.edge} for edge in gate(duration=20)]
    lone = [{"t": 30.0 + n, "edge": "clear"} for n in range(10)]
    others = [*lone, 5.0, 5.0, edges[0], edges[1], "junk", {"time": 1}, 1e9]
    client.send(*edges, *others)
    client.send("ON", "OFF", "OFF", "", to="switch")
    expected = {
        "pendulum": {
            "used": 20,
            "outliers": 2,
            "repeats": 3,
            "rejected": 2,
            "ignored": 2,
            "waiting": 8,
        },
        "switch": {
            "used": 1,
            "outliers": 0,
            "repeats": 0,
            "rejected": 0,
            "ignored": 3,
            "waiting": 0,
        },
    }
    assert [sum(e.values()) for e in expected.values()] == [len(edges) // 2 + len(others), 4]
    for _ in ("before a kill", "and after"):
        for name, counts in expected.items():
            until(lambda n=name, c=counts: c.items() <= daemon.summary(n).items())
            metrics = [
                *(
                    daemon.metric("penduwatch_verdicts", pendulum=name, outcome=o)
                    for o in ("used", "outlier")
                ),
                *(
                    daemon.metric(f"penduwatch_{key}", pendulum=name)
                    for key in ("repeats_total", "rejected_total", "ignored_total", "waiting_edges")
                ),
            ]
            assert metrics == list(counts.values())
            page = daemon.get(f"/?pendulum={name}")[1]
            words = ("used", "set aside", "repeats", "refused", "ignored", "waiting")
            shown = [re.search(rf"(\d+) {word}[,<]", page) for word in words]
            assert [int(found[1]) if found else 0 for found in shown] == list(counts.values())
        status = json.loads(penduwatch("status", "--json", "--state", daemon.state).stdout)
        assert status == [daemon.summary(name) for name in expected]
        daemon.kill()
        daemon.start().ready()
    client.send(RESET, kind="command")
    until(lambda: not any(daemon.summary()[key] for key in expected["pendulum"]))


def test_refusals_show_on_the_page_and_leave_room_in_the_log_for_others(rig, broker, tmp_path):
    config = tmp_path / "lab.toml"
    config.write_text("[pendulums.noisy]\n[pendulums.other]\n")
    daemon, client = rig.daemon(broker, "--config", config, *QUICK), rig.client(broker)
    client.send(*["ON"] * 59, {"Time": 1}, to="noisy")
    client.send("<b>", to="other")
    until(lambda: daemon.summary("noisy")["rejected"] == 60 and daemon.summary("other")["rejected"])
    assert codes(daemon.summary("noisy")) == ["messages_rejected"]
    page = daemon.get("/?pendulum=noisy")[1]
    assert "60 messages were refused" in page and "time_field" in page
    assert "No crossings yet" not in page
    assert "&lt;b&gt;" in daemon.get("/?pendulum=other")[1]
    assert 'clock = "arrival"' in daemon.log and "message for 'other'" in daemon.log


def test_a_payload_may_end_as_c_strings_do(rig, broker):
    daemon, client = rig.daemon(broker, *QUICK), rig.client(broker)
    client.send(b"1.5\0", b'{"t": 2.5}\r\n\0\0', "13.5".encode("utf-16-le"))
    client.send(b'{"command": "new_run"}\0', kind="command")
    client.send(b"1.5\0")
    assert (daemon.summary(received=4)["runs"], daemon.summary()["rejected"]) == (2, 0)
    assert ",13.5," in penduwatch("export", "--state", daemon.state).stdout


def test_crossings_for_a_stopped_daemons_pendulum_are_spoken_of(rig, broker):
    running = rig.daemon(broker, *QUICK)
    stopped = rig.daemon(broker, *QUICK, "--pendulum", "hall", "--client-id", "museum")
    client = rig.client(broker)
    client.send(1.0, to="hall")
    stopped.summary("hall", received=1)
    stopped.stop()
    until(lambda: client.last("penduwatch/daemon/museum/state") == "offline")
    assert "Refused" not in running.log
    client.send(2.0, to="hall")
    assert "'museum', which is offline" in until(lambda: client.last("penduwatch/hall/rejected"))
    assert "which is offline" in running.log


def test_a_clean_stop_stores_all_that_the_broker_has_acked(rig, broker):
    daemon, client = rig.daemon(broker, *QUICK), rig.client(broker, listen=None)
    daemon.child.send_signal(signal.SIGSTOP)
    client.send(*(0.5 + 1.0035 * n for n in range(600)))
    daemon.child.terminate()
    assert daemon.stop(signal.SIGCONT) == 0
    assert daemon.start().summary(received=600)["received"] == 600


@pytest.mark.parametrize("kind", BROKERS)
@pytest.mark.slow
def test_random_messages_and_faults_end_as_an_undisturbed_run(rig, kind):
    faults, _ = chaos.survive(rig, kind, kills=4, freezes=1, seed=1)
    assert faults.total() == 7
