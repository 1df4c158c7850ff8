"""Translates between a client's version of MQTT and 3.1.1, the one that rumqttd gets right.

rumqttd hangs up on MQTT 3.1 and 5, on a keepalive of 0 and on some client ids. It has a listener
for MQTT 5, but one message with properties from there cuts off every older subscriber.
"""

import secrets
from typing import NamedTuple

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = range(1, 8)
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = range(8, 15)
CLEAN, HAS_WILL = 0x02, 0x04
MAX_KEEPALIVE = 65_535
NOT_AUTHORISED = 5
# The name and level in a CONNECT of MQTT 3.1, 3.1.1 and 5.
_PROTOCOLS = ((b"MQIsdp", 3), (b"MQTT", 4), (b"MQTT", 5))
# The refusals of MQTT 3, as MQTT 5 numbers them.
_REASONS = (0, 0x84, 0x85, 0x88, 0x86, 0x87)
_NO_PROPERTIES = b"\0"
_NO_SUBSCRIPTION_IDS = b"\x29\x00"
_ASSIGNED_ID = b"\x12"


class Packet(NamedTuple):
    """An MQTT packet: the byte with its type and flags, and all that follows its length."""

    first_byte: int
    body: bytes

    @property
    def kind(self) -> int:
        """The packet type, such as CONNECT."""
        return self.first_byte >> 4

    def encoded(self) -> bytes:
        """Returns the packet as it goes over the wire."""
        return bytes([self.first_byte]) + _varint(len(self.body)) + self.body


class _Cursor:
    """Reads a packet's fields in order. Raises ValueError at one that is cut short."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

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
    """Translates the packets of one connection, given the client's CONNECT.

    `connect` is that packet as the broker is to see it. Raises ValueError if it is malformed.
    """

    def __init__(self, connect: Packet) -> None:
        cursor = _Cursor(connect.body)
        name = cursor.text()
        level, flags = cursor.take(2)
        level &= 127  # A bridge sets the top bit.
        if connect.kind != CONNECT or (name, level) not in _PROTOCOLS:
            raise ValueError("it does not speak MQTT 3.1, 3.1.1 or 5")
        self._is_version_5 = level == 5
        self._assigned_id_property = b""
        self._unsubscribed: dict[bytes, int] = {}
        keepalive = int.from_bytes(cursor.take(2)) or MAX_KEEPALIVE
        if self._is_version_5:
            cursor.skip_properties()
        client_id = cursor.text()
        if not client_id:
            client_id = secrets.token_hex(8).encode()
            flags |= CLEAN
            self._assigned_id_property = _ASSIGNED_ID + _text(client_id)
        for refused in b"%/+#$":
            client_id = client_id.replace(bytes([refused]), b"%%%02X" % refused)
        if self._is_version_5 and flags & HAS_WILL:
            cursor.skip_properties()
        head = _text(b"MQTT") + bytes([4, flags]) + keepalive.to_bytes(2)
        self.connect = Packet(connect.first_byte, head + _text(client_id) + cursor.rest())

    def to_broker(self, packet: Packet) -> Packet:
        """Returns a client's packet in MQTT 3.1.1."""
        if not self._is_version_5:
            return packet
        cursor = _Cursor(packet.body)
        body = b""
        if packet.kind == PUBLISH:
            body = _publish_head(cursor, packet)
            cursor.skip_properties()
            body += cursor.rest()
        elif packet.kind in (PUBACK, PUBREC, PUBREL, PUBCOMP):
            body = cursor.take(2)
        elif packet.kind in (SUBSCRIBE, UNSUBSCRIBE):
            packet_id = cursor.take(2)
            filters = []
            cursor.skip_properties()
            while not cursor.is_done:
                topic = _text(cursor.text())
                if packet.kind == SUBSCRIBE:
                    (options,) = cursor.take(1)
                    topic += bytes([options & 3])  # MQTT 3 knows only the QoS.
                filters.append(topic)
            if packet.kind == UNSUBSCRIBE:
                self._unsubscribed[packet_id] = len(filters)
            body = packet_id + b"".join(filters)
        return Packet(packet.first_byte, body)

    def to_client(self, packet: Packet) -> Packet:
        """Returns the broker's packet in the client's version."""
        body = packet.body
        if not self._is_version_5:
            return packet
        if packet.kind == CONNACK:
            properties = _NO_SUBSCRIPTION_IDS + self._assigned_id_property
            flags, return_code = body
            body = bytes([flags, _REASONS[return_code]]) + _varint(len(properties)) + properties
        elif packet.kind == PUBLISH:
            cursor = _Cursor(body)
            body = _publish_head(cursor, packet) + _NO_PROPERTIES + cursor.rest()
        elif packet.kind == SUBACK:
            cursor = _Cursor(body)
            body = cursor.take(2) + _NO_PROPERTIES + cursor.rest()
        elif packet.kind == UNSUBACK:
            body += bytes(1 + self._unsubscribed.pop(body, 1))
        return Packet(packet.first_byte, body)


def _publish_head(cursor: _Cursor, packet: Packet) -> bytes:
    """Reads the topic of a PUBLISH, and above QoS 0 its packet id."""
    return _text(cursor.text()) + cursor.take(2 if packet.first_byte & 6 else 0)


def _text(data: bytes) -> bytes:
    if len(data) > 65_535:
        raise ValueError("its client id is too long")
    return len(data).to_bytes(2) + data


def _varint(value: int) -> bytes:
    """Encodes MQTT's variable byte integer."""
    if value < 128:
        return bytes([value])
    return bytes([value & 127 | 128]) + _varint(value >> 7)
