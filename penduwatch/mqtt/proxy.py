"""Stands between the embedded broker's clients and rumqttd."""

import asyncio
import contextlib
import socket
from collections.abc import Callable

from penduwatch.errors import quoted
from penduwatch.mqtt.packets import CONNACK, CONNECT, MAX_PACKET_BYTES, PUBLISH, Packet, read_packet
from penduwatch.mqtt.protocol_versions import NOT_AUTHORISED, UNAVAILABLE, Translator

MAX_CONNECT_BYTES = 200_000
CONNECT_SECONDS = 10
# As many as rumqttd takes at once.
MAX_SESSIONS = 1000
# An escaped topic makes a packet a little longer.
MAX_BROKER_PACKET_BYTES = MAX_PACKET_BYTES + 100_000


class Proxy:
    """Relays packets between the clients and rumqttd, checking and translating each.

    It lets clients connect and publish only while `is_open` is set, so nothing is acked that no
    daemon could store. `warn` gets a sentence for the log.
    """

    def __init__(self, private_port: int, has_login: bool, warn: Callable[[str], None]) -> None:
        self.is_open = asyncio.Event()
        self._private_port = private_port
        self._has_login = has_login
        self._warn = warn
        # By client id: the address that is connected, and the session's packet ids at QoS 2.
        self._addresses: dict[str, str] = {}
        self._unreleased: dict[str, set[bytes]] = {}

    async def serve_client(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """Relays one client's connection until either side closes it."""
        host, port, *_ = writer.get_extra_info("peername") or ("?", 0)
        try:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            async with asyncio.timeout(CONNECT_SECONDS):
                connect = await read_packet(reader, MAX_CONNECT_BYTES, CONNECT)
            translator = Translator(connect)
            await self.is_open.wait()
            await self._relay(translator, reader, writer, f"{host}:{port}")
        except ValueError as error:
            self._warn(f"The embedded broker hung up on a client at {host}: {error}.")
        except (OSError, EOFError):
            pass
        finally:
            writer.close()

    async def _relay(
        self,
        translator: Translator,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        address: str,
    ) -> None:
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._private_port)
        with contextlib.closing(to_broker):
            earlier_address = self._addresses.get(translator.client_id)
            to_broker.write(translator.connect.encoded())
            await self._relay_connack(translator, from_broker, writer)
            if earlier_address:
                self._warn(
                    f"A client at {address} has taken the client id {quoted(translator.client_id)} "
                    f"from one at {earlier_address}. If they are two devices, they throw each "
                    "other off and lose messages: give each its own id."
                )
            self._begin_session(translator, address)
            forwarding = asyncio.create_task(
                self._to_broker(translator, reader, writer, to_broker, address)
            )
            try:
                await _to_client(translator, from_broker, writer)
            finally:
                self._note_gone(translator.client_id, address)
                # What a client sent just before it left must still get through.
                writer.close()
                await forwarding

    async def _relay_connack(
        self,
        translator: Translator,
        from_broker: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        try:
            writer.write(translator.to_client(await read_packet(from_broker)).encoded())
        except (EOFError, ConnectionError):  # This is how rumqttd refuses, whatever the cause.
            code = NOT_AUTHORISED if self._has_login else UNAVAILABLE
            writer.write(translator.to_client(Packet(CONNACK << 4, bytes([0, code]))).encoded())
            cause = "its user name or password is wrong" if self._has_login else "it is full"
            raise ValueError(cause) from None

    def _begin_session(self, translator: Translator, address: str) -> None:
        self._addresses[translator.client_id] = address
        unreleased = self._unreleased.pop(translator.client_id, set())
        if not translator.is_clean:
            translator.unreleased = self._unreleased[translator.client_id] = unreleased
        if len(self._unreleased) > MAX_SESSIONS:
            del self._unreleased[next(iter(self._unreleased))]

    def _note_gone(self, client_id: str, address: str) -> None:
        if self._addresses.get(client_id) == address:
            del self._addresses[client_id]

    async def _to_broker(
        self,
        translator: Translator,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        to_broker: asyncio.StreamWriter,
        address: str,
    ) -> None:
        try:
            with contextlib.suppress(OSError, EOFError):
                while True:
                    packet = await read_packet(reader)
                    if packet.kind == PUBLISH:
                        await self.is_open.wait()
                    forwarded, answer = translator.from_client(packet)
                    if forwarded:
                        await _send(to_broker, forwarded)
                    if answer:
                        await _send(writer, answer)
        finally:
            self._note_gone(translator.client_id, address)
            with contextlib.suppress(OSError):
                to_broker.write_eof()


async def _to_client(
    translator: Translator, from_broker: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    with contextlib.suppress(OSError, EOFError):
        while True:
            packet = await read_packet(from_broker, MAX_BROKER_PACKET_BYTES)
            await _send(writer, translator.to_client(packet))


async def _send(writer: asyncio.StreamWriter, packet: Packet) -> None:
    writer.write(packet.encoded())
    await writer.drain()
