"""Publish to posterior through Mosquitto: against a bare echo, and with many pendulums at once."""

import json
import queue
import socket
import sqlite3
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as paho

from tests.rig import Process, Rig, until

MOSQUITTO = "max_queued_messages 0\nmax_inflight_messages 100"
SECONDS = 40
RNG = np.random.default_rng(0)


class Answer(NamedTuple):
    """A summary's arrival time, its topic, and its count of crossings."""

    arrival: float
    topic: str
    received: int


def crossing(number):
    return {"t": 0.5 + 1.0035 * number + RNG.normal(0, 1e-3), "run": "a", "seq": number}


def echo(port, folder):
    """The baseline: it commits each message to SQLite, acks it and answers."""
    database = sqlite3.connect(Path(folder, "echo.db"), isolation_level=None)
    database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE t (x)")
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)

    def answer(_client, _data, message):
        row = database.execute("INSERT INTO t VALUES (?)", (message.payload,)).lastrowid
        client.publish("penduwatch/p0/posterior", json.dumps({"received": row}), 1, retain=True)

    client.on_message, client.on_subscribe = answer, lambda *_: print("ready", flush=True)
    client.connect("127.0.0.1", int(port))
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("penduwatch/p0/crossing", 1)
    client.loop_forever()


def listen(rig, broker):
    """A client, and a queue of the answers that it gets."""
    answers = queue.SimpleQueue()

    def on_message(message):
        now, received = time.perf_counter(), json.loads(message.payload)["received"]
        answers.put(Answer(now, message.topic, received))

    return rig.client(broker, listen="penduwatch/+/posterior", on_message=on_message).paho, answers


def start_daemon(rig, broker, count):
    config = rig.folder / "many.toml"
    config.write_text("".join(f"[pendulums.p{n}]\nlength = 1\n" for n in range(count)))
    return rig.daemon(broker, "--config", config)


def latency(rig):
    """Our median and the echo's, in ms. The two take turns, so that both meet the same disk."""
    brokers = rig.mosquitto(MOSQUITTO), rig.mosquitto(MOSQUITTO)
    start_daemon(rig, brokers[0], 1)
    command = [sys.executable, "-m", __spec__.name, brokers[1].port, rig.folder]
    bare = rig.own(Process(command, rig.folder / "echo.log")).start()
    until(lambda: "ready" in bare.log)
    listeners, seconds = [listen(rig, broker) for broker in brokers], np.zeros((2000, 2))
    for number, side in np.ndindex(seconds.shape):
        time.sleep(0.003)
        (client, answers), payload = listeners[side], json.dumps(crossing(number))
        began = time.perf_counter()
        client.publish("penduwatch/p0/crossing", payload, 1)
        while (answer := answers.get(timeout=30)).received <= number:
            pass
        seconds[number, side] = answer.arrival - began
    return 1e3 * np.median(seconds, axis=0)


def capacity(rig, count, age):
    """The p99 in ms. Each has had `age` crossings or a few more, and then sends one a second."""
    broker = rig.mosquitto(MOSQUITTO)
    daemon, (client, answers) = start_daemon(rig, broker, count), listen(rig, broker)
    ages = RNG.integers(age, 1.1 * age + 1, count).tolist()
    known = {}
    for n in range(count):
        past, topic = [*map(crossing, range(ages[n]))], f"penduwatch/p{n}/posterior"
        for batch in filter(None, (past[: -1 - n % 32], past[-1 - n % 32 :])):
            client.publish(f"penduwatch/p{n}/crossing", json.dumps(batch), 1)
        while known.get(topic) != ages[n]:
            answer = answers.get(timeout=120)
            known[answer.topic] = answer.received

    cpu_before = daemon.metric("process_cpu_seconds_total")
    start, waiting = time.perf_counter() + 1, {}
    for second, n in np.ndindex(SECONDS, count):
        due = start + second + n / count
        time.sleep(max(0, due - time.perf_counter()))
        client.publish(f"penduwatch/p{n}/crossing", json.dumps(crossing(ages[n] + second)), 1)
        waiting.setdefault(f"penduwatch/p{n}/posterior", []).append((ages[n] + second, due))
    seconds = []
    while len(seconds) < SECONDS * count:
        arrival, topic, received = answers.get(timeout=120)
        while waiting[topic] and waiting[topic][0][0] < received:
            seconds.append(arrival - waiting[topic].pop(0)[1])
    median, p99 = 1e3 * np.percentile(seconds, (50, 99))
    busy = (daemon.metric("process_cpu_seconds_total") - cpu_before) / SECONDS
    print(
        f"{count} pendulums after {age} crossings: median {median:.1f} ms, p99 {p99:.1f} ms, "
        f"{busy:.0%} of a core, {daemon.metric('process_resident_memory_bytes') / 1e6:.0f} MB",
        flush=True,
    )
    return p99


def in_a_rig(benchmark, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        try:
            return benchmark(rig, *arguments)
        finally:
            rig.close()


if __name__ == "__main__":
    echo(*sys.argv[1:])
