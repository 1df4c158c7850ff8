"""Finds the crossings in a serial port's bytes, among cut lines and a board's boot noise."""

import logging
import re

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.recordings.text.live_line import parse_line

log = logging.getLogger(__name__)

# A crossing with every field has about 500.
MAX_LINE_BYTES = 4096
# A reset makes a few bytes that are no text. A wrong baud rate keeps making them.
NOISE_BYTES_TO_WARN = 32
_NOISE = re.compile(rb"[^\t\r\n -~]")


class SerialLines:
    """Reads what comes from one opening of a port.

    A piece of a JSON object is no JSON object, but a piece of a number is a number. So other lines
    count only if `plain`, and then not the first, whose start may be missing.
    """

    def __init__(self, baud: int, plain: bool, blocked_level: str | None) -> None:
        self._baud = baud
        self._plain = plain
        self._blocked_level = blocked_level
        self._unfinished = b""
        self._is_first = True
        self._noise_bytes = 0

    def feed(self, data: bytes) -> list[Crossing]:
        """Takes the next bytes, and returns the crossings of the lines that they complete."""
        crossings = []
        for piece in data.splitlines(keepends=True):
            self._count_noise(piece)
            was_short = len(self._unfinished) <= MAX_LINE_BYTES
            if was_short:
                self._unfinished += piece
            is_short = len(self._unfinished) <= MAX_LINE_BYTES
            if was_short and not is_short:
                log.warning("Passing over a line of more than %d bytes.", MAX_LINE_BYTES)
            if piece.endswith((b"\r", b"\n")):
                if is_short:
                    crossings += self._read(self._unfinished.strip())
                self._unfinished = b""
                self._is_first = False
        return crossings

    def _read(self, line: bytes) -> list[Crossing]:
        if not line:
            return []
        try:
            if not line.startswith(b"{") and (self._is_first or not self._plain):
                is_text = not _NOISE.search(line)
                hint = " For lines of bare times, add --plain." if is_text else ""
                raise InputError(f"{quoted(line.decode('ascii', 'replace'))} is no JSON.{hint}")
            crossings = parse_line(line.decode("utf-8", "replace"), self._blocked_level)
        except InputError as error:
            if not self._is_first:
                log.warning("Passing over a line. %s", error)
            return []
        if crossings:
            self._noise_bytes = 0
        return crossings

    def _count_noise(self, piece: bytes) -> None:
        before = self._noise_bytes
        self._noise_bytes += len(_NOISE.findall(piece))
        if before < NOISE_BYTES_TO_WARN <= self._noise_bytes:
            log.warning(
                "The port gives noise at %d baud. Set --baud to the rate in the sketch's "
                "Serial.begin.",
                self._baud,
            )
