"""Translates between an MQTT client and the one dialect that rumqttd is sound in.

It hangs up on MQTT 3.1 and 5, on a keepalive of 0 and on some client ids. It has a listener for
MQTT 5, but one message with properties from there cuts off every older subscriber.
"""

import secrets
from typing import NamedTuple

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = range(1, 8)
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = range(8, 15)
CLEAN, HAS_WILL = 0x02, 0x04
LONGEST_KEEPALIVE = 65_535
NOT_AUTHORISED = 5
# The refusals of MQTT 3, as MQTT 5 numbers them.
_REASONS = (0, 0x84, 0x85, 0x88, 0x86, 0x87)
_NO_SUBSCRIPTION_IDS, _ASSIGNED_ID = b"\x29\x00", b"\x12"


class Packet(NamedTuple):
    first: int
    body: bytes

    @property
    def kind(self) -> int:
        return self.first >> 4

    def encoded(self) -> bytes:
        return bytes([self.first]) + _number(len(self.body)) + self.body


class _Cursor:
    """Raises ValueError at a field that is cut short."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    @property
    def is_done(self) -> bool:
        return self._at == len(self._data)

    def take(self, count: int) -> bytes:
        self._at += count
        if self._at > len(self._data):
            raise ValueError("a packet is cut short")
        return self._data[self._at - count : self._at]

    def text(self) -> bytes:
        return self.take(int.from_bytes(self.take(2)))

    def skip_properties(self) -> None:
        size = 0
        for shift in range(0, 28, 7):
            (digit,) = self.take(1)
            size |= (digit & 127) << shift
            if digit < 128:
                break
        self.take(size)

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._at)


class Translator:
    """For one connection. `connect` is the client's CONNECT as the broker is to see it."""

    def __init__(self, first: Packet) -> None:
        cursor = _Cursor(first.body)
        name, (level, flags) = cursor.text(), cursor.take(2)
        level &= 127  # A bridge sets the top bit.
        if first.kind != CONNECT or (name, level) not in (
            (b"MQIsdp", 3),
            (b"MQTT", 4),
            (b"MQTT", 5),
        ):
            raise ValueError("it does not speak MQTT 3.1, 3.1.1 or 5")
        self._is_five, self._assigned = level == 5, b""
        self._unsubscribed: dict[bytes, int] = {}
        keepalive = int.from_bytes(cursor.take(2)) or LONGEST_KEEPALIVE
        if self._is_five:
            cursor.skip_properties()
        if not (client_id := cursor.text()):
            client_id, flags = secrets.token_hex(8).encode(), flags | CLEAN
            self._assigned = _ASSIGNED_ID + _text(client_id)
        for refused in b"%/+#$":
            client_id = client_id.replace(bytes([refused]), b"%%%02X" % refused)
        if self._is_five and flags & HAS_WILL:
            cursor.skip_properties()
        head = _text(b"MQTT") + bytes([4, flags]) + keepalive.to_bytes(2)
        self.connect = Packet(first.first, head + _text(client_id) + cursor.rest())

    def to_broker(self, packet: Packet) -> Packet:
        if not self._is_five:
            return packet
        cursor, body = _Cursor(packet.body), b""
        if packet.kind == PUBLISH:
            body = _publish_head(cursor, packet)
            cursor.skip_properties()
            body += cursor.rest()
        elif packet.kind in (PUBACK, PUBREC, PUBREL, PUBCOMP):
            body = cursor.take(2)
        elif packet.kind in (SUBSCRIBE, UNSUBSCRIBE):
            number, filters = cursor.take(2), []
            cursor.skip_properties()
            while not cursor.is_done:
                topic = _text(cursor.text())
                filters.append(
                    topic + bytes([cursor.take(1)[0] & 3]) if packet.kind == SUBSCRIBE else topic
                )
            if packet.kind == UNSUBSCRIBE:
                self._unsubscribed[number] = len(filters)
            body = number + b"".join(filters)
        return Packet(packet.first, body)

    def to_client(self, packet: Packet) -> Packet:
        body = packet.body
        if not self._is_five:
            return packet
        if packet.kind == CONNACK:
            properties = _NO_SUBSCRIPTION_IDS + self._assigned
            body = bytes([body[0], _REASONS[body[1]]]) + _number(len(properties)) + properties
        elif packet.kind == PUBLISH:
            cursor = _Cursor(body)
            body = _publish_head(cursor, packet) + b"\0" + cursor.rest()
        elif packet.kind == SUBACK:
            body = body[:2] + b"\0" + body[2:]
        elif packet.kind == UNSUBACK:
            body += bytes(1 + self._unsubscribed.pop(body, 1))
        return Packet(packet.first, body)


def _publish_head(cursor: _Cursor, packet: Packet) -> bytes:
    """The topic, and above QoS 0 the packet's number."""
    return _text(cursor.text()) + cursor.take(2 if packet.first & 6 else 0)


def _text(data: bytes) -> bytes:
    if len(data) > 65_535:
        raise ValueError("its client id is too long")
    return len(data).to_bytes(2) + data


def _number(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _number(value >> 7)
