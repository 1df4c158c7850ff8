"""Checks a client's packets, and translates them into the part of MQTT 3.1.1 that rumqttd handles.

rumqttd hangs up on MQTT 3.1 and 5, on a keepalive of 0, on some client ids and on `$SYS/#`. It
loses messages at QoS 2, and a topic that begins with a letter outside ASCII ends its router. It has
a listener for MQTT 5, but one message with properties from there cuts off every older subscriber.

Its router can also die whenever it ends a busy connection itself: for a DISCONNECT, an ack out of
turn or a client id in use. So it never sees those, and the will and the keepalive stay here.
"""

import secrets
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from penduwatch.mqtt.packets import (
    CONNACK,
    CONNECT,
    DISCONNECT,
    MAX_KEEPALIVE,
    PINGREQ,
    PUBACK,
    PUBCOMP,
    PUBLISH,
    PUBREC,
    PUBREL,
    SUBACK,
    SUBSCRIBE,
    UNSUBACK,
    UNSUBSCRIBE,
    Cursor,
    Packet,
    varint,
    with_length,
)

# The flags of CONNECT, and those of PUBLISH.
CLEAN, HAS_WILL, WILL_RETAIN = 0x02, 0x04, 0x20
HAS_PASSWORD, HAS_USERNAME = 0x40, 0x80
RETAIN, QOS_1 = 0x01, 0x02
UNAVAILABLE, NOT_AUTHORISED = 3, 5
# It goes before a topic whose first character rumqttd cannot take.
ESCAPE = "%"
# The name and level in a CONNECT of MQTT 3.1, 3.1.1 and 5.
_PROTOCOLS = ((b"MQIsdp", 3), (b"MQTT", 4), (b"MQTT", 5))
# The refusals of MQTT 3, as MQTT 5 numbers them.
_REASONS = (0, 0x84, 0x85, 0x88, 0x86, 0x87)
_NO_PROPERTIES = b"\0"
_NO_SUBSCRIPTION_IDS = b"\x29\x00"
_ASSIGNED_ID = b"\x12"


class Translated(NamedTuple):
    """What a client's packet becomes: packets for the broker, or an answer for the client."""

    to_broker: Sequence[Packet] = ()
    answer: Packet | None = None


def escaped(topic: str) -> str:
    """Returns a topic or a filter as rumqttd is to see it."""
    first = topic[:1]
    return ESCAPE + topic if not first.isascii() or first in ("$", ESCAPE) else topic


def unescaped(topic: str) -> str:
    """Returns the topic that `escaped` was given."""
    return topic.removeprefix(ESCAPE)


def connect_packet(client_id: str, is_clean: bool, login: Sequence[bytes]) -> Packet:
    """Returns a CONNECT of MQTT 3.1.1. `login` is a user name and a password, or empty."""
    flags = CLEAN * is_clean | (HAS_USERNAME | HAS_PASSWORD if login else 0)
    head = with_length("MQTT") + bytes([4, flags]) + MAX_KEEPALIVE.to_bytes(2)
    return Packet(CONNECT << 4, head + with_length(client_id) + b"".join(map(with_length, login)))


