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

# The first byte of each kind of packet.
CONNECT = 0x10
CONNACK = 0x20
PUBLISH_QOS_1 = 0x32
PUBACK = 0x40
PINGREQ = 0xC0
PINGRESP = 0xD0
# The flags of CONNECT.
CLEAN_SESSION = 0x02
WITH_LOGIN = 0xC0
BAD_LOGIN_CODES = (4, 5)
KEEPALIVE_SECONDS = 60
# Long enough for TCP to resend a lost packet twice.
TIMEOUT_MS = 10_000


class Publisher:
    """One connection. Any fault is an OSError. While it waits, it keeps calling `pause`."""

    def __init__(self, pause: "Callable[[], None]") -> None:
        self._pause = pause
        self._packet_id = 0
        self._socket = socket.socket()
        self._socket.setblocking(False)
        self._requested_at = time.ticks_ms()

    def connect(self, host: str, port: int, client_id: str, user: str, password: str) -> None:
        """Connect with a clean session, and log in if there is a password."""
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
        _ack_flags, code = self._request(CONNECT, header + _text(client_id) + login, CONNACK, 2)
        if code in BAD_LOGIN_CODES:
            raise OSError("The broker refused USERNAME and PASSWORD")
        if code:
            raise OSError(f"The broker refused the connection with code {code}")

    def publish(self, topic: str, payload: str) -> None:
        """Send a message, and return once the broker has confirmed it."""
        self._packet_id = self._packet_id % 0xFFFF + 1
        packet_id = struct.pack("!H", self._packet_id)
        body = _text(topic) + packet_id + payload.encode()
        if self._request(PUBLISH_QOS_1, body, PUBACK, 2) != packet_id:
            raise OSError("The broker confirmed another message")

    def keep_alive(self) -> None:
        """Ping the broker, if nothing has been sent for half the keepalive time."""
        if self._ms_since_request() > KEEPALIVE_SECONDS * 1000 // 2:
            self._request(PINGREQ, b"", PINGRESP, 0)

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()

    def _request(self, kind: int, body: bytes, answer_kind: int, answer_size: int) -> bytes:
        """Send a packet, and return the body of the broker's answer."""
        self._requested_at = time.ticks_ms()
        unsent = bytes([kind]) + _length(len(body)) + body
        while unsent:
            written = self._socket.write(unsent) or 0
            unsent = unsent[written:]
            if unsent:
                self._wait()
        answer = b""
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
        if self._ms_since_request() > TIMEOUT_MS:
            raise OSError("The broker does not answer")
        self._pause()

    def _ms_since_request(self) -> int:
        return int(time.ticks_diff(time.ticks_ms(), self._requested_at))


def _text(text: str) -> bytes:
    data = text.encode()
    return struct.pack("!H", len(data)) + data


def _length(size: int) -> bytes:
    return bytes([size]) if size < 128 else bytes([size % 128 + 128]) + _length(size // 128)
