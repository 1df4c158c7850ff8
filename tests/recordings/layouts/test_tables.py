"""Lengths, angles and separately timed trials."""

import numpy as np
import pytest

from penduwatch import InputError
from tests.forms import period, read, summary_of, text_of
from tests.swings import assert_finds_g, codes

CENTIMETRES = [30, 45, 60, 80, 100]
RNG = np.random.default_rng(0)
TENS = [
    [round(10 * period(cm / 100 + 0.02, 5) + RNG.normal(0, 0.05), 2) for _ in range(3)]
    for cm in CENTIMETRES
]
ACROSS = [[cm, *times] for cm, times in zip(CENTIMETRES, TENS, strict=True)]
DOWN = [[cm, n, t] for cm, *times in ACROSS for n, t in enumerate(times, 1)]
EXPECTED = [(cm / 100, t, 10) for cm, _, t in DOWN]
TEN = {"periods_per_event": 10}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


def trials(recording):
    return [(c.length_m, c.t, c.trial_periods) for c in recording.crossings]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (text_of("length (cm),t1,t2,t3", ACROSS), TEN),
        (text_of("l/cm;10T;10T;10T", ACROSS, ";").replace(".", ","), {}),
        (text_of("Time for 10 swings\nL,trial 1,trial 2,trial 3", ACROSS), {}),
        (text_of("Length,1st run (s),2nd run (s),3rd run (s)\n(cm),,,", ACROSS), TEN),
        (text_of("", [[f"{cm} cm", *(f"{t} s" for t in times)] for cm, *times in ACROSS]), TEN),
        (text_of(",".join(f"{cm} cm" for cm in CENTIMETRES), zip(*TENS, strict=True)), TEN),
        (text_of("", ACROSS, " "), {**TEN, "length_unit": "cm"}),
        (text_of("Länge [cm],Versuch,Zeit [s]", DOWN), TEN),
        (
            text_of("length (cm),n,time (s)", [[cm if n == 1 else "", n, t] for cm, n, t in DOWN]),
            TEN,
        ),
        (text_of("length (mm),swings,time (s)", [[10 * cm, 10, t] for cm, _, t in DOWN]), {}),
        (text_of("", zip(["length (cm)", "t1", "t2", "t3"], *ACROSS, strict=True)), TEN),
        (
            text_of(
                "no,mass (g),L (m),±L (m),t1,t2,t3,mean,T (s),T^2",
                [
                    [n, 50, cm / 100, 0.001, *t, float(np.mean(t)), t[0] / 10, t[0] ** 2 / 100]
                    for n, (cm, *t) in enumerate(ACROSS, 1)
                ],
            )
            + "Average,,,,15.1,15.2,15.1,,,\n",
            TEN,
        ),
    ],
    ids=range(12),
)
def test_each_way_to_lay_out_lengths_gives_the_same_trials(path, text, flags):
    assert trials(read(path, text, **flags)) == EXPECTED


def test_the_offset_is_found_with_g_whatever_length_is_given(path):
    recording = read(path, text_of("length (cm),t1,t2,t3", ACROSS), **TEN)
    summary = summary_of(recording, angle=5)
    assert_finds_g(summary, 0.07)
    offset = summary["length_offset"]
    assert abs(offset["mean"] - 0.02) < 3 * offset["sd"] < 0.015
    assert summary_of(recording, angle=5, length=7) == summary


@pytest.mark.parametrize("header", ["length (cm),T (s)", ""])
def test_close_lengths_are_never_laps_of_one_pendulum(path, header):
    rows = [[cm, round(period(cm / 100), 2)] for cm in range(40, 48)]
    recording = read(path, text_of(header, rows), length=0.9)
    assert trials(recording) == [(cm / 100, t, 1) for cm, t in rows]
    assert_finds_g(summary_of(recording, length=0.9), 0.9)


@pytest.mark.parametrize(
    ("header", "flag"), [("length,a,b,c", "--length-unit"), ("length (cm),a,b,c", "--periods-per")]
)
def test_what_the_table_does_not_say_is_asked_for(path, header, flag):
    with pytest.raises(InputError, match=flag):
        read(path, text_of(header, [[cm, *(t / 2 for t in times)] for cm, *times in ACROSS]))


