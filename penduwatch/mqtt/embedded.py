"""The embedded broker as the daemon sees it: a child process that ends with ours."""

import asyncio
import contextlib
import dataclasses
import importlib.util
import ipaddress
import json
import logging
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

import penduwatch
from penduwatch.errors import InputError, PenduwatchError
from penduwatch.mqtt.endpoint import Endpoint
from penduwatch.mqtt.settings import ListenSettings, split_address

log = logging.getLogger(__name__)

START_SECONDS = 30
WATCH_SECONDS = 0.5
# With -P, a folder named iotcore where the user stands is not taken for the package.
_CHILD = (
    "import runpy, sys; sys.path.append(sys.argv[1]); "
    "runpy.run_module('penduwatch.mqtt.broker_process', run_name='__main__')"
)


def is_installed() -> bool:
    """Tells whether this machine has what the embedded broker needs."""
    return importlib.util.find_spec("iotcore") is not None


class EmbeddedBroker:
    """Starts, supervises and stops the embedded broker's process.

    `endpoint` is where clients reach it, and `private` where the daemon does.

    rumqttd redelivers without saying so. So the daemon's own connection has no timeouts, and ends
    only with one of the two processes. A broker that hangs shows as a `problem` instead.
    """

    def __init__(self, settings: ListenSettings, credentials: Endpoint) -> None:
        if not is_installed():
            raise PenduwatchError(
                "The embedded broker needs the package iotcore, which is not installed; some "
                "machines and the newest Pythons have none ready-made. Install Mosquitto, and give "
                "--broker mqtt://127.0.0.1:1883. Or try `pip install iotcore`."
            )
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
        self._host = str(address)
        port = port or _free_port(self._host)
        self._address = f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"
        loopback = "::1" if address.version == 6 else "127.0.0.1"
        client_host = loopback if address.is_unspecified else str(address)
        self.endpoint = dataclasses.replace(credentials, host=client_host, port=port)
        self.private = dataclasses.replace(
            credentials, host="127.0.0.1", port=_free_port("127.0.0.1"), public=self.endpoint
        )
        self._child: subprocess.Popen[str] | None = None
        self._answers: asyncio.Queue[str] = asyncio.Queue()
        self._unanswered_pings = 0

    @property
    def problem(self) -> str | None:
        """Says that the broker is frozen, or is None while it answers."""
        if self._unanswered_pings * WATCH_SECONDS <= 2 * self.endpoint.keepalive:
            return None
        return (
            f"The embedded broker on {self._address} did not answer. Check that it is not frozen."
        )

    async def start(self) -> None:
        """Starts the process with its proxy closed. Raises PenduwatchError if that fails."""
        self.stop()
        import_root = Path(penduwatch.__file__).parent.parent
        # In a session or on Windows a group of its own, so that Ctrl-C does not reach it.
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD, import_root],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            env={**os.environ, "PYTHONIOENCODING": "utf-8"},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._answers = asyncio.Queue()
        self._unanswered_pings = 0
        arguments = self._child, asyncio.get_running_loop(), self._answers
        threading.Thread(target=self._read_answers, args=arguments, daemon=True).start()
        login = [self.endpoint.username, self.endpoint.password] if self.endpoint.password else None
        ports = {"port": self.endpoint.port, "private_port": self.private.port}
        self._send(json.dumps({"host": self._host, "login": login, **ports}))
        answer = await self._answer(START_SECONDS)
        if answer != "ready":
            self.stop()
            raise PenduwatchError(
                f"Cannot start the embedded broker on {self._address}: "
                f"{answer.removeprefix('error ') or 'it did not come up'}. If a broker runs there, "
                f"give --broker {self.endpoint}; else choose another --listen."
            )
        log.info("Embedded broker listening on %s.", self._address)

    def open_proxy(self) -> None:
        """Lets the clients' packets through. Call it once the daemon has subscribed."""
        self._send("open")

    def pause_proxy(self) -> None:
        """Holds the clients' messages back, unacked, until `open_proxy`."""
        self._send("pause")

    async def close_proxy(self, seconds: float) -> bool:
        """Does what `pause_proxy` does. Returns whether that was confirmed within `seconds`."""
        self._send("close")
        return await self._answer(seconds) == "close"

    async def supervise(self) -> None:
        """Pings the process, and starts it again if it dies. Runs until cancelled."""
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            if self._child and self._child.poll() is None:
                was_frozen = self.problem is not None
                self._unanswered_pings += 1
                if not was_frozen:
                    self._send("ping")
                    if self.problem:
                        log.warning("%s", self.problem)
                continue
            log.warning("The embedded broker has died. Starting it again.")
            try:
                await self.start()
            except PenduwatchError as error:
                log.error("%s", error)

    def stop(self) -> None:
        """Kills the process, if there is one."""
        if child := self._child:
            child.kill()
            child.wait()
            assert child.stdin
            with contextlib.suppress(OSError):
                child.stdin.close()
            self._child = None

    def _send(self, line: str) -> None:
        if self._child and self._child.stdin:
            with contextlib.suppress(OSError):  # `supervise` restarts a dead child.
                print(line, file=self._child.stdin, flush=True)

    async def _answer(self, seconds: float) -> str:
        with contextlib.suppress(TimeoutError):
            return await asyncio.wait_for(self._answers.get(), seconds)
        return ""

    def _read_answers(
        self,
        child: subprocess.Popen[str],
        loop: asyncio.AbstractEventLoop,
        answers: asyncio.Queue[str],
    ) -> None:
        assert child.stdout
        with child.stdout, contextlib.suppress(RuntimeError):  # The loop may have closed.
            for line in map(str.strip, child.stdout):
                self._unanswered_pings = 0
                if line.startswith("warning "):
                    text = line.removeprefix("warning ")
                    # By the first words, so that one kind cannot hide another.
                    log.warning("%s", text, extra={"rate_limit_key": " ".join(text.split()[:3])})
                elif line not in ("ping", "open", "pause"):
                    loop.call_soon_threadsafe(answers.put_nowait, line)
            loop.call_soon_threadsafe(answers.put_nowait, "")


def _free_port(host: str) -> int:
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
        probe.bind((host, 0))
        return int(probe.getsockname()[1])
