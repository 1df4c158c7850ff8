"""Listens to a sensor on a serial port, and opens the port again after an unplug."""

import asyncio
import contextlib
import errno
import logging
from collections.abc import AsyncIterator

import serial
from serial.tools.list_ports import comports

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.recordings.sources.serial_lines import SerialLines

log = logging.getLogger(__name__)

# Far below the 0.1 s that the daemon's check of the sensor's clock can see.
POLL_SECONDS = 0.01
REOPEN_SECONDS = 0.25
READ_BYTES = 4096
# Over a day of a 1 m pendulum.
MAX_WAITING = 200_000


class SerialSensor:
    """A sensor on a serial port. It opens the port at once, or raises `InputError`.

    `listen` must run beside the reader of `crossings`. `received` counts the crossings so far.
    """

    def __init__(self, name: str, baud: int, plain: bool, blocked_level: str | None) -> None:
        self._name = name
        self._baud = baud
        self._plain = plain
        self._blocked_level = blocked_level
        self._waiting: asyncio.Queue[Crossing] = asyncio.Queue(MAX_WAITING)
        self.received = 0
        self._port = self._open()

    async def crossings(self) -> AsyncIterator[Crossing]:
        """Yields each crossing as it arrives, without end."""
        while True:
            yield await self._waiting.get()

    async def listen(self) -> None:
        """Reads the port until cancelled, and opens it again whenever it is lost."""
        while True:
            with contextlib.suppress(OSError), self._port:
                await self._read()
            log.warning("Lost %s. Waiting for it to come back.", self._name)
            await self._reopen()
            log.warning("%s is back.", self._name)

    async def _read(self) -> None:
        """Queues the port's crossings until it fails.

        It never waits for room: the port would overflow, and join the halves of two lines.
        """
        lines = SerialLines(self._baud, self._plain, self._blocked_level)
        while True:
            data = self._port.read(READ_BYTES)
            for crossing in lines.feed(data):
                self.received += 1
                try:
                    self._waiting.put_nowait(crossing)
                except asyncio.QueueFull:
                    log.warning("%d messages wait for the broker, so one is lost.", MAX_WAITING)
            await asyncio.sleep(0 if data else POLL_SECONDS)

    async def _reopen(self) -> None:
        last_message = None
        while True:
            await asyncio.sleep(REOPEN_SECONDS)
            try:
                self._port = self._open()
                return
            except InputError as error:
                if str(error) != last_message:
                    last_message = str(error)
                    log.warning("%s", last_message)

    def _open(self) -> serial.Serial:
        try:
            # Exclusive, because two readers would each get pieces of the lines.
            return serial.Serial(self._name, self._baud, timeout=0, exclusive=True)
        except (ValueError, OverflowError):
            raise InputError(f"{self._name} cannot run at {self._baud} baud.") from None
        except Exception as error:  # pyserial lets termios.error through, which is no OSError.
            raise InputError(_explain(self._name, error)) from None


def _windows_errno(error: Exception) -> int | None:
    """On Windows, pyserial gives the cause only in its text. There, denied means in use."""
    causes = {"FileNotFoundError": errno.ENOENT, "PermissionError": errno.EBUSY}
    return next((number for name, number in causes.items() if name in str(error)), None)


def _explain(name: str, error: Exception) -> str:
    match getattr(error, "errno", None) or _windows_errno(error):
        case errno.ENOENT:
            found = ", ".join(sorted(port.device for port in comports())) or "none"
            return f"There is no serial port {name}. Is the board plugged in? Ports found: {found}."
        case errno.EACCES | errno.EPERM:
            return (
                f"No permission to open {name}. Join the group that owns it, on Debian with "
                "`sudo adduser $USER dialout`, and log in again."
            )
        case errno.EBUSY | errno.EAGAIN:
            return f"Another program has {name} open. Close it, such as the Arduino serial monitor."
    return f"Cannot use {name} as a serial port: {error}."
