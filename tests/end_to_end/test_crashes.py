"""The promise: an acked crossing is never lost and never counted twice."""

import json
import random
import signal
import sqlite3
import sys
import time

import pytest

from tests.rig import COMMAND, until
from tests.swings import beats

KILLS = 24
# The daemon itself, which sends itself SIGKILL after the Nth call of one method.
# A commit counts as its messages, since a whole backlog can fit in one.
DOOMED = """
import os, signal, sys
from penduwatch.cli.main import main
from penduwatch.daemon.intake import Intake
from penduwatch.daemon.journal import Journal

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
    """3,000 faulty crossings for each of two pendulums: one with run and seq, one with neither."""
    swing = beats(duration=3200, damping=5e-4, drag=0, missed=0.02, stray=0.02, late=0.02)
    for seq, crossing in enumerate(swing[:3000]):
        yield "named", "crossing", {"t": crossing.t, "run": f"r{seq // 1100}", "seq": seq}
        yield "bare", "crossing", crossing.t
        if seq % 700 == 699:
            yield "bare", "command", {"command": "new_run"}


def journal(daemon):
    with sqlite3.connect(daemon.state / "penduwatch.db") as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return database.execute("SELECT pendulum, body FROM journal ORDER BY id").fetchall()


def test_sigkill_at_any_moment_changes_nothing(rig, tmp_path):
    config = tmp_path / "lab.toml"
    config.write_text("[pendulums.named]\nlength = 1\n[pendulums.bare]\nlength = 1\n")
    broker = rig.mosquitto("max_queued_messages 0")
    unbroken = rig.daemon(broker, "--config", config)
    victim = rig.daemon(broker, "--config", config, "--checkpoint-interval", 0)
    arguments, client = victim.command[len(COMMAND) :], rig.client(broker, listen=None)
    messages, rng = list(stream()), random.Random(7)
    share = len(messages) // KILLS

    def send(part):
        for name, kind, payload in part:
            client.send(payload, to=name, kind=kind)

    victim.kill()
    for turn in range(KILLS):
        part = messages[turn * share : (turn + 1) * share]
        if turn % 2:
            moment = [*MOMENTS][turn // 2 % 3]
            count = str(rng.randint(1, MOMENTS[moment]))
            victim.command = [sys.executable, "-c", DOOMED, moment, count, *arguments]
            victim.start()
            send(part)
            assert victim.child.wait(60) == -signal.SIGKILL
        else:
            victim.command, cut = [*COMMAND, *arguments], rng.randrange(share)
            victim.start().ready()
            send(part[:cut])
            time.sleep(rng.uniform(0, 0.01))
            victim.kill()
            send(part[cut:])
    victim.command = [*COMMAND, *arguments]
    victim.start().ready()
    send(messages[KILLS * share :])

    for name in ("named", "bare"):
        assert victim.summary(name, 3000) == unbroken.summary(name, 3000)
        assert victim.summary(name)["received"] == 3000
    assert journal(victim) == journal(unbroken)
    assert len(journal(victim)) == len(messages)


@pytest.mark.parametrize("payload", [5.0, {"t": 5.0, "run": "a", "seq": 1}])
def test_a_retained_crossing_counts_once_across_new_runs_and_restarts(rig, payload):
    broker = rig.mosquitto()
    daemon, client = rig.daemon(broker, "--length", 1), rig.client(broker)
    client.publish("penduwatch/pendulum/crossing", payload, retain=True)
    client.send({"command": "new_run"}, kind="command")
    for sent in (2, 3):
        daemon.summary(received=sent - 1)
        daemon.kill()
        daemon.start().ready()
        client.send(100.0 + sent)
        assert daemon.summary(received=sent)["received"] == sent
    assert len(journal(daemon)) == 4


def test_a_resent_crossing_counts_once_and_a_gap_in_seq_is_shown(rig):
    broker = rig.mosquitto()
    daemon, client = rig.daemon(broker, "--length", 1), rig.client(broker)
    client.send(*({"t": 1.003 * seq, "seq": seq} for seq in (0, 1, 1, 2, 5, 0, 6)))
    summary = daemon.summary(received=5)
    assert (summary["received"], summary["seq_gaps"]) == (5, 2)
    assert daemon.metric("penduwatch_seq_gaps") == 2
    until(lambda: "messages_lost" in (client.last("penduwatch/pendulum/posterior") or ""))
    assert json.loads(client.last("penduwatch/pendulum/posterior"))["seq_gaps"] == 2
