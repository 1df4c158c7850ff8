"""Writes one sheet of a workbook as text with tabs, and prints its name. See `files.py`."""

import contextlib
import datetime
import re
import sys
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from penduwatch.errors import InputError
from penduwatch.recordings.sources.files import choose_part

MAX_MEMORY = 900 * 2**20


def _text(cell: object) -> str:
    if isinstance(cell, datetime.time):
        return cell.isoformat("milliseconds")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(timespec="milliseconds")
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, float):  # A spreadsheet shows 15 digits; the rest are its rounding errors.
        return str(int(cell)) if cell.is_integer() else f"{cell:.15g}"
    return re.sub(r'[\s\x00-\x1f"]+', " ", str(cell)).strip()


def _convert(source: str, target: str, wanted: str | None = None) -> str:
    with Path(source).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = [name for name in book.sheet_names if book.get_sheet_by_name(name).height > 1]
    name = choose_part(names, wanted, "sheet")
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    used = [index for index in range(len(rows[0])) if any(row[index] != "" for row in rows)]
    with Path(target).open("w", encoding="utf-8") as text:
        for row in rows:
            print(*(_text(row[index]) for index in used), sep="\t", file=text)
    return name


if __name__ == "__main__":
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, MAX_MEMORY))
    try:
        sys.stdout.buffer.write(_convert(*sys.argv[1:]).encode())
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode())
        sys.exit(2)
    except CalamineError:
        sys.exit(1)
