"""Workbooks and archives."""

import datetime
import gzip
import io
import zipfile

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from penduwatch import InputError
from penduwatch.recordings.sources import files
from tests.forms import read, times_of

TIMES = [1.25, 3.31, 5.2, 7.27]
ROWS = [["Lab 3"], [], ["n", "time (s)"], *map(list, enumerate(TIMES, 1))]
CSV = "n,t (s)\n" + "".join(f"{n},{t}\n" for n, t in enumerate(TIMES, 1))


def saved(book):
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book)


def xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for r, row in enumerate(ROWS):
        for c, value in enumerate(row):
            sheet.write(r + 1, c + 2, value)
    return saved(book)


def ods():
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
    for row in ROWS:
        sheet.addElement(line := table.TableRow())
        for value in row:
            kind = (
                {"valuetype": "string"}
                if isinstance(value, str)
                else {"valuetype": "float", "value": value}
            )
            line.addElement(cell := table.TableCell(**kind))
            cell.addElement(text.P(text=str(value)))
    book.spreadsheet.addElement(sheet)
    return saved(book)


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: xlsx(data=ROWS, Metadata=[["a", 1], ["b", 2]]),
        xls,
        ods,
        lambda: gzip.compress(CSV.encode()),
        lambda: zipped({"Raw Data.csv": CSV, "meta/device.csv": "a,1", "__MACOSX/._Raw": "x"}),
        lambda: zipped({"book.xlsx": xlsx(data=ROWS)}),
    ],
    ids=["xlsx", "xls", "ods", "gz", "zip", "xlsx in zip"],
)
def test_a_container_reads_like_its_text(path, make):
    assert read(path, make()).crossings == read(path, CSV).crossings


def test_several_sheets_or_files_need_a_choice(path):
    start = datetime.datetime(2025, 2, 7, 15, 0)
    dated = [[start + datetime.timedelta(seconds=t)] for t in TIMES]
    book = xlsx(north=ROWS, south=dated)
    for content in (book, zipped({"north.csv": CSV, "south.csv": CSV})):
        with pytest.raises(InputError, match=r"--sheet: 'north.*'south"):
            read(path, content)
        assert times_of(read(path, content, sheet="North")) == TIMES
    assert [round(t % 60, 3) for t in times_of(read(path, book, sheet="2"))] == TIMES


def test_what_unpacks_past_a_limit_is_refused(path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    with pytest.raises(InputError, match="too large"):
        read(path, saved(book))
    with pytest.raises(InputError, match="too many times"):
        read(path, gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"1\n")))))
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    for content in (
        gzip.compress(b"1\n" * 10_000),
        zipped({"a": "1\n" * 10_000}),
        xlsx(a=[[1]] * 900),
    ):
        with pytest.raises(InputError, match="over the limit"):
            read(path, content)
