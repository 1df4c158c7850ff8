"""Publishes at QoS 1 over MQTT 3.1.1, and never blocks.

umqtt.simple will not do: it drops the socket's timeout while it waits for an ack, and on an
ESP32 its blocking calls hold up the handler that times the edges.
"""

import errno
import select
import socket
import struct
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

CONNECT, CONNACK, PUBLISH_QOS_1, PUBACK, PINGREQ, PINGRESP = 0x10, 0x20, 0x32, 0x40, 0xC0, 0xD0
CLEAN_SESSION, WITH_LOGIN = 0x02, 0xC0
BAD_LOGIN_CODES = (4, 5)
KEEPALIVE_SECONDS = 60
# Long enough for TCP to resend a lost packet twice.
PATIENCE_MS = 10_000


class Publisher:
    """One connection. Any fault is an OSError. While it waits, it keeps calling `pause`."""

    def __init__(self, pause: "Callable[[], None]") -> None:
        self._pause, self._packet_id = pause, 0
        self._socket = socket.socket()
        self._socket.setblocking(False)
        self._asked = time.ticks_ms()

    def connect(self, host: str, port: int, client_id: str, user: str, password: str) -> None:
        try:
            self._socket.connect(socket.getaddrinfo(host, port)[0][-1])
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                raise
        poller = select.poll()
        poller.register(self._socket, select.POLLOUT)
        while not poller.poll(0):
            self._wait()
        login = _text(user) + _text(password) if password else b""
        flags = CLEAN_SESSION | (WITH_LOGIN if login else 0)
        header = _text("MQTT") + struct.pack("!BBH", 4, flags, KEEPALIVE_SECONDS)
        code = self._ask(CONNECT, header + _text(client_id) + login, CONNACK, 2)[1]
        if code in BAD_LOGIN_CODES:
            raise OSError("The broker refused USERNAME and PASSWORD")
        if code:
            raise OSError(f"The broker refused the connection with code {code}")

    def publish(self, topic: str, payload: str) -> None:
        """Returns once the broker has confirmed it."""
        self._packet_id = self._packet_id % 0xFFFF + 1
        packet_id = struct.pack("!H", self._packet_id)
        body = _text(topic) + packet_id + payload.encode()
        if self._ask(PUBLISH_QOS_1, body, PUBACK, 2) != packet_id:
            raise OSError("The broker confirmed another message")

    def keep_alive(self) -> None:
        if self._ms_since_asked() > KEEPALIVE_SECONDS * 1000 // 2:
            self._ask(PINGREQ, b"", PINGRESP, 0)

    def close(self) -> None:
        self._socket.close()

    def _ask(self, kind: int, body: bytes, answer_kind: int, answer_size: int) -> bytes:
        self._asked = time.ticks_ms()
        unsent, answer = bytes([kind]) + _length(len(body)) + body, b""
        while unsent := unsent[self._socket.write(unsent) or 0 :]:
            self._wait()
        while missing := 2 + answer_size - len(answer):
            part = self._socket.read(missing)
            if part is None:
                self._wait()
            elif part:
                answer += part
            else:
                raise OSError("The broker closed the connection")
        if answer[:2] != bytes([answer_kind, answer_size]):
            raise OSError("The answer is not MQTT. Check BROKER and PORT")
        return answer[2:]

    def _wait(self) -> None:
        if self._ms_since_asked() > PATIENCE_MS:
            raise OSError("The broker does not answer")
        self._pause()

    def _ms_since_asked(self) -> int:
        return int(time.ticks_diff(time.ticks_ms(), self._asked))


def _text(text: str) -> bytes:
    data = text.encode()
    return struct.pack("!H", len(data)) + data


def _length(size: int) -> bytes:
    return bytes([size]) if size < 128 else bytes([size % 128 + 128]) + _length(size // 128)
