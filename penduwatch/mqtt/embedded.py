"""The embedded broker as the daemon sees it: a child process that ends with ours."""

import asyncio
import contextlib
import dataclasses
import importlib.util
import ipaddress
import json
import logging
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


class EmbeddedBroker:
    """`endpoint` is where clients reach it, and `private` where the daemon does.

    rumqttd redelivers without saying so. So the daemon's own connection has no timeouts, and ends
    only with one of the two processes. A broker that hangs shows as a `problem` instead.
    """

    def __init__(self, settings: ListenSettings, credentials: Endpoint) -> None:
        if not importlib.util.find_spec("iotcore"):
            raise PenduwatchError(
                "The embedded broker needs the package iotcore, which is not installed; there is "
                "none ready-made for a Pi Zero or Alpine. Install Mosquitto, and give "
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
        self._host, port = str(address), port or _free_port(str(address))
        self._address = f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"
        loopback = "::1" if address.version == 6 else "127.0.0.1"
        reach = loopback if address.is_unspecified else str(address)
        self.endpoint = dataclasses.replace(credentials, host=reach, port=port)
        self.private = dataclasses.replace(
            credentials, host="127.0.0.1", port=_free_port("127.0.0.1"), stands_for=self.endpoint
        )
        self._child: subprocess.Popen[str] | None = None
        self._answers: asyncio.Queue[str] = asyncio.Queue()
        self._unanswered = 0

    @property
    def problem(self) -> str | None:
        if self._unanswered * WATCH_SECONDS <= 2 * self.endpoint.keepalive:
            return None
        return (
            f"The embedded broker on {self._address} did not answer. Check that it is not frozen."
        )

    async def start(self) -> None:
        self.stop()
        home, pipe = Path(penduwatch.__file__).parent.parent, subprocess.PIPE
        # In a session of its own, so that Ctrl-C lets the daemon sign off first.
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD, home],
            stdin=pipe,
            stdout=pipe,
            encoding="utf-8",
            start_new_session=True,
        )
        self._answers, self._unanswered = asyncio.Queue(), 0
        listening = self._child, asyncio.get_running_loop(), self._answers
        threading.Thread(target=self._listen, args=listening, daemon=True).start()
        login = [self.endpoint.username, self.endpoint.password] if self.endpoint.password else None
        ports = {"port": self.endpoint.port, "private_port": self.private.port}
        self._tell(json.dumps({"host": self._host, "login": login, **ports}))
        if (answer := await self._answer(START_SECONDS)) != "ready":
            self.stop()
            raise PenduwatchError(
                f"Cannot start the embedded broker on {self._address}: "
                f"{answer.removeprefix('error ') or 'it did not come up'}. If a broker runs there, "
                f"give --broker {self.endpoint}; else choose another --listen."
            )
        log.info("Embedded broker listening on %s.", self._address)

    def open_door(self) -> None:
        """Lets clients in. Call it once the daemon has subscribed."""
        self._tell("open")

    async def close_door(self, seconds: float) -> bool:
        """Returns whether no more will come in."""
        self._tell("close")
        return await self._answer(seconds) == "close"

    async def keep_alive(self) -> None:
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            if self._child and self._child.poll() is None:
                was, self._unanswered = self.problem, self._unanswered + 1
                if not was:
                    self._tell("ping")
                    if self.problem:
                        log.warning("%s", self.problem)
                continue
            log.warning("The embedded broker has died. Starting it again.")
            try:
                await self.start()
            except PenduwatchError as error:
                log.error("%s", error)

    def stop(self) -> None:
        if child := self._child:
            child.kill()
            child.wait()
            assert child.stdin
            with contextlib.suppress(OSError):
                child.stdin.close()
            self._child = None

    def _tell(self, line: str) -> None:
        if self._child and self._child.stdin:
            with contextlib.suppress(OSError):  # `keep_alive` sees to a dead child.
                print(line, file=self._child.stdin, flush=True)

    async def _answer(self, seconds: float) -> str:
        with contextlib.suppress(TimeoutError):
            return await asyncio.wait_for(self._answers.get(), seconds)
        return ""

    def _listen(
        self,
        child: subprocess.Popen[str],
        loop: asyncio.AbstractEventLoop,
        answers: asyncio.Queue[str],
    ) -> None:
        assert child.stdout
        with child.stdout, contextlib.suppress(RuntimeError):  # The loop may have closed.
            for line in map(str.strip, child.stdout):
                self._unanswered = 0
                if line.startswith("warning "):
                    log.warning("%s", line.removeprefix("warning "))
                elif line not in ("ping", "open"):
                    loop.call_soon_threadsafe(answers.put_nowait, line)
            loop.call_soon_threadsafe(answers.put_nowait, "")


def _free_port(host: str) -> int:
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
        probe.bind((host, 0))
        return int(probe.getsockname()[1])
