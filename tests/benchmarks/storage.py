"""Disk cost per crossing, and restart time against the journal's length."""

import json
import tempfile
import time
from pathlib import Path

from penduwatch.daemon.config import Configuration
from penduwatch.daemon.intake import Intake
from penduwatch.mqtt.connection import Delivery
from penduwatch.mqtt.topics import Topics
from penduwatch.store.journal import Journal
from penduwatch.store.reader import JournalReader

PAYLOADS = {
    "bare number": lambda n: [round(n * 1.003033, 6)],
    "two edges with run and seq": lambda n: [
        {
            "t": round(n * 1.003033 + 0.01 * side, 6),
            "edge": edge,
            "run": "5be1c07a",
            "seq": 2 * n + side,
        }
        for side, edge in enumerate(["blocked", "clear"])
    ],
}


def fill(state, payloads, count):
    pendulums = Configuration(None, {"length": 1}).pendulums()
    with Journal(state) as journal:
        with journal.transaction():
            journal.register({pendulum.name: pendulum.settings for pendulum in pendulums})
        intake = Intake(journal, "benchmark", may_have_run=lambda _name, _run: False)
        intake.configure(Topics("p"), {pendulum.name: pendulum for pendulum in pendulums})
        texts = (json.dumps(payload).encode() for n in range(count) for payload in payloads(n))
        sent = [Delivery("p/pendulum/crossing", text, time.time()) for text in texts]
        assert {result.outcome for result in intake.commit(sent)} == {"accepted"}
    return (state / "penduwatch.db").stat().st_size


def restart_seconds(state):
    with Journal(state) as journal:
        segment = journal.segment("pendulum")
        reader = JournalReader(journal, segment)
        reader.advance()
        with journal.transaction():
            journal.save_checkpoint(segment.pendulum, reader.checkpoint())
    began = time.perf_counter()
    with Journal(state) as journal:
        reader = JournalReader(journal, journal.segment("pendulum"))
        journal.last_crossing_arrival(reader.segment), reader.backlog(), reader.summary()
    return time.perf_counter() - began


def main():
    for name, payloads in PAYLOADS.items():
        with tempfile.TemporaryDirectory() as state:
            print(f"Disk, {name}: {fill(Path(state), payloads, 50_000) / 50_000:.0f} B a crossing")
    for count in (2000, 200_000):
        with tempfile.TemporaryDirectory() as state:
            fill(Path(state), PAYLOADS["bare number"], count)
            seconds = min(restart_seconds(Path(state)) for _ in range(5))
            print(f"Opening a state of {count} crossings: {seconds * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
