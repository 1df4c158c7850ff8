"""Tells a film by its first bytes, so that the decoder never has to guess what a file is."""

from pathlib import Path

_TRANSPORT_PACKET = 188
_QUICKTIME_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")
_SIGNATURES = {b"\x1a\x45\xdf\xa3": "matroska", b"OggS": "ogg", b"\x30\x26\xb2\x75": "asf"}


def container_of(path: Path) -> str | None:
    """Returns FFmpeg's name for the file's video container, or None if it is no film."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            start = file.read(4 * (_TRANSPORT_PACKET + 4))
    except OSError:
        return None
    if b"\0" not in start:  # It is text.
        return None
    if start[4:8] in _QUICKTIME_BOXES:
        return "mov"
    if start.startswith(b"RIFF") and start[8:12] == b"AVI ":
        return "avi"
    # A camcorder puts four bytes of time before each packet.
    for skip in (0, 4):
        if start[skip :: _TRANSPORT_PACKET + skip][:4] == b"GGGG":
            return "mpegts"
    return _SIGNATURES.get(start[:4])
