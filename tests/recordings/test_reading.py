"""Each layout and way of saving gives the right times, or a message with the line and the hint."""

import io
import sys
from pathlib import Path

import pytest

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.reading import read_recordings
from penduwatch.recordings.sources import files
from penduwatch.recordings.text.live_line import parse_line
from tests import rig

TIMES = [1.25, 3.31, 5.2, 7.27]
LAPS = [2.11, 1.9, 2.11, 1.89, 2.12, 1.88, 2.1, 1.91, 2.1, 1.9, 2.11, 1.89]
GATE = [0.5, 0.52, 1.5, 1.52, 2.5, 2.52]


@pytest.fixture
def read(tmp_path):
    def read(content, unit=None, **options):
        path = tmp_path / "swing.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recordings([path], Request(ReadOptions(**options), unit))[0]

    return read


def times(recording):
    return [c.t for c in recording.crossings]


def runs(recording):
    found = {}
    for c in recording.crossings:
        found.setdefault(c.run.rpartition("#")[0], []).append(c.t)
    return found


def lines(pattern, values=TIMES):
    return "".join(
        pattern.format(t=t, c=str(t).replace(".", ","), n=n, e=n % 2, f=1 - n % 2) + "\n"
        for n, t in enumerate(values)
    )


@pytest.mark.parametrize(
    "text",
    [
        lines("{t}"),
        lines("{c}"),
        lines('"{c}"'),
        lines("{t},"),
        lines("{t} s"),
        lines("{t}  # fine, I think"),
        lines("{t}\n"),
        lines("{t}").replace("\n", "\r"),
        lines("{t}").replace("\n", "\r\r\n"),
        lines("{t}") + "\x1a",
        lines("{t}e0"),
        lines("00:0{t}"),
        lines("0:00:0{c}"),
        lines("{n} {t}"),
        lines("{n} {c}"),
        lines("  {n} \t {t} "),
        lines("{n}0,{t}"),
        lines("{n};{c}"),
        lines("{t};{n}"),
        lines('{n},"{c}"'),
        lines("Lap {n} 00:0{c}"),
        lines("tick {t}"),
        lines("{n},{t},21.5,ok"),
        "Pendulum of 1.2 m\n\nZeit, s\n" + lines("{c}"),
        "sep=;\nLength;1,2\nMass;0,3\n;\nn;time\n" + lines("{n};{c}") + ";\n",
        "2025 lab course\nn time [s]\n" + lines("{n} {t}"),
        "| n | t |\n|---|---|\n" + lines("| {n} | {t} |"),
        "time,note\n1.25,first\n3.31\n5.2\n7.27,\n",
        "t\n1.25\n3.31\nt\n5.2\n7.27\n",
        "Lap,Lap time,Total time\n1,00:01.25,00:01.25\n2,00:02.06,00:03.31\n"
        "3,00:01.89,00:05.20\n4,00:02.07,00:07.27\n",
        "4 00:02.07 00:07.27\n3 00:01.89 00:05.20\n2 00:02.06 00:03.31\n1 00:01.25 00:01.25\n",
        "1.25, 3.31, 5.2, 7.27",
        lines('{{"t": {t}}}'),
        "[\n 1.25,\n 3.31,\n 5.2,\n 7.27\n]",
        '# saved\n1.25\n[3.31, 5.2]\n{"t": 7.27}\n',
    ],
)
def test_one_run_of_times(read, text):
    recording = read(text)
    assert times(recording) == TIMES
    assert [c.seq for c in recording.crossings] == [0, 1, 2, 3]
    assert len(runs(recording)) == 1


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    recording = read("Länge 1 m\r\nt [µs]\r\n1000000\r\n2000100\r\n".encode(encoding))
    assert [(c.t, c.unit) for c in recording.crossings] == [(1000000, "us"), (2000100, "us")]


