"""Workbooks, archives, gaps, dates and long files."""

import datetime
import gzip
import io
import zipfile

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from penduwatch import InputError
from penduwatch.recordings import spool
from penduwatch.recordings.sources import files
from penduwatch.recordings.text import decoding
from penduwatch.recordings.text import table as tables
from tests.forms import read

TIMES = [1.25, 3.31, 5.2, 7.27]
ROWS = [["Lab 3"], [], ["n", "time (s)"], *map(list, enumerate(TIMES, 1))]
CSV = "n,t (s)\n" + "".join(f"{n},{t}\n" for n, t in enumerate(TIMES, 1))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording"


def times(recording):
    return [crossing.t for crossing in recording.crossings]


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
        assert times(read(path, content, sheet="North")) == TIMES
    assert [round(t % 60, 3) for t in times(read(path, book, sheet="2"))] == TIMES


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


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *(
            (f"{gap}\n1.25\n3.31\n{gap}\n5.2\n7.27\n", "2 missing values")
            for gap in ("NaN", "n/a", "#DIV/0!")
        ),
        (CSV.replace("3,", "3,\n4,"), "1 missing value"),
        (CSV + "Total,17.03\nMean,4.26\n", "2 rows of totals"),
        ("1.25\n3.31\n5.2\n7.27\nmean\n4.26\n", "1 row of totals"),
        ('n,"time\n(s)",note\n1,1.25,"late,\n9.9 maybe"\n2,3.31,\n3,5.2,\n4,7.27,\n', "unit s"),
    ],
)
def test_what_is_no_measurement_is_skipped_with_a_count(path, content, words):
    recording = read(path, content)
    assert times(recording) == TIMES
    assert words in recording.description


def test_an_unlabelled_total_is_no_period(path):
    assert times(read(path, "2.01\n2.04\n1.98\n2.02\n8.05\n")) == [2.01, 2.04, 1.98, 2.02]


@pytest.mark.parametrize(
    "date",
    [
        "13/02/2025 15",
        "2/13/2025 3",
        "13-02-25 15",
        "13 Feb 2025 15",
        "13-Feb-2025 15",
        "Feb 13, 2025 15",
        "Thu 13. Februar 2025 15",
    ],
)
def test_dates_that_settle_themselves(path, date):
    content = "".join(f"{date}:00:0{t}{' PM' * date.endswith(' 3')}\n" for t in TIMES)
    assert times(read(path, content)) == [1_739_458_800 + t for t in TIMES]


def test_midnight_or_a_flag_settles_the_others(path):
    content = "03/02/2025 23:59:58\n03/02/2025 23:59:59\n"
    with pytest.raises(InputError, match="--date-order"):
        read(path, content)
    settled = times(read(path, content + "04/02/2025 00:00:00\n"))
    assert (
        times(read(path, content, date_order="dmy"))
        == settled[:2]
        == [1_738_627_198, 1_738_627_199]
    )


@pytest.mark.parametrize(
    "content",
    [
        "run,t,edge\r\r\n"
        + "".join(f"{'ab'[n // 60]},{n // 2 + n % 2 / 50},{n % 2}\r\r\n" for n in range(120)),
        "lap\n" + "2.01\nNaN\n1.99\n" * 40,
        "".join(f'{{"t": {n}.5, "é": 1}}\n' for n in range(120)),
    ],
    ids=["edges", "laps", "JSON"],
)
def test_a_file_read_in_parts_is_the_file_read_whole(path, monkeypatch, content):
    whole = read(path, content.encode("utf-16"))
    monkeypatch.setattr(tables, "HEAD_LINES", 25)
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 7)
    monkeypatch.setattr(spool, "BATCH", 11)
    parts = read(path, content.encode("utf-16"))
    assert (list(parts.crossings), parts.description) == (whole.crossings, whole.description)
