"""The embedded broker's process: rumqttd on a private port, behind a proxy for the clients.

Its parent writes a line of JSON settings, then `open`, `close` or `ping`, and gets a line back for
each. It ends when its input does.
"""

import asyncio
import contextlib
import json
import logging
import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from penduwatch.mqtt.protocol_versions import CONNACK, CONNECT, NOT_AUTHORISED, Packet, Translator

# Above the daemon's own limit, so that a large message gets a reason and not a closed socket.
MAX_PACKET_BYTES = 4_000_000
MAX_CONNECT_BYTES = 200_000
CONNECT_SECONDS = 10
# Long enough for rumqttd to route what it was given before the proxy closed.
SETTLE_SECONDS = 0.1
_CONFIG = """
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 200
max_segment_size = 8000000
max_segment_count = 4
[v4.1]
name = "penduwatch"
listen = "127.0.0.1:{port}"
next_connection_delay_ms = 1
[v4.1.connections]
connection_timeout_ms = 10000
max_payload_size = {size}
max_inflight_count = 100
dynamic_filters = true
{auth}
"""


class Proxy:
    """Relays packets between the clients and rumqttd, translating their protocol versions.

    It forwards a client's packets only while `is_open` is set, so nothing is acked that no daemon
    would get.
    """

    def __init__(self, private_port: int) -> None:
        self.is_open = asyncio.Event()
        self._private_port = private_port

    async def serve_client(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """Relays one client's connection until either side closes it."""
        peer = (writer.get_extra_info("peername") or "?")[0]
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                connect = await _read(reader, MAX_CONNECT_BYTES, CONNECT)
            translator = Translator(connect)
            await self.is_open.wait()
            await self._relay(translator, reader, writer)
        except ValueError as error:
            _report(f"warning The embedded broker hung up on a client at {peer}: {error}.")
        except (OSError, EOFError):
            pass
        finally:
            writer.close()

    async def _relay(
        self, translator: Translator, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._private_port)

        async def forward_to_broker() -> None:
            try:
                with contextlib.suppress(OSError, EOFError):
                    await _forward(reader, to_broker, translator.to_broker, self.is_open)
            finally:
                with contextlib.suppress(OSError):
                    to_broker.write_eof()

        with contextlib.closing(to_broker):
            to_broker.write(translator.connect.encoded())
            try:
                connack = await _read(from_broker)
                writer.write(translator.to_client(connack).encoded())
            except (EOFError, ConnectionError):  # This is how rumqttd refuses a login.
                refusal = Packet(CONNACK << 4, bytes([0, NOT_AUTHORISED]))
                writer.write(translator.to_client(refusal).encoded())
                raise ValueError("its user name or password is wrong") from None
            forwarding = asyncio.create_task(forward_to_broker())
            with contextlib.suppress(OSError, EOFError):
                await _forward(from_broker, writer, translator.to_client)
            # What a client sent just before it left must still get through.
            writer.close()
            await forwarding


async def _forward(
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    translate: Callable[[Packet], Packet],
    allowed: asyncio.Event | None = None,
) -> None:
    while True:
        packet = await _read(reader)
        if allowed:
            await allowed.wait()
        writer.write(translate(packet).encoded())
        await writer.drain()


async def _read(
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


def _report(line: str) -> None:
    """Writes a line to the parent process."""
    print(line, flush=True)


def _start_rumqttd(port: int, login: list[str] | None) -> None:
    from iotcore import IotCoreBroker

    logging.getLogger("rumqttd").setLevel(logging.CRITICAL)  # It logs each packet as an error.
    auth = ""
    if login:
        username, password = (json.dumps(text, ensure_ascii=False) for text in login)
        auth = f"auth = {{ {username} = {password} }}"
    with tempfile.TemporaryDirectory() as private:
        config = Path(private, "broker.toml")
        config.write_text(_CONFIG.format(port=port, size=MAX_PACKET_BYTES, auth=auth), "utf-8")
        broker = IotCoreBroker(config_path=str(config))
    broker.check_ports()
    threading.Thread(target=_run_then_exit, args=[broker.run_forever], daemon=True).start()


def _run_then_exit(work: Callable[[], object]) -> None:
    try:
        work()
    finally:
        os._exit(0)


async def _serve(settings: dict[str, Any]) -> None:
    loop = asyncio.get_running_loop()
    proxy = Proxy(settings["private_port"])
    commands: asyncio.Queue[str] = asyncio.Queue()

    def read_commands() -> None:
        for line in sys.stdin:
            loop.call_soon_threadsafe(commands.put_nowait, line.strip())

    threading.Thread(target=_run_then_exit, args=[read_commands], daemon=True).start()
    family = socket.AF_INET6 if ":" in settings["host"] else socket.AF_INET
    try:
        dual_stack = settings["host"] == "::" and socket.has_dualstack_ipv6()
        address = settings["host"], settings["port"]
        public = socket.create_server(address, family=family, dualstack_ipv6=dual_stack)
        _start_rumqttd(settings["private_port"], settings["login"])
    except (OSError, RuntimeError, ValueError) as error:
        number = getattr(error, "errno", None)
        _report(f"error {os.strerror(number) if number else error}")
        return

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await proxy.serve_client(reader, writer)

    await asyncio.start_server(serve_client, sock=public)
    while True:
        with contextlib.suppress(OSError):
            socket.create_connection(("127.0.0.1", settings["private_port"])).close()
            break
        await asyncio.sleep(0.01)
    _report("ready")
    while command := await commands.get():
        if command == "open":
            proxy.is_open.set()
        elif command == "close":
            proxy.is_open.clear()
            await asyncio.sleep(SETTLE_SECONDS)
        _report(command)


if __name__ == "__main__":
    if hasattr(signal, "SIGHUP"):  # A reload may be sent to every process of the service.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    _run_then_exit(lambda: asyncio.run(_serve(json.loads(sys.stdin.readline()))))
