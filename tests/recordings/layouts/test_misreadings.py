"""Files that could pass for something else, and the hints that are offered for them."""

import json
import math
import shlex

import numpy as np
import pytest
from scipy.special import ellipk

from tests.rig import fit, penduwatch
from tests.swings import G, assert_finds_g, codes

RNG = np.random.default_rng


def period(length, radians=0.0):
    return 4 * ellipk(np.sin(radians / 2) ** 2) * np.sqrt(length / G)


def swing(length, degrees, seconds=25, rate=30):
    """Times and angles in radians, of a swing that does not die."""
    t = np.arange(0, seconds, 1 / rate)
    amplitude = math.radians(degrees)
    phase = math.tau * t / period(length, amplitude)
    return t, amplitude * np.cos(phase) + RNG(0).normal(0, 1e-3, t.size)


def written(folder, header, *columns, name="data.csv"):
    rows = (
        ",".join(cell if isinstance(cell, str) else f"{cell:.6g}" for cell in row)
        for row in zip(*columns, strict=True)
    )
    (folder / name).write_text("\n".join([*filter(None, [header]), *rows]) + "\n")
    return folder / name


def follow_hint(*arguments, status=2):
    """Returns what was said, and the summary of the first command that it offers."""
    said = penduwatch("fit", *arguments, status=status).stderr
    line = next(line for line in said.splitlines() if line.startswith("  penduwatch fit"))
    _, *words = shlex.split(line, comments=True)
    return said, json.loads(penduwatch(*words, "--json").stdout)


@pytest.mark.parametrize("length", [0.35, 0.6])
def test_a_bare_trace_with_a_step_back_is_no_run_per_row(tmp_path, length):
    t, angle = swing(0.35, 20, seconds=4, rate=20)
    t[30] = t[28] + 0.01
    path = written(tmp_path, None, np.sin(angle) - 1.2, 1 - np.cos(angle), t)
    assert "Line 31" in penduwatch("fit", path, "--length", length, status=2).stderr


@pytest.mark.parametrize(("header", "scale"), [("u,v,w", 1), ("L = 55 cm,v,w", 180 / math.pi)])
def test_a_column_that_the_periods_depend_on_is_asked_about(tmp_path, header, scale):
    angles = np.array([1.3, -1.3, 1.1, -1.1, 0.8, -0.8, 0.5, -0.5, 0.2, -0.2])
    periods = period(0.55, angles) + RNG(1).normal(0, 0.003, angles.size)
    path = written(tmp_path, header, (scale * angles).round(2), periods, [0.01] * 10)
    said, summary = follow_hint(path, "--length", 0.55, "--column", "v")
    assert "column 1" in said
    assert_finds_g(summary, 0.1)


def test_bare_letters_over_lengths_and_half_periods_get_a_whole_command(tmp_path):
    lengths = np.array([35, 50, 70, 95, 120])
    halves = period(lengths / 100, 0.1) / 2 + RNG(2).normal(0, 0.001, 5)
    path = written(tmp_path, "P,Q,dP", lengths, halves, [0.2] * 5, name="my table.csv")
    said, summary = follow_hint(path)
    assert "--layout lengths" in said
    assert_finds_g(summary, 0.2)


def test_no_hint_picks_the_one_repeat_that_looks_best(tmp_path):
    lengths = np.array([30, 50, 70, 90])
    repeats = [5 * period(lengths / 100) * factor for factor in (1, 1.05, 1.06, 1.07)]
    said = penduwatch(
        "fit", written(tmp_path, "length,a,b,c,d", lengths, *repeats), status=2
    ).stderr
    assert "--column" not in said


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.slow
def test_times_that_count_frames_get_a_frame_rate(tmp_path, step):
    t, angle = swing(1.3, 6, rate=25 / step)
    path = written(tmp_path, None, np.rint(25 * t), 300 + 900 * angle)
    done = penduwatch("fit", path, "--length", 1.3)
    assert "--frame-rate 25" in done.stderr
    assert_finds_g(fit(path, "--length", 1.3, "--frame-rate", 25), 0.1)


def test_an_angle_is_taken_before_pixels(tmp_path):
    t, angle = swing(0.6, 25)
    noisy = angle + RNG(3).normal(0, 0.01, t.size)
    summary = fit(
        written(tmp_path, "time,px,theta_rad", t, 2000 * np.sin(angle), noisy), "--length", 0.6
    )
    assert summary["amplitude"] == pytest.approx(25, abs=1)
    assert_finds_g(summary, 0.02)


