"""Pendulums that share a daemon, and daemons that share a broker."""

import json

import pytest

from tests.rig import BROKERS, penduwatch, until
from tests.swings import beats, result

TIMES = [crossing.t for crossing in beats()]


@pytest.mark.parametrize("kind", BROKERS)
@pytest.mark.slow
def test_a_slow_or_flooded_pendulum_stalls_no_other_nor_the_metrics_nor_a_stop(rig, tmp_path, kind):
    config = tmp_path / "lab.toml"
    slow = 'model = "angle"\nangle = 5\nparticles = 1000000\n'
    config.write_text(f"[pendulums.slow]\nlength = 1\n{slow}[pendulums.quick]\nlength = 1\n")
    broker = rig.broker(kind, "max_queued_messages 0")
    daemon, client = rig.daemon(broker, "--config", config), rig.client(broker)
    daemon.summary("slow")
    client.send([0.5 + n for n in range(10_000)], to="slow")  # One update that takes hours.
    client.send(*(2e4 + n for n in range(2000)), *["junk"] * 200, to="slow")
    client.send(*TIMES, to="quick")
    assert daemon.summary("quick", len(TIMES))["used"] == len(TIMES)
    assert daemon.metric("penduwatch_backlog_messages", pendulum="slow") == 2001
    assert daemon.log.count("Refused a message") <= 20
    assert daemon.stop() == 0


def test_messages_past_a_limit_are_refused_and_the_daemon_goes_on(rig, broker):
    daemon = rig.daemon(broker, "--length", 1)
    client = rig.client(daemon, listen="penduwatch/+/rejected")
    past = {
        " " * 1_000_001: "over 1000000 bytes",
        "[" * 200_000: "nested more than 8",
        json.dumps([1] * 10_001): "1 to 10000 crossings",
        json.dumps({"t": 1, "run": "x" * 201}): "1 to 200 characters",
        "9" * 5000: "Not JSON",
    }
    client.send(*past, 1.0)
    assert daemon.summary(received=1)["received"] == 1
    refusals = client.messages["penduwatch/pendulum/rejected"]
    until(lambda: len(refusals) == len(past))
    for refusal, words in zip(refusals, past.values(), strict=True):
        assert words in refusal.payload.decode()


def test_a_pendulum_moves_between_two_daemons_while_its_sensor_keeps_sending(rig, tmp_path):
    def settings(file, *names):
        (tmp_path / file).write_text("".join(f"[pendulums.{n}]\nlength = 1\n" for n in names))
        return "--config", tmp_path / file

    broker = rig.mosquitto()
    client = rig.client(broker)
    old = rig.daemon(broker, *settings("old.toml", "stays", "pendulum"))
    new = rig.daemon(broker, *settings("new.toml", "other"))
    until(lambda: sum(topic.endswith("/pendulums") for topic in list(client.messages)) == 2)
    client.send(*TIMES[:5], to="other")
    client.send(*TIMES[:7], to="stays")
    client.send(77.0)
    client.send({"command": "reset"}, kind="command")
    client.send(*TIMES[:10])
    other = new.summary("other", 5)

    move = ["move", "pendulum", "--state", old.state, "--to", new.state]
    assert "Another penduwatch" in penduwatch(*move, status=1).stderr
    new.stop()
    client.send(*TIMES[10:20])
    stays, _ = old.summary("stays", 7), old.summary(received=20)
    old.stop()
    client.send(*TIMES[20:30])
    penduwatch(*move)
    settings("old.toml", "stays"), settings("new.toml", "other", "pendulum")
    new.start().ready()
    client.send(*TIMES[30:])

    # Those sent between the two stops reached both daemons.
    assert new.summary(received=len(TIMES)) == {**result(TIMES, batch=1), "repeats": 10}
    assert new.summary("other") == other
    assert "Recomputing" not in new.log
    archived = penduwatch("export", "--state", new.state, "--pendulum", "pendulum", "--archive", 1)
    assert ",77.0," in archived.stdout
    assert [topic for topic in list(client.messages) if topic.endswith("/rejected")] == []
    assert old.start().summary("stays") == stays
    assert json.loads(penduwatch("status", "--json", "--state", old.state).stdout) == [stays]
