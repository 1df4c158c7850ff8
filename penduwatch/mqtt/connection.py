"""One MQTT connection. All use of aiomqtt's and paho's private attributes stays in this file."""

import asyncio
import contextlib
import logging
import math
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, NamedTuple

import aiomqtt
import paho.mqtt.client as paho
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from penduwatch.errors import PenduwatchError
from penduwatch.mqtt.endpoint import Endpoint
from penduwatch.mqtt.packets import MAX_KEEPALIVE
from penduwatch.mqtt.protocol_versions import escaped, unescaped

MAX_IN_FLIGHT = 100
MAX_MESSAGE_BYTES = 1_000_000
NEVER_EXPIRES = 2**32 - 1

# The libraries' private attributes that this file uses, for want of a public way. A test holds
# these lists to the code and to the installed versions.
AIOMQTT_PRIVATE = (
    "_client",  # The paho client, for manual acks and the flag of a redelivery.
    "_connected",  # To fail at once when the broker hangs up in place of a CONNACK.
    "_disconnected",  # To retrieve its exception, which asyncio would else log.
)
PAHO_PRIVATE = (
    "_keepalive",  # Its setter refuses once the broker has told its limit,
    "_max_inflight_messages",  # and so does this one's.
    "_out_messages",  # The topic that a PUBACK is about.
    "_sock_close",  # aiomqtt leaves the socket open after a failed handshake.
)

# The libraries' own logs repeat what our errors say, and at debug level they hold payloads.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)


class BrokerError(PenduwatchError):
    """The connection failed or ended."""


class VersionError(BrokerError):
    """The broker may not speak MQTT 5."""


class _HungUpError(aiomqtt.MqttError):
    """The broker closed the socket in place of answering CONNECT."""


class Delivery(NamedTuple):
    """A received message. `arrival` is in Unix seconds; calling `ack` acknowledges it."""

    topic: str
    payload: bytes
    arrival: float
    retained: bool = False
    redelivered: bool = False
    packet_id: int = 0
    ack: Callable[[], None] = lambda: None


class Publication(NamedTuple):
    """A message to publish at QoS 1."""

    topic: str
    payload: str | bytes
    retain: bool = False


