"""Runs in MicroPython: gives the Wi-Fi gate a clock, a pin and a network, as scenario.json says.

Its last line of output is what the broker received, by connection and packet.
"""

import errno
import json
import sys
import time

import micropython

with open("scenario.json") as file:  # noqa: PTH123
    scenario = json.load(file)
edges, connections = scenario["edges"][::-1], []
# Oversleeping makes hours cheap.
MIN_SLEEP_MICROS = 100_000


class End(BaseException):
    pass


def fault():
    seconds = Clock.micros / 1e6
    return next((kind for start, end, kind in scenario["faults"] if start <= seconds < end), None)


class Clock:
    micros = ticks = 0
    ticks_diff = time.ticks_diff

    @classmethod
    def set(cls, micros):
        cls.micros, cls.ticks = micros, (scenario["first_tick"] + micros) % 2**30

    @classmethod
    def ticks_us(cls):
        return cls.ticks

    @classmethod
    def ticks_ms(cls):
        return (scenario["first_tick"] + cls.micros // 1000) % 2**30

    @classmethod
    def sleep_ms(cls, ms):
        end = cls.micros + max(ms * 1000, MIN_SLEEP_MICROS if Socket.open else 0)
        while edges and edges[-1] <= end:
            cls.set(edges.pop())
            Pin.only.toggle()
        cls.set(end)
        if end > scenario["seconds"] * 1_000_000:
            raise End
        if fault() == "no wifi":
            WLAN.joined = False


class Pin:
    IN, PULL_UP, IRQ_RISING, IRQ_FALLING = 0, 1, 4, 8

    def __init__(self, number, mode, pull):
        Pin.only, self.level = self, 1

    def value(self):
        return self.level

    def irq(self, handler, trigger, **options):
        if options and scenario["board"] == "esp32":
            raise TypeError("extra keyword arguments given")
        assert trigger == Pin.IRQ_RISING | Pin.IRQ_FALLING
        Pin.hard, self.handler = options.get("hard", False), handler

    def toggle(self):
        self.level = 1 - self.level
        micropython.heap_lock()  # As in a hard interrupt, to allocate is a MemoryError.
        try:
            self.handler(self)
        finally:
            micropython.heap_unlock()


class WLAN:
    joined = stuck = False

    def __init__(self, interface):
        self.on = False

    def active(self, on):
        self.on = on

    def connect(self, name, password):
        WLAN.joined, WLAN.stuck = self.on and fault() != "no wifi", False

    def disconnect(self):
        WLAN.joined = False

    def isconnected(self):
        return WLAN.joined


class Socket:
    """With the broker at its other end. It takes and gives only a few bytes at a time."""

    open = 0

    def __init__(self):
        assert not Socket.open, "A socket was left open."
        Socket.open, self.blocking, self.dead = 1, True, False
        self.taken, self.answer, self.packets = b"", b"", []
        connections.append(self.packets)

    def setblocking(self, blocking):
        self.blocking = blocking

    def connect(self, address):
        assert not self.blocking
        raise OSError(errno.EINPROGRESS)

    def close(self):
        Socket.open = 0

    def is_silent(self):
        WLAN.stuck |= fault() == "stuck wifi"
        self.dead |= WLAN.stuck or not WLAN.joined or fault() == "silent"
        return self.dead

    def write(self, data):
        if fault() == "refused":
            raise OSError(errno.ECONNRESET)
        if not self.is_silent():
            self.taken += data[:500]
            self.serve()
        return len(data[:500])

    def serve(self):
        size, start = self.taken[1] % 128, 2
        if self.taken[1] >= 128:
            size, start = size + 128 * self.taken[2], 3
        if len(self.taken) < start + size:
            return
        packet, self.taken = self.taken, b""
        if packet[0] == 0x10:
            self.answer = b"\x20\x02\0\x05" if fault() == "bad login" else b"\x20\x02\0\0"
        elif packet[0] == 0xC0:
            self.answer = b"\xd0\0"
        else:
            after_topic = start + 2 + packet[start + 1]
            self.answer = b"\x40\x02" + packet[after_topic : after_topic + 2]
        if fault() == "not mqtt":
            self.answer = b"HTTP/1.1 400"
        if fault() != "forgets":
            self.packets.append(packet.hex())

    def read(self, size):
        if fault() == "closes":
            return b""
        part, self.answer = self.answer[: min(size, 3)], self.answer[min(size, 3) :]
        return part or None


class Poller:
    def register(self, socket, events):
        self.socket = socket

    def poll(self, timeout):
        assert timeout == 0
        return [] if self.socket.is_silent() else [(self.socket, 4)]


def module(name, **members):
    sys.modules[name] = type(name, (), members)


Clock.set(0)
sys.modules["time"] = Clock
module("machine", Pin=Pin)
module("network", WLAN=WLAN, STA_IF=0)
module("os", urandom=lambda size: bytes([scenario["random_byte"]] * size))
module("select", poll=Poller, POLLOUT=4)
module("socket", socket=Socket, getaddrinfo=lambda host, port: [(2, 1, 0, "", (host, port))])
settings = sys.modules["settings"] = __import__("settings_example")
settings.PASSWORD = scenario["password"]
if "capacity" in scenario:
    __import__("edges").CAPACITY = scenario["capacity"]
try:
    __import__("main")
except End:
    print(json.dumps({"connections": connections, "hard": Pin.hard}))
