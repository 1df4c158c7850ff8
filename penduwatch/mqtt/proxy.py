"""Stands between the embedded broker's clients and rumqttd."""

import asyncio
import contextlib
import hmac
import socket
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

from penduwatch.errors import quoted
from penduwatch.mqtt.packets import (
    CONNACK,
    CONNECT,
    MAX_PACKET_BYTES,
    PUBLISH,
    Packet,
    read_packet,
    with_length,
)
from penduwatch.mqtt.protocol_versions import NOT_AUTHORISED, UNAVAILABLE, Translator

MAX_CONNECT_BYTES = 200_000
CONNECT_SECONDS = 10
PARTING_SECONDS = 2
# By the standard, a client is gone after so many keepalives of silence.
KEEPALIVE_LEEWAY = 1.5
# As many as rumqttd takes at once.
MAX_SESSIONS = 1000
# An escaped topic makes a packet a little longer.
MAX_BROKER_PACKET_BYTES = MAX_PACKET_BYTES + 100_000


class _Client(NamedTuple):
    """A client's connection, and the task that relays it."""

    address: str
    translator: Translator
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    task: asyncio.Task[None]

    async def send(self, packet: Packet) -> None:
        """Sends it a packet, unless it has gone."""
        if not self.writer.is_closing():
            with contextlib.suppress(OSError):
                self.writer.write(packet.encoded())
                await self.writer.drain()


class Proxy:
    """Relays packets between the clients and rumqttd, checking and translating each.

    It lets clients connect and publish only while `is_open` is set, so nothing is acked that no
    daemon could store. `login` is empty if none is needed. `warn` gets a sentence for the log.
    """

    def __init__(
        self, private_port: int, login: Sequence[bytes], warn: Callable[[str], None]
    ) -> None:
        self.is_open = asyncio.Event()
        self._private_port = private_port
        self._login = login
        self._warn = warn
        # By client id: the connection, and the session's packet ids at QoS 2.
        self._clients: dict[str, _Client] = {}
        self._unreleased: dict[str, set[bytes]] = {}

    async def serve_client(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """Relays one client's connection until either side closes it."""
        host, port, *_ = writer.get_extra_info("peername") or ("?", 0)
        task = asyncio.current_task()
        assert task
        try:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            async with asyncio.timeout(CONNECT_SECONDS):
                connect = await read_packet(reader, MAX_CONNECT_BYTES, CONNECT)
            client = _Client(f"{host}:{port}", Translator(connect), reader, writer, task)
            if not self._may_log_in(client.translator.login):
                await _refuse(client, NOT_AUTHORISED, "its user name or password is wrong")
            await self.is_open.wait()
            await self._take_client_id(client)
            try:
                await self._relay(client)
            finally:
                del self._clients[client.translator.client_id]
        except ValueError as error:
            self._warn(f"The embedded broker hung up on a client at {host}: {error}.")
        except (OSError, EOFError):
            pass
        finally:
            writer.close()

    def _may_log_in(self, offered: Sequence[bytes]) -> bool:
        one, other = (b"".join(map(with_length, login)) for login in (offered, self._login))
        return not self._login or hmac.compare_digest(one, other)

    async def _take_client_id(self, client: _Client) -> None:
        """Ends any other connection with its id, and gives it its session's state at QoS 2."""
        translator = client.translator
        while earlier := self._clients.get(translator.client_id):
            has_left = earlier.translator.has_disconnected or earlier.reader.at_eof()
            if not has_left and not earlier.writer.is_closing():
                self._warn(
                    f"A client at {client.address} has taken the client id "
                    f"{quoted(translator.client_id)} from one at {earlier.address}. If they are "
                    "two devices, they throw each other off and lose messages: give each "
                    "its own id."
                )
            earlier.writer.transport.abort()
            await asyncio.wait([earlier.task])
        self._clients[translator.client_id] = client
        unreleased = self._unreleased.pop(translator.client_id, set())
        if not translator.is_clean:
            translator.unreleased = self._unreleased[translator.client_id] = unreleased
        if len(self._unreleased) > MAX_SESSIONS:
            del self._unreleased[next(iter(self._unreleased))]

    async def _relay(self, client: _Client) -> None:
        translator = client.translator
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._private_port)
        with contextlib.closing(to_broker):
            to_broker.write(translator.connect(self._login).encoded())
            try:
                connack = await read_packet(from_broker)
            except (EOFError, ConnectionError):  # This is how rumqttd refuses.
                await _refuse(client, UNAVAILABLE, "the broker takes no more connections")
            await client.send(translator.to_client(connack))
            answering = asyncio.create_task(_to_client(client, from_broker))
            try:
                await self._to_broker(client, to_broker)
            finally:
                with contextlib.suppress(OSError):
                    if translator.will and not translator.has_disconnected:
                        to_broker.write(translator.will.encoded())
                    to_broker.write_eof()
                # The broker closes its end once it has read all, and has let the client id go.
                await asyncio.wait([answering], timeout=PARTING_SECONDS)
                if not answering.done():
                    client.writer.transport.abort()  # It has stopped reading.
                await answering

    async def _to_broker(self, client: _Client, to_broker: asyncio.StreamWriter) -> None:
        translator = client.translator
        while not translator.has_disconnected:
            async with asyncio.timeout(KEEPALIVE_LEEWAY * translator.keepalive):
                packet = await read_packet(client.reader)
            if packet.kind == PUBLISH:
                await self.is_open.wait()
            forwarded, answer = translator.from_client(packet)
            to_broker.write(b"".join(each.encoded() for each in forwarded))
            await to_broker.drain()
            if answer:
                await client.send(answer)


async def _to_client(client: _Client, from_broker: asyncio.StreamReader) -> None:
    with contextlib.closing(client.writer), contextlib.suppress(OSError, EOFError):
        while True:
            packet = await read_packet(from_broker, MAX_BROKER_PACKET_BYTES)
            await client.send(client.translator.to_client(packet))


async def _refuse(client: _Client, code: int, cause: str) -> NoReturn:
    await client.send(client.translator.to_client(Packet(CONNACK << 4, bytes([0, code]))))
    raise ValueError(cause)
