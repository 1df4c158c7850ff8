"""Gaps, totals, dates and long files."""

import pytest

from penduwatch import InputError
from penduwatch.recordings import spool
from penduwatch.recordings.text import decoding
from penduwatch.recordings.text import table as tables
from tests.forms import read, times_of

TIMES = [1.25, 3.31, 5.2, 7.27]
CSV = "n,t (s)\n" + "".join(f"{n},{t}\n" for n, t in enumerate(TIMES, 1))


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
    assert times_of(recording) == TIMES
    assert words in recording.description


def test_an_unlabelled_total_is_no_period(path):
    assert times_of(read(path, "2.01\n2.04\n1.98\n2.02\n8.05\n")) == [2.01, 2.04, 1.98, 2.02]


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
    assert times_of(read(path, content)) == [1_739_458_800 + t for t in TIMES]


def test_midnight_or_a_flag_settles_the_others(path):
    content = "03/02/2025 23:59:58\n03/02/2025 23:59:59\n"
    with pytest.raises(InputError, match="--date-order"):
        read(path, content)
    settled = times_of(read(path, content + "04/02/2025 00:00:00\n"))
    assert (
        times_of(read(path, content, date_order="dmy"))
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
