"""The embedded broker's process: rumqttd on a private port, behind a proxy for the clients.

Its parent writes a line of JSON settings, then `open`, `pause`, `close` or `ping`, and gets a line
back for each. It ends when its input does, or rumqttd's router.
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

from penduwatch.mqtt.packets import PINGREQ, Packet, read_packet
from penduwatch.mqtt.protocol_versions import connect_packet
from penduwatch.mqtt.proxy import MAX_BROKER_PACKET_BYTES, Proxy

# The router is asked this often, and is dead once it has let so many turns pass. They are counted
# and not timed, so that a machine that slept does not blame it.
CHECK_SECONDS, MAX_SILENT_CHECKS = 0.25, 80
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
        config.write_text(
            _CONFIG.format(port=port, size=MAX_BROKER_PACKET_BYTES, auth=auth), "utf-8"
        )
        broker = IotCoreBroker(config_path=str(config))
    broker.check_ports()
    threading.Thread(target=_run_then_exit, args=[broker.run_forever], daemon=True).start()


def _run_then_exit(work: Callable[[], object]) -> None:
    try:
        work()
    finally:
        os._exit(0)


def _reason(error: Exception) -> str:
    """Returns it in the system's words. `os.strerror` does not know Windows's socket errors."""
    words, _, _ = str(getattr(error, "strerror", None) or error).partition(" (while ")
    return words


async def _connect_to_router(
    port: int, login: list[bytes]
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """Waits until rumqttd has come up, and returns a connection that its router has accepted."""
    while True:
        with contextlib.suppress(OSError):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            break
        await asyncio.sleep(0.01)
    writer.write(connect_packet(":health", True, login).encoded())
    await read_packet(reader)
    return reader, writer


async def _watch_router(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Ends the process once the router stops answering pings. The process would outlive it."""
    with contextlib.suppress(OSError, EOFError):
        while True:
            await asyncio.sleep(CHECK_SECONDS)
            writer.write(Packet(PINGREQ << 4).encoded())
            answer = asyncio.ensure_future(read_packet(reader))
            for _ in range(MAX_SILENT_CHECKS):
                if not answer.done():
                    await asyncio.wait([answer], timeout=CHECK_SECONDS)
            if not answer.done():
                break
            answer.result()
    _report("warning The embedded broker's router has stopped.")
    os._exit(1)


async def _serve(settings: dict[str, Any]) -> None:
    loop = asyncio.get_running_loop()
    login = [text.encode() for text in settings["login"] or ()]
    proxy = Proxy(settings["private_port"], login, lambda text: _report(f"warning {text}"))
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
        _report(f"error {_reason(error)}")
        return

    router = await _connect_to_router(settings["private_port"], login)
    watching = asyncio.create_task(_watch_router(*router))
    await asyncio.start_server(proxy.serve_client, sock=public)
    _report("ready")
    while command := await commands.get():
        if command == "open":
            proxy.is_open.set()
        elif command in ("pause", "close"):
            proxy.is_open.clear()
        if command == "close":
            await asyncio.sleep(SETTLE_SECONDS)
        _report(command)
    watching.cancel()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The daemon must disconnect first.
    if hasattr(signal, "SIGHUP"):  # A reload may be sent to every process of the service.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    _run_then_exit(lambda: asyncio.run(_serve(json.loads(sys.stdin.readline()))))
