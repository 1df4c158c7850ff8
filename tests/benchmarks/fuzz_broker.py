"""Valid and damaged packets at a daemon's embedded broker, while a sensor sends crossings.

python -m tests.benchmarks.fuzz_broker SECONDS [SEED]
"""

import contextlib
import itertools
import random
import socket
import sys
import tempfile
import time
from pathlib import Path

from tests import raw_mqtt
from tests.rig import Rig

LEVELS = ["a", "b", "", "ü", "€", "😀", "$SYS", "$share", "%", " ", "+", "#", "x" * 300]
CLIENT_IDS = ["", "one", "two", "ü/+#$", ":health", "x" * 500]


def topic(rng, wildcards=False):
    levels = LEVELS if wildcards or rng.random() < 0.03 else [x for x in LEVELS if x not in "+#"]
    return "/".join(rng.choices(levels, k=rng.randint(1, 3)))


def session(rng):
    """A CONNECT and what may follow it. In every other session, some packets are damaged."""
    version = rng.choice([4, 5])
    will = topic(rng) if rng.random() < 0.4 else None
    packets = [raw_mqtt.connect(rng.choice(CLIENT_IDS), rng.random() < 0.5, version, will)]
    for _ in range(rng.randint(0, 12)):
        number, qos = rng.randint(1, 4), rng.randint(0, 2)
        filters = [topic(rng, wildcards=rng.random() < 0.3), rng.choice(["#", "+/#", "$SYS/#"])]
        head = number.to_bytes(2) + b"\0" * (version == 5)
        payload = rng.randbytes(rng.choice([0, 5, 2000]))
        choices = [
            raw_mqtt.publish(topic(rng), payload, qos, number, rng.choice([0, 1, 8, 9]), version),
            raw_mqtt.subscribe(*filters, qos=qos, number=number, version=version),
            raw_mqtt.packet(0xA2, head + raw_mqtt.text(rng.choice(filters))),
            raw_mqtt.packet(rng.choice([0x40, 0x62, 0x62]), number.to_bytes(2)),
            raw_mqtt.packet(rng.choice([0xC0, 0xC0, 0xE0])),
            raw_mqtt.packet(rng.randrange(256), rng.randbytes(rng.randint(0, 6))),
        ]
        packets += rng.choices(choices, weights=[10, 5, 2, 2, 1, 0.5])
    chance = rng.choice([0, 0.2])
    return [damaged(each, rng) if rng.random() < chance else each for each in packets]


def damaged(packet, rng):
    data, at = bytearray(packet), rng.randrange(min(len(packet), 40))
    if rng.random() < 0.6:
        data[at] = rng.choice([0, 255, rng.randrange(256), data[at] ^ 1 << rng.randrange(8)])
    else:
        data[at : at + rng.randint(0, 3)] = rng.randbytes(rng.randint(0, 3))
    return bytes(data)


def fuzz(rig, seed, is_done):
    """Returns the numbers of sessions and of crossings, all of which were stored."""
    rng = random.Random(seed)
    daemon = rig.daemon(None, "--length", 1, "--particles", 16)
    sensor = rig.own(raw_mqtt.RawClient(daemon.port, "sensor"))
    lingering, crossings = [], 0
    for sessions in itertools.count():
        if is_done(sessions):
            break
        client = socket.create_connection(("127.0.0.1", daemon.port), timeout=0.002)
        with contextlib.suppress(OSError):
            for packet in session(rng):
                client.sendall(packet)
                if rng.random() < 0.3:
                    with contextlib.suppress(TimeoutError):
                        client.recv(65_536)
        lingering.append(client)
        while len(lingering) > rng.randint(0, 8):
            lingering.pop(rng.randrange(len(lingering))).close()
        if sessions % 5 == 0:
            payload = b"%.3f" % (1.003 * crossings)
            answer = sensor.ask(raw_mqtt.publish("penduwatch/pendulum/crossing", payload, qos=1))
            assert answer == (0x40, b"\0\1")
            crossings += 1
    for client in lingering:
        client.close()
    assert daemon.summary(received=crossings)["received"] == crossings
    assert daemon.metric("penduwatch_mqtt_connections_total") == 1
    assert not {"Traceback", "panicked"} & {*daemon.log.split()}, daemon.log[-3000:]
    return sessions, crossings


if __name__ == "__main__":
    seconds, *seed = sys.argv[1:]
    end = time.monotonic() + float(seconds)
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Rig(Path(folder))) as rig:
        try:
            sessions, crossings = fuzz(rig, int(*seed or [0]), lambda _: time.monotonic() > end)
        except BaseException:
            print(*(log.read_text()[-3000:] for log in Path(folder).glob("*/log")))
            raise
    print(
        f"The broker served through {sessions} sessions, and all {crossings} crossings are stored."
    )
