"""MQTT's packets as bytes: their framing and their fields."""

import asyncio
from typing import NamedTuple

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = range(1, 8)
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = range(8, 15)
MAX_KEEPALIVE = 65_535
MAX_TEXT_BYTES = 65_535
# Above the daemon's own limit, so that a large message gets a reason and not a closed socket.
MAX_PACKET_BYTES = 4_000_000


class Packet(NamedTuple):
    """An MQTT packet: the byte with its type and flags, and all that follows its length."""

    first_byte: int
    body: bytes = b""

    @property
    def kind(self) -> int:
        """The packet type, such as CONNECT."""
        return self.first_byte >> 4

    @property
    def qos(self) -> int:
        """The QoS of a PUBLISH."""
        return self.first_byte >> 1 & 3

    def encoded(self) -> bytes:
        """Returns the packet as it goes over the wire."""
        return bytes([self.first_byte]) + varint(len(self.body)) + self.body


class Cursor:
    """Reads a packet's fields in order. Raises ValueError at one that is cut short."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    @property
    def is_done(self) -> bool:
        """Whether all has been read."""
        return self._at == len(self._data)

    def take(self, count: int) -> bytes:
        """Reads so many bytes."""
        self._at += count
        if self._at > len(self._data):
            raise ValueError("a packet is cut short")
        return self._data[self._at - count : self._at]

    def binary(self) -> bytes:
        """Reads bytes that follow their length."""
        return self.take(int.from_bytes(self.take(2)))

    def text(self) -> str:
        """Reads text that follows its length."""
        try:
            text = self.binary().decode()
        except UnicodeDecodeError:
            raise ValueError("a topic or a name is not UTF-8") from None
        if "\0" in text:
            raise ValueError("a topic or a name holds a NUL")
        return text

    def packet_id(self) -> bytes:
        """Reads a packet identifier."""
        packet_id = self.take(2)
        if not any(packet_id):
            raise ValueError("a packet has the identifier 0")
        return packet_id

    def skip_properties(self) -> None:
        """Passes over the properties of MQTT 5."""
        size = 0
        for shift in range(0, 28, 7):
            (digit,) = self.take(1)
            size |= (digit & 127) << shift
            if digit < 128:
                break
        self.take(size)

    def rest(self) -> bytes:
        """Reads all that is left."""
        return self.take(len(self._data) - self._at)


async def read_packet(
    reader: asyncio.StreamReader, max_bytes: int = MAX_PACKET_BYTES, kind: int | None = None
) -> Packet:
    """Reads one packet. Raises ValueError if it is too large, or not of the `kind` given."""
    first, digit = await reader.readexactly(2)
    if kind and first != kind << 4:
        raise ValueError("it does not speak plain MQTT. There is no TLS and no WebSocket here")
    size, shift = digit & 127, 7
    while digit > 127 and shift < 28:
        (digit,) = await reader.readexactly(1)
        size |= (digit & 127) << shift
        shift += 7
    if size > max_bytes:
        raise ValueError(f"it sent a packet of over {max_bytes} bytes")
    return Packet(first, await reader.readexactly(size))


def with_length(field: str | bytes) -> bytes:
    """Encodes text or bytes after their length. Raises ValueError if they are too long."""
    data = field.encode() if isinstance(field, str) else field
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError("a topic or a name is too long")
    return len(data).to_bytes(2) + data


def varint(value: int) -> bytes:
    """Encodes MQTT's variable byte integer."""
    if value < 128:
        return bytes([value])
    return bytes([value & 127 | 128]) + varint(value >> 7)
