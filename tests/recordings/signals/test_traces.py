"""Sampled traces and lists of peaks."""

import contextlib

import numpy as np
import pytest

from penduwatch import InputError
from tests.forms import G, motion, period, read, summary_of, text_of
from tests.swings import assert_finds_g, codes

T = np.arange(1200) / 30
ANGLE, RATE = motion(T)
NOISE = np.random.default_rng(0).normal(size=(3, T.size))
X, Y = 0.3 + np.sin(ANGLE) + 5e-4 * NOISE[0], -np.cos(ANGLE) + 5e-4 * NOISE[1]
RADIAL = RATE**2 + G * np.cos(ANGLE) + 0.005 * NOISE[2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.csv"


def table(header, *columns, separator=","):
    return text_of(header, np.column_stack(columns).tolist(), separator)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("mass A\nt\tx\ty", T, X, Y, separator="\t"), "('x')"),
        (table("", T, Y, X), "column 3"),
        (table("frame,time (s),x (px)", np.arange(T.size), T, (600 * X).round()), "relative"),
        (
            table(
                "t [ms],angle [deg]", (1000 * T).round(), (np.degrees(ANGLE) * 5).round() / 5 % 360
            ),
            "absolute",
        ),
        (
            table("Time (s),Gyro x (rad/s),Gyro z (rad/s)", T, NOISE[0], RATE + 0.02 * NOISE[1]),
            "absolute",
        ),
        (table("t,ay,ax", 1.7e9 + T, RADIAL, 0.1 * ANGLE + 0.002 * NOISE[0]), "('ax')"),
    ],
    ids=["Tracker", "no header", "pixels", "encoder", "gyroscope", "accelerometer"],
)
def test_the_swinging_column_gives_g(path, text, words):
    recording = read(path, text)
    assert words in recording.description
    summary = summary_of(recording)
    assert_finds_g(summary, 0.008 if words == "absolute" else 0.05)
    assert (summary["runs"], codes(summary)) == (1, [])
    assert summary["used"] >= 35
    if words == "absolute":
        assert summary["amplitude"] == pytest.approx(12 * np.exp(-0.01 * 38.5), rel=0.04)


def test_handling_rest_gaps_wild_samples_and_uneven_times(path):
    rng = np.random.default_rng(1)
    times = np.sort(rng.uniform(0, 50, 2500))
    x = np.degrees(motion(times)[0]) + rng.normal(0, 0.1, times.size)
    x[rng.integers(0, times.size, 10)] = 60
    x[(times > 20) & (times < 20.3)] = np.nan
    kept = (times < 30) | (times > 34)
    before, after = np.arange(-8, 0, 0.02), np.arange(50, 60, 0.02)
    lifted = np.clip(12 + 3 * before, 0, 12) + rng.normal(0, 0.2, before.size).cumsum() * (
        before < -1
    )
    caught = np.where(after < 53, rng.normal(0, 1, after.size).cumsum(), 0.0)
    recording = read(
        path, table("t,angle (deg)", [*before, *times[kept], *after], [*lifted, *x[kept], *caught])
    )
    assert 0 < min(c.t for c in recording.crossings) < max(c.t for c in recording.crossings) < 50
    summary = summary_of(recording)
    assert_finds_g(summary, 0.004)
    assert (summary["runs"], codes(summary)) == (1, [])


@pytest.mark.parametrize(
    ("name", "signal"), [("y", Y), ("a", RADIAL), ("height", np.cos(2 * np.pi * T))]
)
def test_a_signal_at_twice_the_frequency_is_never_the_swing(path, name, signal):
    with pytest.raises(InputError, match="twice in each period"):
        read(path, table(f"t,{name}", T, signal))


@pytest.mark.parametrize(
    "signal", [0 * T, NOISE[0], NOISE[0].cumsum()], ids=["still", "noise", "drift"]
)
def test_a_trace_with_no_swing_gives_no_crossings(path, signal):
    with pytest.raises(InputError, match="--signal-column"):
        read(path, table("t,x", T, signal))


@pytest.mark.parametrize("length", [0.00113, 0.0045, 0.018, 0.25, 3])
def test_no_length_makes_the_frame_rate_a_pendulum(path, length):
    for text in (table("t,x", T[:300], X[:300]), table("t", T[:300])):
        with contextlib.suppress(InputError):
            summary = summary_of(read(path, text, length=length), length=length)
            assert summary["warnings"] or length == 0.25  # As if one event came each period.


@pytest.mark.parametrize(("header", "scale"), [("t,amplitude (rad)", 1), ("time,peak", 37)])
def test_peaks_bring_their_amplitude(path, header, scale):
    fine = np.arange(0, 120, 0.001)
    angle = motion(fine, angle=30)[0]
    (tops,) = np.nonzero((angle[1:-1] > angle[2:]) & (angle[1:-1] > angle[:-2]))
    recording = read(path, table(header, fine[tops + 1], scale * angle[tops + 1]))
    assert {(c.amplitude_deg is None, c.amplitude_rel is None) for c in recording.crossings} == {
        (scale > 1, scale == 1)
    }
    assert_finds_g(summary_of(recording), 0.008)


def test_a_slow_oscillation_beside_crossing_times_is_no_trace(path):
    n = np.arange(3000)
    recording = read(path, table("t,temperature", n * period(1) / 2, 20 + np.sin(n / 100)))
    assert len(recording.crossings) == 3000
