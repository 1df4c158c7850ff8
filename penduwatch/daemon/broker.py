"""The embedded broker: iotcore's rumqttd, in a child process that ends with ours."""

import asyncio
import contextlib
import dataclasses
import ipaddress
import json
import logging
import signal
import socket
import tempfile
from pathlib import Path

import iotcore

from penduwatch.daemon.config import DaemonSettings, split_address
from penduwatch.daemon.endpoint import Endpoint
from penduwatch.errors import InputError, PenduwatchError

log = logging.getLogger(__name__)

# Above the daemon's own limit, so that a large message gets a reason and not a closed socket.
_CONFIG = """
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 200
max_segment_size = 8000000
max_segment_count = 4
[v4.1]
name = "penduwatch"
listen = "{address}"
next_connection_delay_ms = 1
[v4.1.connections]
connection_timeout_ms = 10000
max_payload_size = 4000000
max_inflight_count = 100
dynamic_filters = true
{auth}
"""


class EmbeddedBroker:
    """`endpoint` is how the daemon itself reaches it."""

    def __init__(self, settings: DaemonSettings, credentials: Endpoint) -> None:
        host, port = split_address(settings.listen)
        try:
            address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
        except ValueError:
            raise InputError(
                f"'listen' needs an IP address such as 0.0.0.0, not {host!r}."
            ) from None
        if not (address.is_loopback or credentials.password or settings.allow_anonymous):
            raise InputError(
                f"On {host}, anyone on the network could send crossings and resets. Give "
                "--username and a password, or accept that with --allow-anonymous."
            )
        if not port:
            with socket.socket(
                socket.AF_INET6 if address.version == 6 else socket.AF_INET
            ) as probe:
                probe.bind((str(address), 0))
                port = probe.getsockname()[1]
        self._address = f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"
        loopback = "::1" if address.version == 6 else "127.0.0.1"
        reach = loopback if address.is_unspecified else str(address)
        self.endpoint = dataclasses.replace(credentials, host=reach, port=port)
        self._broker: iotcore.Broker | None = None

    async def start(self) -> None:
        await asyncio.to_thread(self._start)
        log.info("Embedded broker listening on %s.", self._address)

    async def keep_alive(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            if not (self._broker and self._broker.is_running):
                log.warning("The embedded broker has died. Starting it again.")
                try:
                    await self.start()
                except PenduwatchError as error:
                    log.error("%s", error)

    def stop(self) -> None:
        if self._broker:
            self._broker.stop()

    def _start(self) -> None:
        self.stop()
        user, password = (
            json.dumps(text, ensure_ascii=False)
            for text in (self.endpoint.username, self.endpoint.password)
        )
        auth = f"auth = {{ {user} = {password} }}" if self.endpoint.password else ""
        # The child inherits this thread's mask, so Ctrl-C lets the daemon sign off first.
        with contextlib.suppress(AttributeError):
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        with tempfile.TemporaryDirectory() as private:
            config = Path(private, "broker.toml")
            config.write_text(_CONFIG.format(address=self._address, auth=auth), "utf-8")
            try:
                self._broker = iotcore.Broker(config_path=str(config)).start(timeout=30)
            except (OSError, RuntimeError) as error:
                raise PenduwatchError(
                    f"Cannot start the embedded broker on {self._address}: {error}. If a broker "
                    f"runs there, give --broker {self.endpoint}; else choose another --listen."
                ) from None
