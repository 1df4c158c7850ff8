"""The daemon as a process, with a real broker."""

import json
import signal
import subprocess

import numpy as np
import pytest

from tests.rig import BROKERS, GARCHING, TABLE_1, TABLE_1_FILE, fit, need, penduwatch, until

POSTERIOR = "penduwatch/pendulum/posterior"


def test_mosquitto_pub_gives_a_retained_summary_and_metrics_across_a_restart(rig):
    broker = rig.mosquitto()
    unbroken = rig.daemon(broker, *GARCHING, "--pendulum", "unbroken")
    daemon = rig.daemon(broker, *GARCHING)

    def publish(name, times):
        where = ["-h", "127.0.0.1", "-p", str(broker.port), "-t", f"penduwatch/{name}/crossing"]
        for t in times:
            subprocess.run([need("mosquitto_pub"), *where, "-q", "1", "-m", str(t)], check=True)

    publish("unbroken", TABLE_1)
    publish("pendulum", TABLE_1[:5])
    daemon.summary(received=5)
    assert daemon.stop() == 0
    publish("pendulum", TABLE_1[5:7])
    daemon.start().ready()
    publish("pendulum", TABLE_1[7:])

    summary = daemon.summary(received=10)
    assert summary == fit(TABLE_1_FILE, *GARCHING)
    assert summary == {**unbroken.summary("unbroken", 10), "pendulum": "pendulum"}
    late = rig.client(broker)
    until(lambda: late.last(POSTERIOR) and json.loads(late.last(POSTERIOR)) == summary)
    assert late.messages[POSTERIOR][0].retain
    assert daemon.metric("penduwatch_effective_sample_size", pendulum="pendulum") == summary["ess"]
    assert daemon.metric("penduwatch_acceptance_ratio") == summary["acceptance_rate"]
    assert daemon.metric("penduwatch_crossings_total") == 10
    assert daemon.metric("penduwatch_mqtt_connected") == 1


@pytest.mark.parametrize("kind", BROKERS)
def test_malformed_messages_are_refused_counted_and_change_nothing(rig, kind):
    broker = rig.broker(kind, "max_inflight_messages 1")  # Nothing follows an unacked message.
    daemon, client = rig.daemon(broker, *GARCHING), rig.client(broker)
    bad = {
        "hello": "Not JSON",
        b"\xff\x00": "Not JSON",
        "NaN": "finite number",
        "true": "finite number",
        '{"t": [1]}': "finite number",
        '{"time": 1}': "has no 't'",
        '{"t": 1, "edge": "up"}': "'blocked' or 'clear'",
        '[1.0, "x"]': "Item 2",
    }
    client.send(*bad)
    client.send(1.0, to="nobody")
    client.send({"command": "explode"}, kind="command")
    client.send(*TABLE_1)
    summary = daemon.summary(received=10)
    assert summary["warnings"].pop()["code"] == "messages_rejected"
    assert summary == {**fit(TABLE_1_FILE, *GARCHING), "rejected": len(bad) + 1}
    refusals = client.messages["penduwatch/pendulum/rejected"]
    until(lambda: len(refusals) == len(bad) + 1)
    for refusal, words in zip(refusals, [*bad.values(), "new_run"], strict=True):
        assert words in json.loads(refusal.payload)["reason"]
    assert "Unknown pendulum" in until(lambda: client.last("penduwatch/nobody/rejected"))
    counted = daemon.metric("penduwatch_messages_total", pendulum="pendulum", outcome="rejected")
    assert counted == len(bad) + 1


def test_replay_twice_then_status_export_and_reset(rig, broker, tmp_path):
    daemon, command = rig.daemon(broker, *GARCHING), ["replay", TABLE_1_FILE, "--speed", 0]
    assert "repeats" not in penduwatch(*command, "--broker", daemon.url).stderr
    assert "and none counted" in penduwatch(*command, "--broker", daemon.url).stderr
    until(lambda: daemon.metric("penduwatch_messages_total", outcome="duplicate") == 10)
    summary, state = daemon.summary(received=10), ["--state", daemon.state]
    assert summary == {**fit(TABLE_1_FILE, *GARCHING), "repeats": 10}
    assert json.loads(penduwatch("status", "--json", *state).stdout) == [summary]

    penduwatch("export", *state, "--out", tmp_path / "cloud.npz")
    cloud = np.load(tmp_path / "cloud.npz")
    assert cloud["weights"] @ cloud["particles"][:, 0] == pytest.approx(summary["g"]["mean"])

    rig.client(daemon).send({"command": "reset"}, kind="command")
    until(lambda: daemon.summary()["received"] == 0)
    penduwatch("export", *state, "--archive", 1, "--out", tmp_path / "old.csv")
    assert fit(tmp_path / "old.csv", *GARCHING) == {**summary, "repeats": 0}


def test_one_file_serves_many_pendulums_and_replay_forwards_a_pipe(rig, tmp_path):
    config = tmp_path / "lab.toml"
    config.write_text("[pendulums.a]\nlength = 7.4\n[pendulums.b]\nlength = 8.2\n")
    daemon = rig.daemon(rig.mosquitto(), "--config", config, "--model", "angle", "--angle", 5)
    for name in "ab":
        lines = "\n".join(map(str, TABLE_1))
        penduwatch("replay", "-", "--broker", daemon.url, "--pendulum", name, stdin=lines)
    assert daemon.summary("b", 10)["g"]["mean"] > daemon.summary("a", 10)["g"]["mean"] + 0.5
    assert [s["pendulum"] for s in json.loads(daemon.get("/api/pendulums")[1])] == ["a", "b"]
    assert daemon.get("/api/pendulums/c")[0] == 404


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_cleanly(rig, broker, number):
    daemon, client = rig.daemon(broker, *GARCHING, "--client-id", "lab"), rig.client(broker)
    until(lambda: client.last("penduwatch/daemon/lab/state") == "online")
    assert daemon.stop(number) == 0
    until(lambda: client.last("penduwatch/daemon/lab/state") == "offline")
    assert "Traceback" not in daemon.log
