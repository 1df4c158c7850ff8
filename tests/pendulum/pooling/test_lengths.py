"""Several lengths, trials, and the equivalent length of a real bob."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from penduwatch import Crossing, Estimator, InputError, Settings
from penduwatch.pendulum.physics.bob import equivalent_length
from penduwatch.pendulum.pooling.lengths import PeriodAtLength, fit_line
from penduwatch.pendulum.pooling.offset import offset_prior
from penduwatch.views.report.page import pendulum_report
from tests.benchmarks import lengths
from tests.swings import G, assert_finds_g, bare, beats, codes, fed, result, shifted

STEEL = {"bob_diameter": 0.05, "bob_mass": 0.51, "string_mass": 0.004}


@pytest.mark.slow
def test_the_interval_holds_the_truth_for_200_tables():
    holds, _, _, warns = np.array([*map(lengths.outcome, range(200))]).T
    assert 0.92 <= holds.mean() <= 0.99
    assert warns.sum() <= 2


def test_with_known_errors_the_line_is_that_of_weighted_least_squares(monkeypatch):
    monkeypatch.setattr("penduwatch.pendulum.pooling.lengths.STRAY_LENGTH", (1e-12, 0.1))
    at, rng = np.array([0.3, 0.5, 0.9, 1.4]), np.random.default_rng(0)
    periods = math.tau * np.sqrt((at + 0.03) / G) * rng.normal(1, 1e-3, 4)
    points = [PeriodAtLength(*pair, 1e-6, 0) for pair in zip(at, periods, strict=True)]
    found = fit_line(Settings(length=1, offset_sd=10, prior_sd=3), points, 0, 0, 0.9)
    squares = (periods / math.tau) ** 2
    (slope, start), covariance = np.polyfit(at, squares, 1, w=1 / (2e-3 * squares), cov="unscaled")
    gradient = np.array([-start / slope**2, 1 / slope])
    for estimate, mean, sd in (
        (found.estimate.g, 1 / slope, covariance[0, 0] ** 0.5 / slope**2),
        (found.estimate.offset, start / slope, (gradient @ covariance @ gradient) ** 0.5),
    ):
        assert (estimate["mean"], estimate["sd"]) == pytest.approx((mean, sd), abs=0.02 * sd)


def test_a_length_comes_by_command_or_with_the_crossings_and_resumes_exactly():
    short, long = (beats(length=length + 0.03, seed=1) for length in (0.4, 1.5))
    by_command = Estimator(Settings(length=1.5, angle=5), keep_all=True)
    by_command.new_run(0.4)
    by_command.add(short)
    by_command.new_run()
    resumed = Estimator(by_command.settings)
    resumed.restore(by_command.save())
    for estimator in (by_command, resumed):
        estimator.add(long)
    summary = by_command.summary()
    assert_finds_g(summary, 0.015)
    assert summary["length_offset"]["mean"] == pytest.approx(0.03, abs=0.001)
    assert resumed.summary() == summary
    assert by_command.posterior.sd("g") == pytest.approx(summary["g"]["sd"], rel=0.25)
    carried = result(
        [*shifted(short, length_m=0.4), *shifted(long, 99, length_m=1.5)], angle=5, batch=200
    )
    assert carried["g"]["mean"] == pytest.approx(summary["g"]["mean"], abs=0.1 * summary["g"]["sd"])
    report = pendulum_report(by_command, summary)
    assert all(
        words in report for words in ("T² against length", "4π² / gradient", "Length offset")
    )


def test_one_other_length_simply_replaces_the_setting():
    crossings = beats(length=0.5)
    assert result(shifted(crossings, length_m=0.5), angle=5) == result(
        crossings, angle=5, length=0.5
    )


def test_a_miscounted_length_bends_the_line_and_is_warned_of():
    counts = {0.3: 10, 0.5: 10, 0.7: 11, 0.9: 10, 1.1: 10}
    trials = [
        Crossing(count * math.tau * math.sqrt(length / G) + e, length_m=length, trial_periods=10)
        for length, count in counts.items()
        for e in (-0.03, 0.01, 0.02)
    ]
    assert codes(result(trials, angle=0)) == ["poor_fit"]


def test_the_papers_model_sets_aside_what_it_cannot_use():
    crossings = [Crossing(1.5, length_m=2), Crossing(20.1, trial_periods=10)]
    assert result(crossings, model="angle", angle=5)["used"] == 0


def test_the_free_line_is_that_of_weighted_least_squares_whatever_the_offsets_prior(monkeypatch):
    monkeypatch.setattr("penduwatch.pendulum.pooling.lengths.STRAY_LENGTH", (1e-12, 0.1))
    at, rng = np.array([0.6, 0.7, 0.9, 1.0]), np.random.default_rng(0)
    squares = math.tau**2 * (at + 0.03) / G * rng.normal(1, 0.02, 4)
    points = [PeriodAtLength(*pair, 1e-4, 0) for pair in zip(at, squares**0.5, strict=True)]
    line = fit_line(Settings(length=1), points, 0, 0, 1.0).estimate.line
    means, covariance = np.polyfit(at, squares, 1, w=1 / (0.02 * squares), cov="unscaled")
    expected = np.transpose([means, covariance.diagonal() ** 0.5])
    assert np.array([line.gradient, line.intercept]) == pytest.approx(expected, rel=1e-3)
    assert line.g.mean == pytest.approx(math.tau**2 / means[0])


def test_the_offsets_mixture_gives_the_posterior_of_quadrature(monkeypatch):
    monkeypatch.setattr("penduwatch.pendulum.pooling.lengths.STRAY_LENGTH", (1e-12, 0.1))
    at, settings = np.array([0.5, 1.0]), Settings(length=1)
    periods = math.tau * np.sqrt((at + 0.012) / G)
    points = [PeriodAtLength(*pair, 0.002**2, 0) for pair in zip(at, periods, strict=True)]
    g, offset = np.meshgrid(np.linspace(9, 10.6, 801), np.linspace(-0.1, 0.12, 1101))
    weights = stats.norm.pdf(g, 10, 1)
    prior = offset_prior(settings, at)
    weights *= sum(p * stats.norm.pdf(offset, 0, sd) for p, sd in zip(*prior, strict=True))
    for length, period in zip(at, periods, strict=True):
        weights *= stats.norm.pdf(math.tau * np.sqrt((length + offset) / g), period, 0.002 * period)
    found = fit_line(settings, points, 0, 0, 1.0).estimate
    for estimate, grid in ((found.g, g), (found.offset, offset)):
        mean = np.average(grid, weights=weights)
        sd = math.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert (estimate["mean"], estimate["sd"]) == pytest.approx((mean, sd), abs=0.05 * sd)


@pytest.mark.parametrize("second", [0.9, 0.8, 0.5])
def test_a_second_correct_length_widens_the_interval_by_under_half(second):
    one, two = (
        np.median([lengths.by_hand(at, 0, seed)[2] for seed in range(5)])
        for at in ((1,), (1, second))
    )
    assert two < 1.5 * one


@pytest.mark.slow
def test_four_lengths_that_are_all_short_are_still_covered():
    holds = [lengths.by_hand((0.3, 0.6, 0.9, 1.2), 0.03, seed)[0] for seed in range(60)]
    assert np.mean(holds) >= 0.88


def test_the_equivalent_length_is_the_whole_formula():
    m, r, s, omega = 0.51, 0.025, 0.004, math.sqrt(10)
    air, free = 1.2 * 4 / 3 * math.pi * r**3, 1 - r
    kappa = 0.5 + 9 * math.sqrt(2 * 1.5e-5 / omega) / (4 * r)
    whole = (m * (1 + 0.4 * r**2) + s * free**2 / 3 + kappa * air) / (m - air + s * free / 2)
    assert equivalent_length(Settings(length=1, **STEEL), 1)[0] == pytest.approx(whole, abs=1e-12)
    ball = Settings(length=1, bob_diameter=0.04, bob_mass=0.0027)
    assert 1.02 < equivalent_length(ball, 1)[0] < 1.04


@pytest.mark.parametrize("model", ["timing", "angle"])
def test_the_bob_moves_g_and_shows_in_the_budget_and_the_report(model):
    options = {"model": model, "angle": 5, "angle_noise": 1e-3, "keep_all": True}
    plain, real = fed(beats(), **options), fed(beats(), **options, **STEEL)
    summary, (length, sd) = real.summary(), equivalent_length(real.settings, 1)
    assert summary["g"]["mean"] == pytest.approx(length * plain.summary()["g"]["mean"], abs=5e-4)
    assert summary["error_budget"]["bob"] == pytest.approx(G * sd, rel=0.2)
    assert "bob" not in plain.summary()["error_budget"]
    assert "Dragged air" in pendulum_report(real, summary)


@pytest.mark.parametrize(
    "wrong", [{"bob_diameter": 5}, {**STEEL, "bob_mass": 510}, {"string_mass": 0.004}]
)
def test_a_bob_in_the_wrong_units_is_refused(wrong):
    with pytest.raises(InputError, match=r"metres|kilograms"):
        Settings(length=1, **wrong)


@settings(max_examples=150)
@given(st.floats(-3, 4), st.floats(-5, 7), st.sampled_from([0, 0.2]), st.booleans())
def test_every_value_that_a_warning_advises_is_accepted(log_length, log_gap, doubt, as_trials):
    chosen = {
        "length": 10**log_length,
        "length_sd": min(doubt * 10**log_length, 1000),
        "particles": 16,
        "moves": 0,
    }
    gap = 10**log_gap
    crossings = (
        [Crossing(gap, seq=n, trial_periods=0) for n in range(8)]
        if as_trials
        else bare(gap * np.arange(8))
    )
    advice = {
        "length": r"(?:a length of|give it in metres,) ([\d.e+-]+\d|\d)",
        "periods_per_event": r"(?:in about|seems to be) ([\d.e+]+\d|\d)",
        "time_unit": r"set 'time_unit' to '(\w+)'",
    }
    for warning in result(crossings, **chosen)["warnings"]:
        for key, pattern in advice.items():
            for value in re.findall(pattern, warning["message"]):
                assert Settings(**chosen | {key: value})


def test_series_past_the_limit_are_set_aside_with_the_reason():
    at = [1 + n / 1000 for n in range(205)]
    trials = [Crossing(math.tau * math.sqrt(x / G), length_m=x, trial_periods=1) for x in at]
    estimator = fed(trials, batch=205, keep_all=True)
    assert estimator.summary()["used"] == 200
    assert "more than 200" in estimator.verdicts()[-1].reason
