"""Generated files: nothing crashes the reader, and what was written is what is read."""

import io
from contextlib import suppress
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.recordings.export import write_csv
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.reading import read_recordings
from penduwatch.recordings.text.live_line import parse_line
from tests.benchmarks.reader import fuzz

quick = settings(derandomize=True, max_examples=150, deadline=None, database=None)

CELLS = "0 1 2 1.5 3.5 5,5 -1 1e18 1,000 01:02.35 2025-01-01T00:00:00 nan t run edge blocked"
CELLS += ' period [ms] seq unit pin # " {"t":1} [ ] ² 9s'
cells = st.sampled_from([*CELLS.split(), ""])
tables = st.builds(
    lambda rows, separator: "\n".join(map(separator.join, rows)).encode(),
    st.lists(st.lists(cells, max_size=4), max_size=6),
    st.sampled_from(",; \t"),
)
options = st.builds(
    ReadOptions,
    layout=st.sampled_from([None, None, None, "times", "periods", "rows", "columns"]),
    column=st.sampled_from([None, None, None, "2"]),
    decimal=st.sampled_from([None, None, "point", "comma"]),
)
numbers = st.integers(-(10**18), 9 * 10**18) | st.floats(-1e18, 1e18)
names = st.text("aZ19 ,;\t|\"'#/=+-@{[é%", min_size=1, max_size=8).filter(str.isprintable)
common = {"t": numbers, "run": names, "seq": st.none() | st.integers(0, 2**63 - 1)}
common |= {"release": st.none() | numbers, "unit": st.sampled_from([None, "s", "ns"])}
crossings = st.builds(Crossing, **common, edge=st.sampled_from([None, "blocked", "clear"]))
crossings |= st.builds(Crossing, **common, blocked=st.floats(1e-9, 1e9))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("generated") / "swing.txt"

    def read(data, chosen=None):
        path.write_bytes(data)
        return read_recordings([path], Request(chosen or ReadOptions()))[0].crossings

    return read


@quick
@given(st.binary(max_size=60) | tables, options)
def test_any_bytes_give_crossings_or_a_message(read, data, chosen):
    with suppress(InputError):
        assert read(data, chosen)
    with suppress(InputError):
        parse_line(data.decode("latin-1").partition("\n")[0])


@quick
@given(st.lists(crossings, min_size=1, max_size=4))
def test_export_round_trip(read, written):
    stream = io.StringIO()
    write_csv(stream, ((crossing, 1.7e9, False) for crossing in written), ())
    assert read(stream.getvalue().encode()) == written
    assert not any(line.lstrip('"')[0] in "=+-@" for line in stream.getvalue().splitlines())


@quick
@given(
    steps=st.lists(st.integers(900, 1100), min_size=3, max_size=20),
    start=st.sampled_from([0, 95_000, 1_700_000_000_000]),
    marks=st.sampled_from([",.", ";.", ";,", "\t,", "\t.", " .", " ,", "|."]),
    header=st.booleans(),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_count_and_time_round_trip(read, steps, start, marks, header, encoding):
    separator, decimal = marks
    written = [t / 1000 for t in accumulate(steps, initial=start)]
    rows = [f"{n}{separator}{str(t).replace('.', decimal)}" for n, t in enumerate(written, 1)]
    text = "\r\n".join([f"n{separator}time"] * header + rows)
    assert [c.t for c in read(text.encode(encoding))] == written


def test_damaged_files_of_every_form_give_crossings_or_a_refusal(tmp_path):
    assert 100 < sum(fuzz(tmp_path / "file.csv", seed) for seed in range(500)) < 450
