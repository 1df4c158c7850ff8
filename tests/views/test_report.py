"""The report's charts and working, read back from its HTML."""

import base64
import csv
import html
import io
import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

from penduwatch import Crossing
from penduwatch.views.report.measurement import DataSource
from penduwatch.views.report.page import pendulum_report
from tests.benchmarks import report_figures
from tests.forms import motion, period, read, text_of
from tests.swings import beats, clicks, fed, gate, shifted

STEEL = {"bob_diameter": 0.05, "bob_mass": 0.51, "string_mass": 0.004}
TIMES = ["Time against swing number", "Residuals from the line"]
ANGLES = ["Period against amplitude", "Residuals from the curve"]


def trials(lengths=(1,), angles=(None,), repeats=1, short_by=0.0):
    rng = np.random.default_rng(1)
    return [
        Crossing(
            round(10 * period(length, angle or 5) + rng.normal(0, 0.05), 3),
            trial_periods=10,
            length_m=length - short_by,
            amplitude_deg=angle,
            run=f"{length} {angle}",
            seq=seq,
        )
        for length in lengths
        for angle in angles
        for seq in range(repeats)
    ]


FORMS = {
    "clicks": (clicks(), {"latitude": 48, "length_sd": 0.002}, TIMES),
    "two runs": ([*clicks(), *shifted(clicks(seed=2), run="b")], {"angle": 5, **STEEL}, TIMES),
    "the paper's model": (beats(duration=15), {"model": "angle", "angle": 5}, TIMES),
    "a wide swing": (gate(angle=40, duration=200), {}, [*TIMES, *ANGLES, "Amplitude against time"]),
    "lengths": (
        trials(lengths=(0.4, 0.6, 0.8, 1.2), repeats=3, short_by=0.02),
        STEEL,
        ["T² against length", "Residuals of T²"],
    ),
    "angles": (trials(angles=(10, 20, 30, 45, 60)), {}, ANGLES),
    "trials": (trials(repeats=30), {}, ["The trials"]),
}


def report_of(crossings, sources=(), **settings):
    estimator = fed(crossings, keep_all=True, **settings)
    summary = estimator.summary()
    return pendulum_report(estimator, summary, "", sources), summary


def titles(report):
    unfolded, *_ = report.split("<details")
    return re.findall(r"<figcaption><h3>(.*?)</h3>", unfolded)


def download(report, name):
    (encoded,) = re.findall(rf'download="{name}" href="data:[^,]*,([^"]*)"', report)
    return base64.b64decode(encoded).decode("utf-8-sig")


def plotted(report, name, series):
    _, *rows = csv.reader(io.StringIO(download(report, f"{name}.csv")))
    return np.array([(float(x), float(y)) for label, x, y, _ in rows if label == series]).T


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+(?:\.\d+)?", text.replace("−", "-"))]


@pytest.mark.parametrize("form", FORMS)
def test_a_calculator_gets_from_the_first_row_of_the_working_to_the_last(form):
    crossings, settings, expected_titles = FORMS[form]
    report, summary = report_of(crossings, **settings)
    assert titles(report) == expected_titles

    row = r"<tr[^>]*><th>([^<]*)</th><td>([^<]*).*?</td><td>([^<]*)</td><td>([^<]*)</td></tr>"
    table = report[report.index("<h2>The working") :].partition("</table>")[0]
    first, textbook, *steps, last = re.findall(row, html.unescape(table))
    mean_period, _, length = numbers(first[1])
    digits = len(textbook[3].partition(".")[2])
    g = round(4 * math.pi**2 * length / mean_period**2, digits)
    assert float(textbook[3]) == g
    assert steps[0][0] == "Amplitude"
    for name, how, change, result in steps:
        assert float(result) == pytest.approx(g + numbers(change)[0])
        if name == "The full fit":
            assert abs(numbers(change)[0]) < max(summary["g"]["sd"], 1.5 * 10**-digits)
        else:
            factor = numbers(how)[0] ** 2 if how.endswith("²") else np.divide(*numbers(how))
            assert float(result) == round(g * factor, digits)
        g = float(result)
    assert numbers(last[3])[0] == g == round(summary["g"]["mean"], digits)

    _, ours, expected, _, percent = numbers(re.search(r'percentage">(.*?)<', report)[1])
    assert ours == g
    assert percent == pytest.approx(100 * (g / expected - 1), abs=0.051)
    for name in re.findall(r'download="([^"]*\.svg)"', report):
        assert ElementTree.fromstring(download(report, name)).tag.endswith("svg")