def test_a_garbled_unit_is_not_taken_for_seconds(read):
    data = "время [мс]\n1000\n2010\n".encode("cp1251")
    with pytest.raises(InputError, match="--time-unit"):
        read(data)
    assert read(data, encoding="cp1251").crossings[0].unit == "ms"


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("", None),
        ("n,time", None),
        ("n,time_ms", "ms"),
        ("n,timeMs", "ms"),
        ("n,t/ns", "ns"),
        ("n,micros", "us"),
        ("n,reading (ms)", "ms"),
        ("# n  t in ms", "ms"),
        ("n,time\n,(ms)", "ms"),
        ("# All times are in ms\nn,time", "ms"),
    ],
)
def test_units(read, header, unit):
    text = header + "\n1,980\n2,1990\n3,3010\n"
    assert [(c.t, c.unit) for c in read(text).crossings] == [(t, unit) for t in (980, 1990, 3010)]
    assert read(text, unit="us").crossings[0].unit == "us"


def test_times_stay_exact_and_in_file_order(read):
    values = [1700000000123456789 + n * 10**9 for n in (0, 1, 3, 2, 4, 5, 6, 7)]
    assert times(read(lines("{t}", values))) == values


@pytest.mark.parametrize(
    "pattern", ["1970-01-02T01:00:0{t}+01:00", "{n} 1970-01-02 00:00:0{t}", "2.1.1970 0:00:0{c};"]
)
def test_dates_are_seconds_whatever_the_flag(read, pattern):
    recording = read(lines(pattern), unit="ms")
    assert times(recording) == [86400 + t for t in TIMES]
    assert recording.crossings[0].unit == "s"


@pytest.mark.parametrize(
    "text", ['998.5\n"1,000.5"\n"1,002.5"', "998,5\n1.000,5\n1.002,5", "998,5\n1 000,5\n1 002,5"]
)
def test_thousands(read, text):
    assert times(read(text)) == [998.5, 1000.5, 1002.5]


@pytest.mark.parametrize("pattern", ["{t}", "{c}", "{t},00{n}", "{n};{c}", "{n} 00:0{t}"])
def test_laps_add_up_from_zero(read, pattern):
    assert times(read(lines(pattern, LAPS)))[:4] == [0, 2.11, 4.01, 6.12]


def test_a_missed_crossing_leaves_periods_as_periods(read):
    assert times(read("1.0\n1.01\n2.0\n0.99\n1.0\n1.02\n"))[-1] == 7.02


def test_a_comma_before_a_count_is_no_decimal_mark(read):
    assert times(read("2.031,1\n2.035,2\n2.029,3\n")) == [2.031, 2.035, 2.029]
    assert times(read(lines("1970-01-01T00:00:0{t},{n}", [1, 3, 5]))) == [1, 3, 5]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("1.2 3.3 5.2\n1.4 3.5 5.3\n", ["row 1", "row 2"]),
        ("1,2 3,3 5,2\n\n1,4 3,5 5,3\n", ["row 1", "row 2"]),
        ("A,1.2,3.3,5.2,\nB,1.4,3.5,5.3,\n", ["A", "B"]),
        ("run,t1,t2,t3\n1,1.2,3.3,5.2\n2,1.4,3.5,5.3\n", ["1", "2"]),
        ("run,t\nA,1.2\nB,1.4\nA,3.3\nB,3.5\nA,5.2\nB,5.3\n", ["A", "B"]),
        ("run,t\nA,1.2\n,3.3\n,5.2\nB,1.4\n,3.5\n,5.3\n", ["A", "B"]),
        ("run,t\nA,1.2\na,3.3\nA.,5.2\nB,1.4\nB,3.5\nB,5.3\n", ["A", "B"]),
        ("1 1.2\n1 3.3\n1 5.2\n2 1.4\n2 3.5\n2 5.3\n", ["1", "2"]),
        ("run 1,run 2\n1.2,1.4\n3.3,3.5\n5.2,5.3\n", ["column 1", "column 2"]),
    ],
)
def test_several_runs(read, text, labels):
    expected = dict(zip(labels, [[1.2, 3.3, 5.2], [1.4, 3.5, 5.3]], strict=True))
    assert runs(read(text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        lines("2, {e}, {t}", GATE),
        lines("{n}\t{f}\t{t}", GATE),
        "#Id\tEdge\tTime\n#[]\t[b]\t[s]\n" + lines("{n}\t{e}\t{t}", GATE),
        lines("{t} {e}", GATE).replace(" 0", " Blocked").replace(" 1", " Clear"),
        lines("{t},{e}", GATE).replace(",0", ",HIGH").replace(",1", ",LOW"),
    ],
)
def test_edges(read, text):
    recording = read(text)
    assert times(recording) == GATE
    assert [c.edge for c in recording.crossings] == ["blocked", "clear"] * 3


