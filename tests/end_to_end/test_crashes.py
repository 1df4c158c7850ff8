"""The promise: an acked crossing is never lost and never counted twice."""

import contextlib
import json
import random
import signal
import sqlite3
import sys
import time

import pytest

from tests.rig import BROKERS, COMMAND, until
from tests.swings import beats

KILLS, CROSSINGS = 6, 600
# The daemon itself, which sends itself SIGKILL after the Nth call of one method.
# A commit counts as its messages, since a whole backlog can fit in one.
DOOMED = """
import os, signal, sys
from penduwatch.cli.main import main
from penduwatch.daemon.intake import Intake
from penduwatch.store.journal import Journal

method, left = sys.argv.pop(1), int(sys.argv.pop(1))
owner = Intake if method == "commit" else Journal
original = getattr(owner, method)

def doomed(*arguments):
    global left
    result = original(*arguments)
    left -= len(arguments[1]) if method == "commit" else 1
    if left <= 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return result

setattr(owner, method, doomed)
main()
"""
# Inside a checkpoint's transaction, inside an arrival's, and between its commit and its ack.
MOMENTS = {"save_checkpoint": 2, "append": 100, "commit": 100}


def stream():
    """Faulty crossings for each of two pendulums: one with run and seq, one with neither."""
    swing = beats(duration=650, damping=5e-4, drag=0, missed=0.02, stray=0.02, late=0.02)
    for seq, crossing in enumerate(swing[:CROSSINGS]):
        yield "named", "crossing", {"t": crossing.t, "run": f"r{seq // 250}", "seq": seq}
        yield "bare", "crossing", crossing.t
        if seq % 150 == 149:
            yield "bare", "command", {"command": "new_run"}


def journal(daemon):
    with sqlite3.connect(daemon.state / "penduwatch.db") as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return database.execute("SELECT pendulum, body FROM journal ORDER BY id").fetchall()


@pytest.mark.slow
@pytest.mark.parametrize("kind", BROKERS)
def test_sigkill_at_any_moment_changes_nothing(rig, tmp_path, kind):
    config = tmp_path / "lab.toml"
    config.write_text("[pendulums.named]\n[pendulums.bare]\n")
    flags = ["--config", config, "--length", 1, "--particles", 32, "--moves", 1]
    unbroken = rig.daemon(rig.broker(kind, "max_queued_messages 0"), *flags)
    broker = rig.broker(kind, "max_queued_messages 0")
    victim = rig.daemon(broker, *flags, "--checkpoint-interval", 0)
    arguments, messages, rng = victim.command[len(COMMAND) :], list(stream()), random.Random(7)
    share, sent = len(messages) // (KILLS + 1), 0

    def send(daemon, part):
        """Stops early if the daemon takes its broker down."""
        client = rig.client(daemon, listen=None)
        for name, topic, payload in part:
            client.paho.publish(f"penduwatch/{name}/{topic}", json.dumps(payload), 1)
        until(
            lambda: (
                client.confirmed.qsize() == len(part)
                or (kind == "embedded" and daemon.child.poll())
            )
        )
        client.kill()

    send(unbroken, messages)
    for turn in range(KILLS):
        victim.kill()
        if kind == "embedded":  # Its queue dies with the daemon, so the sensor sends those again.
            sent = len(journal(victim))
        part, sent = messages[sent : (turn + 1) * share], (turn + 1) * share
        if turn % 2:
            moment = [*MOMENTS][turn // 2 % 3]
            count = str(rng.randint(1, MOMENTS[moment]))
            victim.command = [sys.executable, "-c", DOOMED, moment, count, *arguments]
            victim.start()
            if kind == "embedded":
                until(lambda: victim.child.poll() or victim.get("/healthz")[0] == 200)
            with contextlib.suppress(ConnectionError):
                send(victim, part)
            assert victim.child.wait(60) == -signal.SIGKILL
        else:
            victim.command = [*COMMAND, *arguments]
            send(victim.start().ready(), part)
            time.sleep(rng.uniform(0, 0.01))
    victim.kill()
    victim.command, sent = (
        [*COMMAND, *arguments],
        len(journal(victim)) if kind == "embedded" else sent,
    )
    send(victim.start().ready(), messages[sent:])

    for name in ("named", "bare"):
        assert victim.summary(name, CROSSINGS) == unbroken.summary(name, CROSSINGS)
        assert victim.summary(name)["received"] == CROSSINGS
    assert journal(victim) == journal(unbroken)
    assert len(journal(victim)) == len(messages)


@pytest.mark.parametrize("payload", [5.0, {"t": 5.0, "run": "a", "seq": 1}])
def test_a_retained_crossing_counts_once_across_new_runs_and_restarts(rig, broker, payload):
    daemon, client = rig.daemon(broker, "--length", 1), rig.client(broker)
    client.publish("penduwatch/pendulum/crossing", payload, retain=True)
    client.send({"command": "new_run"}, kind="command")
    until(lambda: len(journal(daemon)) == 2)  # A kill takes the embedded broker's queue with it.
    for sent in (2, 3):
        daemon.summary(received=sent - 1)
        daemon.kill()
        daemon.start().ready()
        client.send(100.0 + sent)
        assert daemon.summary(received=sent)["received"] == sent
    assert len(journal(daemon)) == 4


def test_a_resent_crossing_counts_once_and_a_gap_in_seq_is_shown(rig, broker):
    daemon, client = rig.daemon(broker, "--length", 1), rig.client(broker)
    client.send(*({"t": 1.003 * seq, "seq": seq} for seq in (0, 1, 1, 2, 5, 0, 6)))
    summary = daemon.summary(received=5)
    assert (summary["received"], summary["seq_gaps"]) == (5, 2)
    assert daemon.metric("penduwatch_seq_gaps") == 2
    until(lambda: "messages_lost" in (client.last("penduwatch/pendulum/posterior") or ""))
    assert json.loads(client.last("penduwatch/pendulum/posterior"))["seq_gaps"] == 2
