"""Turns a file into lines of text, whatever saved it, without ever holding it whole."""

import codecs
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from penduwatch.errors import InputError, quoted

# A line's number, from 1, and its text.
NumberedLine = tuple[int, str]

CHUNK_BYTES = 2**18
MAX_LINE = 32 * 2**20
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "UTF-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "UTF-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_NOT_TEXT = {
    b"%PDF": "a PDF. Save the times as text or CSV",
    b"{\\rtf": "rich text. Save it as plain text",
}
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


class TextFile:
    """A file as lines of text, in the encoding that is given or else detected.

    `on_progress` is told the share of the file that has been read.
    """

    def __init__(
        self, path: Path, encoding: str | None, on_progress: Callable[[float], None]
    ) -> None:
        self._path = path
        self._on_progress = on_progress
        with path.open("rb") as file:
            start = file.read(4096)
        for magic, kind in _NOT_TEXT.items():
            if start.startswith(magic):
                raise InputError(f"This file is {kind}.")
        self.encoding = encoding or self._detect(start)
        self.last_line = 0  # Once all is read: the one that no newline ends, which may be empty.

    def lines(self) -> Iterator[NumberedLine]:
        """Yields the numbered lines from the start. Raises `InputError` at binary data."""
        number = 0
        rest = ""
        for chunk in self._decoded():
            # Joined files have marks in the middle. A line's end may go on in the next chunk.
            text = rest + chunk.replace("\ufeff", "").replace("\u200b", "")
            whole = text.rstrip("\r")
            *lines, rest = _with_newlines(whole).split("\n")
            rest += text[len(whole) :]
            if len(rest) > MAX_LINE:
                raise InputError(
                    f"Line {number + len(lines) + 1} is over {MAX_LINE >> 20} MB long."
                )
            for line in lines:
                number += 1
                yield number, _without_controls(number, line) if _CONTROL.search(line) else line
        # DOS tools and memory cards pad the end.
        last = _with_newlines(rest.rstrip("\x00\x1a")).split("\n")
        self.last_line = number + len(last)
        yield from ((n, _without_controls(n, line)) for n, line in enumerate(last, number + 1))

    def _decoded(self) -> Iterator[str]:
        chosen = self.encoding
        try:
            # These fail for an unknown codec, and for one that is not for text, such as "hex".
            b"".decode(chosen)
            "".encode(chosen)
            # Digits are the same in every code page, so a wrong guess can only garble names.
            decoder = codecs.getincrementaldecoder(chosen)(
                "replace" if chosen == "Windows-1252" else "strict"
            )
            size = self._path.stat().st_size
            with self._path.open("rb") as file:
                while chunk := file.read(CHUNK_BYTES):
                    yield decoder.decode(chunk)
                    self._on_progress(file.tell() / max(size, 1))
            yield decoder.decode(b"", final=True)
        except LookupError:
            raise InputError(
                f"--encoding {quoted(chosen)} is unknown. Try utf-8 or cp1252."
            ) from None
        except ValueError:
            raise InputError(
                f"This is not valid {chosen} text. Name its encoding with --encoding."
            ) from None

    def _detect(self, start: bytes) -> str:
        for encoding, marks in _BYTE_ORDER_MARKS.items():
            if start.startswith(marks):
                return encoding
        start = start.rstrip(b"\x00")
        for encoding, high_bytes in (("UTF-16LE", start[1::2]), ("UTF-16BE", start[::2])):
            if high_bytes.count(0) > len(high_bytes) / 2:
                return encoding
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            with self._path.open("rb") as file:
                while chunk := file.read(CHUNK_BYTES):
                    decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "Windows-1252"
        return "UTF-8"


def _with_newlines(text: str) -> str:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n")


def _without_controls(number: int, line: str) -> str:
    line = _TERMINAL_COLOUR.sub("", line)
    if control := _CONTROL.search(line):
        raise InputError(
            f"Line {number} holds binary data ({quoted(control[0])}). "
            "Save the times as text or CSV, or name the encoding with --encoding."
        )
    return line