def test_the_plotted_numbers_give_the_printed_line():
    report, summary = report_of(clicks())
    swings, times = plotted(report, "time-against-swing-number", "crossings")
    assert np.polyfit(swings, times, 1)[0] == pytest.approx(summary["mean_period"]["mean"])

    report, summary = report_of(FORMS["lengths"][0])
    lengths, squares = plotted(report, "t2-against-length", "at zero amplitude")
    gradient = summary["line"]["gradient"]
    assert np.polyfit(lengths, squares, 1)[0] == pytest.approx(gradient["mean"], abs=gradient["sd"])


def test_a_table_of_angles_has_residuals_and_measured_periods():
    crossings = FORMS["angles"][0]
    residuals = [verdict.residual for verdict in fed(crossings).verdicts()]
    assert 0.01 < np.std(residuals) < 0.3
    report, _ = report_of(crossings)
    assert all(f"<td>{round(each.t / 10, 2):.2f}"[:-1] in report for each in crossings)


def test_a_trace_is_drawn_with_its_true_amplitudes(tmp_path):
    times = np.arange(0, 120, 0.04)
    degrees = np.degrees(motion(times, angle=30)[0])
    rows = zip((1000 * times).tolist(), degrees.tolist(), strict=True)
    recording = read(tmp_path / "a.csv", text_of("time (ms),=angle <i> (deg)", rows), length=1)
    source = DataSource("a.csv", recording.description, recording.trace)
    report, summary = report_of(list(recording.crossings), [source])
    assert titles(report) == ["The trace", *TIMES, *ANGLES, "Amplitude against time"]
    assert "<i> (deg" not in report
    assert ",=" not in download(report, "the-trace.csv")
    crossings, _ = plotted(report, "the-trace", "crossings")
    assert np.diff(crossings) == pytest.approx(1.01, abs=0.015)
    seconds, amplitudes = plotted(report, "amplitude-against-time", "measured")
    assert amplitudes == pytest.approx(30 * np.exp(-0.01 * (seconds + crossings[0])), rel=0.03)
    assert summary["quality_factor"] == pytest.approx(
        math.tau / period(1) / 0.02, abs=2 * summary["quality_factor_sd"]
    )


def test_only_a_long_recording_has_a_history():
    short, _ = report_of(beats(duration=300, damping=0.0005))
    long, _ = report_of(beats(duration=4000, damping=0.0005), batch=500)
    assert ("<h2>History" in short, "<h2>History" in long) == (False, True)
    assert "absent" not in short.partition("</style>")[2]


def test_the_mean_period_and_the_line_agree_with_scipy():
    crossings = clicks(jitter=0.03)
    fit = stats.linregress(np.arange(len(crossings)) / 2, [each.t for each in crossings])
    expected = {"mean": fit.slope, "sd": fit.stderr}
    assert fed(crossings).summary()["mean_period"] == pytest.approx(expected, rel=1e-6)

    repeated = FORMS["trials"][0]
    periods = [each.t / 10 for each in repeated]
    expected = {"mean": np.mean(periods), "sd": stats.sem(periods)}
    assert fed(repeated).summary()["mean_period"] == pytest.approx(expected, rel=1e-6)

    estimator = fed(trials(lengths=(0.4, 0.6, 0.8, 1.2), angles=(1,), repeats=5, short_by=0.02))
    lengths, squares, sds, _ = np.array(estimator.length_points()).T
    values, covariance = np.polyfit(lengths, squares, 1, w=1 / sds, cov="unscaled")
    line = estimator.summary()["line"]
    for name, value, variance in zip(line, values, covariance.diagonal(), strict=False):
        assert line[name] == pytest.approx({"mean": value, "sd": math.sqrt(variance)}, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mean_period, trials", "quality_factor, gate"])
def test_the_reported_intervals_hold_the_truth(kind):
    assert report_figures.coverage(kind, rigs=15) >= 0.8