@pytest.mark.parametrize("form", ["columns", "points", "upside down"])
def test_the_arc_of_x_and_y_gives_the_angle(tmp_path, form):
    t, angle = swing(0.5, 40)
    x, y = 700 + 500 * np.sin(angle), 500 * np.cos(angle) * (-1 if form == "upside down" else 1)
    points = [f'"({a:.0f}, {b:.0f})"' for a, b in zip(x, y, strict=True)]
    table = ("t,where", t, points) if form == "points" else ("t,x,y", t, x, y)
    summary = fit(written(tmp_path, *table), "--length", 0.5)
    assert summary["amplitude"] == pytest.approx(40, abs=4)
    assert_finds_g(summary, 0.11)


def test_accelerations_along_x_and_y_are_no_arc(tmp_path):
    t, angle = swing(0.5, 10)
    path = written(tmp_path, "t,acceleration x,acceleration y", t, np.sin(angle), 3 * np.cos(angle))
    assert "relative amplitudes" in penduwatch("fit", path, "--length", 0.5).stdout


@pytest.mark.parametrize(
    "header", ["Time (s),Rotation (rad/s)", "t [s],Angle (deg)", "t (s),w (°/s)"]
)
def test_the_letter_case_of_a_header_changes_nothing(tmp_path, header):
    t, angle = swing(0.4, 20, seconds=8)
    values = angle * (5 if "/s" in header else 1) * (1 if "rad" in header else 180 / math.pi)
    lower, upper = (
        fit(written(tmp_path, case(header), t, values), "--length", 0.4)
        for case in (str.lower, str.upper)
    )
    assert upper == lower
    assert lower["amplitude"] == pytest.approx(20, abs=3)


def test_angle_unit_makes_a_bare_signal_absolute(tmp_path):
    path = written(tmp_path, "t,a", *swing(0.4, 30))
    assert_finds_g(fit(path, "--length", 0.4, "--angle-unit", "rad"), 0.03)


def test_a_few_slips_of_a_films_clock_are_no_unsteady_pendulum(tmp_path):
    t = np.arange(0, 70, 1 / 30)
    true = t + 0.011 * np.searchsorted([20, 23, 26, 50], t)
    angles = 12 * np.cos(math.tau * true / period(0.3, 0.21)) + RNG(4).normal(0, 0.03, t.size)
    summary = fit(written(tmp_path, "t (s),angle (deg)", t, angles), "--length", 0.3)
    assert_finds_g(summary, 0.01)
    assert codes(summary) == []


def test_a_rod_is_refused_as_a_compound_pendulum(tmp_path):
    holes = RNG(5).permutation(np.linspace(8, 28, 11))
    periods = period((0.6**2 / 12 + (holes / 100) ** 2) / (holes / 100)) + RNG(5).normal(
        0, 1e-3, 11
    )
    path = written(tmp_path, None, holes, [0.1] * 11, periods)
    assert "compound pendulum" in penduwatch("fit", path, status=2).stderr


@pytest.mark.parametrize(
    ("cell", "words"), [("(0.25)", "brackets"), ("0.25-", "trail"), ("0,25", "decimal mark")]
)
def test_a_number_in_a_form_that_is_not_read_has_that_named(tmp_path, cell, words):
    t, angle = swing(0.4, 20, seconds=8)
    rows = [
        f"{a:.3f};{cell if n == 50 else round(b, 3)}"
        for n, (a, b) in enumerate(zip(t, angle, strict=True))
    ]
    (tmp_path / "trace.csv").write_text("\n".join(["t;angle", *rows]))
    said = penduwatch("fit", tmp_path / "trace.csv", "--length", 0.4, status=2).stderr
    assert "Line 52" in said and words in said


def test_a_phyphox_workbook_gives_its_raw_data(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active.title = "Autocorrelation"
    for sheet in (book.active, book.create_sheet("Raw Data"), book.create_sheet("Metadata Device")):
        sheet.append(["Time (s)", "Angle (rad)"])
        for row in np.transpose(swing(0.4 if sheet.title == "Raw Data" else 0.2, 10, 8)).tolist():
            sheet.append(row)
    book.save(tmp_path / "phyphox.xlsx")
    assert_finds_g(fit(tmp_path / "phyphox.xlsx", "--length", 0.4), 0.03)