class Translator:
    """Translates the packets of one connection, given the client's CONNECT.

    `will` is to be published if the connection ends before `has_disconnected`.

    A message at QoS 2 goes on at QoS 1, and
    its packet id stays in `unreleased` until the client's PUBREL. Replace that set with the one of
    the client's session. All raises ValueError for a client's packet that is malformed.
    """

    def __init__(self, connect: Packet) -> None:
        cursor = Cursor(connect.body)
        name = cursor.binary()
        level, flags = cursor.take(2)
        level &= 127  # A bridge sets the top bit.
        if connect.kind != CONNECT or (name, level) not in _PROTOCOLS:
            raise ValueError("it does not speak MQTT 3.1, 3.1.1 or 5")
        self.unreleased: set[bytes] = set()
        self._is_version_5 = level == 5
        self._assigned_id_property = b""
        self._unsubscribed: dict[bytes, int] = {}
        self._unacked_at_qos_2: set[bytes] = set()
        # The messages that the client has yet to ack, in order, and whether it has out of turn.
        self._unacked_by_client: dict[bytes, bool] = {}
        self.has_disconnected = False
        self.keepalive = int.from_bytes(cursor.take(2)) or MAX_KEEPALIVE
        self._skip_properties(cursor)
        self.client_id = cursor.text()
        self.is_clean = bool(flags & CLEAN or not self.client_id)
        if not self.client_id:
            self.client_id = secrets.token_hex(8)
            self._assigned_id_property = _ASSIGNED_ID + with_length(self.client_id)

        self.will = None
        if flags & HAS_WILL:
            self._skip_properties(cursor)
            first_byte = PUBLISH << 4 | (RETAIN if flags & WILL_RETAIN else 0)
            self.will = Packet(first_byte, _topic(cursor) + cursor.binary())
        self.login = [cursor.binary() for field in (HAS_USERNAME, HAS_PASSWORD) if flags & field]

    def connect(self, login: Sequence[bytes]) -> Packet:
        """Returns the CONNECT for the broker. In hex, any id suits it, and none is the daemon's."""
        return connect_packet(f":{self.client_id.encode().hex()}", self.is_clean, login)

    def from_client(self, packet: Packet) -> Translated:
        """Returns what is to become of a client's packet."""
        cursor = Cursor(packet.body)
        if packet.kind == PUBLISH:
            return self._publish(packet, cursor)
        if packet.kind == PUBACK:
            return Translated(self._acks_in_turn(cursor.packet_id()))
        if packet.kind == PUBREL:
            packet_id = cursor.packet_id()
            self.unreleased.discard(packet_id)
            return Translated(answer=Packet(PUBCOMP << 4, packet_id))
        if packet.kind in (SUBSCRIBE, UNSUBSCRIBE):
            return Translated([self._subscription(packet.kind, cursor)])
        if packet.kind == PINGREQ:
            return Translated([Packet(PINGREQ << 4)])
        if packet.kind == DISCONNECT:
            self.has_disconnected = True
            return Translated()
        raise ValueError(f"it sent a packet of type {packet.kind}, which has no place here")

    def to_client(self, packet: Packet) -> Packet:
        """Returns the broker's packet as the client is to see it."""
        body = packet.body
        cursor = Cursor(body)
        no_properties = _NO_PROPERTIES if self._is_version_5 else b""
        if packet.kind == PUBLISH:
            topic = with_length(unescaped(cursor.text()))
            packet_id = cursor.take(2 if packet.qos else 0)
            if packet_id:
                self._unacked_by_client[packet_id] = False
            body = topic + packet_id + no_properties + cursor.rest()
        elif packet.kind == PUBACK and body in self._unacked_at_qos_2:
            self._unacked_at_qos_2.remove(body)
            self.unreleased.add(body)
            return Packet(PUBREC << 4, body)
        elif packet.kind == SUBACK:
            body = cursor.take(2) + no_properties + cursor.rest()
        elif packet.kind == CONNACK and self._is_version_5:
            properties = _NO_SUBSCRIPTION_IDS + self._assigned_id_property
            flags, return_code = body
            body = bytes([flags, _REASONS[return_code]]) + varint(len(properties)) + properties
        elif packet.kind == UNSUBACK and self._is_version_5:
            body += bytes(1 + self._unsubscribed.pop(body, 1))
        return Packet(packet.first_byte, body)

    def _publish(self, packet: Packet, cursor: Cursor) -> Translated:
        if packet.qos == 3:
            raise ValueError("it sent a message at QoS 3")
        topic = _topic(cursor)
        packet_id = cursor.packet_id() if packet.qos else b""
        self._skip_properties(cursor)
        if packet.qos == 2:
            if packet_id in self.unreleased:
                return Translated(answer=Packet(PUBREC << 4, packet_id))
            if packet_id in self._unacked_at_qos_2:
                return Translated()
            self._unacked_at_qos_2.add(packet_id)
        first_byte = PUBLISH << 4 | packet.first_byte & RETAIN | (QOS_1 if packet.qos else 0)
        return Translated([Packet(first_byte, topic + packet_id + cursor.rest())])

    def _acks_in_turn(self, packet_id: bytes) -> list[Packet]:
        unacked = self._unacked_by_client
        if packet_id in unacked:
            unacked[packet_id] = True
        due = list(takewhile(unacked.get, unacked))
        for each in due:
            del unacked[each]
        return [Packet(PUBACK << 4, each) for each in due]

    def _subscription(self, kind: int, cursor: Cursor) -> Packet:
        packet_id = cursor.packet_id()
        self._skip_properties(cursor)
        filters = []
        while not cursor.is_done:
            topic_filter = _filter(cursor)
            if kind == SUBSCRIBE:
                (options,) = cursor.take(1)
                topic_filter += bytes([min(options & 3, 1)])  # Of the options, only the QoS.
            filters.append(topic_filter)
        if not filters:
            raise ValueError("a subscription names no topic")
        if kind == UNSUBSCRIBE and self._is_version_5:
            self._unsubscribed[packet_id] = len(filters)
        return Packet(kind << 4 | QOS_1, packet_id + b"".join(filters))

    def _skip_properties(self, cursor: Cursor) -> None:
        if self._is_version_5:
            cursor.skip_properties()


def _topic(cursor: Cursor) -> bytes:
    topic = cursor.text()
    if not topic or "+" in topic or "#" in topic:
        raise ValueError("it published to a topic that is empty or holds a wildcard")
    return with_length(escaped(topic))


def _filter(cursor: Cursor) -> bytes:
    topic_filter = cursor.text()
    if topic_filter.startswith("$share/"):  # Each member of the group then gets every message.
        _, _, topic_filter = topic_filter.removeprefix("$share/").partition("/")
    levels = topic_filter.split("/")
    is_misplaced = any(len(level) > 1 and ("+" in level or "#" in level) for level in levels)
    if not topic_filter or is_misplaced or "#" in levels[:-1]:
        raise ValueError("a subscription is empty or has a wildcard in the wrong place")
    return with_length(escaped(topic_filter))
