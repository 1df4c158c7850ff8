"""Random messages and faults, which must end as the same messages do undisturbed.

python -m tests.benchmarks.chaos mosquitto|embedded KILLS [SEED]
"""

import contextlib
import json
import random
import signal
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.rig import Rig, until

TIMED = ("named", "counted", "bare")
SETTINGS = "".join(f"[pendulums.{name}]\nlength = 1\ntime_unit = 'ms'\n" for name in TIMED)
SETTINGS += "[pendulums.switch]\nlength = 1\nclock = 'arrival'\n"
FLAGS = ["--particles", 16, "--moves", 1, "--keepalive", 1, "--checkpoint-interval", 0.05]
MESSAGES_PER_FAULT = 15
# Longer than the one and a half keepalives after which a broker gives a client up.
FREEZE_SECONDS = 3


def messages(rng):
    """Each release gives nearly the same times, and counts from 0 again."""
    swing, release, sent = Counter(), Counter(), {name: [] for name in TIMED}

    def crossing(name):
        seq, swing[name] = swing[name], swing[name] + 1
        fields = {"t": 502 + round(1003.5 * seq + rng.gauss(0, 0.5)), "seq": seq}
        payload = {"named": {**fields, "run": str(release[name])}, "counted": fields}
        sent[name] = [*sent[name][-9:], payload.get(name, fields["t"])]
        return sent[name][-1]

    while True:
        name, draw = rng.choice(TIMED), rng.random()
        if draw < 0.15:
            yield "switch", "crossing", rng.choice(["ON", "ON", "OFF"])
        elif draw < 0.22:
            swing[name], release[name] = 0, release[name] + 1
            yield name, "command", {"command": "reset" if draw < 0.16 else "new_run"}
        elif draw < 0.26:
            yield name, "crossing", "junk"
        elif draw < 0.36 and sent[name]:
            yield name, "crossing", rng.choice(sent[name])
        elif draw < 0.4 and name == "named":
            yield name, "crossing", [crossing(name) for _ in range(3)]
        else:
            yield name, "crossing", crossing(name)


def stored(daemon):
    """The journal in order, and how many messages were dropped."""
    with contextlib.closing(sqlite3.connect(daemon.state / "penduwatch.db")) as database:
        database.execute("BEGIN")
        sql = (
            "SELECT name, body FROM journal JOIN pendulums p ON pendulum = p.id ORDER BY journal.id"
        )
        rows = [(name, name == "switch" or body) for name, body in database.execute(sql)]
        sql = "SELECT coalesce(sum(repeats + rejected + ignored), 0) FROM tallies"
        return rows, database.execute(sql).fetchone()[0]


def handled(daemon):
    rows, dropped = stored(daemon)
    return len(rows) + dropped


def outcome(daemon, count):
    until(lambda: handled(daemon) >= count)
    until(lambda: '"switch"' in daemon.get("/api/pendulums")[1])
    assert daemon.stop() == 0
    daemon.start().ready()
    until(lambda: all(daemon.metric("penduwatch_backlog_messages", pendulum=n) == 0 for n in TIMED))
    switch = daemon.summary("switch")
    assert handled(daemon) == count
    return [*map(daemon.summary, TIMED), switch["ignored"], stored(daemon)]


def survive(rig, kind, kills, freezes, seed):
    rng, config = random.Random(seed), rig.folder / "lab.toml"
    config.write_text(SETTINGS)
    faults = ["kill"] * kills + ["freeze"] * freezes + ["reconnect", "stop"] * freezes
    rng.shuffle(faults)
    source = messages(rng)
    script = [next(source) for _ in range(MESSAGES_PER_FAULT * (len(faults) + 1))]

    def start():
        broker = rig.broker(kind, "max_queued_messages 0")
        return rig.daemon(broker, "--config", config, *FLAGS), rig.client(broker, listen=None)

    def send(client, part):
        for name, topic, payload in part:
            client.send(payload, to=name, kind=topic)

    calm, client = start()
    send(client, script)
    expected = outcome(calm, len(script))
    calm.stop()

    (daemon, client), done = start(), 0
    for number, fault in enumerate(faults, 1):
        end = number * MESSAGES_PER_FAULT
        cut = rng.randint(done, end)
        send(client, script[done:cut])
        done = cut
        if fault == "freeze":
            daemon.child.send_signal(signal.SIGSTOP)
            send(client, script[done:end])
            done = end
            time.sleep(FREEZE_SECONDS)
            daemon.child.send_signal(signal.SIGCONT)
        elif fault != "reconnect":
            time.sleep(rng.uniform(0, 0.003))
            daemon.kill() if fault == "kill" else daemon.stop()
            if kind == "mosquitto":
                send(client, script[done:end])
                done = end
            elif fault == "kill":  # Its queue dies with it, so the sensor sends those again.
                done = handled(daemon)
            daemon.start().ready()
        if fault != "freeze":
            client.kill()
            client = rig.client(daemon, listen=None)
    send(client, script[done:])
    assert outcome(daemon, len(script)) == expected
    assert "Traceback" not in daemon.log
    return Counter(faults), len(script)


if __name__ == "__main__":
    kind, kills, *seed = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Rig(Path(folder))) as rig:
        faults, count = survive(rig, kind, int(kills), int(kills) // 25, int(*seed or [0]))
    print(f"{kind}: {count} messages through {json.dumps(faults)} end as they do undisturbed.")
