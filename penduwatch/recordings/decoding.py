"""Turns a file into lines of text, whatever saved it."""

import codecs
import re
import sys
from pathlib import Path

from penduwatch.errors import InputError, quoted

MAX_BYTES = 256 * 2**20

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    "UTF-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "UTF-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Save the times as text or CSV",
    b"{\\rtf": "rich text. Save it as plain text",
}
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_bytes(path: Path) -> bytes:
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(MAX_BYTES + 1)
        elif path.is_dir():
            raise InputError("This is a directory. Name the recordings in it.")
        else:
            _check_size(path.stat().st_size)
            with path.open("rb") as stream:
                data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}.") from None
    _check_size(len(data))  # A pipe has no size to ask for beforehand.
    return data


def decode(data: bytes, encoding: str | None) -> tuple[list[str], str]:
    """The lines, of which the last is empty if the file ends in a newline, and the encoding."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"This file is {kind}.")
    chosen = encoding or _detect(data)
    try:
        # Digits are the same in every code page, so a wrong guess can only garble names.
        text = data.decode(chosen, "replace" if chosen == "Windows-1252" else "strict")
    except LookupError:
        raise InputError(f"--encoding {quoted(chosen)} is unknown. Try utf-8 or cp1252.") from None
    except ValueError:
        raise InputError(
            f"This is not valid {chosen} text. Name its encoding with --encoding."
        ) from None
    # Joined files have marks in the middle; DOS tools and memory cards pad the end.
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x00\x1a")
    text = re.sub(r"\r+\n?", lambda end: "\n" if end[0][-1] == "\n" else "\n" * len(end[0]), text)
    text = _TERMINAL_COLOUR.sub("", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"Line {line} holds binary data ({quoted(control[0])}). "
            "Save the times as text or CSV, or name the encoding with --encoding."
        )
    return text.split("\n"), chosen


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"It is over the limit of {MAX_BYTES >> 20} MB. Split it into parts.")


def _detect(data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    start = data[:4096].rstrip(b"\x00")
    for encoding, high_bytes in (("UTF-16LE", start[1::2]), ("UTF-16BE", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        return "Windows-1252"
    return "UTF-8"
