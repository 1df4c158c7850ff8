"""Publishes both edges of a photogate from an ESP32 or a Pico W. See docs/firmware.md."""

import json
import os
import time

import network
import settings
from edges import Edges
from machine import Pin
from publisher import Publisher

PAUSE_MS = 5
RETRY_MS = 2_000
# Joining and DHCP take a few seconds as a rule.
WIFI_TIMEOUT_MS = 20_000
# Wi-Fi can claim to be up and carry nothing.
FAILURES_BEFORE_REJOIN = 5
# A minute of a 1 m pendulum: a broker that dies may lose what it confirmed in the last 30 s.
RESENT_EDGES = 128
# Keeps a message within one TCP segment.
EDGES_PER_MESSAGE = 12


class Gate:
    """Sends the pin's edges to the broker, through outages of the Wi-Fi and of the broker."""

    def __init__(self) -> None:
        self._edges = Edges(Pin(settings.PIN, Pin.IN, Pin.PULL_UP))
        self._run = os.urandom(6).hex()
        self._confirmed = 0
        self._failures = 0
        self._wifi = network.WLAN(network.STA_IF)
        self._wifi.active(True)

    def run(self) -> None:
        """Connect and send for ever, starting again after each fault."""
        while True:
            try:
                if not self._wifi.isconnected() or self._failures >= FAILURES_BEFORE_REJOIN:
                    self._join_wifi()
                self._use_broker()
            except (OSError, RuntimeError) as error:  # An ESP32's Wi-Fi raises both.
                print(f"{error}. Trying again.")
            self._failures += 1
            for _ in range(RETRY_MS // PAUSE_MS):
                self._pause()

    def _pause(self) -> None:
        """Every wait goes through here, so no turn of the ticks is missed."""
        time.sleep_ms(PAUSE_MS)
        self._edges.collect()

    def _join_wifi(self) -> None:
        self._failures = 0
        began = time.ticks_ms()
        self._wifi.disconnect()
        self._wifi.connect(settings.WIFI_NAME, settings.WIFI_PASSWORD)
        while not self._wifi.isconnected():
            if time.ticks_diff(time.ticks_ms(), began) > WIFI_TIMEOUT_MS:
                raise OSError(f"Cannot join the Wi-Fi {settings.WIFI_NAME}")
            self._pause()

    def _use_broker(self) -> None:
        publisher = Publisher(self._pause)
        try:
            login = settings.USERNAME, settings.PASSWORD
            publisher.connect(settings.BROKER, settings.PORT, f"penduwatch-{self._run}", *login)
            print(f"Connected to {settings.BROKER} as run {self._run}.")
            self._failures = 0
            self._forward(publisher)
        except OSError as error:
            raise OSError(f"{settings.BROKER}:{settings.PORT}: {error}") from None
        finally:
            publisher.close()

    def _forward(self, publisher: Publisher) -> None:
        edges = self._edges
        first = self._confirmed - RESENT_EDGES
        while True:
            self._pause()
            first = max(first, edges.oldest())
            end = min(first + EDGES_PER_MESSAGE, edges.count)
            if first == end:
                publisher.keep_alive()
                continue
            batch = [self._crossing(number) for number in range(first, end)]
            publisher.publish(settings.TOPIC, json.dumps(batch))
            if first > self._confirmed:
                print(f"The buffer was full, and {first - self._confirmed} edges were lost.")
            self._confirmed = max(end, self._confirmed)
            first = end

    def _crossing(self, number: int) -> dict[str, int | str]:
        # Whole microseconds, because these boards' floats have only seven digits.
        micros, level = self._edges.read(number)
        edge = "blocked" if level == settings.BLOCKED_LEVEL else "clear"
        crossing: dict[str, int | str] = {"t": micros, "unit": "us", "edge": edge}
        crossing["run"] = self._run
        crossing["seq"] = number + 1
        if number < self._confirmed:
            crossing["resent"] = True
        return crossing


Gate().run()