def test_even_edges_need_a_legend_or_a_flag(read):
    text = lines("{e} {t}")
    with pytest.raises(InputError, match=r"Line 1.*--blocked-level"):
        read(text)
    assert read("# 1 = clear\n" + text).crossings[0].edge == "blocked"
    assert read(text, blocked_level="1").crossings[0].edge == "clear"
    assert read(text, blocked_level="none").crossings[0].edge is None


def test_blocked_durations_take_the_unit_of_the_times(read):
    recording = read("time [s],blocked time [ms]\n" + lines("{t},12.5"))
    assert [(c.t, c.blocked) for c in recording.crossings] == [(t, 0.0125) for t in TIMES]


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        ("1,1010\n2,2020\n3,3030\n", "--decimal", {"decimal": "point"}, [1010, 2020, 3030]),
        ("t [ms]\n1.510\n3.520\n", "--decimal", {"decimal": "comma"}, [1510, 3520]),
        ("a,b\n1.1,1.2\n3.1,3.2\n5.1,5.2\n", "--column", {"column": "b"}, [1.2, 3.2, 5.2]),
        ("2.5\n1.1\n4.5\n2.0\n", "--layout", {"layout": "periods"}, [0, 2.5, 3.6, 8.1, 10.1]),
        ('{"a": {"ts": 1.5}}\n', "--column", {"column": "a.ts"}, [1.5]),
        ("pin,t\n2,1.5\n3,1.9\n2,2.5\n3,2.9", "--run-column", {"run_column": "1"}, [1.5, 1.9]),
    ],
)
def test_ambiguous_files_name_the_flag_that_chooses(read, text, flag, options, expected):
    with pytest.raises(InputError, match=rf"swing.txt: Line \d.*{flag}"):
        read(text)
    assert times(read(text, **options))[: len(expected)] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t\n1.2x\n3.2\n5.2\n7.3\n", "Line 2: '1.2x'"),
        ("1.2\n3.2\n5.2\n1e999\n", "Line 4: '1e999'"),
        ("1 1.2\n2 3.2\n3 5.2\n4\n", "Line 4: '4'"),
        ("101.25\n103.25\n105.25\n107.25\n109.25\n11", "Line 6: '11'.*cut off"),
        ("1.2 3.3 5.2\n1.4 oops 5.3 7.4\n", "Line 2: 'oops'"),
        ("1,2,51\n2,4,07\n3,6,33\n4,8,12\n", "Line 1.*commas both"),
        ("t\nabout 1.2\n3.2\n5.2\n", "Line 2: 'about 1.2'"),
        ("1200,512\n2210,498\n3190,530\n", "Line 1.*--decimal"),
        ("1,\n2,\n3,\n", "only counts"),
        ("n,time\n1,01/02/2025 10:00:00\n2,01/02/2025 10:00:02\n", "Line 2: '01/02"),
        ("45000.50001\n45000.50003\n45000.50005\n", "date in days"),
        ("period\n2.0\n0\n2.1\n", "Line 3: '0'"),
        (lines("{e},{t}", GATE) + "7,3.5\n", "Line 7: '7'"),
        ('{"t": 1}\n{"t": 2\n', "Line 2: Not JSON"),
        ('[{"t": 1}, {"t": NaN}]', "Item 2"),
        ("time [min]\n1.5\n2.5\n", "--time-unit"),
        ("", "empty"),
        ("time\n", "no times"),
        (b"PK\x03\x04rest", "archive is damaged"),
        (b"1.5\n\x01\x02\x03", "Line 2 holds binary"),
    ],
)
def test_bad_input_is_located(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_unreadable_paths(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 3)
    (tmp_path / "big").write_text("1\n2\n")
    for name, message in (("gone", "Cannot read"), (".", "directory"), ("big", "over the limit")):
        with pytest.raises(InputError, match=message):
            read_recordings([tmp_path / name], Request(ReadOptions()))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lines("{t}").encode())))
    assert times(read_recordings([Path("-")], Request(ReadOptions()))[0]) == TIMES


