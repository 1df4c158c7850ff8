"""Gets at the text in a file, a pipe, an archive or a workbook."""

import contextlib
import gzip
import lzma
import re
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from penduwatch.errors import InputError, quoted

MAX_BYTES = 256 * 2**20
WORKBOOK_SECONDS = 120
# The first bytes of each kind of file.
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_RAW_DATA = re.compile(r"\braw\b|rohdaten|brut[oe]s|grezzi|ruwe", re.IGNORECASE)
_UNPACK_ERRORS = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    RuntimeError,
)
# An archive may hold a packed workbook, but not archives without end.
_MAX_LAYERS = 3


@contextlib.contextmanager
def plain_file(path: Path, sheet: str | None) -> Iterator[tuple[Path, list[str]]]:
    """Gives the path of a plain file with the content of `path`, and remarks on its origin.

    A pipe is copied, an archive unpacked and a workbook converted, so the file can be read again
    and again. "-" is standard input. Raises `InputError` for what cannot be read.
    """
    with tempfile.TemporaryDirectory(prefix="penduwatch-") as scratch:
        remarks: list[str] = []
        try:
            if str(path) == "-":
                path = _copy(sys.stdin.buffer, Path(scratch, "input"))
            elif path.is_dir():
                raise InputError("This is a directory. Name the recordings in it.")
            elif not path.is_file():  # A pipe can be read only once.
                with path.open("rb") as pipe:
                    path = _copy(pipe, Path(scratch, "input"))
            _check_size(path.stat().st_size)
            for layer in range(_MAX_LAYERS + 1):
                if not (inner := _unpack(path, Path(scratch, str(layer)), sheet, remarks)):
                    break
                path = inner
            else:
                raise InputError("It is packed too many times over. Unpack it first.")
        except (*_UNPACK_ERRORS, NotImplementedError, UnicodeError) as error:
            raise InputError(
                f"The archive is damaged or locked: {quoted(str(error), 80)}."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot read it: {error.strerror or error}.") from None
        yield path, remarks


def choose_part(names: list[str], wanted: str | None, kind: str) -> str:
    """Chooses the sheet or the archive's file that is `wanted`, or else the only one with data."""
    if wanted is not None:
        for number, name in enumerate(names, 1):
            aliases = name.casefold(), PurePosixPath(name).stem.casefold(), str(number)
            if wanted.casefold() in aliases:
                return name
    else:
        likely = [name for name in names if not name.casefold().startswith("meta")] or names
        # phyphox puts its own analyses beside the data.
        likely = [name for name in likely if _RAW_DATA.search(name)] or likely
        if len(likely) == 1:
            return likely[0]
    if not names:
        raise InputError(f"It holds no {kind} with data.")
    listed = ", ".join(map(quoted, names[:8])) + (", ..." if len(names) > 8 else "")
    raise InputError(f"Choose the {kind} with --sheet: {listed}.")


def _unpack(path: Path, target: Path, sheet: str | None, remarks: list[str]) -> Path | None:
    """Unpacks one layer into `target`. Gives None if the file is neither archive nor workbook."""
    with path.open("rb") as file:
        start = file.read(4)
    if start.startswith(_GZIP):
        with gzip.open(path) as packed:
            return _copy(packed, target)  # type: ignore[arg-type]
    if start == _ZIP:
        with zipfile.ZipFile(path) as archive:
            if not _WORKBOOK_PARTS.intersection(archive.namelist()):
                files = [i.filename for i in archive.infolist() if i.file_size]
                files = [n for n in files if not PurePosixPath(n).name.startswith(".")]
                # With one file inside, --sheet can only mean a sheet of that.
                name = choose_part(files, sheet if len(files) > 1 else None, "file")
                remarks.append(f"in {quoted(name)}")
                with archive.open(name) as packed:
                    return _copy(packed, target)
            _check_size(sum(info.file_size for info in archive.infolist()))
    elif start != _OLD_EXCEL:
        return None
    remarks.append(f"sheet {quoted(_convert(path, target, sheet))}")
    return target


def _convert(path: Path, target: Path, sheet: str | None) -> str:
    """Writes a workbook's sheet to `target` as text, and returns the sheet's name.

    This runs in a process of its own, since a small workbook can ask for any amount of memory.
    """
    command = [sys.executable, "-P", "-m", "penduwatch.recordings.sources.workbook"]
    command += [str(path), str(target)]
    if sheet is not None:
        command.append(sheet.replace("\0", ""))
    try:
        done = subprocess.run(command, capture_output=True, timeout=WORKBOOK_SECONDS)
    except subprocess.TimeoutExpired:
        done = None
    answer = done.stdout.decode(errors="replace") if done else ""
    if not done or done.returncode:
        raise InputError(
            answer or "The workbook is damaged, locked or too large. Save the sheet as CSV."
        )
    _check_size(target.stat().st_size)
    return answer


def _copy(stream: IO[bytes], target: Path) -> Path:
    with target.open("wb") as file:
        while chunk := stream.read(2**20):
            _check_size(file.tell() + len(chunk))
            file.write(chunk)
    return target


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"It is over the limit of {MAX_BYTES >> 20} MB. Split it into parts.")
