"""Publishes both edges of a photogate on a Raspberry Pi to penduwatch.

Needs gpiozero 2 and paho-mqtt 2. The password comes from --password-file or PENDUWATCH_PASSWORD.
"""

import argparse
import json
import logging
import os
import queue
import re
import secrets
import signal
import sys
import threading
import time
from pathlib import Path

from gpiozero import GPIOZeroError, InputDevice  # type: ignore[import-untyped]
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

log = logging.getLogger("gate")

MAX_WAITING = 200_000
POLL_SECONDS = 0.1
STOP_PATIENCE_SECONDS = 5.0


class Gate:
    """Turns each edge into a payload in `waiting`."""

    def __init__(self, pin: int, blocked_high: bool) -> None:
        self.waiting: queue.Queue[str] = queue.Queue(MAX_WAITING)
        self._blocked_high = blocked_high
        self._dropping = False
        # Random, because a Pi may boot with the same date twice.
        self._run = secrets.token_hex(6)
        self._seq = 0
        self._seconds = 0.0
        self.device = InputDevice(pin, pull_up=True)
        self._ticks = self.device.pin_factory.ticks()
        self.device.pin.edges = "both"
        # Unlike when_activated, this gets the driver's time: with lgpio, the kernel's.
        self.device.pin.when_changed = self._on_edge

    def _on_edge(self, ticks: float, level: int) -> None:
        # Summed from differences, because pigpio's ticks wrap.
        self._seconds += self.device.pin_factory.ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        self._seq += 1
        crossing = {
            "t": round(self._seconds, 7),
            "unit": "s",
            "edge": "blocked" if bool(level) == self._blocked_high else "clear",
            "run": self._run,
            "seq": self._seq,
        }
        try:
            self.waiting.put_nowait(json.dumps(crossing))
            self._dropping = False
        except queue.Full:
            if not self._dropping:
                log.warning("The queue is full. Edges are lost until the broker is back.")
            self._dropping = True


def connect(options: argparse.Namespace) -> Client:
    """Return a client at once, which keeps trying to connect in the background."""
    client = Client(CallbackAPIVersion.VERSION2, f"penduwatch-gate-{secrets.token_hex(3)}")
    password = os.environ.get("PENDUWATCH_PASSWORD")
    if options.password_file:
        password = options.password_file.read_text("utf-8").rstrip("\r\n")
    if password:
        client.username_pw_set(options.username, password)
    if options.ca_file:
        client.tls_set(options.ca_file)
    client.on_connect = lambda _c, _d, _f, reason, _p: log.info("Connecting: %s.", reason)
    client.on_connect_fail = lambda *_: log.warning("Cannot reach the broker. Trying again.")
    client.reconnect_delay_set(1, 10)
    client.connect_async(options.host, options.port, keepalive=15)
    client.loop_start()
    return client


def forward(gate: Gate, client: Client, topic: str, stop: threading.Event) -> int:
    """Sends until `stop`, and returns how many edges the broker has not confirmed.

    One at a time: paho's own queue lets a new message overtake old ones at a reconnect.
    """
    confirmed = threading.Event()
    confirmed.set()
    client.on_publish = lambda *_: confirmed.set()

    def unconfirmed() -> int:
        return gate.waiting.qsize() + (not confirmed.is_set())

    def step() -> None:
        if confirmed.wait(POLL_SECONDS):
            try:
                payload = gate.waiting.get(timeout=POLL_SECONDS)
            except queue.Empty:
                return
            confirmed.clear()
            client.publish(topic, payload, qos=1)  # paho resends it after a reconnect.

    while not stop.is_set():
        step()
    deadline = time.monotonic() + STOP_PATIENCE_SECONDS
    while unconfirmed() and time.monotonic() < deadline:
        step()
    return unconfirmed()


def parse(arguments: list[str]) -> argparse.Namespace:
    """Parse and check the command's flags."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--pendulum", required=True, help="its name at the daemon")
    add("--pin", type=int, default=17, help="BCM number (%(default)s)")
    add("--blocked", choices=["low", "high"], default="low", help="its level then (%(default)s)")
    add("--host", default="127.0.0.1", help="of the broker (%(default)s)")
    add("--port", type=int, default=1883, help="of the broker (%(default)s)")
    add("--base", default="penduwatch", help="first part of the topic (%(default)s)")
    add("--username", default="sensor", help="sent if there is a password (%(default)s)")
    add("--password-file", type=Path, help="else PENDUWATCH_PASSWORD")
    add("--ca-file", help="turns on TLS, trusting this CA")
    options = parser.parse_args(arguments)
    if not re.fullmatch(r"[\w.-]{1,64}", options.pendulum, re.ASCII):
        parser.error("--pendulum takes 1 to 64 letters, digits, '_', '-' and '.'")
    if {"+", "#"} & {*options.base}:
        parser.error("--base cannot hold '+' or '#'")
    if not 0 < options.port < 65536:
        parser.error("--port takes 1 to 65535")
    return options


def main() -> int:
    """Run until SIGINT or SIGTERM. Return 1 if edges were lost, or 2 if it could not start."""
    options = parse(sys.argv[1:])
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        gate = Gate(options.pin, options.blocked == "high")
        client = connect(options)
    except (OSError, ValueError, GPIOZeroError) as error:
        log.error("Cannot start: %s", error)
        return 2
    lost = forward(gate, client, f"{options.base}/{options.pendulum}/crossing", stop)
    gate.device.close()
    client.disconnect()
    if lost:
        log.error("%d edges were not delivered.", lost)
    return 1 if lost else 0


if __name__ == "__main__":
    sys.exit(main())