def test_description(read):
    assert read(("Lab 3\nNr;Zeit [s]\n" + lines("{n};{c}")).encode("utf-16")).description == (
        "Read 4 times in 1 run from column 2 ('Zeit [s]'), not using column 1 ('Nr'); unit s; "
        "separated by semicolons; decimal commas; skipped the text on line 1; UTF-16 text."
    )


def read_together(folder, *texts):
    paths = [folder / f"{n}.txt" for n in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return read_recordings(paths, Request(ReadOptions()))


def test_a_copy_or_a_grown_log_counts_once(tmp_path):
    log = [n * 2.5 for n in range(12)]
    texts = [lines("{t}", values) for values in (log[:9], log[:9], log, log[1:])]
    first, copy, grown, other = read_together(tmp_path, *texts)
    assert [len(r.crossings) for r in (first, copy, grown, other)] == [9, 0, 3, 11]
    assert "dropped 9" in copy.description
    assert first.crossings[0].run == grown.crossings[0].run != other.crossings[0].run


@pytest.mark.parametrize("pattern", ['{{"run": "a", "t": {t}}}', '{{"run":"a","seq":{n},"t":{t}}}'])
def test_one_name_for_two_runs_is_kept_apart(tmp_path, pattern):
    other = lines(pattern, [1.3, 3.4])
    first, second, copy = read_together(tmp_path, lines(pattern), other, other)
    assert first.crossings[0].run == "a"
    assert runs(second) == {"a": [1.3, 3.4]}
    assert not copy.crossings


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("  \r\n", []),
        ("# boot", []),
        ("1.5\r\n", [Crossing(1.5)]),
        ("1\t1500", [Crossing(1500)]),
        ("7,1.5", [Crossing(1.5)]),
        ("2, 0, 1.5", [Crossing(1.5, edge="blocked")]),
        ("2, 1, 1.5", [Crossing(1.5, edge="clear")]),
        ("1970-01-01 00:01:00.5", [Crossing(60.5, unit="s")]),
        ('[1, {"t": 2, "run": "a"}]', [Crossing(1), Crossing(2, "a")]),
    ],
)
def test_parse_line(line, expected):
    assert parse_line(line) == expected


@pytest.mark.parametrize("line", ["ready", "nan", "1,5", "1.5 2.5", "2, 5, 1.5", "{", "1,"])
def test_parse_line_refuses(line):
    with pytest.raises(InputError):
        parse_line(line)


@pytest.mark.parametrize(
    ("name", "size", "run_count", "phrase"),
    [
        ("garching-58-runs.txt", 502, 58, "a run per row"),
        ("copenhagen-short.dat", 39, 1, "from column 2"),
        ("copenhagen-long.dat", 35, 1, "from column 2"),
        ("copenhagen-unsteady.dat", 50, 1, "from column 2"),
        ("karlsruhe-counted.txt", 10, 1, "from column 2"),
        ("pisa-wide-swing.txt", 1691, 1, "0 as blocked"),
        ("pisa-off-centre.txt", 1122, 1, "0 as blocked"),
        ("padova-periods.csv", 991, 1, "periods in column 1"),
        ("clock-one-day.txt", 28800, 1, "from one column"),
    ],
)
def test_real_recordings(name, size, run_count, phrase):
    (recording,) = read_recordings([rig.recording(name)], Request(ReadOptions()))
    assert (len(recording.crossings), len(runs(recording))) == (size, run_count)
    assert phrase in recording.description
