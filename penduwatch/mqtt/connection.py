"""One MQTT connection. All use of aiomqtt's private paho client stays in this file."""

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

from penduwatch.errors import PenduwatchError
from penduwatch.mqtt.dialects import LONGEST_KEEPALIVE
from penduwatch.mqtt.endpoint import Endpoint

MAX_IN_FLIGHT = 100
MAX_MESSAGE_BYTES = 1_000_000
FOR_EVER = 2**32 - 1

# The libraries' own logs repeat what our errors say, and at debug level they hold payloads.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)


class BrokerError(PenduwatchError):
    """The connection failed or ended."""


class VersionError(BrokerError):
    """The broker may not speak MQTT 5."""


class _HungUpError(aiomqtt.MqttError):
    """The broker closed the socket in place of answering CONNECT."""


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    arrival: float
    retained: bool = False
    redelivered: bool = False
    packet_id: int = 0
    ack: Callable[[], None] = lambda: None


class Connection:
    """Made by `connect`. A message stays with the broker until its `ack` is called."""

    def __init__(self, client: aiomqtt.Client, on_delivery: Callable[[Delivery], None]) -> None:
        self._client, self._paho = client, client._client
        self._on_delivery = on_delivery
        self._open = True
        self._reading = True
        # aiomqtt would ack on arrival, and it drops the flag that marks a redelivery.
        self._paho.manual_ack_set(True)
        self._paho.on_message = self._on_message
        self._paho.on_disconnect = self._on_disconnect
        self._paho.on_connect, self._paho.on_publish = self._on_connect, self._on_publish
        # Called with a published topic, and whether the broker took it. Only MQTT 5 ever says no.
        self.on_verdict: Callable[[str, bool], None] = lambda _topic, _taken: None

    async def subscribe(self, topics: Sequence[str]) -> list[str]:
        """Returns the topics that the broker refused."""
        codes: Any = await self._client.subscribe([(topic, 1) for topic in topics])
        return [topic for topic, code in zip(topics, codes, strict=False) if code.is_failure]

    def unsubscribe(self, topic: str) -> None:
        """Does not wait: the embedded broker never answers for a topic it does not know."""
        self._paho.unsubscribe(topic)

    async def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        """Returns once the broker has confirmed it."""
        await self._client.publish(topic, payload, qos=1, retain=retain)

    async def publish_all(self, messages: Sequence[tuple[str, str | bytes, bool]]) -> None:
        """Topics, payloads and whether to retain. Brokers confirm in order, so one wait will do."""
        for topic, payload, retain in messages[:-1]:
            self._paho.publish(topic, payload, 1, retain)
        if messages:
            await self.publish(*messages[-1])

    async def until_lost(self) -> None:
        await anext(self._client.messages)

    def set_reading(self, reading: bool) -> None:
        """Leaves messages in the broker for a while. It alone can hold back a QoS 0 flood."""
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
        """aiomqtt asks the selector before every write, at five system calls a time."""
        loop, when_writable = asyncio.get_running_loop(), self._client._on_socket_register_write

        def write(sock: Any) -> None:
            if self._paho.socket() is sock:
                self._paho.loop_write()
            if self._paho.socket() is sock and self._paho.want_write():
                self._paho.on_socket_unregister_write = self._client._on_socket_unregister_write
                when_writable(self._paho, None, sock)

        def wanted(_client: paho.Client, _data: Any, sock: Any) -> None:
            self._paho.on_socket_unregister_write = None
            loop.call_soon(write, sock)

        self._paho.on_socket_register_write = wanted

    def _close(self) -> None:
        self._open = False
        self._paho._sock_close()  # aiomqtt leaves it open after a failed handshake.

    def _on_connect(self, *details: Any) -> None:
        """paho overlooks the limits that an MQTT 5 broker sets."""
        limits = details[4]
        most = min(getattr(limits, "ReceiveMaximum", MAX_IN_FLIGHT), MAX_IN_FLIGHT)
        self._paho._max_inflight_messages = most
        self._paho._keepalive = getattr(limits, "ServerKeepAlive", self._paho.keepalive)
        self._client._on_connect(*details)

    def _on_publish(self, *details: Any) -> None:
        if message := self._paho._out_messages.get(details[2]):
            self.on_verdict(message.topic, not details[3].is_failure)
        self._client._on_publish(*details)

    def _on_disconnect(self, *details: Any) -> None:
        self._client._on_disconnect(*details)
        if self._open and not self._client._connected.done():  # aiomqtt would sit out its timeout.
            silent = details[3] == "Keep alive timeout"
            error = aiomqtt.MqttError("timed out") if silent else _HungUpError()
            self._client._connected.set_exception(error)

    def _on_message(self, _client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        def ack() -> None:
            if self._open:  # On a later connection this id would name another message.
                self._paho.ack(message.mid, message.qos)

        flags = bool(message.retain), bool(message.dup)
        self._on_delivery(
            Delivery(message.topic, bytes(message.payload), time.time(), *flags, message.mid, ack)
        )


@contextlib.asynccontextmanager
async def connect(
    endpoint: Endpoint,
    on_delivery: Callable[[Delivery], None],
    client_id: str,
    persistent: bool = False,
    will: tuple[str, str] | None = None,
    version_5: bool = False,
) -> AsyncIterator[Connection]:
    """Raises BrokerError, with the likely cause, for any failure of the connection."""
    session: dict[str, Any] = {"clean_session": not persistent}
    if version_5:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = FOR_EVER if persistent else 0
        version = aiomqtt.ProtocolVersion.V5
        session = {"protocol": version, "clean_start": not persistent, "properties": properties}
    client = aiomqtt.Client(
        endpoint.host,
        endpoint.port,
        username=endpoint.username,
        password=endpoint.password,
        identifier=client_id,
        will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
        keepalive=LONGEST_KEEPALIVE if endpoint.stands_for else endpoint.keepalive,
        timeout=math.inf if endpoint.stands_for else min(10, 2 * endpoint.keepalive),
        tls_context=endpoint.tls,
        max_inflight_messages=MAX_IN_FLIGHT,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_SILENT,
        **session,
    )
    connection, connected = Connection(client, on_delivery), False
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
        raise failure(_why_not(endpoint, error)) from None
    finally:
        connection._close()
        if client._disconnected.done() and not client._disconnected.cancelled():
            client._disconnected.exception()  # Seen, or asyncio would log it with a traceback.


def _hung_up(error: Exception) -> bool:
    return isinstance(error, _HungUpError) or "reset by peer" in str(error)


def _why_not(endpoint: Endpoint, error: Exception) -> str:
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