class Connection:
    """An open connection with manual acknowledgement, made by `connect`.

    A message stays with the broker until its `ack` is called. With `is_to_rumqttd`, topics are
    escaped as the embedded broker's proxy does for its clients.
    """

    def __init__(
        self, client: aiomqtt.Client, on_delivery: Callable[[Delivery], None], is_to_rumqttd: bool
    ) -> None:
        self._client = client
        self._escaped = escaped if is_to_rumqttd else str
        self._unescaped = unescaped if is_to_rumqttd else str
        self._paho = client._client
        self._on_delivery = on_delivery
        self._open = True
        self._reading = True
        # aiomqtt would ack on arrival, and it drops the flag that marks a redelivery.
        self._paho.manual_ack_set(True)
        self._paho.on_message = self._on_message
        # Ours run in addition to the callbacks that aiomqtt has installed.
        self._aiomqtt_on_connect: Any = self._paho.on_connect
        self._aiomqtt_on_publish: Any = self._paho.on_publish
        self._aiomqtt_on_disconnect: Any = self._paho.on_disconnect
        self._paho.on_connect = self._on_connect
        self._paho.on_publish = self._on_publish
        self._paho.on_disconnect = self._on_disconnect
        # Called with a published topic, and whether the broker accepted it. Only MQTT 5 can refuse.
        self.on_puback: Callable[[str, bool], None] = lambda _topic, _accepted: None

    async def subscribe(self, topics: Sequence[str]) -> list[str]:
        """Subscribes at QoS 1, and returns the topics that the broker refused."""
        codes: Any = await self._client.subscribe([(topic, 1) for topic in topics])
        return [topic for topic, code in zip(topics, codes, strict=False) if code.is_failure]

    def unsubscribe(self, topic: str) -> None:
        """Unsubscribes without waiting: rumqttd never answers for a topic it does not know."""
        self._paho.unsubscribe(topic)

    async def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        """Publishes at QoS 1, and returns once the broker has confirmed it."""
        await self._client.publish(self._escaped(topic), payload, qos=1, retain=retain)

    async def publish_all(self, messages: Sequence[Publication]) -> None:
        """Publishes the messages in order, and returns once the broker has confirmed them all."""
        if not messages:
            return
        *earlier, last = messages
        for message in earlier:
            topic = self._escaped(message.topic)
            self._paho.publish(topic, message.payload, qos=1, retain=message.retain)
        # Brokers confirm in order, so one wait will do.
        await self.publish(last.topic, last.payload, last.retain)

    async def until_lost(self) -> None:
        """Waits until the connection is lost, and then raises."""
        await anext(self._client.messages)

    def set_reading(self, reading: bool) -> None:
        """Pauses or resumes reading from the socket. Nothing else holds back a QoS 0 flood."""
        sock = self._paho.socket()
        if sock is None or not self._open or reading == self._reading:
            return
        self._reading = reading
        if reading:
            asyncio.get_running_loop().add_reader(sock.fileno(), self._read)
        else:
            asyncio.get_running_loop().remove_reader(sock.fileno())

    def _read(self) -> None:
        self._paho.loop_read()
        # TLS may hold decrypted bytes that the selector cannot see.
        while getattr(self._paho.socket(), "pending", lambda: 0)():
            self._paho.loop_read()

    def _write_directly(self) -> None:
        """Writes without asking the selector first, which costs aiomqtt five system calls."""
        loop = asyncio.get_running_loop()
        register_writer: Any = self._paho.on_socket_register_write
        unregister_writer = self._paho.on_socket_unregister_write

        def write(sock: Any) -> None:
            if self._paho.socket() is sock:
                self._paho.loop_write()
            if self._paho.socket() is sock and self._paho.want_write():
                self._paho.on_socket_unregister_write = unregister_writer
                register_writer(self._paho, None, sock)

        def schedule_write(_client: paho.Client, _data: Any, sock: Any) -> None:
            self._paho.on_socket_unregister_write = None
            loop.call_soon(write, sock)

        self._paho.on_socket_register_write = schedule_write

    def _close(self) -> None:
        self._open = False
        self._paho._sock_close()

    def _on_connect(
        self, client: paho.Client, data: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        # paho overlooks these limits of an MQTT 5 broker.
        self._paho._keepalive = getattr(properties, "ServerKeepAlive", self._paho.keepalive)
        receive_maximum = getattr(properties, "ReceiveMaximum", MAX_IN_FLIGHT)
        self._paho._max_inflight_messages = min(receive_maximum, MAX_IN_FLIGHT)
        self._aiomqtt_on_connect(client, data, flags, reason, properties)

    def _on_publish(
        self, client: paho.Client, data: Any, packet_id: int, reason: ReasonCode, properties: Any
    ) -> None:
        if message := self._paho._out_messages.get(packet_id):
            self.on_puback(message.topic, not reason.is_failure)
        self._aiomqtt_on_publish(client, data, packet_id, reason, properties)

    def _on_disconnect(
        self, client: paho.Client, data: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        self._aiomqtt_on_disconnect(client, data, flags, reason, properties)
        if self._open and not self._client._connected.done():  # aiomqtt would sit out its timeout.
            timed_out = reason == "Keep alive timeout"
            error = aiomqtt.MqttError("timed out") if timed_out else _HungUpError()
            self._client._connected.set_exception(error)

    def _on_message(self, _client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        def ack() -> None:
            if self._open:  # On a later connection this id would name another message.
                self._paho.ack(message.mid, message.qos)

        delivery = Delivery(
            topic=self._unescaped(message.topic),
            payload=bytes(message.payload),
            arrival=time.time(),
            retained=bool(message.retain),
            redelivered=bool(message.dup),
            packet_id=message.mid,
            ack=ack,
        )
        self._on_delivery(delivery)


@contextlib.asynccontextmanager
async def connect(
    endpoint: Endpoint,
    on_delivery: Callable[[Delivery], None],
    client_id: str,
    persistent: bool = False,
    will: Publication | None = None,
    version_5: bool = False,
) -> AsyncIterator[Connection]:
    """Connects to the broker for the length of a `with` block.

    `on_delivery` gets each message. With `persistent`, the broker keeps the session afterwards.
    Raises BrokerError, with the likely cause, for any failure of the connection.
    """
    session: dict[str, Any] = {"clean_session": not persistent}
    if version_5:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = NEVER_EXPIRES if persistent else 0
        version = aiomqtt.ProtocolVersion.V5
        session = {"protocol": version, "clean_start": not persistent, "properties": properties}
    if will and endpoint.public:
        will = Publication(escaped(will.topic), will.payload, will.retain)
    client = aiomqtt.Client(
        endpoint.host,
        endpoint.port,
        username=endpoint.username,
        password=endpoint.password,
        identifier=client_id,
        will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=will.retain) if will else None,
        keepalive=MAX_KEEPALIVE if endpoint.public else endpoint.keepalive,
        timeout=math.inf if endpoint.public else min(10, 2 * endpoint.keepalive),
        tls_context=endpoint.tls,
        max_inflight_messages=MAX_IN_FLIGHT,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_SILENT,
        **session,
    )
    connection = Connection(client, on_delivery, is_to_rumqttd=bool(endpoint.public))
    connected = False
    try:
        async with client:
            connected = True
            connection._write_directly()
            yield connection
    except (aiomqtt.MqttError, ssl.SSLError, ConnectionError) as error:
        if connected:
            raise BrokerError(f"Lost the connection to {endpoint}.") from None
        refused = isinstance(error, MqttConnectError) and "protocol" in str(error).lower()
        failure = VersionError if version_5 and (refused or _hung_up(error)) else BrokerError
        raise failure(_explain_failure(endpoint, error)) from None
    finally:
        connection._close()
        if client._disconnected.done() and not client._disconnected.cancelled():
            client._disconnected.exception()  # Or asyncio would log it with a traceback.


def _hung_up(error: Exception) -> bool:
    return isinstance(error, _HungUpError) or "reset by peer" in str(error)


def _explain_failure(endpoint: Endpoint, error: Exception) -> str:
    if isinstance(error, MqttConnectError):
        if "password" in str(error) or "uthori" in str(error):
            return (
                f"{endpoint} refused the user name or password. Check --username, and "
                "PENDUWATCH_PASSWORD or --password-file."
            )
        return f"{endpoint} refused the connection: {error}."
    if _hung_up(error):
        other = "a client certificate (--cert-file), or mqtt://" if endpoint.tls else "mqtts://"
        return (
            f"{endpoint} hung up before accepting the connection. It may have refused the user "
            f"name or password, or want {other}."
        )
    if "SSL" in str(error):
        return (
            f"TLS with {endpoint} failed: {error}. Check --ca-file, --cert-file and the host name."
        )
    if "timed out" in str(error):
        return f"{endpoint} did not answer. Check that the broker is not frozen or cut off."
    return f"Cannot reach {endpoint}: {error}. Is the broker running?"