def test_lengths_that_cannot_be_read_are_not_passed_over(path):
    with pytest.raises(InputError, match="Line 2: 'about 30'"):
        read(path, text_of("length,t", [[f"about {cm}", t] for cm, t, *_ in ACROSS]))


@pytest.mark.parametrize(
    ("header", "rows", "words"),
    [
        ("L (m),T^2", [[x, period(x) ** 2] for x in (0.3, 0.5, 0.8)], "squares"),
        ("angle,T", [[a, period(1, 57 * a)] for a in (0.2, 0.5, 0.8)], "radians"),
        ("d (m),T", [[0.1, 1.94], [0.2, 1.58], [0.3, 1.53], [0.4, 1.57]], "compound"),
    ],
)
def test_tables_that_would_be_misread_are_refused(path, header, rows, words):
    with pytest.raises(InputError, match=words):
        read(path, text_of(header, rows))


def test_gaps_are_skipped_and_counted(path):
    rows = [[30, "n/a", *TENS[0][1:]], [45, "#DIV/0!", "", TENS[1][2]], *ACROSS[2:], ["", 1, 2, 3]]
    recording = read(path, text_of("length (cm),t1,t2,t3", rows), **TEN)
    assert trials(recording) == [*EXPECTED[1:3], *EXPECTED[5:]]
    assert "skipped 4 missing values" in recording.description


def test_angles_against_periods(path):
    rows = [[angle, round(20 * period(2, angle), 2)] for angle in range(10, 70, 10)]
    summary = summary_of(read(path, text_of("angle (deg),time of 20 periods (s)", rows)), length=2)
    assert_finds_g(summary, 0.02)
    with pytest.raises(InputError, match="--angle-column"):
        read(path, text_of("", [[angle, t / 20] for angle, t in rows]))


def test_a_reversible_pendulum_is_refused(path):
    rows = [[70 + d, 8.9 + 0.004 * d * d, 9.4 - 0.07 * d] for d in range(9)]
    with pytest.raises(InputError, match="reversible"):
        read(
            path,
            text_of("# distance in cm    t1 in s    t2 in s    5 periods", rows, ";"),
            length=0.7,
        )


@pytest.mark.parametrize("header", ["length (cm)", "Winkel", "mass [kg]"])
def test_a_column_named_for_another_quantity_is_never_times(path, header):
    for flags in ({}, {"column": "1"}, {"layout": "times"}):
        with pytest.raises(InputError, match="not a time"):
            read(path, text_of(header, [[40.5], [42.5], [44.6], [46.5]]), **flags)


@pytest.mark.parametrize("columns", [1, 5])
def test_periods_timed_one_by_one_get_the_error_of_their_mean(path, columns):
    values = np.random.default_rng(columns).normal(period(1), 0.08, 50).round(2)
    recording = read(path, text_of(",".join(["T (s)"] * columns), values.reshape(-1, columns)))
    found = summary_of(recording, angle=0)["period"]
    assert found["mean"] == pytest.approx(values.mean(), abs=0.002)
    assert found["sd"] == pytest.approx(values.std(ddof=1) / 50**0.5, rel=0.08)


@pytest.mark.parametrize("seed", range(10))
def test_the_data_tells_laps_from_trials(path, seed):
    noise = np.random.default_rng(seed).normal(0, 0.05, 41)
    laps, trials = (
        read(path, text_of("", (2 + e).round(2)[:, None])) for e in (np.diff(noise), noise)
    )
    assert "added up" in laps.description
    assert "wider" in trials.description and "--layout periods" in trials.description


def test_trials_of_many_periods_say_so_or_are_named(path):
    text = text_of("", [[20.1], [20.0], [20.2], [20.05]])
    summary = summary_of(read(path, text))
    assert codes(summary) == ["wrong_scale", "no_result"]
    assert "about 10 periods" in summary["warnings"][0]["message"]
    assert_finds_g(summary_of(read(path, text, **TEN)), 0.15)
    assert_finds_g(summary_of(read(path, "10T [s]\n" + text)), 0.15)


def test_crossing_times_under_a_column_of_lengths(path):
    rows = [[cm, round(n * period(cm / 100) / 2 + 0.3, 4)] for cm in (50, 120) for n in range(12)]
    summary = summary_of(read(path, text_of("length (cm),time (s)", rows)), angle=0)
    assert_finds_g(summary, 0.03)
    assert (summary["runs"], summary["used"]) == (2, 24)
